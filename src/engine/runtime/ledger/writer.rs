//! One worker's way into the ledger.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::batch::Batch;
use super::shelf::Delays;
use super::{BACKLOG_SECONDS, Ledger};
use crate::model::{Effects, Key, Time};

/// A release visits every shelf, which takes a few microseconds with many workers. A slice of
/// outputs takes about as long as this.
const RELEASE_EVERY: Duration = Duration::from_micros(200);

pub(in crate::engine) struct Writer<'a, 'd, O> {
    pub(super) ledger: &'a Ledger<'d, O>,
    pub(super) worker: usize,
}

impl<O> Writer<'_, '_, O> {
    /// Takes the effects of an execution and resets them. A stop or a fault cannot be withdrawn,
    /// so an execution that has one must be final.
    #[inline(never)]
    pub(in crate::engine) fn hold(&self, key: Key, lp: u32, effects: &mut Effects<O>) {
        let known = self.least_delay();
        if self.ledger.note_halt(key, lp, effects) {
            let delays = Delays::of(effects);
            self.ledger.change_shelf(self.worker, |shelf| {
                shelf.outputs.insert(key, lp, effects.outputs.drain(..));
                if delays.lost > 0 || delays.least < known {
                    shelf.delays.insert(key, lp, std::iter::once(delays));
                }
            });
        }
        effects.reset(known);
    }

    /// Takes the effects of many final executions, none of which is before `first`.
    pub(in crate::engine) fn hold_all(&self, first: Key, outputs: &mut Batch<O>, delays: Delays) {
        let outputs = outputs.sorted();
        let tells = delays.lost > 0 || delays.least < self.least_delay();
        if tells || !outputs.is_empty() {
            self.ledger.change_shelf(self.worker, |shelf| {
                shelf.outputs.absorb(outputs);
                shelf
                    .delays
                    .insert(first, 0, tells.then_some(delays).into_iter());
            });
        }
    }

    /// Drops the effects of an execution that is undone. Where workers share LPs, another may hold them.
    #[cold]
    pub(in crate::engine) fn withdraw(&self, key: Key, lp: u32) {
        let mut workers = (self.worker..self.ledger.shelves.len()).chain(0..self.worker);
        workers.any(|worker| {
            self.ledger.change_shelf(worker, |shelf| {
                shelf.outputs.remove(key, lp) | shelf.delays.remove(key, lp)
            })
        });
    }

    /// Now and then delivers a slice of what is held from events before `gvt`, all of which have committed.
    /// If this worker's shelf is full it delivers all at once, even if it has to wait for its turn.
    #[inline]
    pub(in crate::engine) fn release(&self, gvt: Key) {
        if self.ledger.holding.load(Relaxed) {
            self.release_if_due(gvt);
        }
    }

    #[inline(never)]
    fn release_if_due(&self, gvt: Key) {
        let ledger = self.ledger;
        if self.is_full() {
            return ledger.release_into(&mut ledger.open(), gvt);
        }
        if ledger.rest.load(Relaxed) == 0 {
            let now = ledger.opened.elapsed();
            if now < Duration::from_nanos(ledger.released_at.load(Relaxed)) + RELEASE_EVERY {
                return;
            }
            ledger.released_at.store(now.as_nanos() as u64, Relaxed);
        }
        self.deliver_slice(Some(gvt));
    }

    /// For a worker that has to wait: delivers some of what others have left.
    #[inline]
    pub(in crate::engine) fn help_to_deliver(&self) {
        if self.ledger.rest.load(Relaxed) > 0 {
            self.deliver_slice(None);
        }
    }

    /// Does nothing while another thread delivers. If nothing is left, it takes what is before `gvt`.
    #[inline(never)]
    fn deliver_slice(&self, gvt: Option<Key>) {
        let ledger = self.ledger;
        let Ok(mut book) = ledger.book.try_lock() else {
            return;
        };
        if let (Some(gvt), 0) = (gvt, book.taken.len()) {
            ledger.take(&mut book, gvt);
        }
        let slice = ledger.room() as f64 * RELEASE_EVERY.as_secs_f64() / BACKLOG_SECONDS;
        ledger.deliver(&mut book, slice.ceil() as usize);
    }

    /// Whether this worker holds so many outputs that it should run only the earliest event of all.
    #[inline]
    pub(in crate::engine) fn is_full(&self) -> bool {
        self.ledger.shelves[self.worker].full.load(Relaxed)
    }

    /// Whether any worker does.
    #[inline]
    pub(in crate::engine) fn is_any_full(&self) -> bool {
        self.ledger.is_full()
    }

    #[inline]
    pub(in crate::engine) fn least_delay(&self) -> Time {
        self.ledger.least_delay()
    }
}
