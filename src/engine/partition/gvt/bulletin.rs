//! The result of the last round, which all workers of a process read at once: a sequence lock.
//!
//! It fits a cache line, and readers write nothing, so they do not queue for it.

use super::tally::{Bulk, Estimate};
use crate::model::Key;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::unreported::{self, fence};

/// The stamp while the words change. It is of no round.
const CHANGING: u64 = 0;

#[derive(Default)]
pub(super) struct Bulletin {
    /// Twice the round, and 1 more if it is the last.
    stamp: AtomicU64,
    /// GVT and the horizon.
    words: [[unreported::AtomicU64; 3]; 2],
}

impl Bulletin {
    /// One thread at a time may post, each a later round than the one before.
    pub(super) fn post(&self, estimate: Estimate) {
        self.stamp.store(CHANGING, Relaxed);
        // Pairs with the fence in `after`: who sees one of these words sees that the old stamp is gone.
        fence(Release);
        for (words, key) in self.words.iter().zip([estimate.gvt, estimate.horizon]) {
            (words.iter().zip(key.to_words())).for_each(|(word, value)| word.store(value, Relaxed));
        }
        (self.stamp).store(2 * estimate.round + u64::from(estimate.last), Release);
    }

    /// The result of a later round than this one, unless there is none or it is just being replaced.
    #[inline]
    pub(super) fn after(&self, round: Bulk) -> Option<Estimate> {
        let stamp = self.stamp.load(Acquire);
        if stamp / 2 <= round {
            return None;
        }
        let [gvt, horizon] = (self.words.each_ref())
            .map(|words| Key::from_words(words.each_ref().map(|word| word.load(Relaxed))));
        fence(Acquire);
        (self.stamp.load(Relaxed) == stamp).then_some(Estimate {
            round: stamp / 2,
            gvt,
            horizon,
            last: stamp % 2 == 1,
        })
    }
}

#[cfg(all(test, loom))]
mod loom_tests {
    use loom::sync::Arc;

    use super::*;

    #[test]
    fn no_reader_sees_parts_of_two_results() {
        let key = |round: Bulk| Key::from_words([round; 3]);
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(2);
        model.check(move || {
            let bulletin = Arc::new(Bulletin::default());
            let post = move |bulletin: &Bulletin, round| {
                bulletin.post(Estimate {
                    round,
                    gvt: key(round),
                    horizon: key(round),
                    last: round == 2,
                })
            };
            post(&bulletin, 1);
            let writer = loom::thread::spawn({
                let bulletin = bulletin.clone();
                move || post(&bulletin, 2)
            });
            if let Some(seen) = bulletin.after(0) {
                let whole = (key(seen.round), key(seen.round), seen.round == 2);
                assert_eq!((seen.gvt, seen.horizon, seen.last), whole);
            }
            writer.join().unwrap();
            assert!(bulletin.after(1).is_some_and(|seen| seen.last) && bulletin.after(2).is_none());
        });
    }
}
