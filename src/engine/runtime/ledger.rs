//! Where the effects of executions wait until every earlier event has committed.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;

use super::held::{Entry, Held};
use crate::model::{Effects, Fault, Key, LpId, Time};

/// Where outputs go, in key order.
pub(crate) type Deliver<'d, O> = &'d mut (dyn FnMut(Key, LpId, O) + Send);

/// With this many outputs held, engines that have no other bound run only the earliest event.
const FULL: usize = 1 << 14;
/// More outputs than nearly any event has.
const USUAL_OUTPUTS: usize = 16;

/// The callback runs under the ledger's lock. A slow one therefore holds up the workers, and
/// outputs do not pile up.
pub(crate) struct Ledger<'d, O> {
    book: Mutex<Book<'d, O>>,
    // Copies of what the book says, written under its lock. A stale value costs time, no more.
    earliest_time: AtomicU64,
    held_outputs: AtomicUsize,
    least_delay: AtomicU64,
    /// Of all executions that have not been withdrawn. It is read when the workers have returned.
    lost_delays: CachePadded<AtomicU64>,
}

struct Book<'d, O> {
    /// An execution whose only effect is a single lost delay has no entry, so that a model that loses
    /// every delay does not take the lock for every event.
    backlog: Backlog<O>,
    deliver: Option<Deliver<'d, O>>,
    least_delay: Time,
    stop: Key,
    fault: Option<Fault>,
}

/// The effects that a ledger holds. Some outlast a run that ends at a ragged cut.
pub(crate) struct Backlog<O> {
    held: Held,
    /// The outputs of each entry of `held`. The others are empty.
    shelves: Vec<Vec<O>>,
}

impl<O> Default for Backlog<O> {
    fn default() -> Self {
        Self {
            held: Held::default(),
            shelves: Vec::new(),
        }
    }
}

impl<O> Backlog<O> {
    pub(crate) fn is_empty(&self) -> bool {
        self.held.earliest().is_none()
    }

    /// A copy, unless there are outputs, which need not be `Clone`.
    pub(crate) fn try_clone(&self) -> Option<Self> {
        (!self.has_outputs()).then(|| Self {
            held: self.held.clone(),
            shelves: self.shelves.iter().map(|_| Vec::new()).collect(),
        })
    }

    pub(crate) fn has_outputs(&self) -> bool {
        self.held.outputs() > 0
    }
}

impl<'d, O> Ledger<'d, O> {
    pub(crate) fn new(deliver: Option<Deliver<'d, O>>, least_delay: Time) -> Self {
        let book = Book {
            backlog: Backlog::default(),
            deliver,
            least_delay,
            stop: Key::MAX,
            fault: None,
        };
        Self {
            book: Mutex::new(book),
            earliest_time: AtomicU64::new(u64::MAX),
            held_outputs: AtomicUsize::new(0),
            least_delay: AtomicU64::new(least_delay.to_bits()),
            lost_delays: CachePadded::default(),
        }
    }

    /// Takes over what the last run's ledger held.
    pub(crate) fn with(self, backlog: Backlog<O>) -> Self {
        let mut book = self.open();
        book.backlog = backlog;
        self.close(book);
        self
    }

    pub(crate) fn take_backlog(&self) -> Backlog<O> {
        let backlog = std::mem::take(&mut self.open().backlog);
        // Its empty shelves are not worth keeping.
        Some(backlog)
            .filter(|backlog| !backlog.is_empty())
            .unwrap_or_default()
    }

    /// Delivers what the inits emitted.
    pub(crate) fn deliver_first(&self, outputs: Vec<(LpId, O)>) {
        if let Some(deliver) = &mut self.open().deliver {
            outputs
                .into_iter()
                .for_each(|(lp, output)| deliver(Key::MIN, lp, output));
        }
    }

    #[inline(never)]
    fn open(&self) -> MutexGuard<'_, Book<'d, O>> {
        self.book.lock().unwrap_or_else(|poison| {
            // The callback has panicked and the run is ending: do not call it again.
            let mut book = PoisonError::into_inner(poison);
            book.deliver = None;
            book
        })
    }

    #[inline(never)]
    fn close(&self, book: MutexGuard<'_, Book<'d, O>>) {
        let held = &book.backlog.held;
        let earliest = held.earliest().map(|key| key.time().to_bits());
        self.earliest_time
            .store(earliest.unwrap_or(u64::MAX), Relaxed);
        self.held_outputs.store(held.outputs(), Relaxed);
        self.least_delay.store(book.least_delay.to_bits(), Relaxed);
    }

    /// Takes the effects of an execution and resets them. A stop or a fault cannot be withdrawn,
    /// so an execution that has one must be final.
    #[cold]
    pub(crate) fn hold(&self, key: Key, lp: u32, effects: &mut Effects<O>) {
        if self.count_lost_delays(effects) == Some(1) {
            return effects.reset(self.least_delay());
        }
        let mut book = self.open();
        if book.note_halt(key, lp, effects) {
            let entry = Entry {
                shelf: 0,
                outputs: effects.outputs.len(),
                least_delay: effects.least_delay,
                lost_delays: effects.lost_delays,
            };
            let Backlog { held, shelves } = &mut book.backlog;
            let shelf = held.insert(key, lp, entry);
            if shelf == shelves.len() {
                shelves.push(Vec::with_capacity(entry.outputs));
            }
            shelves[shelf].append(&mut effects.outputs);
        }
        effects.reset(book.least_delay);
        self.close(book);
    }

    /// [`hold`](Self::hold) and [`release`](Self::release) in one, for the earliest event of all.
    #[cold]
    pub(crate) fn commit(&self, key: Key, lp: u32, effects: &mut Effects<O>) {
        if self.count_lost_delays(effects).is_some() {
            return effects.reset(self.least_delay());
        }
        let mut book = self.open();
        book.release(key);
        if book.note_halt(key, lp, effects) {
            book.publish(key, lp, &mut effects.outputs, effects.least_delay);
        }
        effects.reset(book.least_delay);
        self.close(book);
    }

    /// Adds the delays that an execution lost. Returns their number if it had no other effect.
    fn count_lost_delays(&self, effects: &Effects<O>) -> Option<u64> {
        let lost = Some(effects.lost_delays).filter(|&lost| lost > 0)?;
        self.lost_delays.fetch_add(lost, Relaxed);
        let only = !effects.halts()
            && effects.outputs.is_empty()
            && effects.least_delay >= self.least_delay();
        only.then_some(lost)
    }

    /// The sends whose positive delay was lost to rounding.
    pub(crate) fn lost_delays(&self) -> u64 {
        self.lost_delays.load(Relaxed)
    }

    /// Drops the effects of an execution that is undone. They must have been [held](Self::hold).
    #[cold]
    pub(in crate::engine) fn withdraw(&self, key: Key, lp: u32) {
        let mut book = self.open();
        let entry = book.backlog.held.remove(key, lp);
        entry.inspect(|entry| book.backlog.shelves[entry.shelf] = Vec::new());
        let lost = entry.map_or(1, |entry| entry.lost_delays);
        self.lost_delays.fetch_sub(lost, Relaxed);
        self.close(book);
    }

    /// Delivers what is held from events before `gvt`, all of which have committed.
    #[inline]
    pub(crate) fn release(&self, gvt: Key) {
        if self.earliest_time.load(Relaxed) <= gvt.time().to_bits() {
            let mut book = self.open();
            book.release(gvt);
            self.close(book);
        }
    }

    pub(in crate::engine) fn is_full(&self) -> bool {
        self.held_outputs.load(Relaxed) >= FULL
    }

    /// The least delay to another LP in a committed event, or infinity.
    pub(crate) fn least_delay(&self) -> Time {
        Time::from_bits(self.least_delay.load(Relaxed))
    }

    /// Takes the earliest event that called `stop`, or `Key::MAX`, and the earliest fault.
    pub(crate) fn take_halts(&self) -> (Key, Option<Fault>) {
        let mut book = self.open();
        (
            std::mem::replace(&mut book.stop, Key::MAX),
            book.fault.take(),
        )
    }
}

impl<O> Book<'_, O> {
    /// Records a stop or a fault. Returns false for a fault, whose other effects do not count.
    #[inline(never)]
    fn note_halt(&mut self, key: Key, lp: u32, effects: &mut Effects<O>) -> bool {
        if let Some(cause) = effects.fault.take() {
            if self.fault.as_ref().is_none_or(|known| key < known.key) {
                self.fault = Some(Fault::new(key, lp, cause));
            }
            return false;
        }
        if effects.stop {
            self.stop = self.stop.min(key);
        }
        true
    }

    #[inline(never)]
    fn release(&mut self, gvt: Key) {
        while let Some((key, lp, entry)) = self.backlog.held.pop_before(gvt) {
            let mut outputs = std::mem::take(&mut self.backlog.shelves[entry.shelf]);
            self.publish(key, lp, &mut outputs, entry.least_delay);
            // Or each shelf would come to keep room for the largest burst.
            outputs.shrink_to(USUAL_OUTPUTS);
            self.backlog.shelves[entry.shelf] = outputs;
        }
    }

    /// Leaves `outputs` empty.
    fn publish(&mut self, key: Key, lp: u32, outputs: &mut Vec<O>, least_delay: Time) {
        self.least_delay = self.least_delay.min(least_delay);
        for output in outputs.drain(..) {
            if let Some(deliver) = &mut self.deliver {
                deliver(key, lp as LpId, output);
            }
        }
    }
}
