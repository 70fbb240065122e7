//! One run of a built-in model, from the flags to the report.

mod args;
#[cfg_attr(not(feature = "mpi"), path = "no_ranks.rs")]
mod ranks;
mod signals;
mod watch;

use xwarp::{Config, Report, Simulation, Time};

pub use self::args::{Args, DEFAULT_SEED, engine_parser};
pub use self::ranks::Ranks;
use crate::built_in::{self, BuiltIn};
use crate::failure::Result;
use crate::report::Summary;
use crate::{console, files, units};

/// What a run begins with.
pub enum Start<M: BuiltIn> {
    Fresh(M),
    Resumed(Box<Simulation<M>>),
}

impl<M: BuiltIn> Start<M> {
    pub fn resume(path: &std::path::Path) -> std::result::Result<Self, xwarp::Error> {
        Ok(Self::Resumed(Box::new(Simulation::load(path)?)))
    }

    pub fn model(&self) -> &M {
        match self {
            Self::Fresh(model) => model,
            Self::Resumed(sim) => sim.model(),
        }
    }
}

/// What a run leaves.
pub struct Ending<M: BuiltIn> {
    seed: u64,
    until: Time,
    ranks: usize,
    report: Report,
    residues: Vec<M::Residue>,
    /// A snapshot that cannot be written is an error, but no reason to withhold the report.
    saved: Result,
}

/// Runs the model and prints the report. `export` writes any files of the model's own.
pub fn main<M: BuiltIn>(
    start: Start<M>,
    args: &Args,
    ranks: &Ranks,
    export: impl FnOnce(&M, &[M::Residue]) -> Result,
) -> Result {
    let model = start.model().clone();
    let ending = if args.mpi {
        ranks.run(&model, args)?
    } else {
        Some(run_here(start, args)?)
    };
    let Some(ending) = ending else {
        return Ok(());
    };
    let exported = export(&model, &ending.residues);
    let summary = Summary {
        model: model.describe(),
        findings: M::findings(&ending.residues),
        digest: built_in::digest::<M>(&ending.residues),
        seed: ending.seed,
        until: ending.until,
        ranks: ending.ranks,
        checked: args.check,
        report: ending.report,
    };
    let printed = summary.print(args.json);
    ending.saved.and(exported).and(printed)
}

fn run_here<M: BuiltIn>(start: Start<M>, args: &Args) -> Result<Ending<M>> {
    args.save
        .as_deref()
        .map_or(Ok(()), files::check_replaceable)?;
    let (length, mut sim) = match start {
        Start::Fresh(model) => (model.default_length(), Simulation::new(model, args.seed())?),
        Start::Resumed(sim) => (M::further_length(&sim), *sim),
    };
    let (now, until) = (sim.now(), args.until.unwrap_or(sim.now() + length));
    if until < now {
        console::note(&format!(
            "the snapshot is already at time {}, so nothing runs; --until counts from time 0",
            units::time(now)
        ));
    }
    if args.has_idle_htm_flags() {
        console::note("--require-rtm and --no-throttle have an effect only where htm runs");
    }
    signals::catch(&sim.interrupt_handle());
    let run: fn(&mut Simulation<M>, &Config) -> _ = if args.check {
        Simulation::check
    } else {
        Simulation::run
    };
    let report = run(&mut sim, &watch::with_bar(args.config(until), now, until))?;
    Ok(Ending {
        seed: sim.seed(),
        until,
        ranks: 1,
        report,
        residues: built_in::residues(&sim),
        saved: save(&sim, args),
    })
}

fn save<M: BuiltIn>(sim: &Simulation<M>, args: &Args) -> Result {
    if let Some(path) = &args.save {
        sim.save(path)?;
        let (command, path) = (sim.model().describe().name, path.display());
        console::note(&format!(
            "saved; go on with `xwarp {command} --resume {path}`"
        ));
    }
    Ok(())
}
