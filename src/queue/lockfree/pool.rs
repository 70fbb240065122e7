//! The memory of the nodes. None is freed before the queue is, which makes a stale hint harmless.
//!
//! Free nodes travel in batches, chained by their marked links, so that a thread touches the
//! shared stack once per batch and the allocator only when the queue grows.

use crossbeam_epoch::Guard;
use crossbeam_utils::CachePadded;

use super::node::{Node, REMOVED};
use super::pile::Pile;
use super::probe;
use crate::memory::prefer_huge_pages;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The most nodes in a batch, which is the most that a handle can keep from the others.
pub(super) const BATCH: usize = if cfg!(loom) { 2 } else { 64 };

pub(super) struct Pool<K, V> {
    /// The top of a Treiber stack of batches, chained by the `state` of their first nodes.
    free: CachePadded<AtomicUsize>,
    chunks: Pile<Vec<Pair<K, V>>>,
}

/// Keeps nodes of 64 bytes on one cache line each, and adds nothing to those of 32.
#[repr(align(64))]
struct Pair<K, V>([Node<K, V>; 2]);

fn nodes_of<K, V>(pairs: &[Pair<K, V>]) -> impl Iterator<Item = &Node<K, V>> {
    pairs.iter().flat_map(|pair| &pair.0)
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
                return self.grow(1);
            };
            let below = first.state.load(Relaxed);
            probe::step();
            let taken = self.free.compare_exchange(top, below, Acquire, Relaxed);
            if taken.is_ok() {
                return first;
            }
        }
    }

    /// All nodes, free or not.
    pub(super) fn nodes(&self) -> impl Iterator<Item = &Node<K, V>> {
        self.chunks.iter().flat_map(|chunk| nodes_of(chunk))
    }

    /// Adds this many free nodes in one piece of memory, which can have huge pages.
    pub(super) fn reserve(&self, nodes: usize) {
        if nodes > BATCH {
            // SAFETY: the batch is new.
            unsafe { self.give_batch(self.grow(nodes.div_ceil(BATCH))) };
        }
    }

    /// Returns the first of the new batches, and stacks the others.
    #[cold]
    fn grow(&self, batches: usize) -> &Node<K, V> {
        let mut chunk = Vec::with_capacity(batches * BATCH / 2);
        prefer_huge_pages(&mut chunk);
        chunk.resize_with(batches * BATCH / 2, || Pair([Node::free(), Node::free()]));
        let chunk = self.chunks.add(chunk);
        for (index, batch) in chunk.chunks(BATCH / 2).enumerate().rev() {
            for (node, next) in nodes_of(batch).zip(nodes_of(batch).skip(1)) {
                node.next.set(next.address() | REMOVED);
            }
            if index > 0 {
                // SAFETY: the batch is new.
                unsafe { self.give_batch(&batch[0].0[0]) };
            }
        }
        &chunk[0].0[0]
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

    /// Takes back the nodes from `first` to `last` as one batch, and visits none in between.
    ///
    /// # Safety
    ///
    /// As for [`recycle`](Self::recycle), and their elements need no drop.
    pub(super) unsafe fn give_run(&self, first: usize, last: usize) {
        // SAFETY: both are nodes of this pool, and the run's links are marked, as a batch's are.
        unsafe {
            Node::<K, V>::at(last).unwrap_unchecked().next.set(REMOVED);
            self.give_batch(Node::at(first).unwrap_unchecked());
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
                // SAFETY: the nodes from `start` to here have just been emptied.
                unsafe { self.give_run(start, node.address()) };
                (start, length) = (at, 0);
            }
        }
    }
}
