//! Where the workers of one process hold their rounds, in shared memory.
//!
//! Tallies are added up in a tree of nodes that belong to nobody: the last worker to reach a node carries
//! its sum on. So a round takes one turn of the slowest worker, however many levels there are, and no
//! worker has more to do for it than another.

use crossbeam_utils::CachePadded;

use super::bulletin::Bulletin;
use super::tally::{Bulk, Estimate, OVERLAP, Tally};
use super::tree::{Signal, Tree};
use crate::model::{Key, Time};
use crate::queue::SpinLock;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;

/// The workers or nodes that meet at a node. Each holds its lock for as long as a line takes to cross.
const FAN_IN: usize = 8;

/// For each unfinished round, by its remainder: how many have come, and their sum.
type Node = SpinLock<[(usize, Tally); OVERLAP as usize]>;

pub(in crate::engine) struct Board {
    pub(super) threads: usize,
    ranks: usize,
    /// From the workers up. The last level has one node, and a lone worker needs none.
    levels: Vec<Vec<CachePadded<Node>>>,
    tree: CachePadded<SpinLock<Tree>>,
    /// The last round that has been started. It guards no data.
    started: CachePadded<AtomicU64>,
    /// What holds before any round, and the latest result, which is posted under the lock of `tree`.
    pub(super) first: Estimate,
    pub(super) result: CachePadded<Bulletin>,
}

impl Board {
    /// For the rank and the number of ranks in `place`. The run is over when GVT gets to `end`.
    pub(in crate::engine) fn new(
        place: (usize, usize),
        threads: usize,
        lookahead: Time,
        end: Key,
    ) -> Self {
        let first = Estimate {
            round: 0,
            gvt: Key::MIN,
            // A lone worker receives no message at all.
            horizon: if place.1 * threads == 1 {
                Key::MAX
            } else {
                Key::MIN
            },
            last: false,
        };
        let above = |&width: &usize| (width > 1).then(|| width.div_ceil(FAN_IN));
        let widths = std::iter::successors(Some(threads), above).skip(1);
        let level = |width| (0..width).map(|_| CachePadded::default()).collect();
        Self {
            threads,
            ranks: place.1,
            levels: widths.map(level).collect(),
            tree: SpinLock::new(Tree::new(place, lookahead, end, first)).into(),
            started: AtomicU64::new(0).into(),
            first,
            result: CachePadded::default(),
        }
    }

    #[inline]
    pub(super) fn started(&self) -> Bulk {
        self.started.load(Relaxed)
    }

    /// Here and below, `outgoing` gets the signals that the caller has to send, with their ranks.
    pub(super) fn start(&self, round: Bulk, outgoing: &mut Vec<(usize, Signal)>) {
        if self.started() < round
            && self.started.fetch_max(round, Relaxed) < round
            && self.ranks > 1
        {
            self.change_tree(outgoing, |tree| tree.spread(round, tree.me));
        }
    }

    pub(super) fn deliver(&self, signal: Signal, outgoing: &mut Vec<(usize, Signal)>) {
        self.change_tree(outgoing, |tree| tree.deliver(signal));
    }

    /// Takes the tally of a worker that has closed `round`, and leaves it empty.
    ///
    /// The next round cannot overtake this one on the way up, since it lacks the carrier's own tally.
    pub(super) fn close(
        &self,
        (thread, round): (usize, Bulk),
        tally: &mut Tally,
        outgoing: &mut Vec<(usize, Signal)>,
    ) {
        let (mut place, mut width) = (thread, self.threads);
        for level in &self.levels {
            place /= FAN_IN;
            let (come, sum) = &mut level[place].lock()[(round % OVERLAP) as usize];
            *come += 1;
            if *come < FAN_IN.min(width - place * FAN_IN) {
                return sum.absorb(tally);
            }
            tally.absorb(sum);
            (*come, width) = (0, level.len());
        }
        self.change_tree(outgoing, |tree| tree.close(round, std::mem::take(tally)));
    }

    fn change_tree(&self, outgoing: &mut Vec<(usize, Signal)>, change: impl FnOnce(&mut Tree)) {
        let mut tree = self.tree.lock();
        let known = tree.estimate.round;
        change(&mut tree);
        outgoing.append(&mut tree.outgoing);
        if tree.started > self.started() {
            self.started.fetch_max(tree.started, Relaxed);
        }
        if tree.estimate.round > known {
            self.result.post(tree.estimate);
        }
    }
}
