//! Notices when a run is about to use up memory, whatever takes it: states that grow, or events that
//! own much on the heap.

use std::time::{Duration, Instant};

use crate::memory::spare_memory;

/// A look takes about a tenth of a millisecond.
const LOOK_EVERY: Duration = Duration::from_millis(40);
/// The run ends when memory would last for fewer looks than this, which leaves room to end it.
const LOOKS_IN_HAND: usize = 5;
const RESERVE: usize = 16 << 20;

/// It outlives the run, since each run may be shorter than the time between two looks.
pub(super) struct Drain {
    last_look: Instant,
    spare: Option<usize>,
    /// The bytes used up between the last two looks.
    used: usize,
    /// The lesser of that and the same for the look before. A single step, such as an engine's
    /// start, is no trend.
    trend: usize,
}

impl Drain {
    pub(super) fn new() -> Self {
        Self {
            last_look: Instant::now(),
            spare: None,
            used: 0,
            trend: 0,
        }
    }

    /// Looks at memory if that is due. Returns whether it did.
    pub(super) fn look(&mut self) -> bool {
        let due = self.last_look.elapsed() >= LOOK_EVERY;
        if due {
            self.last_look = Instant::now();
            spare_memory()
                .into_iter()
                .for_each(|spare| self.note(spare));
        }
        due
    }

    fn note(&mut self, spare: usize) {
        let used = self
            .spare
            .replace(spare)
            .map_or(0, |before| before.saturating_sub(spare));
        self.trend = used.min(std::mem::replace(&mut self.used, used));
    }

    /// The bytes that are needed and those that are left, if the last look found too few. While
    /// memory is being used up, that includes `for_queues`, to rebuild or hand back the queues.
    pub(super) fn shortage(&self, for_queues: usize) -> Option<(usize, usize)> {
        let for_queues = if self.trend > RESERVE / 16 {
            for_queues
        } else {
            0
        };
        let needed = (LOOKS_IN_HAND * self.trend + RESERVE).saturating_add(for_queues);
        let spare = self.spare?;
        (self.used > 0 && needed > spare).then_some((needed, spare))
    }
}

#[cfg(test)]
mod tests;
