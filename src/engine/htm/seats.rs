//! Which worker holds which event: the thesis's `processing[]` and `destination[]`.

use std::ops::{Index, IndexMut};

use super::notice::Verdict;
use crate::model::Key;

/// The most events that a worker takes along with its first. With these a seat is one cache line.
pub(super) const FOLLOWERS: usize = 6;
const NOBODY: u32 = u32::MAX;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Seat {
    /// `Key::MAX` while the worker holds no event.
    pub(super) processing: Key,
    pub(super) destination: u32,
    /// The LPs of the safe events that it has taken along.
    pub(super) followers: [u32; FOLLOWERS],
    pub(super) verdict: Verdict,
    /// The workers that held earlier events when this one was fetched. It saturates.
    pub(super) ahead: u8,
    /// Whether the worker has been allowed to change the LP.
    pub(super) admitted: bool,
    /// The seats that keep this one out of its LP, while the verdict is `Wait`. There are at most
    /// `limits::MAX_THREADS`.
    pub(super) blockers: u16,
}

const _: () = assert!(size_of::<Seat>() == 64);

impl Seat {
    pub(super) const VACANT: Self = Self {
        processing: Key::MAX,
        destination: NOBODY,
        followers: [NOBODY; FOLLOWERS],
        verdict: Verdict::Safe,
        ahead: 0,
        admitted: false,
        blockers: 0,
    };

    #[inline]
    pub(super) fn holds(&self, lp: u32) -> bool {
        self.destination == lp || self.followers.contains(&lp)
    }

    /// Whether `other` has to stay out of its LP until this seat is vacated. With `exclusive`,
    /// speculation changes the LP in place, and so keeps even an earlier event out.
    #[inline]
    pub(super) fn blocks(&self, other: &Self, exclusive: bool) -> bool {
        let first = self.processing < other.processing || (exclusive && self.admitted);
        (self.destination == other.destination && first)
            || self.followers.contains(&other.destination)
    }
}

/// A seat for each worker. Every look at one goes through an index, where tests count it.
pub(super) struct Seats {
    seats: Box<[Seat]>,
    #[cfg(test)]
    pub(super) looks: std::cell::Cell<usize>,
}

impl Seats {
    pub(super) fn new(workers: usize) -> Self {
        Self {
            seats: vec![Seat::VACANT; workers].into(),
            #[cfg(test)]
            looks: Default::default(),
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.seats.len()
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &Seat> {
        (0..self.len()).map(|worker| &self[worker])
    }

    #[inline(always)]
    fn count_look(&self) {
        #[cfg(test)]
        self.looks.set(self.looks.get() + 1);
    }
}

impl Index<usize> for Seats {
    type Output = Seat;

    #[inline]
    fn index(&self, worker: usize) -> &Seat {
        self.count_look();
        &self.seats[worker]
    }
}

impl IndexMut<usize> for Seats {
    #[inline]
    fn index_mut(&mut self, worker: usize) -> &mut Seat {
        self.count_look();
        &mut self.seats[worker]
    }
}
