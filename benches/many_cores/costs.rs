//! Where the time of a core's own work comes from.
//!
//! Many virtual cores share the caches and the branch predictor of a real one, and evict each other at
//! every turn. Measured, an event takes up to four times as long on 64 of them as on 2, which real cores
//! would not suffer. So the workers' ordinary work can be counted, at what it cost on two.

use std::collections::BTreeMap;

use xwarp::virtual_cores::{Work, take_count};

use crate::clock::{Nanos, Stopwatch};

const COUNTED_EVENT: f64 = 60.0;
const ITEM: Nanos = 10;
const CHORE: Nanos = 50;
const ATOMIC: Nanos = 5;
/// A stretch that takes this much longer than `COLD` times its counted cost is a long step, such as a refit
/// or the clearing of a huge page, if it has page faults or has moved many items.
const LONG_STEP: Nanos = 50_000;
const COLD: Nanos = 4;
const MANY_ITEMS: usize = 256;
/// The same for any other stretch, and for one that was interrupted. A loop that only reads the clock has
/// hundreds of shorter gaps in a second. Those are part of what an event costs on average, and as all
/// virtual cores have theirs at different times, each would stall all.
const LONG_GAP: Nanos = 1_000_000;

/// For the name of an engine, the nanoseconds of an event besides its items and chores.
pub type EventCosts = BTreeMap<&'static str, f64>;

#[derive(Clone)]
pub enum Costs {
    /// Nothing is measured.
    Counted,
    /// All is measured, but for the ordinary work of the workers of these engines.
    Measured(EventCosts),
}

/// The workers' measured time in stretches of ordinary work, and what was counted in those.
#[derive(Clone, Copy, Default)]
struct Sample {
    time: Nanos,
    upkeep: Nanos,
    events: usize,
}

pub struct Meter {
    costs: Costs,
    stopwatch: Stopwatch,
    /// The engine of this leg, and its cost if that is known.
    pub engine: &'static str,
    event: Option<f64>,
    /// Whether the workers run that engine. Helpers are always timed.
    pub runs_events: bool,
    sample: Sample,
    samples: BTreeMap<&'static str, Sample>,
    atomics: Nanos,
}

impl Meter {
    pub fn new(costs: Costs) -> Self {
        Self {
            costs,
            stopwatch: Stopwatch::new(),
            engine: "",
            event: None,
            runs_events: false,
            sample: Sample::default(),
            samples: BTreeMap::new(),
            atomics: 0,
        }
    }

    pub fn is_repeatable(&self) -> bool {
        matches!(self.costs, Costs::Counted)
    }

    pub fn begin_leg(&mut self, engine: &'static str) {
        self.samples.insert(self.engine, self.sample);
        self.sample = self.samples.get(engine).copied().unwrap_or_default();
        self.engine = engine;
        if let Costs::Measured(costs) = &self.costs {
            self.event = costs.get(engine).copied();
        }
    }

    pub fn count_atomic(&mut self) {
        self.atomics += 1;
    }

    pub fn begin_stretch(&mut self) {
        if !self.is_repeatable() {
            self.stopwatch.lap();
        }
    }

    /// The time to charge for what the library has done since [`begin_stretch`](Self::begin_stretch).
    pub fn end_stretch(&mut self, on_worker: bool) -> Nanos {
        let time = (!self.is_repeatable()).then(|| self.stopwatch.lap());
        let (events, items) = (take_count(Work::Event), take_count(Work::Item));
        let upkeep = ITEM * items as Nanos
            + CHORE * take_count(Work::Chore) as Nanos
            + ATOMIC * std::mem::take(&mut self.atomics);
        let counted = |event: f64| (event * events as f64).round() as Nanos + upkeep;
        let Some(time) = time else {
            return counted(COUNTED_EVENT);
        };
        if !(on_worker && self.runs_events) {
            return time;
        }
        let has_cause = self.stopwatch.had_faults || items >= MANY_ITEMS;
        let margin = if has_cause && !self.stopwatch.was_interrupted {
            LONG_STEP
        } else {
            LONG_GAP
        };
        let is_ordinary = |counted| time < COLD * counted + margin;
        if is_ordinary(upkeep) || events > 0 {
            self.sample.time += time;
            self.sample.upkeep += upkeep;
            self.sample.events += events;
        }
        (self.event.map(counted))
            .filter(|&counted| is_ordinary(counted))
            .unwrap_or(time)
    }

    /// What an event has cost on the workers of each engine that had any.
    pub fn event_costs(&mut self) -> EventCosts {
        self.begin_leg("");
        let cost = |sample: &Sample| {
            sample.time.saturating_sub(sample.upkeep) as f64 / sample.events as f64
        };
        let samples = self.samples.iter().filter(|(_, sample)| sample.events > 0);
        samples
            .map(|(&name, sample)| (name, cost(sample)))
            .collect()
    }
}
