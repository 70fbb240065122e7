//! Speculation against a saved copy of the LP.

use super::notice::Verdict;
use super::worker::{Speculation, Worker};
use crate::model::{Event, Lp, Model};

pub(super) struct Undo<S> {
    /// Kept from event to event, so that `clone_from` can reuse its heap memory.
    copy: Option<Lp<S>>,
}

impl<S: Clone> Undo<S> {
    pub(super) fn new() -> Self {
        Self { copy: None }
    }

    /// Runs `event`, and undoes it unless it then `stands`. Returns what
    /// [`Speculation::attempt`] does.
    #[inline]
    pub(super) fn run_on_trial<M: Model<State = S>>(
        &mut self,
        worker: &mut Worker<'_, '_, '_, M>,
        event: &Event<M::Event>,
        stands: impl FnOnce(&mut Worker<'_, '_, '_, M>) -> bool,
    ) -> Option<bool> {
        // SAFETY: on an exclusive board, leave to speculate keeps all other workers out of the LP
        // until this one flushes.
        let lp = unsafe { worker.shop.lps.lend(event.to) };
        let copy = match &mut self.copy {
            Some(copy) => {
                copy.clone_from(lp);
                copy
            }
            none => none.insert(lp.clone()),
        };
        let counted = worker
            .executor
            .execute(lp, event.to, event.key, &event.payload);
        if stands(worker) {
            return Some(counted);
        }
        std::mem::swap(lp, copy);
        worker.executor.discard(worker.ledger.least_delay());
        None
    }
}

impl<M: Model> Speculation<M> for Undo<M::State> {
    const EXCLUSIVE: bool = true;

    #[inline]
    fn attempt(
        &mut self,
        worker: &mut Worker<'_, '_, '_, M>,
        event: &Event<M::Event>,
        _ahead: u32,
    ) -> Option<bool> {
        let outcome = self.run_on_trial(worker, event, |worker| {
            worker.await_verdict(false) == Verdict::Safe
        });
        worker.count_speculation(outcome);
        outcome
    }
}
