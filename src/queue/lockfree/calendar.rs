//! The calendar: an index from a time to a node shortly before it.
//!
//! Time is cut into *days* of equal width, which take turns at a ring of buckets. A bucket points
//! at the last node of its day, whose link is the head of the next day's stretch of the list.

use crossbeam_epoch::Guard;

use super::fences::Fences;
use super::node::{Hint, NodeRef};
use super::probe;
use crate::queue::Timed;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// How many days a push looks back for a node. Buckets are contiguous, so this many cost less than
/// a search of the fences.
const LOOK_BACK: i64 = if cfg!(loom) { 2 } else { 32 };

/// How many removed nodes a push tries before it concludes that it is near the front.
const STALE_TRIES: usize = 2;

/// The dimensions of a calendar.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// A power of two.
    pub(super) buckets: usize,
    /// The inverse of the bucket width.
    pub(super) days_per_time: f64,
}

pub(super) struct Calendar<K, V> {
    pub(super) shape: Shape,
    buckets: Box<[Bucket<K, V>]>,
    pub(super) fences: Fences<K, V>,
    /// The calendar being filled to replace this one. Set once, and not owned by this one.
    pub(super) successor: AtomicPtr<Self>,
}

/// The two fields are written apart, so they may disagree, which `start_for` finds out.
struct Bucket<K, V> {
    /// The bits of the node's time, or of NaN. It saves a visit to a node that would not do.
    time: AtomicU64,
    last: Hint<K, V>,
}

impl<K, V> Calendar<K, V> {
    pub(super) fn new(shape: Shape) -> Self {
        let empty = |_| Bucket {
            time: AtomicU64::new(f64::NAN.to_bits()),
            last: Hint::none(),
        };
        Self {
            shape,
            buckets: (0..shape.buckets).map(empty).collect(),
            fences: Fences::new(),
            successor: AtomicPtr::new(std::ptr::null_mut()),
        }
    }

    /// Times too large to number share the last day, where the fences tell them apart.
    fn day(&self, time: f64) -> i64 {
        (time * self.shape.days_per_time) as i64
    }

    fn bucket(&self, day: i64) -> &Bucket<K, V> {
        probe::step();
        &self.buckets[day as usize & (self.buckets.len() - 1)]
    }
}

impl<K: Timed, V> Calendar<K, V> {
    /// A present node from the last few days whose key is at most `key`.
    pub(super) fn start_for<'a>(&'a self, key: &K, guard: &'a Guard) -> Option<NodeRef<'a, K, V>> {
        let time = key.time();
        let today = self.day(time);
        let mut stale = 0;
        for day in (0..LOOK_BACK).map(|back| today.wrapping_sub(back)) {
            let bucket = self.bucket(day);
            let filed = f64::from_bits(bucket.time.load(Relaxed));
            if filed <= time && self.day(filed) == day {
                match bucket.last.resolve(guard) {
                    Some(node) if node.key().time() == filed => {
                        if node.key() <= key {
                            return Some(node);
                        }
                    }
                    _ if stale + 1 == STALE_TRIES => break,
                    _ => stale += 1,
                }
            }
        }
        None
    }

    /// Records `node` if `next`, which follows it in the list, shows it to be the last of its day.
    pub(super) fn file(&self, node: NodeRef<'_, K, V>, next: Option<NodeRef<'_, K, V>>) {
        let time = node.key().time();
        let day = self.day(time);
        if next.is_none_or(|next| self.day(next.key().time()) != day) {
            let bucket = self.bucket(day);
            bucket.last.set(node);
            bucket.time.store(time.to_bits(), Relaxed);
        }
    }
}
