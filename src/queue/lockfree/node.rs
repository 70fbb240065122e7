//! Nodes, the links between them, and hints: pointers to nodes that may be out of date.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr;

use crossbeam_epoch::Guard;

use super::probe;
use crate::memory;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};

/// The bit of a [`Link`] that says its owner is removed.
pub(super) const REMOVED: usize = 1;

/// The `state` of a node that is known to have entered the list. No address is odd.
const LINKED: usize = 1;

/// The pointer from a node, or from `current`, to the next node.
///
/// | Bits | Meaning |
/// |---|---|
/// | 0 | [`REMOVED`]: the owner has left the queue, and the link is frozen until it is recycled |
/// | the rest | the address of the next node, or 0 at the end |
///
/// Every access to a link in the list is `SeqCst`, which gives the one order of steps that
/// linearizability is argued in. On x86-64 and AArch64 that costs about as much as acquire and
/// release.
pub(super) struct Link<K, V>(AtomicUsize, PhantomData<*mut Node<K, V>>);

impl<K, V> Link<K, V> {
    pub(super) fn new(word: usize) -> Self {
        Self(AtomicUsize::new(word), PhantomData)
    }

    /// Acquires the push in `replace` and the removal in `mark`.
    pub(super) fn load(&self) -> usize {
        probe::step();
        self.0.load(SeqCst)
    }

    /// Swings the link from `old` to `new`. Fails if the owner is removed.
    pub(super) fn replace(&self, old: usize, new: usize) -> bool {
        probe::step();
        old & REMOVED == 0 && self.0.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
    }

    /// Removes the owner, and says whether this call was the one to do so.
    pub(super) fn mark(&self) -> bool {
        probe::step();
        self.0.fetch_or(REMOVED, SeqCst) & REMOVED == 0
    }

    /// Sets a link that no other thread can be writing. Pairs with the load in [`Hint::resolve`].
    pub(super) fn set(&self, word: usize) {
        self.0.store(word, Release);
    }
}

/// Starts to load the node that a link's `word` points at, which is about to be needed.
#[inline]
pub(super) fn prefetch(word: usize) {
    memory::prefetch(ptr::without_provenance::<u8>(word));
}

/// Room for one element. It stays a `Node` until the queue is dropped, and goes round this cycle:
///
/// | Stage | `next` | `state` | Element |
/// |---|---|---|---|
/// | free | marked | any | none |
/// | being pushed | either | 0 | private to the pusher |
/// | present | unmarked | 0, or [`LINKED`] once hinted at | shared |
/// | removed, then cut out of the list | marked | likewise | shared, until all unpin |
///
/// The layout keeps the link and a key of up to 24 bytes, all that a search reads, in one cache
/// line.
#[repr(C, align(32))]
pub(super) struct Node<K, V> {
    pub(super) next: Link<K, V>,
    key: UnsafeCell<MaybeUninit<K>>,
    /// In the first node of a free batch, the address of the batch below it in the pool.
    pub(super) state: AtomicUsize,
    value: UnsafeCell<MaybeUninit<V>>,
}

impl<K, V> Node<K, V> {
    pub(super) fn free() -> Self {
        Self {
            next: Link::new(REMOVED),
            key: UnsafeCell::new(MaybeUninit::uninit()),
            state: AtomicUsize::new(0),
            value: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// The node that a link's `word` points at.
    ///
    /// # Safety
    ///
    /// The address is 0 or that of a node whose pool outlives `'a`.
    pub(super) unsafe fn at<'a>(word: usize) -> Option<&'a Self> {
        // SAFETY: the caller vouches for the address, and `address` exposed its provenance.
        unsafe { ptr::with_exposed_provenance::<Self>(word & !REMOVED).as_ref() }
    }

    pub(super) fn address(&self) -> usize {
        ptr::from_ref(self).expose_provenance()
    }

    /// Puts an element in.
    ///
    /// # Safety
    ///
    /// The node is free and the caller's alone, and the caller stays pinned while it uses the result.
    pub(super) unsafe fn fill(&self, key: K, value: V) -> NodeRef<'_, K, V> {
        // Released by the `Link::set` that unmarks `next`.
        self.state.store(0, Relaxed);
        // SAFETY: only a stale hint can lead another thread here, and it reads just the atomics.
        unsafe {
            (*self.key.get()).write(key);
            (*self.value.get()).write(value);
        }
        NodeRef(self)
    }

    /// Moves the element out.
    ///
    /// # Safety
    ///
    /// The node holds an element, which nothing refers to or will read again.
    pub(super) unsafe fn take(&self) -> (K, V) {
        // SAFETY: as the caller promises.
        unsafe {
            (
                (*self.key.get()).assume_init_read(),
                (*self.value.get()).assume_init_read(),
            )
        }
    }
}

/// A node that was not yet cut out of the list when a pin that lasts for `'a` began. It is
/// therefore not recycled during `'a`, and neither is any node that its link leads to.
pub(super) struct NodeRef<'a, K, V>(&'a Node<K, V>);

impl<K, V> Clone for NodeRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for NodeRef<'_, K, V> {}

impl<'a, K, V> NodeRef<'a, K, V> {
    /// The node that a link's `word` points at.
    ///
    /// # Safety
    ///
    /// `word` was loaded from `current` or from a `NodeRef`, under a pin that lasts for `'a`.
    pub(super) unsafe fn at(word: usize) -> Option<Self> {
        // SAFETY: links in the list hold only nodes of the queue's pool.
        unsafe { Node::at(word) }.map(Self)
    }

    pub(super) fn key(self) -> &'a K {
        // SAFETY: by the type's invariant the element is there, and unchanged, for `'a`.
        unsafe { (*self.0.key.get()).assume_init_ref() }
    }

    pub(super) fn value(self) -> &'a V {
        // SAFETY: as in `key`.
        unsafe { (*self.0.value.get()).assume_init_ref() }
    }

    pub(super) fn link(self) -> &'a Link<K, V> {
        &self.0.next
    }

    pub(super) fn address(self) -> usize {
        self.0.address()
    }
}

/// A pointer to a node that may since have been removed, or recycled for another element. Nothing
/// has to clear it, so a removal never touches the index.
pub(super) struct Hint<K, V>(AtomicPtr<Node<K, V>>);

impl<K, V> Hint<K, V> {
    pub(super) fn none() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Points the hint at `node`, which must have entered the list.
    pub(super) fn set(&self, node: NodeRef<'_, K, V>) {
        probe::step();
        // Done here and not by the pusher, which may have stalled. Pairs with `resolve`.
        if node.0.state.load(Relaxed) != LINKED {
            node.0.state.store(LINKED, Release);
        }
        // Pairs with the first load in `resolve`, which must see the node's memory initialized.
        self.0.store(ptr::from_ref(node.0).cast_mut(), Release);
    }

    /// Starts to load the node.
    #[inline]
    pub(super) fn prefetch(&self) {
        memory::prefetch_to_write(self.0.load(Relaxed));
    }

    /// Starts to load the node that is `steps` links further on, whatever has become of them.
    #[inline]
    pub(super) fn prefetch_after(&self, steps: usize) {
        // Pairs with the store in `set`, as each load of a link does with its last write.
        let mut word = self.0.load(Acquire).expose_provenance();
        for _ in 0..steps {
            // SAFETY: a link only ever holds a node of the queue's pool, which lasts as long as the
            // queue does, and only its atomics are read.
            word = unsafe { Node::<K, V>::at(word) }.map_or(0, |node| node.next.load());
        }
        prefetch(word);
    }

    /// The node, if it holds an element that is present, though perhaps not the one it was set to.
    ///
    /// `guard` pins the collector of the queue that this hint is part of.
    pub(super) fn resolve<'a>(&'a self, _guard: &'a Guard) -> Option<NodeRef<'a, K, V>> {
        // SAFETY: a node's memory lasts as long as the queue.
        let node = unsafe { self.0.load(Acquire).as_ref() }?;
        // The order matters. An unmarked link shows an element not yet removed, which the pin now
        // keeps from being recycled, and acquires the reset of `state` in `fill`. So a `LINKED`
        // read after it is about that same element, and rules out a push still under way.
        (node.next.load() & REMOVED == 0 && node.state.load(Acquire) == LINKED)
            .then_some(NodeRef(node))
    }
}
