//! A calendar queue for one thread, after Brown, "Calendar Queues: A Fast O(1) Priority Queue
//! Implementation for the Simulation Event Set Problem".
//!
//! A day is an unsorted bag until it comes, and is then sorted once, so mass ties cost one sort
//! and not a quadratic number of steps. The year does not wrap: items beyond it wait in a heap, and
//! an empty year is jumped. An item for today or earlier goes on top of the sorted day if it is the
//! least of all, as a send without delay mostly is, and otherwise waits in [`Late`]. Should the width of a
//! day be wrong, the queue is at worst a binary heap until it has refitted itself.
//!
//! A handful of items need no calendar. All time is then one day, which is kept sorted.

mod days;
mod fit;
mod late;
mod scale;
mod sort;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::ManuallyDrop;

use self::days::Days;
use self::fit::items_per_day;
use self::late::Late;
use self::scale::{Scale, Waste};
pub(crate) use self::sort::Sorter;
use super::Timed;
use crate::memory;

/// A priority queue that takes amortised constant time per operation on the events of a
/// simulation. It sizes itself, and accepts items earlier than the last one it returned.
///
/// ```
/// use xwarp::queue::{CalendarQueue, Timed};
///
/// #[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
/// struct Tick(u32);
///
/// impl Timed for Tick {
///     fn time(&self) -> f64 {
///         self.0.into()
///     }
/// }
///
/// let mut queue = CalendarQueue::new();
/// queue.push(Tick(7));
/// queue.push(Tick(3));
/// assert_eq!(queue.pop(), Some(Tick(3)));
/// ```
pub struct CalendarQueue<T> {
    /// Items of `day` or earlier, least last.
    today: Vec<T>,
    /// Items pushed for `day` or earlier since it was sorted.
    late: Late<T>,
    /// Items for the `year.count()` days after `day`.
    year: Days<T>,
    /// Items for later than `day` that have not been filed yet. Filing them in a batch keeps the
    /// stores to unpredictable places, which stall later loads, out of the caller's loop.
    unfiled: Vec<T>,
    /// The position from which an item is surely later than `day`, or NaN if that cannot be told.
    tomorrow: f64,
    /// Items that lay beyond the year when they were pushed. All are later than `day`.
    far: BinaryHeap<Reverse<T>>,
    day: i64,
    len: usize,
    scale: Scale,
    /// The length that `scale` and `year` were chosen for.
    fitted_len: usize,
    per_day: usize,
    /// [`FEW`] while all time is one day, and otherwise 0.
    few: usize,
    waste: Waste,
    unsorted: Vec<T>,
    sorter: Sorter,
}

/// Up to about this length, a hold costs less in a sorted list than in the calendar.
const FEW: usize = 32;

impl<T: Timed> CalendarQueue<T> {
    /// An empty queue.
    #[inline(never)]
    pub fn new() -> Self {
        Self {
            today: Vec::new(),
            late: Late::new(),
            year: Days::new(),
            unfiled: Vec::new(),
            tomorrow: 2.0,
            far: BinaryHeap::new(),
            day: 1,
            len: 0,
            scale: Scale::ONE_DAY,
            fitted_len: 0,
            per_day: items_per_day(0),
            few: FEW,
            waste: Waste::new(),
            unsorted: Vec::new(),
            sorter: Sorter::default(),
        }
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no item.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds an item.
    #[inline(always)]
    pub fn push(&mut self, item: T) {
        let item = ManuallyDrop::new(item);
        crate::sync::count(crate::sync::Work::Item, 1);
        if self.len < self.few {
            self.len += 1;
            return sort::insert(&mut self.today, item);
        }
        // Every item takes the same way, which lets it stay in registers: see `memory::push`.
        let can_wait = self.scale.position(item.time()) >= self.tomorrow;
        let is_next = !can_wait && self.today.last().is_some_and(|next| *item < *next);
        let place = if is_next {
            &mut self.today
        } else {
            &mut self.unfiled
        };
        memory::push(place, item);
        self.len += 1;
        if !is_next && (!can_wait || self.unfiled.len() >= 2 * self.per_day) {
            self.file_now(can_wait);
        }
    }

    /// The least item. Finding it may turn the calendar's pages, hence `&mut self`.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<&T> {
        self.settle_front();
        self.today.last()
    }

    /// Sees that `today` ends with the least item, if there is one.
    #[inline(always)]
    fn settle_front(&mut self) {
        match (self.today.last(), self.late.least()) {
            (Some(_), None) => {}
            (Some(today), Some(late)) if today <= late => {}
            _ => self.bring_least_to_front(),
        }
    }

    /// Removes the least item.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        self.pop_if(|_| true)
    }

    /// Removes the least item if it meets `condition`.
    #[inline(always)]
    pub fn pop_if(&mut self, condition: impl FnOnce(&T) -> bool) -> Option<T> {
        self.peek().filter(|&item| condition(item))?;
        self.len -= 1;
        self.today.pop()
    }

    /// The items, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let heaps = self.far.iter().map(|item| &item.0).chain(self.late.iter());
        self.today
            .iter()
            .chain(&self.unfiled)
            .chain(heaps)
            .chain(self.year.iter())
    }

    /// The items, in no particular order.
    pub fn into_vec(mut self) -> Vec<T> {
        let unbagged = self.take_unbagged();
        let mut items = self.year.into_vec();
        items.reserve_exact(unbagged.len());
        items.extend(unbagged);
        items
    }

    /// Those of the items that are in the year, which takes next to no memory. It drops the others.
    pub(crate) fn into_most(self) -> Vec<T> {
        self.year.into_vec()
    }

    /// A guess at what `pop` returns after `skipped` other calls, for prefetching.
    #[inline(always)]
    pub(crate) fn upcoming(&self, skipped: usize) -> Option<&T> {
        self.today.get(self.today.len().wrapping_sub(skipped + 1))
    }

    /// The least item, and [`upcoming`](Self::upcoming). With [`drop_least`](Self::drop_least), this
    /// is `pop` without a copy. An enum that is moved out through an `Option` is copied in overlapping
    /// pieces, and reading those stalls.
    #[inline(always)]
    pub(crate) fn peek_ahead(&mut self, skipped: usize) -> Option<(&T, Option<&T>)> {
        self.settle_front();
        let (least, rest) = self.today.split_last()?;
        Some((least, rest.get(rest.len().wrapping_sub(skipped + 1))))
    }

    /// Drops the item that has just been peeked at.
    #[inline(always)]
    pub(crate) fn drop_least(&mut self) {
        self.len -= 1;
        self.today.truncate(self.today.len() - 1);
    }

    /// Readies an empty queue for items that are earlier than those it had.
    #[inline(always)]
    pub(crate) fn rewind(&mut self) {
        if self.few == 0 {
            self.refit();
        }
    }

    /// Takes out the item of this `time` that `is_it`, if that needs no long search. As a rule that is so
    /// for one that has just been pushed.
    pub(crate) fn remove_recent(&mut self, time: f64, is_it: impl Fn(&T) -> bool) -> Option<T> {
        const MOST_LOOKS: usize = 64;
        self.file_batch();
        let day = self.scale.day(time);
        let item = if day > self.day {
            self.year.remove(day, MOST_LOOKS, is_it)?
        } else {
            let skipped = self.today.iter().rev().take(MOST_LOOKS).position(is_it)?;
            self.today.remove(self.today.len() - 1 - skipped)
        };
        self.len -= 1;
        Some(item)
    }

    /// Files all unfiled items, or only the newest.
    #[inline(never)]
    fn file_now(&mut self, all: bool) {
        if all {
            self.file_batch();
        } else {
            let newest = self.unfiled.pop();
            self.file(newest);
        }
        if self.waste.calls_for_refit(self.len) {
            self.refit();
        }
    }

    /// Moves items that are counted in `len` to where they belong.
    #[inline]
    fn file(&mut self, items: impl IntoIterator<Item = T>) {
        let (scale, first_day) = (self.scale, self.day + 1);
        for item in items.into_iter().map(ManuallyDrop::new) {
            let day = scale.day(item.time());
            if ((day - first_day) as u64) < self.year.count() as u64 {
                self.year.push(day, item);
            } else {
                self.waste.add(Waste::HEAP_PUSH);
                let item = ManuallyDrop::into_inner(item);
                if day < first_day {
                    self.late.push(item);
                } else {
                    self.far.push(Reverse(item));
                }
            }
        }
    }

    #[inline(never)]
    fn file_batch(&mut self) {
        let mut unfiled = std::mem::take(&mut self.unfiled);
        self.file(unfiled.drain(..));
        self.unfiled = unfiled;
    }

    fn turn_to(&mut self, day: i64) {
        self.day = day;
        self.tomorrow = if day < 1 << f64::MANTISSA_DIGITS {
            (day + 1) as f64
        } else {
            f64::NAN
        };
    }

    /// Called when `today` does not end with the least item.
    #[inline(never)]
    fn bring_least_to_front(&mut self) {
        if self.late.least().is_none() {
            self.open_next_day();
        }
        if let Some(late) = self.late.least()
            && self.today.last().is_none_or(|today| late < today)
        {
            self.late.release(&mut self.today, &mut self.sorter);
        }
    }

    fn open_next_day(&mut self) {
        if self.len == 0 {
            return;
        }
        self.file_batch();
        let resized = self.len > 2 * self.fitted_len + 16 || self.len + 16 < self.fitted_len / 4;
        if self.len <= FEW / 2 {
            self.waste.add(Waste::HEAP_PUSH * self.len);
        }
        if resized || self.waste.calls_for_refit(self.len) {
            self.refit();
            if self.late.least().is_some() || !self.today.is_empty() {
                return;
            }
        }

        let far_day = |queue: &Self| queue.far.peek().map(|item| queue.scale.day(item.0.time()));
        if self.len == self.far.len() {
            self.day = far_day(self).map_or(self.day, |day| day - 1);
        }
        let last_day = self.day + self.year.count() as i64;
        while self.unsorted.is_empty() {
            if self.day == last_day {
                // A comparison has panicked, and took items with it that are still counted.
                self.len = self.far.len();
                self.turn_to(self.day);
                return self.open_next_day();
            }
            self.day += 1;
            self.waste.add(1);
            self.year.take(self.day, &mut self.unsorted);
            while far_day(self).is_some_and(|day| day <= self.day) {
                self.unsorted.extend(self.far.pop().map(|item| item.0));
            }
        }
        self.turn_to(self.day);

        let count = self.unsorted.len();
        let excess = count.saturating_sub(8 * self.per_day);
        crate::sync::count(crate::sync::Work::Item, excess);
        self.waste.add(Waste::DAY + 2 * excess);
        self.waste.excuse(count);
        let span = self.scale.span(self.day);
        self.sorter.sort(&mut self.unsorted, &mut self.today, span);
    }
}

impl<T: Timed> Default for CalendarQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Timed> From<Vec<T>> for CalendarQueue<T> {
    fn from(items: Vec<T>) -> Self {
        let mut queue = Self::new();
        queue.load(items);
        queue
    }
}

impl<T> std::fmt::Debug for CalendarQueue<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("CalendarQueue")
            .field("len", &self.len)
            .finish_non_exhaustive()
    }
}
