//! The command line.

use std::path::PathBuf;

use crate::clock::Nanos;
use crate::lines::MOST_CORES;
use crate::measure::Contender;
use crate::options::{Options, positive};

pub const USAGE: &str = "\
Projects speedups: runs the real workers of an engine on virtual cores, which take turns on one thread,
and compares the result with that of sequential.

  --cores LIST      from 1 to 256 [2,16,64]
  --engines LIST    conservative, time-warp; default, which names none [default]
  --line NS         the time that a cache line takes to cross [100]
  --measured        charges all work as it is timed, though the virtual cores evict each other from one
                    real cache. Without it, an event costs the workers what it did on 2 virtual cores;
                    serial work and helpers are timed, and so is a worker's long step
  --counted         times nothing: an event costs 60 ns, queueing or moving one 10 ns, and a chore of an
                    engine 50 ns. The figures are the same in every run and on every machine
  --pairs N         takes the median of so many runs, each against a run of sequential [1]
  --real            adds runs on real threads, where this machine has the cores
  --spells          lists each time that the workers were woken, and the serial work before it; then the
                    places in the library that waited longest for cache lines
  --plot FILE       draws the speedups as SVG
  --guard           runs a fixed set with counted costs, and fails if a speedup is below its floor

--models, --numbering, --declare, --no-outputs, --length, --calls and --whole, and XWARP_MODELS in the
environment, are those of `cargo bench --bench applications`.

Columns: the projected speedup; with no engine named, its share of the best that a named engine had on so
many cores or fewer; where the time of all cores went (to one thread while no worker ran, to the workers'
own work, to waiting for cache lines, and to waiting for each other or not being used); the workers' own
work for each committed event; executions undone for each 100 events; the engines' shares of events.";

/// See [`costs`](crate::costs).
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Calibrated,
    Measured,
    Counted,
}

pub struct Flags {
    /// Those that it shares with the bench `applications`.
    pub options: Options,
    pub cores: Vec<usize>,
    pub latency: Nanos,
    pub mode: Mode,
    pub real: bool,
    pub spells: bool,
    pub plot: Option<PathBuf>,
    pub guard: bool,
}

impl Flags {
    pub fn parse(mut args: impl Iterator<Item = String>) -> Result<Self, String> {
        let mut shared = Vec::from(["--engines", "default", "--pairs", "1"].map(String::from));
        let mut flags = Self {
            options: Options::parse(std::iter::empty())?,
            cores: vec![2, 16, 64],
            latency: 100,
            mode: Mode::Calibrated,
            real: false,
            spells: false,
            plot: None,
            guard: false,
        };
        while let Some(flag) = args.next() {
            let mut value = || args.next().ok_or(format!("{flag} needs a value"));
            match flag.as_str() {
                "--cores" => {
                    flags.cores = value()?.split(',').map(cores).collect::<Result<_, _>>()?
                }
                "--line" => flags.latency = positive::<u32>(&value()?)?.into(),
                "--counted" => flags.mode = Mode::Counted,
                "--measured" => flags.mode = Mode::Measured,
                "--real" => flags.real = true,
                "--spells" => flags.spells = true,
                "--plot" => flags.plot = Some(value()?.into()),
                "--guard" => flags.guard = true,
                "--models" | "--engines" | "--numbering" | "--declare" | "--length" | "--calls"
                | "--pairs" => shared.extend([flag.clone(), value()?]),
                "--no-outputs" | "--whole" | "--help" | "--bench" => shared.push(flag),
                _ => return Err(format!("unknown argument {flag}\n\n{USAGE}")),
            }
        }
        flags.options = Options::parse(shared.into_iter())?;
        let contenders = &mut flags.options.contenders;
        if let Some(other) = contenders.iter().find(|contender| !is_covered(**contender)) {
            return Err(format!("{other} does not run on virtual cores"));
        }
        // It is judged against the others.
        contenders.sort_by_key(|&contender| contender == Contender::Default);
        Ok(flags)
    }
}

fn is_covered(contender: Contender) -> bool {
    use xwarp::Engine::{Auto, Conservative, Sequential, TimeWarp};
    matches!(
        contender,
        Contender::Default | Contender::Named(Auto | Conservative | Sequential | TimeWarp)
    )
}

fn cores(text: &str) -> Result<usize, String> {
    let count = Some(positive(text)?).filter(|&count| count <= MOST_CORES);
    count.ok_or(format!("{text} cores are more than {MOST_CORES}"))
}
