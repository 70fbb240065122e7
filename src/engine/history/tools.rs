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

    /// Runs an unsafe event on an LP that can be restored. What it sent is left in the executor.
    /// It notes the outcome in `execution`, which has this `key`.
    #[inline(always)]
    pub(super) fn speculate<Site, P: Borrow<M::Event>>(
        &mut self,
        lp: &mut Lp<M::State>,
        key: Key,
        execution: &mut Execution<P>,
    ) -> Ran {
        let (to, payload) = (execution.event.to, execution.event.payload.borrow());
        let counted = self.executor.execute_at::<Site>(lp, to, key, payload);
        self.checkpoints.ran(&self.stats);
        self.stats.executed += u64::from(counted);
        self.stats.speculated += u64::from(counted);

        execution.counted = counted;
        if self.executor.effects.halts() {
            self.executor.discard(self.ledger.least_delay());
            return Ran::Halts;
        } else if self.executor.effects.any {
            self.ledger.hold(key, to, &mut self.executor.effects);
            execution.held = true;
        }
        if counted { Ran::Done } else { Ran::Skipped }
    }

    /// Runs an event again for its effect on the LP alone.
    pub(super) fn coast(&mut self, lp: &mut Lp<M::State>, event: &Event<impl Borrow<M::Event>>) {
        let least_delay = self.ledger.least_delay();
        self.stats.coasted += u64::from(self.executor.coast(lp, event, least_delay));
    }

    /// Takes an execution out of the counts and the ledger, and returns its event.
    pub(super) fn undo<P>(&mut self, execution: Execution<P>) -> Event<P> {
        if execution.held {
            self.ledger
                .withdraw(execution.event.key, execution.event.to);
        }
        self.stats.rolled_back += u64::from(execution.counted);
        execution.event
    }
}

/// An event that has been run. `P` is the engine's wrapping of the model's event.
pub(super) struct Execution<P> {
    pub(super) event: Event<P>,
    /// False for a cancelled timer.
    pub(super) counted: bool,
    /// Whether the ledger holds effects of it.
    pub(super) held: bool,
}

impl<P> Execution<P> {
    #[inline(always)]
    pub(super) fn new(event: Event<P>, counted: bool) -> Self {
        Self {
            event,
            counted,
            held: false,
        }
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
