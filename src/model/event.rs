//! An event on its way.

use std::cmp::Ordering;

use super::Key;
use crate::queue::Timed;

/// A model's event with its key and destination. Events compare by key alone.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Event<E> {
    pub(crate) key: Key,
    pub(crate) to: u32,
    pub(crate) payload: E,
}

impl<E> PartialEq for Event<E> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<E> Eq for Event<E> {}

impl<E> PartialOrd for Event<E> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> Ord for Event<E> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        self.key.cmp(&other.key)
    }
}

impl<E> Timed for Event<E> {
    #[inline(always)]
    fn time(&self) -> f64 {
        self.key.time()
    }

    #[inline(always)]
    fn tie_rank(&self) -> u64 {
        self.key.tie_rank()
    }
}
