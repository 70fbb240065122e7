//! The size of the queue, kept as one tally per handle so that no counter is contended.

use crossbeam_utils::CachePadded;

use super::pile::Pile;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicUsize};

pub(super) struct Census(Pile<CachePadded<Tally>>);

/// What the handles that held this tally, one after another, have done.
#[derive(Default)]
pub(super) struct Tally {
    held: AtomicBool,
    pub(super) pushed: Counter,
    pub(super) removed: Counter,
    /// Removed nodes cut out of the list.
    pub(super) cut: Counter,
    /// Operations and search steps since the last review of the calendar. It is kept here so that
    /// the work of short-lived handles adds up.
    pub(super) work: Counter,
}

/// A wrapping counter with one writer.
#[derive(Default)]
pub(super) struct Counter(AtomicUsize);

pub(super) struct Count {
    pub(super) present: usize,
    /// Removed nodes that are still in the list.
    pub(super) litter: usize,
}

impl Census {
    pub(super) fn new() -> Self {
        Self(Pile::new())
    }

    /// A tally that is the caller's until it calls [`Tally::release`].
    pub(super) fn enrol(&self) -> &Tally {
        // Pairs with the store in `release`, so that counting goes on from the last values.
        let mut tallies = self.0.iter();
        let vacant = tallies.find(|tally| !tally.held.swap(true, Acquire));
        vacant.unwrap_or_else(|| {
            self.0.add(CachePadded::new(Tally {
                held: AtomicBool::new(true),
                ..Tally::default()
            }))
        })
    }

    pub(super) fn count(&self) -> Count {
        let (mut present, mut litter) = (0_isize, 0_isize);
        for tally in self.0.iter() {
            let removed = tally.removed.get();
            present = present.wrapping_add(tally.pushed.get().wrapping_sub(removed).cast_signed());
            litter = litter.wrapping_add(removed.wrapping_sub(tally.cut.get()).cast_signed());
        }
        // A sum is negative if it caught the removal of an element and missed its push.
        Count {
            present: present.try_into().unwrap_or(0),
            litter: litter.try_into().unwrap_or(0),
        }
    }
}

impl Tally {
    pub(super) fn release(&self) {
        self.held.store(false, Release);
    }
}

impl Counter {
    #[inline]
    pub(super) fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    pub(super) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub(super) fn take(&self) -> usize {
        self.0.swap(0, Relaxed)
    }
}
