//! The sorted Harris list of all elements.
//!
//! An element is *present* from the exchange that links its node until the fetch-or that marks it.
//! Marked nodes are cut out later, a run at a time. Three facts carry the queue's guarantees:
//!
//! 1. A link never leads to a smaller key, and nodes never change places.
//! 2. A marked link never changes, so nothing is inserted after a removed node.
//! 3. A link is swung only past marked nodes. So from any node, even one cut out since, the links
//!    lead through every later element that has been present ever since the node was.
//!
//! **A walk** skips nothing by 3, and is in order by 1. Neither mentions keys being distinct, or
//! the calendar, so equal keys and resizes change nothing.
//!
//! **`min`** reads `current`, passes a run of marked nodes, reads `current` again, and then finds
//! the node after the run unmarked. If `current` is the same, then by 2 that node was the first one
//! present at the second read, where `min` takes effect; likewise if the run ends the list.
//!
//! **`pop`** does the same with a fetch-or for the last step. A smaller element may arrive just
//! before it, so `pop` takes effect at the last instant at which its node was the first one
//! present. That is no earlier than the second read, and from then on no `min` or other `pop` can
//! take effect on the node, nor any `unlink` succeed.
//!
//! So if a child is pushed before its parent is unlinked, one of the two is present at every
//! instant, and `min` returns neither `None` nor anything later than both.
//!
//! **`push`** and **`unlink`** take effect at their exchange and fetch-or. These are the releases,
//! and every load of a link is an acquire. A thread that no longer finds a node has acquired the
//! cut, which was made by one that had acquired the mark.

use std::sync::Arc;

use super::node::{Link, Node, NodeRef, REMOVED, prefetch};
use super::pool::BATCH;
use super::{LockFreeQueue, Pinned};

/// How many removed nodes in a row a reader lets stand. Passing them reads lines that it mostly
/// has, whereas a cut at the front takes the line of `current` from every other core.
const TOLERATED_RUN: usize = if cfg!(loom) { 1 } else { 15 };

/// A place in the list: after a node, or at the very front.
pub(super) type Place<'a, K, V> = Option<NodeRef<'a, K, V>>;

/// What lay between a link and the next present element when it was read.
pub(super) struct Gap<'a, K, V> {
    link: &'a Link<K, V>,
    /// The value of `link`.
    word: usize,
    /// The number of removed nodes from `word` up to `end`.
    removed: usize,
    /// The address of the last of them.
    last_removed: usize,
    pub(super) end: Option<NodeRef<'a, K, V>>,
}

impl<K, V> Gap<'_, K, V> {
    fn end_address(&self) -> usize {
        self.end.map_or(0, NodeRef::address)
    }

    /// Moves `end` on to the next node that is present, if it is not.
    fn slide(&mut self) {
        while let Some(node) = self.end {
            let word = node.link().load();
            if word & REMOVED == 0 {
                return prefetch(word);
            }
            // SAFETY: loaded from a `NodeRef` of the same lifetime.
            self.end = unsafe { NodeRef::at(word) };
            (self.removed, self.last_removed) = (self.removed + 1, node.address());
        }
    }
}

impl<K, V> Pinned<'_, K, V> {
    fn link_at<'a>(&'a self, place: Place<'a, K, V>) -> &'a Link<K, V> {
        place.map_or(&self.queue().current, NodeRef::link)
    }

    pub(super) fn gap_at<'a>(&'a self, place: Place<'a, K, V>) -> Gap<'a, K, V> {
        let link = self.link_at(place);
        let word = link.load();
        let mut gap = Gap {
            link,
            word,
            removed: 0,
            last_removed: 0,
            // SAFETY: loaded from `current` or a `NodeRef`, and `self` is pinned for `'a`.
            end: unsafe { NodeRef::at(word) },
        };
        gap.slide();
        gap
    }

    /// The first present node that `claim` accepts. It must refuse exactly the removed ones, which
    /// it may itself remove.
    #[inline]
    pub(super) fn first(
        &self,
        claim: impl Fn(NodeRef<'_, K, V>) -> bool,
    ) -> Option<NodeRef<'_, K, V>> {
        loop {
            let mut gap = self.gap_at(None);
            // The epoch test: any push ahead of `gap.end` has to change `current`.
            while gap.link.load() == gap.word {
                if gap.end.is_none_or(&claim) {
                    self.cut_if_long(&gap);
                    return gap.end;
                }
                gap.slide();
            }
        }
    }

    /// The next present node after `node`, which may itself be removed.
    pub(super) fn after<'a>(&'a self, node: NodeRef<'a, K, V>) -> Option<NodeRef<'a, K, V>> {
        let gap = self.gap_at(Some(node));
        self.cut_if_long(&gap);
        gap.end
    }

    fn cut_if_long(&self, gap: &Gap<'_, K, V>) {
        if gap.removed > TOLERATED_RUN {
            self.cut(gap);
        }
    }

    /// Tries once to cut the removed nodes of `gap` out of the list.
    pub(super) fn cut(&self, gap: &Gap<'_, K, V>) {
        if gap.removed > 0 && gap.link.replace(gap.word, gap.end_address()) {
            self.retire(gap);
        }
    }

    /// Tries once to put the new `node` in place of the removed nodes of `gap`.
    pub(super) fn insert(&self, gap: &Gap<'_, K, V>, node: NodeRef<'_, K, V>) -> bool {
        node.link().set(gap.end_address());
        if !gap.link.replace(gap.word, node.address()) {
            return false;
        }
        self.tally().pushed.add(1);
        if gap.removed > 0 {
            self.retire(gap);
        }
        true
    }

    /// Adds an element after `last`, the end of a list that no other thread can see yet.
    pub(super) fn append<'a>(
        &'a self,
        last: Place<'a, K, V>,
        key: K,
        value: V,
    ) -> NodeRef<'a, K, V> {
        let node = self.allocate(key, value);
        node.link().set(0);
        self.link_at(last).set(node.address());
        self.tally().pushed.add(1);
        node
    }

    /// Has the nodes of `gap`, which this thread has just cut out, recycled when it is safe.
    fn retire(&self, gap: &Gap<'_, K, V>) {
        self.tally().cut.add(gap.removed);
        let pool = Arc::as_ptr(&self.queue().pool);
        let (first, last) = (gap.word, gap.last_removed);
        if !std::mem::needs_drop::<(K, V)>() && gap.removed <= BATCH {
            // SAFETY: as below; the run is a batch as it stands.
            return unsafe { (self.guard).defer_unchecked(move || (*pool).give_run(first, last)) };
        }
        let end = gap.end_address();
        // SAFETY: one exchange alone cuts out a given node, and the collector waits for the pins
        // from before it. The collector is dropped before the pool, and while what the elements
        // borrow is alive. Only a queue whose elements are `Send` hands out pins.
        unsafe { (self.guard).defer_unchecked(move || (*pool).recycle(first, end)) };
    }
}

impl<K, V> LockFreeQueue<K, V> {
    /// Empties the list: hands over the present elements in order, and drops the removed ones.
    pub(super) fn drain(&mut self, mut each: impl FnMut((K, V))) {
        let mut word = self.current.load();
        self.current.set(0);
        // SAFETY: links in the list hold only nodes of the pool.
        while let Some(node) = unsafe { Node::<K, V>::at(word) } {
            word = node.next.load();
            // SAFETY: no handle is left, and a node still in the list has not been retired.
            let element = unsafe { node.take() };
            if word & REMOVED == 0 {
                each(element);
            }
        }
    }
}
