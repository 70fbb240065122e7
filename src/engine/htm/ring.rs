//! How a transaction waits for its verdict.
//!
//! It cannot poll a word, because the write that it waits for would abort it. It can poll a new
//! cache line each time. So the lines of a ring take turns, by the time-stamp counter.
//! The writer puts its message on a line just ahead of the clock, and the reader reads only lines
//! whose time has come. A write that is late all the same costs an abort, and one that is missed
//! costs a wait. Neither changes a result.

use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_utils::CachePadded;

/// The time of one line, in seconds. It and `LEAD` are about what a cache line takes to cross
/// cores, with room to spare: on the stand-in, half of either brings late writes.
const LINE_TIME: f64 = 250e-9;
/// How long before its line's time a write is made, at least, in seconds.
const LEAD: f64 = 150e-9;
/// They last 32 us. Longer transactions are too often hit by an interrupt.
const LINES: u64 = 128;

pub(super) struct Ring {
    lines: Box<[CachePadded<AtomicU64>; LINES as usize]>,
    /// `LINE_TIME` and `LEAD` on the clock.
    line_time: u64,
    lead: u64,
}

impl Ring {
    pub(super) fn new(ticks_per_second: f64) -> Self {
        Self {
            lines: Box::new(std::array::from_fn(|_| CachePadded::default())),
            line_time: ((LINE_TIME * ticks_per_second) as u64).max(1),
            lead: (LEAD * ticks_per_second) as u64,
        }
    }

    #[inline(always)]
    fn line(&self, turn: u64) -> &AtomicU64 {
        &self.lines[(turn % LINES) as usize]
    }

    /// Leaves `message` for a reader that began to wait before `now`.
    #[inline]
    pub(super) fn write(&self, now: u64, message: u64) {
        let turn = (now + self.lead) / self.line_time + 1;
        // Pairs with the load in `poll`.
        self.line(turn).store(message, Ordering::Release);
    }

    /// Returns the first message that is `wanted`, of those written from the time `since` on. Gives
    /// up when `patience` has passed on the `clock`, or before the ring comes round to a line that
    /// it has read.
    #[inline(always)]
    pub(super) fn poll(
        &self,
        since: u64,
        patience: u64,
        mut clock: impl FnMut() -> u64,
        wanted: impl Fn(u64) -> bool,
    ) -> Option<u64> {
        let (first, mut now) = (since / self.line_time, clock());
        let margin = self.lead / self.line_time + 2;
        let round = (first + LINES - margin) * self.line_time;
        if now >= round {
            return None;
        }
        for turn in first..=(now + patience).min(round) / self.line_time {
            while now < turn * self.line_time {
                now = clock();
                // A thread that has moved to a core whose clock is behind must not wait for it.
                if now < since {
                    return None;
                }
            }
            let message = self.line(turn).load(Ordering::Acquire);
            if wanted(message) {
                return Some(message);
            }
        }
        None
    }

    /// Whether a line whose time has come holds a `wanted` message. If `poll` has just missed it,
    /// it was late, and would have aborted a transaction.
    #[cfg(xwarp_stand_in)]
    pub(super) fn was_late(&self, since: u64, wanted: impl Fn(u64) -> bool) -> bool {
        let turns = since / self.line_time..crate::rtm::clock::ticks() / self.line_time;
        let mut lines = turns.take(LINES as usize).map(|turn| self.line(turn));
        lines.any(|line| wanted(line.load(Ordering::Relaxed)))
    }
}

#[cfg(test)]
mod tests;
