//! How many events a worker takes in one walk.
//!
//! An event costs several cache misses, in its LP, its history and the queue. Those of different
//! events overlap if the events go through each step together. But what one worker holds no other
//! can run, so a batch is kept short, and small beside the model.

use std::time::{Duration, Instant};

/// On PHOLD, 4 was slower, and 16 or 32 gained nothing on `large` and lost on `zero` and `hot`.
pub(super) const MOST: usize = 8;
/// Events of this much in all make a batch's fixed costs small: a dozen misses in a row, which take
/// 2 us between distant cores.
const LONGEST: Duration = Duration::from_micros(32);
/// All workers together hold at most one in this many of the LPs, and of the pending events.
const SHARE: usize = 16;

pub(super) struct BatchSize {
    size: usize,
    most: usize,
    started: Instant,
}

impl BatchSize {
    pub(super) fn new() -> Self {
        Self {
            size: 1,
            most: 1,
            started: Instant::now(),
        }
    }

    #[inline]
    pub(super) fn get(&self) -> usize {
        self.size
    }

    /// `population` is the lesser of the numbers of LPs and of pending events.
    pub(super) fn fit(&mut self, population: usize, threads: usize) {
        self.most = (population / (SHARE * threads)).clamp(1, MOST);
        self.size = self.size.min(self.most);
    }

    /// Call it after each walk, with the events that it took.
    #[inline]
    pub(super) fn observe(&mut self, events: usize) {
        if self.most > 1 {
            let started = std::mem::replace(&mut self.started, Instant::now());
            self.adapt(events, self.started - started);
        }
    }

    /// It grows by one at a time, and falls at once, by half at most, so that one interrupt does
    /// not undo it.
    #[inline]
    fn adapt(&mut self, events: usize, took: Duration) {
        if events > 0 {
            let fitting = LONGEST.as_nanos() as u64 * events as u64 / (took.as_nanos() as u64 + 1);
            let bounds = (self.size.div_ceil(2), self.most.min(self.size + 1));
            self.size = (fitting as usize).clamp(bounds.0, bounds.1);
        }
    }
}

#[cfg(test)]
mod tests;
