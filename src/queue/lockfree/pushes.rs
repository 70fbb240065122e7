//! Several pushes made together. Each alone would miss the cache three or four times in a row; side
//! by side, those misses overlap.

use arrayvec::ArrayVec;

use super::Pinned;
use super::node::{NodeRef, prefetch};
use crate::queue::Timed;

/// The most pushes that are made together: about as many as a core can have misses under way.
const TOGETHER: usize = 16;
/// The nodes that are loaded for each beyond the one where its search starts. With two events to a
/// bucket, few searches go further.
const STEPS: usize = 3;

/// Elements on their way into the queue. Any that are left when it is dropped are leaked.
pub(crate) struct Pushes<'p, K, V> {
    pinned: &'p Pinned<'p, K, V>,
    nodes: ArrayVec<NodeRef<'p, K, V>, TOGETHER>,
}

impl<K, V> Pinned<'_, K, V> {
    #[inline]
    pub(crate) fn pushes(&self) -> Pushes<'_, K, V> {
        Pushes {
            pinned: self,
            nodes: ArrayVec::new(),
        }
    }
}

impl<'p, K: Timed + Copy, V> Pushes<'p, K, V> {
    /// Returns the value at the address that it keeps. It is in the queue after the next
    /// [`finish`](Self::finish), if not before.
    #[inline]
    pub(crate) fn add(&mut self, key: K, value: V) -> &'p V {
        if self.nodes.is_full() {
            self.finish();
        }
        self.pinned.calendar().prefetch_bucket(key.time());
        let node = self.pinned.allocate(key, value);
        self.nodes.push(node);
        node.value()
    }

    pub(crate) fn finish(&mut self) {
        let (pinned, calendar) = (self.pinned, self.pinned.calendar());
        for node in &self.nodes {
            calendar.prefetch_start(node.key().time());
        }
        // For each: where its search starts, and how far ahead of that nodes have been loaded.
        let mut searches = ArrayVec::<_, TOGETHER>::new();
        for node in self.nodes.drain(..) {
            let start = calendar.start_for(node.key(), &pinned.guard);
            start.inspect(|start| prefetch(start.link().load()));
            searches.push((node, start, start));
        }
        for _ in 1..STEPS {
            for (node, _, ahead) in &mut searches {
                // SAFETY: loaded from a `NodeRef`, under this pin.
                let next = ahead.and_then(|it| unsafe { NodeRef::<K, V>::at(it.link().load()) });
                *ahead = next.filter(|next| next.key().time() < node.key().time());
                ahead.inspect(|next| prefetch(next.link().load()));
            }
        }
        for &(node, start, _) in &searches {
            pinned.link_in(calendar, start, node);
        }
    }
}
