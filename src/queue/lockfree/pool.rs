//! The memory of the nodes. None is freed before the queue is, which makes a stale hint harmless.
//!
//! Free nodes travel in batches, chained by their marked links, so that a thread touches the
//! shared stack once per batch and the allocator only when the queue grows.

use crossbeam_epoch::Guard;
use crossbeam_utils::CachePadded;

use super::node::{Node, REMOVED};
use super::pile::Pile;
use super::probe;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The most nodes in a batch, which is the most that a handle can keep from the others.
const BATCH: usize = if cfg!(loom) { 2 } else { 64 };

pub(super) struct Pool<K, V> {
    /// The top of a Treiber stack of batches, chained by the `state` of their first nodes.
    free: CachePadded<AtomicUsize>,
    chunks: Pile<Vec<Node<K, V>>>,
}

impl<K, V> Pool<K, V> {
    pub(super) fn new() -> Self {
        Self {
            free: CachePadded::new(AtomicUsize::new(0)),
            chunks: Pile::new(),
        }
    }

    /// The first node of a batch that is now the caller's.
    ///
    /// A node returns to the stack only by deferred work, so under the pin the top cannot leave
    /// and come back between the load and the exchange.
    pub(super) fn take_batch(&self, _guard: &Guard) -> &Node<K, V> {
        loop {
            // Pairs with the exchange in `give_batch`.
            let top = self.free.load(Acquire);
            // SAFETY: the stack holds only nodes of this pool.
            let Some(first) = (unsafe { Node::at(top) }) else {
                return self.grow();
            };
            let below = first.state.load(Relaxed);
            probe::step();
            let taken = self.free.compare_exchange(top, below, Acquire, Relaxed);
            if taken.is_ok() {
                return first;
            }
        }
    }

    /// How many nodes there are, free or not.
    #[cfg(all(test, not(loom)))]
    pub(super) fn capacity(&self) -> usize {
        self.chunks.iter().map(Vec::len).sum()
    }

    #[cold]
    fn grow(&self) -> &Node<K, V> {
        let chunk = self.chunks.add((0..BATCH).map(|_| Node::free()).collect());
        for pair in chunk.windows(2) {
            pair[0].next.set(pair[1].address() | REMOVED);
        }
        &chunk[0]
    }

    /// Takes back the batch that starts at `first`.
    ///
    /// # Safety
    ///
    /// The nodes are free, from this pool and the caller's alone, and every pin that began before
    /// they were last taken has ended.
    pub(super) unsafe fn give_batch(&self, first: &Node<K, V>) {
        let mut top = self.free.load(Relaxed);
        loop {
            first.state.store(top, Relaxed);
            // Pairs with the load in `take_batch`.
            match (self.free).compare_exchange(top, first.address(), Release, Relaxed) {
                Ok(_) => return,
                Err(changed) => top = changed,
            }
        }
    }

    /// Drops the elements of the nodes from `start` up to `end`, and takes the nodes back.
    ///
    /// # Safety
    ///
    /// The caller cut exactly this run out of the list, and every pin from before then has ended.
    pub(super) unsafe fn recycle(&self, mut start: usize, end: usize) {
        let (mut at, mut length) = (start, 0);
        while at != end {
            // SAFETY: the frozen links of the run lead to `end`, through nodes of this pool.
            let node = unsafe { Node::<K, V>::at(at).unwrap_unchecked() };
            at = node.next.load() & !REMOVED;
            // SAFETY: no pin can reach the element, and a run is recycled once.
            drop(unsafe { node.take() });
            length += 1;
            if at == end || length == BATCH {
                node.next.set(REMOVED);
                // SAFETY: the nodes from `start` to here have just been emptied.
                unsafe { self.give_batch(Node::at(start).unwrap_unchecked()) };
                (start, length) = (at, 0);
            }
        }
    }
}
