//! Fits a calendar to its items: the width of a day, and the length of the year.

use super::days::Days;
use super::late::Late;
use super::scale::Scale;
use super::{CalendarQueue, FEW, Timed, sort};

/// The items that a day should hold: enough to spread the cost of opening it and to keep the days
/// that are being written in the cache, few enough that a new item seldom falls on it.
pub(super) fn items_per_day(len: usize) -> usize {
    len.isqrt().max(len / 256).clamp(4, 2048)
}

impl<T: Timed> CalendarQueue<T> {
    /// Takes the items that are not in the year.
    pub(super) fn take_unbagged(&mut self) -> Vec<T> {
        let mut items = std::mem::take(&mut self.today);
        items.append(&mut self.unfiled);
        items.extend(std::mem::replace(&mut self.late, Late::new()).into_items());
        items.extend(std::mem::take(&mut self.far).into_iter().map(|item| item.0));
        items
    }

    #[inline(never)]
    fn take_all(&mut self) -> Vec<T> {
        let mut items = self.take_unbagged();
        items.reserve_exact(self.len - items.len());
        crate::memory::prefer_huge_pages(&mut items);
        for day in 0..self.year.count() {
            self.year.take(day as i64, &mut items);
        }
        self.len = 0;
        items
    }

    /// Whether it is a quarter of the way to a refit that is long enough to notice.
    pub(crate) fn nears_refit(&self) -> bool {
        let has_grown = self.len > self.fitted_len + self.fitted_len / 4;
        self.len > FEW * FEW && (has_grown || self.waste.calls_for_refit(self.len / 4))
    }

    /// Unless most items are gone, they move day by day within the memory that they have. Touching new
    /// memory would take longer than all the rest.
    #[cold]
    pub(crate) fn refit(&mut self) {
        crate::sync::count(crate::sync::Work::Item, self.len);
        if self.len < FEW.max(self.fitted_len / 4) {
            let items = self.take_all();
            return self.load(items);
        }
        let mut times = Vec::with_capacity(self.len);
        self.iter().for_each(|item| times.push(item.time()));
        let (items, days) = (self.take_unbagged(), self.fit(times));
        self.file_anew(items, days, Some);
    }

    /// Passes all items through `change`, which must not alter their order, and keeps what it returns.
    pub(crate) fn filter_map(&mut self, change: impl FnMut(T) -> Option<T>) {
        crate::sync::count(crate::sync::Work::Item, self.len);
        if self.len < FEW || self.few > 0 {
            let items = self.take_all().into_iter().filter_map(change).collect();
            return self.load(items);
        }
        let items = self.take_unbagged();
        self.file_anew(items, self.year.count(), change);
    }

    /// Files `items` and those of the year, as far as `change` leaves them, in a new year of `days`.
    fn file_anew(
        &mut self,
        mut items: Vec<T>,
        days: usize,
        mut change: impl FnMut(T) -> Option<T>,
    ) {
        self.year.retire_year(days);
        let mut kept = 0;
        loop {
            self.file((items.drain(..).filter_map(&mut change)).inspect(|_| kept += 1));
            if !self.year.take_retired(&mut items) {
                break;
            }
        }
        self.len = kept;
        self.waste.forget();
    }

    /// Fits the calendar, which is empty, to `items` and files them.
    #[inline(never)]
    pub(super) fn load(&mut self, mut items: Vec<T>) {
        let len = items.len();
        if len < FEW {
            self.adopt(Scale::ONE_DAY, len);
            (self.few, self.year) = (FEW, Days::new());
            self.turn_to(1);
            sort::sort_by_comparing(&mut items);
            (self.len, self.today) = (len, items);
        } else {
            let days = self.fit(items.iter().map(T::time).collect());
            (self.len, self.year) = (len, Days::holding(items));
            self.file_anew(Vec::new(), days, Some);
        }
    }

    /// Starts over at day 0 for items with these `times`. Returns the days that the year should have.
    fn fit(&mut self, mut times: Vec<f64>) -> usize {
        let per_day = items_per_day(times.len());
        let scale = self.scale.refit(&mut times, per_day);
        self.adopt(scale, times.len());
        self.few = 0;
        self.turn_to(0);
        scale.days_in_year(&times, self.per_day)
    }

    fn adopt(&mut self, scale: Scale, len: usize) {
        self.waste.refitted(self.scale, scale);
        (self.scale, self.fitted_len, self.per_day) = (scale, len, items_per_day(len));
    }
}
