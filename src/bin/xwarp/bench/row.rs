//! The figures of a comparison.

use xwarp::{HtmStats, Time};

use super::case::Case;
use super::trial::Contender;
use super::trial::Trial;
use crate::doctor::Machine;

pub struct Results {
    pub machine: Machine,
    pub repeats: u16,
    pub rows: Vec<Row>,
}

/// One engine and thread count on one case.
#[derive(Clone, Debug)]
pub struct Row {
    pub case: Case,
    pub contender: Contender,
    pub until: Time,
    /// Committed in each run.
    pub events: u64,
    pub digest: u64,
    /// Of the ratios of the rates within each pair.
    pub speedup: Spread,
    /// The median of committed events per second.
    pub rate: f64,
    pub sequential_rate: f64,
    /// This and the next two are taken over all of the engine's runs.
    pub efficiency: f64,
    pub transaction_share: f64,
    pub htm: Option<HtmStats>,
    pub steal: Steal,
}

/// What the hypervisor did to the pairs of a row.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Steal {
    /// Tries that were thrown away.
    pub repeated: u32,
    /// Pairs that count although they lost too much, as no try was better.
    pub disturbed: u32,
    /// The greatest share that a pair which counts has lost.
    pub worst: f64,
}

impl Row {
    /// Each pair is a run of `sequential` and the contender's run after it. There is at least one.
    pub fn new(case: Case, contender: Contender, until: Time, pairs: &[(Trial, Trial)]) -> Self {
        let spread = |of: fn(&(Trial, Trial)) -> f64| Spread::of(pairs.iter().map(of).collect());
        let (mut committed, mut executed, mut htm) = (0, 0, None::<HtmStats>);
        for (_, trial) in pairs {
            committed += trial.committed;
            executed += trial.executed;
            if let Some(stats) = trial.htm {
                *htm.get_or_insert_default() += stats;
            }
        }
        Self {
            case,
            contender,
            until,
            events: pairs[0].1.committed,
            digest: pairs[0].1.digest,
            speedup: spread(|(reference, trial)| reference.wall.div_duration_f64(trial.wall)),
            rate: spread(|(_, trial)| trial.rate()).median,
            sequential_rate: spread(|(reference, _)| reference.rate()).median,
            efficiency: committed as f64 / executed.max(1) as f64,
            transaction_share: htm.map_or(0.0, |htm| htm.commits as f64 / committed.max(1) as f64),
            htm,
            steal: Steal::default(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub least: f64,
    pub median: f64,
    pub most: f64,
}

impl Spread {
    fn of(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        Self {
            least: values[0],
            median: values[last / 2].midpoint(values[last.div_ceil(2)]),
            most: values[last],
        }
    }
}

#[cfg(test)]
mod tests;
