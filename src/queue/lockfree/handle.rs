//! A thread's access to the queue, and the operations.

use std::cell::Cell;
use std::sync::Arc;
use std::{fmt, ptr};

use crossbeam_epoch::{Guard, LocalHandle};

use super::LockFreeQueue;
use super::calendar::Calendar;
use super::census::Tally;
use super::fences::STRIDE;
use super::list::{Gap, Place};
use super::node::{Node, NodeRef, REMOVED};
use super::resize::REVIEW_PERIOD;
use crate::memory::prefetch_to_write;
use crate::queue::Timed;

/// One thread's access to a [`LockFreeQueue`].
pub struct Handle<'q, K, V> {
    queue: &'q LockFreeQueue<K, V>,
    local: LocalHandle,
    tally: &'q Tally,
    /// The link to the rest of the batch of free nodes that this handle took from the pool.
    spare: Cell<usize>,
}

/// A [`Handle`] in use. No element that it has seen is dropped while it lives, and no memory is
/// reused that any thread frees meanwhile, so keep it for a few operations only.
pub struct Pinned<'h, K, V> {
    handle: &'h Handle<'h, K, V>,
    pub(super) guard: Guard,
}

/// An element that was in the queue. It stays readable, removed or not, while the pin lasts.
pub struct Entry<'p, K, V> {
    node: NodeRef<'p, K, V>,
    queue: &'p LockFreeQueue<K, V>,
}

impl<'q, K, V> Handle<'q, K, V> {
    pub(super) fn new(queue: &'q LockFreeQueue<K, V>) -> Self {
        Self {
            queue,
            local: queue.collector.register(),
            tally: queue.census.enrol(),
            spare: Cell::new(0),
        }
    }

    /// Starts a series of operations. It costs one fence and no shared write.
    pub fn pin(&self) -> Pinned<'_, K, V> {
        Pinned {
            handle: self,
            guard: self.local.pin(),
        }
    }
}

impl<K, V> Drop for Handle<'_, K, V> {
    fn drop(&mut self) {
        self.tally.release();
        // SAFETY: the spare nodes are from the pool, which outlives the collector.
        if let Some(first) = unsafe { Node::at(self.spare.get()) } {
            let pool = Arc::as_ptr(&self.queue.pool);
            // SAFETY: they are free and ours alone, and the collector waits for the older pins.
            unsafe { (self.local.pin()).defer_unchecked(move || (*pool).give_batch(first)) };
        }
    }
}

/// A pin keeps the collector alive, whose last work needs the queue. Having a destructor makes the
/// compiler see to it that the pin ends first:
///
/// ```compile_fail,E0505
/// # use xwarp::queue::{LockFreeQueue, Timed};
/// fn outlive<K: Timed + Copy + Send + Sync>(queue: &LockFreeQueue<K, ()>) {
///     let handle = queue.handle();
///     let _pinned = handle.pin();
///     drop(handle);
/// }
/// ```
impl<K, V> Drop for Pinned<'_, K, V> {
    fn drop(&mut self) {}
}

impl<K: Timed + Copy, V> Pinned<'_, K, V> {
    /// Adds an element, which may be earlier than the minimum.
    pub fn push(&self, key: K, value: V) {
        let calendar = self.calendar();
        let start = calendar.start_for(&key, &self.guard);
        self.link_in(calendar, start, self.allocate(key, value));
    }

    /// Puts a new node in the list. `start` is what the calendar has said of its key.
    #[inline]
    pub(super) fn link_in<'a>(
        &'a self,
        calendar: &'a Calendar<K, V>,
        mut start: Place<'a, K, V>,
        node: NodeRef<'a, K, V>,
    ) {
        let mut work = 1;
        loop {
            let gap = self.search(calendar, start, node.key(), &mut work);
            if self.insert(&gap, node) {
                calendar.file(node, gap.end);
                return self.account(work);
            }
            start = calendar.start_for(node.key(), &self.guard);
        }
    }

    /// Removes the least element.
    pub fn pop(&self) -> Option<Entry<'_, K, V>> {
        let node = self.first(|node| node.link().mark())?;
        self.count_removal();
        Some(self.entry(node))
    }

    /// The least element, which stays in the queue.
    pub fn min(&self) -> Option<Entry<'_, K, V>> {
        self.min_after_removing(|_| false)
    }

    /// Removes the least element for as long as it is `spent`, and returns the least that is left.
    /// It is a series of `min` and `unlink` that does not start from the front each time.
    #[inline]
    pub(crate) fn min_after_removing(&self, spent: impl Fn(&V) -> bool) -> Option<Entry<'_, K, V>> {
        let node = self.first(|node| {
            let present = node.link().load() & REMOVED == 0;
            if present && spent(node.value()) {
                self.unlink(&self.entry(node));
                return false;
            }
            present
        })?;
        Some(self.entry(node))
    }

    /// Starts to load about `count` elements from the time `from` on, present or lately removed.
    /// A walk would miss the cache for each in turn, but the calendar leads to many at once.
    #[inline]
    pub(crate) fn prefetch_from(&self, from: f64, count: usize) {
        let days = count.div_ceil(self.queue().events_per_bucket);
        self.calendar().prefetch_days(from, days);
    }

    /// The element after `entry`, whether or not that is still in the queue.
    ///
    /// # Panics
    ///
    /// If `entry` is from another queue.
    pub fn next<'p>(&'p self, entry: &Entry<'p, K, V>) -> Option<Entry<'p, K, V>> {
        let node = self.after(self.node_of(entry))?;
        Some(self.entry(node))
    }

    /// Removes `entry`. Returns `false` if another `unlink` or a `pop` did so first.
    ///
    /// # Panics
    ///
    /// If `entry` is from another queue.
    pub fn unlink(&self, entry: &Entry<'_, K, V>) -> bool {
        let removed = self.node_of(entry).link().mark();
        if removed {
            self.count_removal();
        }
        removed
    }

    /// Finds where `key` belongs, and adds the number of nodes passed to `work`.
    ///
    /// It starts at `place`, where the calendar says. If that is nowhere, or proves far off, it asks the
    /// fences. If the way is still long it leaves new fences on it, so that it is walked once.
    #[inline]
    fn search<'a>(
        &'a self,
        calendar: &'a Calendar<K, V>,
        mut place: Place<'a, K, V>,
        key: &K,
        work: &mut usize,
    ) -> Gap<'a, K, V> {
        let ask_fences = || calendar.fences.last(|fence| fence <= key, &self.guard);
        let mut asked = place.is_none();
        let mut patience = STRIDE.saturating_add(self.queue().events_per_bucket);
        if asked {
            place = ask_fences();
        }
        loop {
            let gap = self.gap_at(place);
            let Some(node) = gap.end.filter(|node| node.key() < key) else {
                return gap;
            };
            self.cut(&gap);
            place = Some(node);
            *work += 1;
            patience -= 1;
            if patience == 0 {
                patience = STRIDE;
                if asked {
                    calendar.fences.add(node);
                } else if let Some(fenced) = ask_fences().filter(|it| it.key() >= node.key()) {
                    place = Some(fenced);
                }
                asked = true;
            }
        }
    }

    fn count_removal(&self) {
        self.tally().removed.add(1);
        self.account(1);
    }

    fn account(&self, work: usize) {
        let unreviewed = &self.tally().work;
        unreviewed.add(work);
        if unreviewed.get() >= REVIEW_PERIOD {
            self.review(unreviewed.take());
        }
    }
}

impl<K, V> Pinned<'_, K, V> {
    pub(super) fn queue(&self) -> &LockFreeQueue<K, V> {
        self.handle.queue
    }

    pub(super) fn tally(&self) -> &Tally {
        self.handle.tally
    }

    /// Lets removed elements be dropped soon. Otherwise a thread gathers a thousand or so first.
    pub(crate) fn reclaim(&self) {
        self.guard.flush();
    }

    /// A node that holds the element and is not in the list yet.
    pub(super) fn allocate(&self, key: K, value: V) -> NodeRef<'_, K, V> {
        // SAFETY: the spare nodes are from the queue's pool.
        let spare = unsafe { Node::at(self.handle.spare.get()) };
        let node = spare.unwrap_or_else(|| self.queue().pool.take_batch(&self.guard));
        let rest = node.next.load();
        self.handle.spare.set(rest);
        prefetch_to_write(ptr::without_provenance::<u8>(rest));
        // SAFETY: the node has just left this handle's batch, and the result borrows the pin.
        unsafe { node.fill(key, value) }
    }

    fn entry<'p>(&'p self, node: NodeRef<'p, K, V>) -> Entry<'p, K, V> {
        let queue = self.queue();
        Entry { node, queue }
    }

    fn node_of<'p>(&self, entry: &Entry<'p, K, V>) -> NodeRef<'p, K, V> {
        let ours = ptr::eq(entry.queue, self.queue());
        assert!(ours, "the entry is from another queue");
        entry.node
    }
}

impl<'p, K, V> Entry<'p, K, V> {
    /// The element's key.
    pub fn key(&self) -> &'p K {
        self.node.key()
    }

    /// The element's value, which has had this address since it was pushed.
    pub fn value(&self) -> &'p V {
        self.node.value()
    }
}

impl<K, V> Clone for Entry<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Entry<'_, K, V> {}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Entry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_tuple("Entry").field(self.key()).field(self.value())).finish()
    }
}

impl<K, V> fmt::Debug for Handle<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handle").field(self.queue).finish()
    }
}

impl<K, V> fmt::Debug for Pinned<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pinned").field(self.queue()).finish()
    }
}
