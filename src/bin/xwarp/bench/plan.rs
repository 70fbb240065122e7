//! From the flags to the list of measurements.

use std::time::Duration;

use xwarp::Engine;

use super::case::{Case, Subject};
use super::trial::{Contender, Runnable};
use crate::doctor::Machine;
use crate::failure::Result;
use crate::{run, units};

/// Without `--threads`, the grain at which fewer threads than CPUs are tried too.
const SWEPT_GRAIN: Duration = Duration::from_micros(2);

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "What to measure (lists take commas)")]
pub struct Args {
    /// The workloads
    #[arg(
        long,
        alias = "workload",
        value_name = "NAMES",
        value_delimiter = ',',
        default_value = "fine,zero"
    )]
    workloads: Vec<Subject>,
    /// The engines to hold against sequential [default: all]
    #[arg(long, alias = "engine", value_name = "NAMES", value_delimiter = ',', value_parser = run::engine_parser())]
    engines: Vec<Engine>,
    /// How long each event spins
    #[arg(
        long,
        alias = "grain",
        value_name = "LENGTHS",
        value_delimiter = ',',
        default_value = "0,500ns,2us,12us"
    )]
    #[arg(value_parser = units::parse_grain, allow_hyphen_values = true)]
    grains: Vec<Duration>,
    /// Extra bytes in each state of PHOLD
    #[arg(long, value_name = "SIZES", value_delimiter = ',', default_value = "0")]
    state_bytes: Vec<usize>,
    /// Thread counts [default: one for each usable CPU; at 2us, also 1, 2, 4 and so on]
    #[arg(long, value_name = "COUNTS", value_delimiter = ',', value_parser = units::parse_threads)]
    threads: Vec<usize>,
    /// Pairs of runs behind each row
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// Mean length of a run [default: 0.1; for ties 0.5; for large 2]
    #[arg(long, value_name = "S", value_parser = parse_run_length, allow_hyphen_values = true)]
    seconds: Option<Duration>,
}

fn parse_run_length(text: &str) -> std::result::Result<Duration, String> {
    units::parse_seconds(text)
        .ok()
        .filter(|length| !length.is_zero())
        .ok_or_else(|| "expected a number of seconds above 0".into())
}

/// One case, and all that is measured on it.
pub struct Comparison {
    pub case: Case,
    pub model: Box<dyn Runnable>,
    pub run_length: Duration,
    pub contenders: Vec<Contender>,
}

pub struct Plan {
    pub comparisons: Vec<Comparison>,
    pub repeats: u16,
}

impl Plan {
    /// Fails at once if any of the models cannot be built.
    pub fn new(args: &Args, machine: &Machine) -> Result<Self> {
        let comparisons = args.cases().into_iter().map(|case| {
            Ok(Comparison {
                case,
                model: case.model()?,
                run_length: args.seconds.unwrap_or(case.default_run_length()),
                contenders: args.contenders(case, machine),
            })
        });
        Ok(Self {
            comparisons: comparisons.collect::<Result<_>>()?,
            repeats: args.repeats,
        })
    }

    /// About how long the runs will take, without their inits.
    pub fn length(&self) -> Duration {
        self.comparisons
            .iter()
            .fold(Duration::ZERO, |sum, comparison| {
                let runs = comparison.contenders.len() as u32 * 2 * u32::from(self.repeats);
                sum.saturating_add(comparison.run_length.saturating_mul(runs))
            })
    }
}

impl Args {
    fn cases(&self) -> Vec<Case> {
        let mut cases = Vec::new();
        for &subject in &self.workloads {
            for &bytes in &self.state_bytes {
                let state_bytes = if subject == Subject::Tcar { 0 } else { bytes };
                cases.extend(self.grains.iter().map(|&grain| Case {
                    subject,
                    state_bytes,
                    grain,
                }));
            }
        }
        distinct(cases)
    }

    /// `sequential` comes first. Held against itself, it shows how noisy the machine is.
    fn contenders(&self, case: Case, machine: &Machine) -> Vec<Contender> {
        let engines = if self.engines.is_empty() {
            Engine::ALL
        } else {
            &self.engines
        };
        let runs_as_itself = |engine: &&Engine| match engine {
            Engine::Sequential => false,
            Engine::Htm => machine.rtm.is_working(),
            _ => true,
        };
        let mut contenders = vec![Contender::SEQUENTIAL];
        for threads in self.thread_counts(case, machine.cpus.min(xwarp::limits::MAX_THREADS)) {
            let engines = engines.iter().filter(runs_as_itself);
            contenders.extend(engines.map(|&engine| Contender { engine, threads }));
        }
        distinct(contenders)
    }

    fn thread_counts(&self, case: Case, cpus: usize) -> Vec<usize> {
        if !self.threads.is_empty() {
            return self.threads.clone();
        }
        let fewer = (0..).map(|power| 1 << power);
        fewer
            .take_while(|&threads| case.grain == SWEPT_GRAIN && threads < cpus)
            .chain([cpus])
            .collect()
    }
}

/// The first of each set of equal items, in order.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}
