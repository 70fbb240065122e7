//! The calendar: an index from a time to a node shortly before it.
//!
//! Time is cut into *days* of equal width, which take turns at a ring of buckets. A bucket points
//! at the last node of its day, whose link is the head of the next day's stretch of the list.

use crossbeam_epoch::Guard;

use super::fences::Fences;
use super::node::{Hint, NodeRef};
use super::probe;
use crate::memory::{prefer_huge_pages, prefetch, prefetch_to_write};
use crate::queue::Timed;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// How many days a push looks back for a node. Buckets are contiguous, so this many cost less than
/// a search of the fences.
const LOOK_BACK: i64 = if cfg!(loom) { 2 } else { 32 };

/// How many removed nodes a push tries before it concludes that it is near the front.
const STALE_TRIES: usize = 2;

/// From the last node of each day on, this many cover nine in ten nodes, at two to a bucket.
const PREFETCH_STEPS: usize = 3;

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
        let mut buckets = Vec::with_capacity(shape.buckets);
        prefer_huge_pages(&mut buckets);
        buckets.extend((0..shape.buckets).map(empty));
        Self {
            shape,
            buckets: buckets.into(),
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

    /// Starts to load the bucket of `time`, and the one before.
    #[inline]
    pub(super) fn prefetch_bucket(&self, time: f64) {
        let today = self.day(time);
        prefetch_to_write(self.bucket(today));
        prefetch(self.bucket(today.wrapping_sub(1)));
    }

    /// Starts to load the node that `start_for` is going to try first.
    #[inline]
    pub(super) fn prefetch_start(&self, time: f64) {
        if let Some((bucket, _)) = self.filed_before(time).next() {
            bucket.last.prefetch();
        }
    }

    /// Starts to load the last nodes of `days` days from that of `from` on, and then those after them.
    #[inline]
    pub(super) fn prefetch_days(&self, from: f64, days: usize) {
        let first = self.day(from);
        let lasts = (0..days as i64).map(|day| &self.bucket(first.wrapping_add(day)).last);
        for steps in 0..PREFETCH_STEPS {
            lasts.clone().for_each(|last| last.prefetch_after(steps));
        }
    }

    /// The buckets of the last few days that point at a node no later than `time`, latest first, each
    /// with its node's time.
    #[inline]
    fn filed_before(&self, time: f64) -> impl Iterator<Item = (&Bucket<K, V>, f64)> {
        let today = self.day(time);
        (0..LOOK_BACK).filter_map(move |back| {
            let day = today.wrapping_sub(back);
            let bucket = self.bucket(day);
            let filed = f64::from_bits(bucket.time.load(Relaxed));
            (filed <= time && self.day(filed) == day).then_some((bucket, filed))
        })
    }
}

impl<K: Timed, V> Calendar<K, V> {
    /// A present node from the last few days whose key is at most `key`.
    pub(super) fn start_for<'a>(&'a self, key: &K, guard: &'a Guard) -> Option<NodeRef<'a, K, V>> {
        let mut stale = 0;
        for (bucket, filed) in self.filed_before(key.time()) {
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
