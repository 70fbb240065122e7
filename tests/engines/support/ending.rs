//! All that a run must have in common with the same run on any other engine.

use std::fmt::Debug;

use xwarp::{Config, Error, LpId, Model, Report, Simulation, StopReason, Time, WorkerStats};

use super::watchdog::Watchdog;
use super::{on_every_engine, sequential};

/// A model whose results can be compared.
pub trait Comparable: Model<State: PartialEq + Debug, Output: PartialEq + Debug> {}

impl<M: Model<State: PartialEq + Debug, Output: PartialEq + Debug>> Comparable for M {}

/// The part of a report that depends on the model alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    pub stop_reason: StopReason,
    pub end_time: Time,
    pub committed: u64,
    pub least_delay: Option<Time>,
    pub lost_delays: u64,
}

pub struct Ending<M: Model> {
    pub result: Result<Report, Error>,
    pub outputs: Vec<(Time, LpId, M::Output)>,
    /// Empty after an error, which leaves the states of no particular moment.
    pub states: Vec<M::State>,
}

impl<M: Comparable> Ending<M> {
    /// Runs `sim` on, and checks that the report agrees with itself.
    pub fn of(sim: &mut Simulation<M>, config: &Config) -> Self {
        let (mut outputs, mut states, before) = (Vec::new(), Vec::new(), sim.committed());
        let result = sim.run_with(config, |time, lp, output| outputs.push((time, lp, output)));
        if let Ok(report) = &result {
            assert_adds_up(report);
            assert_eq!(sim.committed(), before + report.committed);
            assert_eq!(sim.now(), report.end_time);
            states.extend(sim.states().cloned());
        }
        Self {
            result,
            outputs,
            states,
        }
    }

    #[track_caller]
    pub fn report(&self) -> &Report {
        self.result.as_ref().expect("the run should succeed")
    }

    pub fn summary(&self) -> Result<Summary, &Error> {
        self.result.as_ref().map(|report| Summary {
            stop_reason: report.stop_reason,
            end_time: report.end_time,
            committed: report.committed,
            least_delay: report.least_delay,
            lost_delays: report.lost_delays,
        })
    }

    /// This run and the `next` one, as if they had been one.
    pub fn followed_by(mut self, mut next: Self) -> Self {
        if let Ok(report) = &mut next.result {
            report.committed += self.report().committed;
            report.lost_delays += self.report().lost_delays;
        }
        self.outputs.append(&mut next.outputs);
        Self {
            outputs: self.outputs,
            ..next
        }
    }

    #[track_caller]
    pub fn assert_equals(&self, expected: &Self) {
        assert_eq!(self.summary(), expected.summary());
        assert_same("output", &self.outputs, &expected.outputs);
        assert_same("the state of LP", &self.states, &expected.states);
    }
}

/// `assert_eq!` for long lists: it shows the first difference only.
#[track_caller]
pub fn assert_same<T: PartialEq + Debug>(what: &str, found: &[T], expected: &[T]) {
    for index in 0..found.len().max(expected.len()) {
        assert_eq!(found.get(index), expected.get(index), "{what} {index}");
    }
}

/// The counts of all workers together.
pub fn totals(report: &Report) -> WorkerStats {
    let mut totals = WorkerStats::default();
    report.workers.iter().for_each(|&worker| totals += worker);
    totals
}

fn assert_adds_up(report: &Report) {
    let totals = totals(report);
    assert_eq!(report.executed, report.committed + report.rolled_back);
    assert_eq!(report.workers.len(), report.threads);
    assert_eq!(
        (totals.executed, totals.rolled_back, totals.coasted),
        (report.executed, report.rolled_back, report.coasted)
    );
    assert!(totals.rolled_back <= totals.speculated && totals.speculated <= totals.executed);
    let in_phases = report.phases.iter().map(|phase| phase.committed);
    assert_eq!(in_phases.sum::<u64>(), report.committed);
}

/// Asserts that every engine ends as `sequential` does, and returns that ending.
pub fn agreed<M: Comparable>(
    threads: &[usize],
    until: Time,
    build: impl Fn() -> Simulation<M>,
) -> Ending<M> {
    let watchdog = Watchdog::new("the reference run");
    let expected = Ending::of(&mut build(), &sequential().until(until));
    drop(watchdog);
    on_every_engine(threads, |_, config| {
        Ending::of(&mut build(), &config.until(until)).assert_equals(&expected);
    });
    expected
}
