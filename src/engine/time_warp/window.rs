//! Bounds how many events a worker runs beyond GVT, and sizes its bursts and bulks to match.
//!
//! A fast source thus slows to the pace of its sink, which holds GVT back, and what it sends cannot
//! fill memory.

use std::collections::VecDeque;
use std::time::Duration;

use crate::engine::WorkerStats;
use crate::model::Key;

const SMALLEST: u32 = 8;
/// The bounds of the first size. A window changes only as events run, so it must not start too tight.
const FIRST: (usize, usize) = (64, 256);
/// At this size the cost of GVT is below 1% even for empty events.
const LARGEST: u32 = 8192;
/// While events are unsafe, a GVT that lags by more than this many makes the journal outgrow the cache.
const SPECULATIVE_BULK: u32 = 512;
/// Longer bursts of empty events save less in mail than they add in stragglers and waiting.
const LONGEST_BURST: u32 = 128;
/// The longest that a worker goes without a look at its inbox, unless one event takes longer.
const BURST_TIME: f64 = 50e-6;
/// Shorter bursts lose more to the mail and the round between them than they spare in stragglers.
const TURN_TIME: f64 = 2e-6;
/// The most bursts in a bulk. The reach is counted in rounds, so with slow events it takes short
/// rounds to keep an interrupt prompt.
const BURSTS_PER_BULK: u32 = 16;
/// Above this share of executions in vain the window shrinks, however long the worker waits, since their
/// anti-events hold up the slowest. Where it shares a core, its waiting is another worker's running.
const MOST_WASTE: f64 = 0.35;
const MOST_WASTE_OF_SHARED_CORE: f64 = 0.1;

pub(super) struct Window {
    size: u32,
    /// The last key and the length of each burst that GVT has not passed, in key order.
    bursts: VecDeque<(Key, u32)>,
    /// The sum of those lengths.
    ahead: u32,
    burst: u32,
    /// Whether many of the recent events were unsafe.
    speculating: bool,
    /// The counts and the clock at the last adjustment.
    then: (WorkerStats, Duration),
}

impl Window {
    /// Starts from the `size` that the last leg ended with, if there was one, or else from the
    /// worker's `breadth`.
    pub(super) fn new(size: Option<u32>, breadth: usize) -> Self {
        Self {
            size: size.unwrap_or((breadth / 2).clamp(FIRST.0, FIRST.1) as u32),
            bursts: VecDeque::new(),
            ahead: 0,
            burst: 1,
            speculating: true,
            then: Default::default(),
        }
    }

    pub(super) fn size(&self) -> u32 {
        self.size
    }

    /// Shrinks to at most `most` events.
    #[inline]
    pub(super) fn limit(&mut self, most: u32) {
        self.size = self.size.min(most).max(SMALLEST);
        self.burst = self.burst.min(self.size / 8);
    }

    #[inline]
    pub(super) fn is_speculating(&self) -> bool {
        self.speculating
    }

    /// The events to run between two looks at the inbox.
    #[inline]
    pub(super) fn burst(&self) -> u32 {
        self.burst
    }

    /// The events after which to start a round. Its result should come before the window is full.
    #[inline]
    pub(super) fn bulk(&self) -> u32 {
        let most = if self.speculating {
            SPECULATIVE_BULK
        } else {
            LARGEST
        };
        most.min(self.size / 4).min(BURSTS_PER_BULK * self.burst)
    }

    #[inline]
    pub(super) fn note_burst(&mut self, last: Key, length: u32) {
        let place = self
            .bursts
            .iter()
            .rposition(|&(key, _)| key <= last)
            .map_or(0, |before| before + 1);
        // Short bursts are joined, which keeps the list short when events are slow.
        match self
            .bursts
            .get_mut(place.wrapping_sub(1))
            .filter(|(_, before)| *before < self.size / 16)
        {
            Some(joined) => *joined = (last, joined.1 + length),
            None => self.bursts.insert(place, (last, length)),
        }
        self.ahead += length;
    }

    pub(super) fn advance(&mut self, gvt: Key) {
        while let Some(&(_, length)) = self.bursts.front().filter(|&&(last, _)| last < gvt) {
            self.bursts.pop_front();
            self.ahead -= length;
        }
    }

    /// The key up to which a window's worth of events has been run. Only earlier ones may be added,
    /// so stragglers are never held up by the work that they are about to undo.
    #[inline]
    pub(super) fn fence(&self) -> Key {
        if self.ahead < self.size {
            return Key::MAX;
        }
        let mut so_far = 0;
        let full = self.bursts.iter().find(|(_, length)| {
            so_far += length;
            so_far >= self.size
        });
        full.map_or(Key::MAX, |&(last, _)| last)
    }

    /// Whether enough has been run since the last adjustment for another.
    #[inline]
    pub(super) fn is_ripe(&self, stats: &WorkerStats) -> bool {
        stats.executed - self.then.0.executed > u64::from(4 * self.size).min(self.then.0.executed)
    }

    /// Moves the size towards where waiting and rolling back cost the same. Returns the seconds that
    /// an execution has taken.
    pub(super) fn adjust(
        &mut self,
        stats: WorkerStats,
        now: Duration,
        breadth: usize,
        shares_core: bool,
    ) -> f64 {
        let (before, then) = std::mem::replace(&mut self.then, (stats, now));
        let executed = (stats.executed - before.executed) as f64;
        let waited = (stats.waiting - before.waiting).as_secs_f64();
        let worked = ((now - then).as_secs_f64() - waited).max(1e-9);
        let coasted = (stats.coasted - before.coasted) as f64;
        let waste =
            ((stats.rolled_back - before.rolled_back) as f64 + coasted) / (executed + coasted);
        let most_waste = if shares_core {
            MOST_WASTE_OF_SHARED_CORE
        } else {
            MOST_WASTE
        };
        let size = if waste > most_waste || waste * worked > waited {
            (f64::from(self.size) * (1.0 - waste).clamp(0.5, 0.875)) as u32
        } else {
            self.size + self.size / 4
        };
        self.speculating = (stats.speculated - before.speculated) as f64 > executed / 4.0;
        self.size = size.clamp(SMALLEST, LARGEST);
        self.burst = ((BURST_TIME * executed / worked) as u32)
            .clamp(1, self.size / 8)
            .min(LONGEST_BURST);
        // The slowest worker wastes nothing and so has a large window, but the others wait for its reports,
        // and what it sends late is a straggler. So no burst runs more than half the breadth.
        if self.speculating {
            let narrow = (breadth as f64 / 2.0).max(TURN_TIME * executed / worked);
            self.burst = self.burst.min(narrow as u32).max(1);
        }
        worked / executed
    }
}
