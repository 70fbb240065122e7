//! Merges the workers' outputs by a tree of losers, which unlike a heap needs no branch that is hard
//! to predict.

use std::collections::VecDeque;
use std::hint::select_unpredictable;

use super::shelf::Record;
use crate::memory::prefetch;
use crate::model::Key;

/// A run, and the bits of the time of its first record. Those of infinity stand for an empty run.
#[derive(Clone, Copy)]
struct Head {
    time: u64,
    run: usize,
}

/// How many records ahead a run is fetched.
const AHEAD: usize = 3;
const EMPTY: u64 = f64::INFINITY.to_bits();

pub(super) struct Merge<O> {
    /// Each is in key order.
    pub(super) runs: Vec<VecDeque<Record<O>>>,
    /// The loser of the match at each node. Node `n` has `2n` and `2n + 1` below it, the runs are the
    /// leaves, and place 0 is unused.
    losers: Vec<Head>,
}

impl<O> Default for Merge<O> {
    fn default() -> Self {
        Self {
            runs: Vec::new(),
            losers: Vec::new(),
        }
    }
}

impl<O> Merge<O> {
    pub(super) fn len(&self) -> usize {
        self.runs.iter().map(VecDeque::len).sum()
    }

    /// Hands the `most` earliest records to `deliver`, in key order.
    #[inline]
    pub(super) fn drain(&mut self, most: usize, mut deliver: impl FnMut(Record<O>)) {
        // Those that have records come first, and only they take part.
        let mut count = 0;
        for run in 0..self.runs.len() {
            if !self.runs[run].is_empty() {
                self.runs.swap(run, count);
                count += 1;
            }
        }
        if count == 0 {
            return;
        }
        self.losers.resize(count, self.head(0));
        let mut winner = self.play(1);
        for _ in 0..most {
            let Some(record) = self.runs[winner.run].pop_front() else {
                return;
            };
            // The CPU does not follow dozens of streams by itself.
            (self.runs[winner.run].get(AHEAD)).inspect(|&soon| prefetch(soon));
            winner = self.head(winner.run);
            let mut node = (count + winner.run) / 2;
            while node > 0 {
                (winner, self.losers[node]) = self.order(winner, self.losers[node]);
                node /= 2;
            }
            deliver(record);
        }
    }

    #[inline(always)]
    fn head(&self, run: usize) -> Head {
        let first = self.runs[run].front();
        let time = first.map_or(EMPTY, |record| record.key.time().to_bits());
        Head { time, run }
    }

    /// The earlier of two heads, and the later.
    #[inline(always)]
    fn order(&self, one: Head, other: Head) -> (Head, Head) {
        let key = |head: Head| {
            self.runs[head.run]
                .front()
                .map_or(Key::MAX, |first| first.key)
        };
        let swap = if one.time == other.time {
            key(other) < key(one)
        } else {
            other.time < one.time
        };
        let pick = |this: Head, that: Head| Head {
            time: select_unpredictable(swap, this.time, that.time),
            run: select_unpredictable(swap, this.run, that.run),
        };
        (pick(other, one), pick(one, other))
    }

    /// Plays all matches up to `node`, and returns the winner.
    fn play(&mut self, node: usize) -> Head {
        if let Some(run) = node.checked_sub(self.losers.len()) {
            return self.head(run);
        }
        let (left, right) = (self.play(2 * node), self.play(2 * node + 1));
        let (winner, loser) = self.order(left, right);
        self.losers[node] = loser;
        winner
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_runs_come_out_in_key_order(
            runs in prop::collection::vec(prop::collection::vec((0..6u8, 0..4u32), 0..9), 0..12),
            most in 1..60usize,
        ) {
            let (mut merge, mut all) = (Merge::default(), Vec::new());
            for (run, count) in runs.iter().zip(1..) {
                let key = |&(time, sender): &(u8, u32)| Key::new(time.into(), 0, 0, sender, count);
                let mut keys: Vec<_> = run.iter().map(key).collect();
                keys.sort();
                let record = |(&key, value)| Record { key, lp: 0, value };
                merge.runs.push(keys.iter().zip(0..).map(record).collect());
                all.extend(keys.into_iter().zip(0..));
            }
            let mut merged = Vec::new();
            for pieces in 1..=all.len().div_ceil(most) {
                merge.drain(most, |record| merged.push((record.key, record.value)));
                prop_assert_eq!(merged.len(), all.len().min(pieces * most));
            }
            all.sort();
            prop_assert_eq!(merged, all);
        }
    }
}
