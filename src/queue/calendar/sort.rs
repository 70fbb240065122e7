//! Sorts one day of the calendar, in linear time when its items are spread over the day.

use crate::queue::Timed;

/// With more swaps than this for each item, insertion sort loses to a comparison sort.
const MOST_SWAPS: usize = 4;

/// Maps the times of some items to about 0 to 1, as `(time - origin) * scale + offset`.
pub(super) struct Span {
    pub(super) origin: f64,
    pub(super) scale: f64,
    pub(super) offset: f64,
}

#[inline(never)]
fn sort_by_comparing<T: Ord>(items: &mut [T]) {
    items.sort_unstable_by(|a, b| b.cmp(a));
}

/// A distribution sort, with its buffers.
#[derive(Default)]
pub(super) struct Sorter {
    /// The bin of each item, and its rank within the bin.
    places: Vec<(u32, u32)>,
    bins: Vec<u32>,
}

impl Sorter {
    /// Moves `items` into the empty `sorted`, greatest first. `span` decides the speed, never the result.
    #[inline(never)]
    pub(super) fn sort<T: Timed>(&mut self, items: &mut Vec<T>, sorted: &mut Vec<T>, span: Span) {
        assert!(sorted.is_empty());
        let count = items.len();
        let highest = if !(4..1 << 28).contains(&count) {
            u32::MAX
        } else if count > 16 && items.iter().all(|item| item.time() == items[0].time()) {
            self.count_ties(items)
        } else {
            self.count_bins(items, |item| {
                (item.time() - span.origin) * span.scale + span.offset
            })
        };
        if highest == u32::MAX || highest as usize > count / 2 {
            std::mem::swap(items, sorted);
            return sort_by_comparing(sorted);
        }

        let mut before = 0;
        for bin in &mut self.bins {
            before += std::mem::replace(bin, before);
        }
        sorted.reserve(count);
        // SAFETY: `places` has an entry for each item. The ranks within a bin are distinct and
        // below its size, so with the prefix sums they are a permutation of `0..count`: each item
        // is moved once and each slot written once. Nothing in between can panic.
        unsafe {
            for (index, &(bin, rank)) in self.places.iter().enumerate() {
                let ascending = (self.bins.get_unchecked(bin as usize) + rank) as usize;
                let to = sorted.as_mut_ptr().add(count - 1 - ascending);
                to.copy_from_nonoverlapping(items.as_ptr().add(index), 1);
            }
            items.set_len(0);
            sorted.set_len(count);
        }

        // Insertion sort finishes the job, unless crowded bins or a wrong position make it slow.
        let mut budget = MOST_SWAPS * count;
        for next in 1..count {
            let mut at = next;
            while at > 0 && sorted[at - 1] < sorted[at] {
                sorted.swap(at - 1, at);
                at -= 1;
                budget = budget.saturating_sub(1);
            }
            if budget == 0 {
                return sort_by_comparing(sorted);
            }
        }
    }

    /// [`count_bins`](Self::count_bins) for items of one time. The halves of their ranks are scaled
    /// apart, so that two steps or priorities do not crowd all senders into two bins.
    fn count_ties<T: Timed>(&mut self, items: &[T]) -> u32 {
        let halves = |item: &T| [(item.tie_rank() >> 32) as u32, item.tie_rank() as u32];
        let (mut least, mut most) = ([u32::MAX; 2], [0; 2]);
        for [upper, lower] in items.iter().map(halves) {
            least = [least[0].min(upper), least[1].min(lower)];
            most = [most[0].max(upper), most[1].max(lower)];
        }
        let scale = [0, 1].map(|half| (f64::from(most[half] - least[half]) + 1.0).recip());
        self.count_bins(items, |item| {
            let [upper, lower] = halves(item);
            let within = f64::from(lower.wrapping_sub(least[1])) * scale[1];
            (f64::from(upper.wrapping_sub(least[0])) + within) * scale[0]
        })
    }

    /// Fills `places`, leaves the size of each bin in `bins`, and returns the highest rank.
    #[inline]
    fn count_bins<T>(&mut self, items: &[T], position: impl Fn(&T) -> f64) -> u32 {
        // Three bins an item leave about one item in twelve out of order.
        let bin_count = 3 * items.len();
        let scale = bin_count as f64;
        let bin = |item| super::scale::floor(position(item) * scale, bin_count as i64 - 1) as u32;
        self.places.clear();
        self.places.extend(items.iter().map(|item| (bin(item), 0)));
        self.rank(bin_count)
    }

    /// A loop of its own, so that no count waits for the arithmetic of the one before.
    fn rank(&mut self, bin_count: usize) -> u32 {
        self.bins.clear();
        self.bins.resize(bin_count, 0);
        let bins = &mut self.bins[..];
        let mut highest = 0;
        for (bin, rank) in &mut self.places {
            *rank = bins[*bin as usize];
            bins[*bin as usize] += 1;
            highest = highest.max(*rank);
        }
        highest
    }
}
