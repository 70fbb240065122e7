//! An index by key, for where the calendar cannot help: among many elements of one time, and after
//! a long gap. It is a skip list of *fences*, which searches leave on the nodes they pass.
//!
//! A fence only saves time, so a thread that loses a race gives up, and a race may drop a fence or
//! bring back a stale one. All that must hold is that links lead to greater keys. Fences are freed
//! with their calendar.

use std::{array, ptr};

use crossbeam_epoch::Guard;
use crossbeam_utils::CachePadded;

use super::node::{Hint, NodeRef};
use super::pile::Pile;
use super::probe;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};

/// How many nodes a search passes before it leaves a fence. A node and a fence each cost a cache
/// miss to visit, and a fence takes more memory than a node.
pub(super) const STRIDE: usize = if cfg!(loom) { 1 } else { 8 };

/// Each level holds a quarter of the one below, so these serve about 16 million fences.
const LEVELS: usize = if cfg!(loom) { 1 } else { 12 };

type Tower<K, V> = [AtomicPtr<Fence<K, V>>; LEVELS];

/// The link at which a search went down a level, and where that link led.
type Turn<'a, K, V> = (&'a AtomicPtr<Fence<K, V>>, *mut Fence<K, V>);

/// Laid out so that the key and the low levels, which are all that most fences use, are adjacent.
#[repr(C)]
struct Fence<K, V> {
    node: Hint<K, V>,
    key: K,
    next: Tower<K, V>,
}

pub(super) struct Fences<K, V> {
    head: Tower<K, V>,
    /// Every fence ever made, and their number, away from the lines that every push reads.
    store: CachePadded<(Pile<Fence<K, V>>, AtomicUsize)>,
}

/// Where a search left each level.
struct Path<'a, K, V> {
    turns: [Turn<'a, K, V>; LEVELS],
    last: Option<&'a Fence<K, V>>,
}

impl<K, V> Fences<K, V> {
    pub(super) fn new() -> Self {
        Self {
            head: array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            store: CachePadded::new((Pile::new(), AtomicUsize::new(0))),
        }
    }

    /// How many fences take up memory, stale ones included.
    pub(super) fn made(&self) -> usize {
        self.store.1.load(Relaxed)
    }
}

impl<K: Ord + Copy, V> Fences<K, V> {
    /// The last fenced node that is present and whose key is `early`. Discards the stale fences
    /// that it has to step back over.
    pub(super) fn last<'a>(
        &'a self,
        early: impl Fn(&K) -> bool,
        guard: &'a Guard,
    ) -> Option<NodeRef<'a, K, V>> {
        let mut fence = self.descend(early).last?;
        loop {
            let node = fence.node.resolve(guard);
            if node.is_some_and(|node| node.key().cmp(&fence.key).is_eq()) {
                return node;
            }
            let path = self.descend(|key| *key < fence.key);
            for (level, (link, next)) in path.turns.into_iter().enumerate() {
                if ptr::eq(next, fence) {
                    // Passes the fence beyond from the acquire here to that in `descend`.
                    let beyond = fence.next[level].load(Acquire);
                    let _ = link.compare_exchange(next, beyond, Release, Relaxed);
                }
            }
            fence = path.last.filter(|&earlier| !ptr::eq(earlier, fence))?;
        }
    }

    /// Puts a fence on `node`, or moves there the fence that has its key.
    pub(super) fn add(&self, node: NodeRef<'_, K, V>) {
        let key = *node.key();
        let path = self.descend(|other| *other <= key);
        if let Some(fence) = path.last.filter(|fence| fence.key.cmp(&key).is_eq()) {
            return fence.node.set(node);
        }
        let (pile, made) = &*self.store;
        let fence = pile.add(Fence {
            node: Hint::none(),
            key,
            next: path.turns.map(|(_, next)| AtomicPtr::new(next)),
        });
        fence.node.set(node);
        let fence = ptr::from_ref(fence).cast_mut();
        let height = height(made.fetch_add(1, Relaxed));
        for (link, next) in path.turns.into_iter().take(height) {
            probe::step();
            // Pairs with the load in `descend`.
            if link
                .compare_exchange(next, fence, Release, Relaxed)
                .is_err()
            {
                return;
            }
        }
    }

    /// Goes past the fences whose keys are `early`.
    fn descend(&self, early: impl Fn(&K) -> bool) -> Path<'_, K, V> {
        let mut path = Path {
            turns: [(&self.head[0], ptr::null_mut()); LEVELS],
            last: None,
        };
        let mut tower = &self.head;
        for level in (0..LEVELS).rev() {
            loop {
                let next = tower[level].load(Acquire);
                // SAFETY: a link is null or points into `store`, which lasts as long as `self`.
                let fence = unsafe { next.as_ref() }.inspect(|_| probe::step());
                let Some(fence) = fence.filter(|fence| early(&fence.key)) else {
                    path.turns[level] = (&tower[level], next);
                    break;
                };
                (tower, path.last) = (&fence.next, Some(fence));
            }
        }
        path
    }
}

/// The number of levels of the `serial`th fence. It is scrambled so that no regular pattern of
/// pushes leaves a stretch without tall fences.
fn height(serial: usize) -> usize {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = (serial as u64 + 1).wrapping_mul(GOLDEN_RATIO);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(GOLDEN_RATIO);
    1 + mixed.leading_zeros() as usize / 2
}
