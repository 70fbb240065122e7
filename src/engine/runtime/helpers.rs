//! Has the worker threads help with what comes before and after a leg, if there is enough of it:
//! building LPs, dealing out and collecting events, and dropping.

use std::mem::MaybeUninit;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::cpus::usable_cpus;
use super::pool::{Pool, stack_bytes};
use crate::memory::prefer_huge_pages;
use crate::model::Model;
use crate::sync::{self, Work};

/// The least work for which a thread is woken. That is several times what waking it, or starting it, takes.
const LEAST_SHARE: Duration = Duration::from_micros(300);
/// What it takes to move an item to memory that has not been touched yet.
const MOVE: Duration = Duration::from_nanos(15);

/// Some of a pool's threads. A lone helper is the caller's own thread, which also does the work if the
/// system refuses the others. A helper's panic goes on in the caller, once all have ended.
#[derive(Clone, Copy)]
pub(crate) struct Helpers<'a> {
    pool: &'a Pool,
    stack: usize,
    threads: usize,
    least_share: Duration,
}

impl<'a> Helpers<'a> {
    pub(crate) fn new<M: Model>(pool: &'a Pool, threads: usize) -> Self {
        Self::with_stacks(pool, stack_bytes::<M>(), threads)
    }

    pub(super) fn with_stacks(pool: &'a Pool, stack: usize, threads: usize) -> Self {
        Self {
            pool,
            stack,
            threads,
            least_share: LEAST_SHARE,
        }
    }

    /// As many as a run takes that names no number.
    pub(crate) fn usual_threads() -> usize {
        crate::replicate::budget().unwrap_or_else(usable_cpus)
    }

    /// For tests: all help, however little there is to do.
    pub(crate) fn eager(self) -> Self {
        Self {
            least_share: Duration::ZERO,
            ..self
        }
    }

    pub(crate) fn threads(self) -> usize {
        self.threads
    }

    /// As many of them as so much work pays for.
    pub(crate) fn for_work(self, work: Duration) -> Self {
        let shares = work.as_nanos().checked_div(self.least_share.as_nanos());
        let threads = shares.unwrap_or(u128::MAX).min(self.threads as u128) as usize;
        Self {
            threads: threads.max(1),
            ..self
        }
    }

    /// As many as moving so many items pays for.
    pub(crate) fn for_items(self, items: usize) -> Self {
        self.for_work(MOVE.mul_f64(items as f64))
    }

    /// Calls `work` for each item, and returns the results in their order. With as many items as helpers,
    /// an item goes to the thread that is the worker of that number in a leg.
    pub(crate) fn map<T: Send, R: Send>(
        self,
        items: Vec<T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        let slot = |item| Mutex::new((Some(item), None));
        let slots: Vec<_> = items.into_iter().map(slot).collect();
        self.for_each(slots.len(), &|index| {
            let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
            slot.1 = slot.0.take().map(&work);
        });
        let results = slots.into_iter().map(Mutex::into_inner);
        results.filter_map(|slot| slot.ok()?.1).collect()
    }

    /// The part of [`map`](Self::map) that is compiled only once.
    fn for_each(self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        let (threads, first_panic) = (self.threads.min(count), Mutex::new(None));
        let help = |helper: usize| {
            let own = || (helper..count).step_by(threads).for_each(work);
            if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(own)) {
                let mut first = first_panic.lock().unwrap_or_else(PoisonError::into_inner);
                first.get_or_insert(payload);
            }
        };
        if threads < 2 || (self.pool.run(threads, self.stack, &help, &mut |_| {})).is_err() {
            (0..count).for_each(work);
        } else if let Ok(Some(payload)) = first_panic.into_inner() {
            panic::resume_unwind(payload);
        }
    }

    /// Cuts `items` into an equal piece for each helper, and calls `work` with the start of each and its items.
    pub(crate) fn map_pieces<'i, T: Send, R: Send>(
        self,
        items: &'i mut [T],
        work: impl Fn(usize, &'i mut [T]) -> R + Sync,
    ) -> Vec<R> {
        let length = items.len().div_ceil(self.threads).max(1);
        let pieces = items.chunks_mut(length).enumerate().collect();
        self.map(pieces, |(index, piece)| work(index * length, piece))
    }

    /// Empties `items`.
    pub(crate) fn drop_all<T: Send>(self, items: &mut Vec<T>) {
        let len = items.len();
        // SAFETY: this only makes the vector forget its items.
        unsafe { items.set_len(0) };
        self.map_pieces(&mut items.spare_capacity_mut()[..len], |_, piece| {
            // SAFETY: these are the items that the vector has forgotten, and each is in one piece.
            unsafe { (std::ptr::from_mut(piece) as *mut [T]).drop_in_place() }
        });
    }

    /// The items of all `parts`, in their order.
    pub(crate) fn concat<T: Send>(self, mut parts: Vec<Vec<T>>) -> Vec<T> {
        parts.retain(|part| !part.is_empty());
        if self.threads < 2 || parts.len() < 2 {
            return join(parts);
        }
        self.collect(parts.into_iter().map(Vec::into_iter).collect())
    }

    /// The same for parts that make their items as they go.
    pub(crate) fn collect<T: Send>(
        self,
        parts: Vec<impl ExactSizeIterator<Item = T> + Send>,
    ) -> Vec<T> {
        let len = parts.iter().map(ExactSizeIterator::len).sum();
        let mut all = Vec::with_capacity(len);
        prefer_huge_pages(&mut all);
        let mut room = all.spare_capacity_mut();
        let places = parts.into_iter().map(|part| {
            let place = room.split_off_mut(..part.len());
            (part, place.expect("there is room for all parts"))
        });
        let filled = self.map(places.collect(), |(part, place)| {
            sync::count(Work::Item, part.len());
            (place.iter_mut().zip(part)).fold(0, |filled, (slot, item)| {
                slot.write(item);
                filled + 1
            })
        });
        assert_eq!(filled.into_iter().sum::<usize>(), len);
        // SAFETY: the places lie side by side from the start, and each has been filled.
        unsafe { all.set_len(len) };
        all
    }

    /// The items to `keep`, in their order.
    pub(crate) fn retain<T: Send>(
        self,
        mut items: Vec<T>,
        keep: impl Fn(&T) -> bool + Sync,
    ) -> Vec<T> {
        if self.threads < 2 {
            items.retain(keep);
            return items;
        }
        let mut bins = self.scatter(items, 2, |item| keep(item).into());
        let kept = bins.pop().unwrap_or_default();
        self.map(bins.pop().unwrap_or_default(), drop);
        self.concat(kept)
    }

    /// Sorts `items` into `bins`. Returns for each bin what each helper has put in it.
    pub(crate) fn scatter<T: Send>(
        self,
        mut items: Vec<T>,
        bins: usize,
        bin_of: impl Fn(&T) -> usize + Sync,
    ) -> Vec<Vec<Vec<T>>> {
        let len = items.len();
        // SAFETY: this only makes the vector forget its items. After a panic some are leaked.
        unsafe { items.set_len(0) };
        let sort = |_, piece: &mut [MaybeUninit<T>]| {
            sync::count(Work::Item, piece.len());
            let mut counts = vec![0; bins];
            for item in &*piece {
                // SAFETY: these are the items that the vector has forgotten.
                counts[bin_of(unsafe { item.assume_init_ref() })] += 1;
            }
            let mut sorted: Vec<_> = counts.into_iter().map(Vec::with_capacity).collect();
            sorted.iter_mut().for_each(prefer_huge_pages);
            for item in piece {
                // SAFETY: as above, and each is in one piece and is read once.
                let item = unsafe { item.assume_init_read() };
                sorted[bin_of(&item)].push(item);
            }
            sorted
        };
        let sorted = self.map_pieces(&mut items.spare_capacity_mut()[..len], sort);
        by_bin(sorted, bins)
    }
}

/// Turns what each helper has for each bin into what each bin has from the helpers.
fn by_bin<T>(sorted: Vec<Vec<Vec<T>>>, bins: usize) -> Vec<Vec<Vec<T>>> {
    let mut all: Vec<_> = (0..bins).map(|_| Vec::new()).collect();
    for own in sorted {
        let filled = all.iter_mut().zip(own).filter(|(_, part)| !part.is_empty());
        filled.for_each(|(bin, part)| bin.push(part));
    }
    all
}

/// The items of all `parts` in their order, where the first part is.
pub(in crate::engine) fn join<T>(parts: Vec<Vec<T>>) -> Vec<T> {
    let len: usize = parts.iter().map(Vec::len).sum();
    let mut parts = parts.into_iter();
    let mut all = parts.next().unwrap_or_default();
    sync::count(Work::Item, len - all.len());
    all.reserve_exact(len - all.len());
    parts.for_each(|mut part| all.append(&mut part));
    all
}

/// Tells from the first items of a task, which the caller does alone, how long the others will take.
pub(crate) struct Trial {
    started: Instant,
    /// The time that the first half of the items so far took.
    first_half: Duration,
}

impl Trial {
    pub(crate) fn start() -> Self {
        Self {
            started: Instant::now(),
            first_half: Duration::ZERO,
        }
    }

    /// To be called as items are `done`, at least at each power of two. At those it returns the time for
    /// the items that are `left`, once there is enough to go by. The quicker half counts, since one item
    /// may be unlike the others, or the thread may have lost its CPU.
    #[inline]
    pub(crate) fn forecast(&mut self, done: usize, left: usize) -> Option<Duration> {
        let took = done.is_power_of_two().then(|| self.started.elapsed())?;
        let first_half = std::mem::replace(&mut self.first_half, took);
        let half = first_half.min(took - first_half);
        (half > LEAST_SHARE / 4).then(|| half.mul_f64(2.0 * left as f64 / done as f64))
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
