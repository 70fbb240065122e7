//! Keeping the calendar fitted to the elements.
//!
//! A resize hangs an empty successor on the calendar in use. Threads then take turns to sweep
//! stretches of the list into it, and the one that reaches the end puts it in use. The sweep's
//! progress is the successor's last fence, so any thread can go on where another stalled. Pushes
//! use the old calendar meanwhile. The few that land behind the sweep go unrecorded, which costs
//! their neighbours a step.

use std::ptr;

use crossbeam_utils::CachePadded;

use super::Pinned;
use super::calendar::{Calendar, Shape};
use super::probe;
use crate::queue::Timed;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};

/// How much work, in operations and search steps, a handle does between reviews. A review writes
/// one shared line.
pub(super) const REVIEW_PERIOD: usize = 1024;

/// How many nodes a thread sweeps in one turn: enough that few pushes fall within a resize.
const SWEEP: usize = if cfg!(loom) { 2 } else { 4 * REVIEW_PERIOD };

/// A sweep leaves a fence on one node in this many. Searches add more where they need them.
const SWEEP_STRIDE: usize = if cfg!(loom) { 2 } else { 64 };

/// The ring has room for this many times the elements, at the density of the front. With
/// exponential delays, 2% of the pushes then fall beyond it.
const YEAR: usize = 4;

const MIN_BUCKETS: usize = if cfg!(loom) { 2 } else { 64 };

/// The spacing is the median over this many groups of this many elements at the front. Its error
/// is about 15%, well within the factor of two that starts a resize.
const GROUPS: usize = 9;
const GROUP: usize = if cfg!(loom) { 1 } else { 8 };

/// Stale fences or removed nodes that are too few to be worth a resize.
const SLACK: usize = 256;

/// Owns the calendar in use and its successor.
pub(super) struct Calendars<K, V> {
    /// Never null. A calendar that has been replaced is freed by the collector.
    in_use: AtomicPtr<Calendar<K, V>>,
    /// Work reported since the fit was last checked.
    work: CachePadded<AtomicUsize>,
}

impl<K, V> Calendars<K, V> {
    pub(super) fn new() -> Self {
        let first = Calendar::new(Shape {
            buckets: MIN_BUCKETS,
            days_per_time: 1.0,
        });
        Self {
            in_use: AtomicPtr::new(Box::into_raw(Box::new(first))),
            work: CachePadded::new(AtomicUsize::new(0)),
        }
    }
}

impl<K, V> Drop for Calendars<K, V> {
    fn drop(&mut self) {
        let mut at = self.in_use.load(Acquire);
        while !at.is_null() {
            // SAFETY: both came from `Box::into_raw`, and neither has gone to the collector.
            at = unsafe { Box::from_raw(at) }.successor.load(Acquire);
        }
    }
}

impl<K: Timed + Copy, V> Pinned<'_, K, V> {
    pub(super) fn calendar(&self) -> &Calendar<K, V> {
        // SAFETY: the pin keeps a replaced calendar alive. Pairs with `finish_resize`.
        unsafe { &*self.queue().calendars.in_use.load(Acquire) }
    }

    /// Takes a turn at the resize under way, or reports `work` and starts one if it is due.
    ///
    /// The fit is checked once per as much work as there are elements, which pays for the sweep.
    #[cold]
    pub(super) fn review(&self, work: usize) {
        let calendar = self.calendar();
        if self.sweep(calendar) {
            return;
        }
        let reported = &self.queue().calendars.work;
        let count = self.queue().census.count();
        // The swap picks one thread of those that find it due.
        if reported.fetch_add(work, Relaxed) + work < count.present
            || reported.swap(0, Relaxed) < count.present
        {
            return;
        }
        let (old, new) = (calendar.shape, self.ideal_shape(count.present));
        if !(old.buckets / 2..=old.buckets).contains(&new.buckets)
            || !(0.5..=2.0).contains(&(new.days_per_time / old.days_per_time))
            || calendar.fences.made() > count.present / 3 + SLACK
            || count.litter > count.present + SLACK
        {
            self.start_resize(calendar, new);
            self.sweep(calendar);
        }
    }

    /// Resizes whatever the fit, and sees it through.
    pub(super) fn resize_now(&self) {
        let calendar = self.calendar();
        let present = self.queue().census.count().present;
        self.start_resize(calendar, self.ideal_shape(present));
        while ptr::eq(self.calendar(), calendar) {
            self.sweep(calendar);
        }
    }

    fn ideal_shape(&self, present: usize) -> Shape {
        let per_bucket = self.queue().events_per_bucket;
        let mut days_per_time = 1.0 / (self.spacing() * per_bucket as f64);
        if !days_per_time.is_normal() {
            days_per_time = self.calendar().shape.days_per_time;
        }
        Shape {
            buckets: (YEAR * present / per_bucket)
                .next_power_of_two()
                .max(MIN_BUCKETS),
            days_per_time,
        }
    }

    /// The typical time between elements at the front, or 0 if they all tie. Being a median, it is
    /// not swayed by a long gap.
    fn spacing(&self) -> f64 {
        let nodes = std::iter::successors(self.gap_at(None).end, |&node| self.after(node));
        let marks = nodes.step_by(GROUP).take(GROUPS + 1);
        let times: Vec<f64> = marks.map(|node| node.key().time()).collect();
        let spans = times.windows(2).map(|pair| pair[1] - pair[0]);
        let mut spans: Vec<f64> = spans.filter(|&span| span > 0.0).collect();
        spans.sort_unstable_by(f64::total_cmp);
        let median = spans.get(spans.len().saturating_sub(1) / 2);
        median.map_or(0.0, |span| span / GROUP as f64)
    }

    /// Gives `calendar` a successor, unless it has one.
    pub(super) fn start_resize(&self, calendar: &Calendar<K, V>, shape: Shape) {
        let new = Box::into_raw(Box::new(Calendar::new(shape)));
        probe::step();
        // Pairs with the load in `sweep`.
        let hung = (calendar.successor).compare_exchange(ptr::null_mut(), new, AcqRel, Acquire);
        if hung.is_err() {
            // SAFETY: no other thread has seen it.
            drop(unsafe { Box::from_raw(new) });
        }
    }

    /// Files one stretch of the list in the successor of `old`, cutting out the removed nodes on
    /// the way. Returns `false` if there is no successor.
    pub(super) fn sweep(&self, old: &Calendar<K, V>) -> bool {
        let successor = old.successor.load(Acquire);
        // SAFETY: `old` was in use under this pin, so its successor was not replaced before it.
        let Some(new) = (unsafe { successor.as_ref() }) else {
            return false;
        };
        let mut place = new.fences.last(|_| true, &self.guard);
        for swept in 1..=SWEEP {
            let gap = self.gap_at(place);
            self.cut(&gap);
            if let Some(node) = place {
                new.file(node, gap.end);
            }
            place = gap.end;
            match place {
                Some(node) if swept % SWEEP_STRIDE == 0 => new.fences.add(node),
                Some(_) => {}
                None => {
                    self.finish_resize(old, successor);
                    break;
                }
            }
        }
        true
    }

    fn finish_resize(&self, old: &Calendar<K, V>, new: *mut Calendar<K, V>) {
        let in_use = &self.queue().calendars.in_use;
        let old = ptr::from_ref(old).cast_mut();
        probe::step();
        // Pairs with the load in `calendar`.
        if let Ok(old) = in_use.compare_exchange(old, new, AcqRel, Acquire) {
            // SAFETY: this thread alone replaced it, and later pins cannot reach it. Dropping a
            // calendar reads no key and no node.
            unsafe { (self.guard).defer_unchecked(move || drop(Box::from_raw(old))) };
            // A calendar is large, so it should not wait for this handle's garbage to pile up.
            self.guard.flush();
        }
    }
}
