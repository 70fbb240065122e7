//! The conflict-resilient lock-free calendar queue, after "A Conflict-Resilient Lock-Free Calendar
//! Queue for Scalable Share-Everything PDES Platforms". [`LockFreeQueue`] describes the design.
//!
//! Order and safety rest on `list`, `node` and `pool` alone. `calendar`, `fences` and `resize` only
//! choose where a push starts to search, and what they say is checked before it is used.

mod calendar;
mod census;
mod fences;
mod handle;
mod list;
#[cfg(all(test, loom))]
mod loom_tests;
mod node;
mod pile;
mod pool;
mod probe;
mod pushes;
mod resize;
#[cfg(all(test, not(loom)))]
mod tests;

use std::fmt;
use std::sync::Arc;

use crossbeam_epoch::Collector;
use crossbeam_utils::CachePadded;

use super::Timed;
use census::Census;
pub use handle::{Entry, Handle, Pinned};
use node::{Link, REMOVED};
use pool::Pool;
use resize::Calendars;

/// A push reads about a quarter of this many nodes on its way, each likely a cache miss, while
/// the calendar's memory goes with the inverse.
const DEFAULT_EVENTS_PER_BUCKET: usize = 2;

/// A lock-free priority queue whose elements can be read, and removed, wherever they stand.
///
/// Each thread takes a [`Handle`], and pins it for a few operations at a time. Equal keys are
/// allowed, and come out in any order. A value is never moved or cloned while in the queue. It is
/// dropped some time after its removal, on any thread, and with the queue at the latest, unless
/// a key's or a value's own code panics. The memory of removed elements is reused, and goes back to
/// the allocator with the queue.
///
/// ```
/// use xwarp::queue::{LockFreeQueue, Timed};
///
/// #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
/// struct Tick(u32);
///
/// impl Timed for Tick {
///     fn time(&self) -> f64 {
///         self.0.into()
///     }
/// }
///
/// let queue = LockFreeQueue::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| queue.handle().pin().push(Tick(2), "depart"));
///     scope.spawn(|| queue.handle().pin().push(Tick(1), "arrive"));
/// });
///
/// let handle = queue.handle();
/// let pinned = handle.pin();
/// let first = pinned.min().unwrap();
/// let second = pinned.next(&first).unwrap();
/// assert!(pinned.unlink(&second));
/// assert_eq!(pinned.pop().map(|entry| *entry.value()), Some("arrive"));
/// assert!(pinned.pop().is_none());
/// ```
///
/// # Guarantees
///
/// - `push`, `pop`, `min` and `unlink` are linearizable, `None` included.
/// - A walk `min`, `next`, `next`, ... goes in key order, and skips no element that was present
///   from before the `min` until the walk passed its place. It may miss one pushed meanwhile.
/// - What a thread did before a push happens before the element is found. What it did before a
///   removal happens before the element is seen to be gone.
/// - A thread that stalls, in a resize or anywhere else, holds up no other. While it is pinned it
///   does delay the reuse of memory.
///
/// # Design
///
/// The source is "A Conflict-Resilient Lock-Free Calendar Queue for Scalable Share-Everything PDES
/// Platforms". As there, buckets are Harris lists, a removal is one fetch-or, a `pop` that loses a
/// conflict slides on to the next element, the bucket width follows from the desired number of
/// events per bucket, and threads share the work of a resize. The departures:
///
/// - **The buckets are joined end to end**, in one sorted list, and the calendar is an index of
///   where each ends. So no operation but `push` ever meets an empty bucket.
/// - **`current` points at the front node** instead of numbering a bucket, and that pointer is its
///   own epoch: it changes with every push ahead of the minimum. A sliding `pop` rereads it, so
///   nodes carry no epoch and other pushes do not touch it.
/// - **A resize builds a new index** over the same nodes. It freezes nothing and copies no node.
/// - **Crowded buckets and long gaps are bridged by a skip list**, so a push takes amortized
///   constant time where the calendar fits the times, and logarithmic time where it cannot.
pub struct LockFreeQueue<K, V> {
    /// Declared before `pool`, as dropping it hands the last removed nodes back to the pool.
    collector: Collector,
    /// The head of the list. Never marked as removed.
    current: CachePadded<Link<K, V>>,
    calendars: Calendars<K, V>,
    census: Census,
    events_per_bucket: usize,
    /// On the heap because deferred work points at it, and the queue may move meanwhile.
    pool: Arc<Pool<K, V>>,
}

// SAFETY: the queue owns its keys and values, and no handle outlives a move.
unsafe impl<K: Send, V: Send> Send for LockFreeQueue<K, V> {}
// SAFETY: threads read keys and values together (`Sync`) and drop each other's (`Send`). All other
// shared state is atomic.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for LockFreeQueue<K, V> {}

impl<K: Timed + Copy + Send + Sync, V: Send + Sync> LockFreeQueue<K, V> {
    /// An empty queue that aims at two events per bucket.
    pub fn new() -> Self {
        Self::with_events_per_bucket(DEFAULT_EVENTS_PER_BUCKET)
    }

    /// An empty queue whose buckets near the minimum hold about `events` elements. Fewer make a
    /// push faster and the calendar larger.
    ///
    /// # Panics
    ///
    /// If `events` is zero.
    pub fn with_events_per_bucket(events: usize) -> Self {
        assert!(events > 0, "events per bucket must be at least 1");
        Self {
            collector: Collector::new(),
            current: CachePadded::new(Link::new(0)),
            calendars: Calendars::new(),
            census: Census::new(),
            events_per_bucket: events,
            pool: Arc::new(Pool::new()),
        }
    }

    /// The calling thread's access to the queue. Keep it: it costs far more than an operation.
    pub fn handle(&self) -> Handle<'_, K, V> {
        Handle::new(self)
    }

    /// The number of elements: exact while no operation is under way, and otherwise approximate.
    pub fn len(&self) -> usize {
        self.census.count().present
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Moves the elements out, in key order.
    pub fn into_vec(mut self) -> Vec<(K, V)> {
        let mut elements = Vec::with_capacity(self.len());
        self.drain(|element| elements.push(element));
        elements
    }

    /// Moves the elements out, in any order.
    pub(crate) fn dissolve(mut self, mut each: impl FnMut(K, V)) {
        if std::mem::needs_drop::<(K, V)>() {
            return self.drain(|(key, value)| each(key, value));
        }
        // Memory is read far faster in its own order than in that of the list.
        for node in self.pool.nodes() {
            if node.next.load() & REMOVED == 0 {
                // SAFETY: with no handle left, only a present element's link is unmarked. Nothing
                // needs a drop, so the queue does not read it again.
                let (key, value) = unsafe { node.take() };
                each(key, value);
            }
        }
    }

    /// Links up elements that come in key order.
    pub(crate) fn from_sorted(elements: impl ExactSizeIterator<Item = (K, V)>) -> Self {
        let queue = Self::new();
        queue.pool.reserve(elements.len());
        {
            let handle = queue.handle();
            let pinned = handle.pin();
            let mut last = None;
            for (key, value) in elements {
                last = Some(pinned.append(last, key, value));
            }
            pinned.resize_now();
        }
        queue
    }
}

impl<K: Timed + Copy + Send + Sync, V: Send + Sync> Default for LockFreeQueue<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Timed + Copy + Send + Sync, V: Send + Sync> FromIterator<(K, V)> for LockFreeQueue<K, V> {
    /// Sorts the elements and links them up, which is faster than pushing each.
    fn from_iter<I: IntoIterator<Item = (K, V)>>(elements: I) -> Self {
        let mut elements = Vec::from_iter(elements);
        elements.sort_unstable_by_key(|element| element.0);
        Self::from_sorted(elements.into_iter())
    }
}

impl<K, V> Drop for LockFreeQueue<K, V> {
    fn drop(&mut self) {
        if std::mem::needs_drop::<(K, V)>() {
            self.drain(drop);
        }
    }
}

impl<K, V> fmt::Debug for LockFreeQueue<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockFreeQueue")
            .field("len", &self.census.count().present)
            .finish_non_exhaustive()
    }
}
