//! Notices when a run is about to use up memory, whatever takes it: states that grow, or events that
//! own much on the heap.

use std::time::Duration;

use crate::memory::spare_memory;

/// A look takes about a tenth of a millisecond.
const LOOK_EVERY: Duration = Duration::from_millis(40);
/// The run ends when memory would last for fewer looks than this, which leaves room to end it.
const LOOKS_IN_HAND: usize = 5;
const RESERVE: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Drain {
    last_look: Duration,
    spare: Option<usize>,
    /// The bytes used up between the last two looks.
    used: usize,
    /// What rebuilding or handing back the queues may take at once, if the population is growing.
    pub(super) for_queues: usize,
    /// The bytes that are needed, and those that are left.
    pub(super) shortage: Option<(usize, usize)>,
}

impl Drain {
    /// Looks at memory if that is due, `wall` into the run.
    pub(super) fn look(&mut self, wall: Duration) {
        if wall >= self.last_look + LOOK_EVERY {
            self.last_look = wall;
            spare_memory()
                .into_iter()
                .for_each(|spare| self.note(spare));
        }
    }

    fn note(&mut self, spare: usize) {
        let used = self
            .spare
            .replace(spare)
            .map_or(0, |before| before.saturating_sub(spare));
        // A single step, such as an engine's start, is no trend.
        let trend = used.min(std::mem::replace(&mut self.used, used));
        let for_queues = if trend > RESERVE / 16 {
            self.for_queues
        } else {
            0
        };
        let needed = LOOKS_IN_HAND * trend + for_queues + RESERVE;
        if used > 0 && needed > spare {
            self.shortage = Some((needed, spare));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Drain;

    /// The spare megabytes at which the run would end.
    fn ends_at(megabytes: impl IntoIterator<Item = usize>) -> Option<usize> {
        let mut drain = Drain::default();
        megabytes.into_iter().find(|&spare| {
            drain.note(spare << 20);
            drain.shortage.is_some()
        })
    }

    #[test]
    fn only_a_trend_ends_the_run() {
        assert_eq!(ends_at((0..20).rev().map(|step| 100 * step)), Some(500));
        assert_eq!(ends_at((0..100).rev()), Some(20));
        assert_eq!(ends_at([2000, 2000, 300, 300, 299, 299]), None);
        assert_eq!(ends_at([5, 5, 5]), None);
    }
}
