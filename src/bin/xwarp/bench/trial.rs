//! One run of one model on one engine.

use std::fmt;
use std::time::Duration;

use xwarp::{Config, Engine, Fallback, HtmStats, Simulation, Time};

use crate::built_in::{self, BuiltIn};
use crate::failure::Result;
use crate::run::DEFAULT_SEED;
use crate::units;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Contender {
    pub engine: Engine,
    pub threads: usize,
}

impl Contender {
    pub const SEQUENTIAL: Self = Self {
        engine: Engine::Sequential,
        threads: 1,
    };
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} on {}",
            self.engine,
            units::counted(self.threads, "thread")
        )
    }
}

/// What one run from a fresh start did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trial {
    pub digest: u64,
    pub committed: u64,
    pub executed: u64,
    pub wall: Duration,
    pub htm: Option<HtmStats>,
    pub fallback: Option<Fallback>,
}

impl Trial {
    pub fn rate(&self) -> f64 {
        self.committed as f64 / self.wall.as_secs_f64()
    }
}

/// Where a run ends.
#[derive(Clone, Copy, Debug)]
pub enum Finish {
    Until(Time),
    After(Duration),
}

/// A model that can be run again and again.
pub trait Runnable {
    fn run(&self, contender: Contender, finish: Finish) -> Result<Trial>;

    /// The time before which about this many events run.
    fn until(&self, events: f64) -> Time;
}

impl<M: BuiltIn> Runnable for M {
    fn run(&self, contender: Contender, finish: Finish) -> Result<Trial> {
        let config = Config::new()
            .engine(contender.engine)
            .threads(contender.threads);
        let mut sim = Simulation::new(self.clone(), DEFAULT_SEED)?;
        let report = sim.run(&match finish {
            Finish::Until(time) => config.until(time),
            Finish::After(length) => config.wall_limit(length),
        })?;
        Ok(Trial {
            digest: built_in::digest::<M>(&built_in::residues(&sim)),
            committed: report.committed,
            executed: report.executed,
            wall: report.wall,
            htm: report.htm,
            fallback: report.fallback,
        })
    }

    fn until(&self, events: f64) -> Time {
        // Before the lookahead there may be no event at all.
        self.lookahead() + self.time_for(events)
    }
}
