//! What the command says after a run.

mod json;
mod text;

use std::time::Duration;

use xwarp::rtm::Aborts;
use xwarp::{Analysis, Engine, Report, Time};

use crate::built_in::{Description, Findings};
use crate::failure::Result;
use crate::{console, units};

pub struct Summary {
    pub model: Description,
    pub findings: Findings,
    pub seed: u64,
    pub until: Time,
    /// The number of processes.
    pub ranks: usize,
    /// Whether each event ran twice.
    pub checked: bool,
    pub digest: u64,
    pub report: Report,
    pub analysis: Option<Analysis>,
}

impl Summary {
    pub fn print(&self, as_json: bool) -> Result {
        if as_json {
            console::print(json::render(self))?;
        } else {
            console::print(text::render(self))?;
        }
        let (engine, grain) = (self.report.engine, self.model.grain);
        if self.ranks == 1 && self.report.committed > 0 && grain < least_useful_grain(engine) {
            console::note(&format!(
                "at grain {}, events may be too short for {engine} to beat sequential; \
                 --engine auto finds the fastest engine as it runs",
                units::duration(grain)
            ));
        }
        Ok(())
    }
}

/// Roughly what an engine spends on an event beyond its handler. A shared queue moves cache lines
/// between cores for every event; an engine whose workers own their LPs does so only for those that
/// change workers.
fn least_useful_grain(engine: Engine) -> Duration {
    match engine {
        Engine::Sequential | Engine::Auto => Duration::ZERO,
        Engine::TimeWarp | Engine::Conservative => Duration::from_nanos(200),
        _ => Duration::from_micros(1),
    }
}

/// `rate`, unless RTM is emulated, which makes it no speed of anything.
fn speed(rate: f64) -> Option<f64> {
    (!xwarp::rtm::is_emulated()).then_some(rate)
}

/// The causes of aborts, in the order of [`by_cause`].
pub const CAUSES: [&str; 4] = ["too_early", "conflict", "capacity", "other"];

pub fn by_cause(aborts: Aborts) -> [(&'static str, u64); 4] {
    let counts = [
        aborts.too_early,
        aborts.conflict,
        aborts.capacity,
        aborts.other,
    ];
    std::array::from_fn(|index| (CAUSES[index], counts[index]))
}
