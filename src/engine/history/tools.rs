//! A worker's side of running events against histories.

use std::borrow::Borrow;

use super::checkpoints::Checkpoints;
use crate::engine::{Job, Ledger, WorkerStats};
use crate::model::{Event, Executor, Key, Lp, Model};

/// What a worker needs to run events against histories.
pub(crate) struct Tools<'a, 'd, M: Model> {
    pub(crate) executor: Executor<'a, M>,
    pub(crate) ledger: &'a Ledger<'d, M::Output>,
    pub(crate) stats: WorkerStats,
    /// The greatest key of an event that was run as safe and not recorded.
    pub(crate) frontier: Key,
    pub(super) checkpoints: Checkpoints,
}

impl<'a, 'd, M: Model> Tools<'a, 'd, M> {
    pub(crate) fn new(job: &Job<'a, 'd, M>) -> Self {
        let (executor, stats) = (job.executor(), WorkerStats::default());
        Self {
            executor,
            ledger: job.ledger,
            stats,
            frontier: Key::MIN,
            checkpoints: Checkpoints::new(),
        }
    }

    /// Runs a safe event on an LP that has no history. What it sent is left in the executor.
    #[inline(always)]
    pub(crate) fn run_safe<Site>(
        &mut self,
        lp: &mut Lp<M::State>,
        me: u32,
        key: Key,
        payload: &M::Event,
    ) -> Ran {
        if !self.executor.execute_at::<Site>(lp, me, key, payload) {
            return Ran::Skipped;
        }
        self.stats.executed += 1;
        self.frontier.raise_to(key);
        if !self.executor.effects.any {
            return Ran::Done;
        }
        let halts = self.executor.effects.halts();
        self.ledger.hold(key, me, &mut self.executor.effects);
        if halts { Ran::Halts } else { Ran::Done }
    }
}

/// How an execution ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ran {
    Done,
    /// The event was a cancelled timer.
    Skipped,
    /// It called `stop`, or had a fault.
    Halts,
}

/// Runs an event again for its effect on the LP alone.
pub(super) fn coast<M: Model>(
    tools: &mut Tools<'_, '_, M>,
    lp: &mut Lp<M::State>,
    event: &Event<impl Borrow<M::Event>>,
) {
    tools.stats.coasted += u64::from(tools.executor.execute(
        lp,
        event.to,
        event.key,
        event.payload.borrow(),
    ));
    if let Some(cause) = &tools.executor.effects.fault {
        let (lp, time) = (event.to, event.key.time());
        panic!(
            "LP {lp} at time {time} failed only when it was run again, so it is not deterministic (see Simulation::check): {cause}"
        );
    }
    tools.executor.discard(tools.ledger.least_delay());
}
