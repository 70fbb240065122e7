//! `xwarp phold`.

use std::time::Duration;

use serde_json::json;
use xwarp::models::{BufferedPhold, BufferedPholdState, Phold, PholdParams, PholdState};
use xwarp::{Error, Persist, SnapshotProblem, Time};

use crate::built_in::{BuiltIn, Description};
use crate::failure::Result;
use crate::run::{self, Ranks, Start};
use crate::units;
use crate::workload::Workload;

/// About how many events a run has without `--until`: two seconds' work at the default grain.
const DEFAULT_EVENTS: f64 = 1e6;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    run: run::Args,
    #[command(flatten)]
    model: ModelArgs,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Model (the defaults are those of --workload fine)")]
struct ModelArgs {
    /// The settings to start from; the flags below override them
    #[arg(long, value_name = "NAME")]
    workload: Option<Workload>,
    /// Logical processes [default: 2048]
    #[arg(long, value_name = "N")]
    lps: Option<usize>,
    /// Events that each LP starts with [default: 1]
    #[arg(long, value_name = "N")]
    population: Option<usize>,
    /// Chance that an event goes to a random LP, not to its sender [default: 0.2]
    #[arg(long, value_name = "P")]
    remote: Option<f64>,
    /// Mean delay [default: 1]
    #[arg(long, value_name = "T")]
    mean: Option<Time>,
    /// Least delay; the rest of a delay is exponential [default: 0.005]
    #[arg(long, value_name = "T")]
    lookahead: Option<Time>,
    /// How long each event spins, such as 0, 500ns, 2us or 1ms [default: 2us]
    #[arg(long, value_name = "LENGTH", value_parser = units::parse_grain, allow_hyphen_values = true)]
    grain: Option<Duration>,
    /// Extra bytes in each state, of which an event touches a few [default: 0]
    #[arg(long, value_name = "N")]
    state_bytes: Option<usize>,
    /// How many of the first LPs are hot [default: 0]
    #[arg(long, value_name = "N")]
    hot_lps: Option<usize>,
    /// Share of the remote events that go to the hot LPs [default: 0]
    #[arg(long, value_name = "P")]
    hot_share: Option<f64>,
    /// Childless events that each event sends besides its successor [default: 0]
    #[arg(long, value_name = "N")]
    fan_out: Option<usize>,
    /// Heap buffers of each LP, which events read, write and mail [default: 0]
    #[arg(long, value_name = "N")]
    buffers: Option<usize>,
}

impl ModelArgs {
    fn params(&self) -> PholdParams {
        let mut p = self.workload.unwrap_or_default().params();
        p.lps = self.lps.unwrap_or(p.lps);
        p.population = self.population.unwrap_or(p.population);
        p.remote = self.remote.unwrap_or(p.remote);
        p.mean = self.mean.unwrap_or(p.mean);
        p.lookahead = self.lookahead.unwrap_or(p.lookahead);
        p.grain = self.grain.unwrap_or(p.grain);
        p.state_bytes = self.state_bytes.unwrap_or(p.state_bytes);
        p.hot_lps = self.hot_lps.unwrap_or(p.hot_lps);
        p.hot_share = self.hot_share.unwrap_or(p.hot_share);
        p.fan_out = self.fan_out.unwrap_or(p.fan_out);
        p
    }
}

pub fn main(args: &Args, ranks: &Ranks) -> Result {
    args.run.validate(args.model != ModelArgs::default())?;
    if let Some(path) = &args.run.resume {
        return match Start::<Phold>::resume(path, ranks) {
            Err(Error::Snapshot {
                problem: SnapshotProblem::OtherModel { found, .. },
                ..
            }) if found == BufferedPhold::NAME => {
                run(Start::<BufferedPhold>::resume(path, ranks)?, args, ranks)
            }
            start => run(start?, args, ranks),
        };
    }
    let phold = Phold::new(args.model.params())?;
    match args.model.buffers {
        None | Some(0) => run(Start::Fresh(phold), args, ranks),
        Some(buffers) => run(
            Start::Fresh(BufferedPhold::new(phold, buffers)?),
            args,
            ranks,
        ),
    }
}

fn run<'r, M: BuiltIn>(start: Start<'r, M>, args: &Args, ranks: &'r Ranks) -> Result {
    run::main(start, &args.run, ranks, |_, _| Ok(()))
}

fn describe(p: &PholdParams, buffers: usize) -> Description {
    Description {
        name: "phold",
        title: format!(
            "PHOLD: {}, {} each, lookahead {}",
            units::counted(p.lps, "LP"),
            units::counted(p.population, "event"),
            units::time(p.lookahead)
        ),
        grain: p.grain,
        parameters: json!({
            "lps": p.lps,
            "population": p.population,
            "remote": p.remote,
            "mean": p.mean,
            "lookahead": p.lookahead,
            "state_bytes": p.state_bytes,
            "hot_lps": p.hot_lps,
            "hot_share": p.hot_share,
            "fan_out": p.fan_out,
            "buffers": buffers,
        }),
    }
}

impl BuiltIn for Phold {
    type Residue = u64;

    fn residue(state: &PholdState) -> u64 {
        state.digest()
    }

    fn lp_digest(digest: &u64) -> u64 {
        *digest
    }

    fn describe(&self) -> Description {
        describe(self.params(), 0)
    }

    fn time_for(&self, events: f64) -> Time {
        let p = self.params();
        let pending = p.lps as f64 * p.population.max(1) as f64 * (1.0 + p.fan_out as f64);
        p.mean * (events / pending)
    }

    /// At least two mean delays, so that something happens even when every delay is the mean.
    fn default_length(&self) -> Time {
        units::round(self.time_for(DEFAULT_EVENTS), 1).max(2.0 * self.params().mean)
    }
}

impl BuiltIn for BufferedPhold {
    type Residue = u64;

    fn residue(state: &BufferedPholdState) -> u64 {
        state.digest()
    }

    fn lp_digest(digest: &u64) -> u64 {
        *digest
    }

    fn describe(&self) -> Description {
        describe(self.phold().params(), self.buffers())
    }

    fn time_for(&self, events: f64) -> Time {
        self.phold().time_for(events)
    }

    fn default_length(&self) -> Time {
        self.phold().default_length()
    }
}
