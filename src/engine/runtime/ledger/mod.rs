//! Where the effects of executions wait until every earlier event has committed.
//!
//! Each worker puts them on a shelf of its own, so an event that emits takes no shared lock. Now and
//! then one thread takes what GVT has passed from all shelves. Workers that speculate merge that for
//! the callback in short slices, each by any of them, so that none falls far behind the others.

mod batch;
mod merge;
mod shelf;
mod writer;

use std::collections::VecDeque;
use std::sync::PoisonError;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use crossbeam_utils::CachePadded;

pub(in crate::engine) use self::batch::Batch;
use self::merge::Merge;
pub(in crate::engine) use self::shelf::Delays;
use self::shelf::{Record, Shelf};
pub(in crate::engine) use self::writer::Writer;
use crate::model::{Effects, Fault, Key, LpId, Time};
use crate::queue::SpinLock;
use crate::sync::{self, Mutex, MutexGuard, Work, atomic::AtomicBool};

/// Where outputs go, in key order.
pub(crate) type Deliver<'d, O> = &'d mut (dyn FnMut(Key, LpId, O) + Send);

/// The most outputs that a worker should hold. `time-warp` runs no more events ahead than that.
pub(in crate::engine) const SHELF_OUTPUTS: usize = 1 << 13;
/// Nor should all workers hold more than the callback takes in this many seconds, as a run that is to
/// end has to deliver them first.
const BACKLOG_SECONDS: f64 = 0.04;

pub(crate) struct Ledger<'d, O> {
    /// The callback runs under this lock. A worker whose shelf is full waits for it, so a slow
    /// callback holds the workers up, and outputs do not pile up.
    book: Mutex<Book<'d, O>>,
    shelves: Vec<CachePadded<Slot<O>>>,
    /// The earliest event that called `stop`, or `Key::MAX`, and the earliest fault.
    halts: Mutex<(Key, Option<Fault>)>,
    /// Set under the lock of a shelf that is not empty. A release clears it before it visits them, and
    /// sets it if it leaves some of what it has taken.
    holding: AtomicBool,
    // The rest only spares or spends time, so a stale value does no harm.
    /// The outputs that have been taken and not delivered.
    rest: AtomicUsize,
    full_shelves: AtomicUsize,
    /// The outputs that all shelves together should hold at most.
    room: AtomicUsize,
    least_delay: AtomicU64,
    /// The nanoseconds from `opened` to the last release by a worker.
    released_at: AtomicU64,
    opened: Instant,
}

struct Slot<O> {
    shelf: SpinLock<Shelf<O>>,
    /// Written under that lock.
    full: AtomicBool,
}

struct Book<'d, O> {
    deliver: Option<Deliver<'d, O>>,
    /// Of all that has been released.
    delays: Delays,
    cost: CallbackCost,
    /// What a release has taken from the shelves.
    taken: Merge<O>,
}

/// The recent outputs, and the seconds that they took to deliver.
#[derive(Clone, Copy)]
struct CallbackCost {
    outputs: f64,
    seconds: f64,
}

impl CallbackCost {
    /// A callback counts as slow until it has shown otherwise.
    const UNKNOWN: Self = Self {
        outputs: 1.0,
        seconds: 0.5e-3,
    };

    fn add(&mut self, outputs: usize, seconds: f64) {
        let kept = (-seconds / BACKLOG_SECONDS).exp();
        self.outputs = kept * self.outputs + outputs as f64;
        self.seconds = kept * self.seconds + seconds;
    }

    fn room(self) -> usize {
        ((BACKLOG_SECONDS * self.outputs / self.seconds) as usize).max(1)
    }
}

/// What one run's ledger leaves to the next. It holds effects only after a ragged end.
pub(crate) struct Backlog<O> {
    shelf: Shelf<O>,
    cost: CallbackCost,
}

impl<O> Default for Backlog<O> {
    fn default() -> Self {
        Self {
            shelf: Shelf::default(),
            cost: CallbackCost::UNKNOWN,
        }
    }
}

impl<O> Backlog<O> {
    pub(crate) fn is_empty(&self) -> bool {
        self.shelf.is_empty()
    }

    /// The next run's callback may be another, so it has to show anew that it is fast.
    pub(crate) fn doubt_callback(&mut self) {
        if self.cost.room() > CallbackCost::UNKNOWN.room() {
            self.cost = CallbackCost::UNKNOWN;
        }
    }

    /// A copy, unless there are outputs, which need not be `Clone`.
    pub(crate) fn try_clone(&self) -> Option<Self> {
        let mut copy = Self::default();
        copy.shelf.delays = self.shelf.delays.clone();
        (!self.has_outputs()).then_some(copy)
    }

    pub(crate) fn has_outputs(&self) -> bool {
        !self.shelf.outputs.0.is_empty()
    }
}

impl<'d, O> Ledger<'d, O> {
    pub(crate) fn new(deliver: Option<Deliver<'d, O>>, least_delay: Time) -> Self {
        let book = Book {
            deliver,
            delays: Delays {
                least: least_delay,
                lost: 0,
            },
            cost: CallbackCost::UNKNOWN,
            taken: Merge::default(),
        };
        Self {
            shelves: Vec::new(),
            halts: Mutex::new((Key::MAX, None)),
            holding: AtomicBool::new(false),
            rest: AtomicUsize::new(0),
            full_shelves: AtomicUsize::new(0),
            room: AtomicUsize::new(book.cost.room()),
            least_delay: AtomicU64::new(least_delay.to_bits()),
            released_at: AtomicU64::new(0),
            opened: Instant::now(),
            book: Mutex::new(book),
        }
    }

    /// Takes over what the last run's ledger held.
    pub(crate) fn with(mut self, backlog: Backlog<O>) -> Self {
        self.open().cost = backlog.cost;
        self.room.store(backlog.cost.room(), Relaxed);
        if !backlog.is_empty() {
            self.serve(1);
            self.change_shelf(0, |shelf| *shelf = backlog.shelf);
        }
        self
    }

    /// Makes sure of a shelf for each of so many workers.
    pub(crate) fn serve(&mut self, workers: usize) {
        let slot = || Slot {
            shelf: SpinLock::default(),
            full: AtomicBool::new(false),
        };
        let count = self.shelves.len().max(workers);
        self.shelves.resize_with(count, || slot().into());
    }

    /// It comes after a [`release`](Self::release), which leaves nothing that has been taken.
    pub(crate) fn take_backlog(&self) -> Backlog<O> {
        let mut backlog = Backlog {
            shelf: Shelf::default(),
            cost: self.open().cost,
        };
        for worker in 0..self.shelves.len() {
            (backlog.shelf).absorb(self.change_shelf(worker, std::mem::take));
        }
        backlog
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

    #[inline]
    fn change_shelf<R>(&self, worker: usize, change: impl FnOnce(&mut Shelf<O>) -> R) -> R {
        let slot = &self.shelves[worker];
        let mut shelf = slot.shelf.lock();
        let result = change(&mut shelf);
        if !shelf.is_empty() && !self.holding.load(Relaxed) {
            self.holding.store(true, Relaxed);
        }
        let held = shelf.outputs.0.len();
        let room = self.room().saturating_sub(self.rest.load(Relaxed));
        let full = held >= SHELF_OUTPUTS || held * self.shelves.len() > room;
        if full != slot.full.load(Relaxed) {
            slot.full.store(full, Relaxed);
            (self.full_shelves).fetch_add(if full { 1 } else { usize::MAX }, Relaxed);
        }
        result
    }

    /// The way in for one worker. The ledger must [serve](Self::serve) it.
    pub(in crate::engine) fn writer(&self, worker: usize) -> Writer<'_, 'd, O> {
        Writer {
            ledger: self,
            worker,
        }
    }

    /// Takes the effects of the earliest event of all, delivers them and resets them.
    #[cold]
    pub(crate) fn commit(&self, key: Key, lp: u32, effects: &mut Effects<O>) {
        self.release(key);
        let mut book = self.open();
        if self.note_halt(key, lp, effects) {
            self.add_delays(&mut book, Delays::of(effects));
            for output in effects.outputs.drain(..) {
                if let Some(deliver) = &mut book.deliver {
                    deliver(key, lp as LpId, output);
                }
            }
        }
        effects.reset(book.delays.least);
    }

    /// Records the stop or the fault of a final execution, if it has one. Returns false for a fault,
    /// whose other effects do not count.
    #[inline]
    pub(in crate::engine) fn note_halt(&self, key: Key, lp: u32, effects: &mut Effects<O>) -> bool {
        if !effects.halts() {
            return true;
        }
        let (stop, fault) = &mut *self.halts.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(cause) = effects.fault.take() else {
            *stop = key.min(*stop);
            return true;
        };
        if fault.as_ref().is_none_or(|known| key < known.key) {
            *fault = Some(Fault::new(key, lp, cause));
        }
        false
    }

    #[inline]
    fn add_delays(&self, book: &mut Book<'d, O>, delays: Delays) {
        if delays.least < book.delays.least {
            self.least_delay.store(delays.least.to_bits(), Relaxed);
        }
        book.delays.add(delays);
    }

    /// Delivers what is held from events before `gvt`, all of which have committed. While another
    /// thread is doing that, it may leave some for the next call.
    #[inline]
    pub(crate) fn release(&self, gvt: Key) {
        if self.holding.load(Relaxed) {
            self.release_into(&mut self.open(), gvt);
        }
    }

    #[inline(never)]
    fn release_into(&self, book: &mut Book<'d, O>, gvt: Key) {
        self.deliver(book, usize::MAX);
        self.take(book, gvt);
        self.deliver(book, usize::MAX);
    }

    /// Takes from the shelves what is before `gvt`. All that was taken earlier must have been delivered.
    fn take(&self, book: &mut Book<'d, O>, gvt: Key) {
        self.holding.store(false, Relaxed);
        book.taken
            .runs
            .resize_with(self.shelves.len(), VecDeque::new);
        for worker in 0..self.shelves.len() {
            self.change_shelf(worker, |shelf| {
                shelf.outputs.take_before(gvt, &mut book.taken.runs[worker]);
                let settled = shelf.delays.count_before(gvt);
                (shelf.delays.0.drain(..settled))
                    .for_each(|note| self.add_delays(book, note.value));
            });
        }
    }

    /// Delivers up to `most` of the outputs that have been taken.
    #[inline(never)]
    fn deliver(&self, book: &mut Book<'d, O>, most: usize) {
        let taken = book.taken.len();
        if taken == 0 {
            return;
        }
        let (outputs, started) = (taken.min(most), Instant::now());
        sync::crossing(outputs * size_of::<Record<O>>());
        sync::count(Work::Item, outputs);
        book.deliver_taken(outputs);
        book.cost.add(outputs, started.elapsed().as_secs_f64());
        self.room.store(book.cost.room(), Relaxed);
        let rest = book.taken.len();
        self.rest.store(rest, Relaxed);
        if rest > 0 && !self.holding.load(Relaxed) {
            self.holding.store(true, Relaxed);
        }
    }

    /// Drops what is held from the events from `bound` on, which GVT must not have passed.
    pub(crate) fn discard_from(&self, bound: Key) {
        for worker in 0..self.shelves.len() {
            self.change_shelf(worker, |shelf| {
                (shelf.outputs.0).truncate(shelf.outputs.count_before(bound));
                shelf.delays.0.truncate(shelf.delays.count_before(bound));
            });
        }
    }

    /// Whether some worker holds as many outputs as it should.
    pub(in crate::engine) fn is_full(&self) -> bool {
        self.full_shelves.load(Relaxed) > 0
    }

    /// The outputs that the callback takes in a short time.
    #[inline]
    pub(in crate::engine) fn room(&self) -> usize {
        self.room.load(Relaxed)
    }

    /// The sends of released executions whose positive delay was lost to rounding.
    pub(crate) fn lost_delays(&self) -> u64 {
        self.open().delays.lost
    }

    /// The least delay to another group in a released execution, or infinity.
    #[inline]
    pub(crate) fn least_delay(&self) -> Time {
        Time::from_bits(self.least_delay.load(Relaxed))
    }

    /// Takes the earliest event that called `stop`, or `Key::MAX`, and the earliest fault.
    pub(crate) fn take_halts(&self) -> (Key, Option<Fault>) {
        let mut halts = self.halts.lock().unwrap_or_else(PoisonError::into_inner);
        std::mem::replace(&mut halts, (Key::MAX, None))
    }
}

impl<O> Book<'_, O> {
    fn deliver_taken(&mut self, most: usize) {
        let Some(deliver) = &mut self.deliver else {
            return self.taken.runs.iter_mut().for_each(VecDeque::clear);
        };
        (self.taken).drain(most, |record| {
            deliver(record.key, record.lp as LpId, record.value)
        });
    }
}
