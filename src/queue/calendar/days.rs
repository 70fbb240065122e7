//! The calendar's pages: unsorted bags of items, stored as chunks of one arena.
//!
//! A `Vec` for each day would keep the capacity of its fullest moment. Chunks go back to a common
//! pool, so memory follows the number of items, and a steady state allocates nothing.

use std::mem::{ManuallyDrop, MaybeUninit};

use crate::memory::{prefer_huge_pages, prefetch};

/// Items in a chunk. Shorter chunks mispredict more branches; longer ones waste more of a sparse
/// day.
const CHUNK: usize = 16;

pub(super) struct Days<T> {
    /// For each day, one past the slot of its newest item, or 0 if it has none. The newest chunk
    /// of a day is initialised up to there, and its older chunks are full. No other slot is
    /// initialised. The length is a power of two.
    ends: Vec<usize>,
    /// The same for the days of the year before, while its items are filed anew.
    retired: Vec<usize>,
    slots: Vec<MaybeUninit<T>>,
    /// For each chunk in use, what `ends` held for its day before it was added.
    older: Vec<usize>,
    free: Vec<usize>,
}

impl<T> Days<T> {
    /// An empty year of a few days.
    pub(super) fn new() -> Self {
        let mut days = Self::holding(Vec::new());
        days.ends = vec![0; 16];
        days
    }

    /// The memory of `items` becomes the arena. Each chunk of them is a day, in a year that is only fit
    /// to be [retired](Self::retire_year).
    pub(super) fn holding(items: Vec<T>) -> Self {
        let (len, mut items) = (items.len(), ManuallyDrop::new(items));
        // SAFETY: `MaybeUninit` has the layout of its contents, and the days below take the items over.
        let mut slots =
            unsafe { Vec::from_raw_parts(items.as_mut_ptr().cast(), len, items.capacity()) };
        let chunks = len.div_ceil(CHUNK);
        slots.reserve_exact(chunks * CHUNK - len);
        slots.resize_with(chunks * CHUNK, MaybeUninit::uninit);
        prefer_huge_pages(&mut slots);
        // The last day is retired first, and the first items are to keep their place in the order.
        let mut ends: Vec<_> = (1..=chunks)
            .rev()
            .map(|chunk| len.min(chunk * CHUNK))
            .collect();
        ends.resize(chunks.next_power_of_two(), 0);
        Self {
            ends,
            retired: Vec::new(),
            slots,
            older: vec![0; chunks],
            free: Vec::new(),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.ends.len()
    }

    #[inline(always)]
    fn page(&self, day: i64) -> usize {
        day as usize & (self.ends.len() - 1)
    }

    #[inline(always)]
    pub(super) fn push(&mut self, day: i64, item: ManuallyDrop<T>) {
        let page = self.page(day);
        let mut slot = self.ends[page];
        if slot.is_multiple_of(CHUNK) {
            slot = self.add_chunk(slot);
        }
        self.slots[slot].write(ManuallyDrop::into_inner(item));
        // Stores complete in order, so one that misses the cache holds up all later ones.
        prefetch(
            self.slots
                .as_ptr()
                .wrapping_add(slot + 1)
                .wrapping_byte_add(size_of::<T>().saturating_sub(1)),
        );
        self.ends[page] = slot + 1;
    }

    /// Links a chunk in front of the full one that ends at `end`, and returns its first slot.
    #[inline]
    fn add_chunk(&mut self, end: usize) -> usize {
        let chunk = self.free.pop().unwrap_or_else(|| self.grow());
        self.older[chunk] = end;
        chunk * CHUNK
    }

    #[cold]
    fn grow(&mut self) -> usize {
        if self.slots.capacity() - self.slots.len() < CHUNK {
            self.slots.reserve_exact(CHUNK + self.slots.len() / 2);
            prefer_huge_pages(&mut self.slots);
        }
        self.slots
            .resize_with(self.slots.len() + CHUNK, MaybeUninit::uninit);
        self.older.push(0);
        self.older.len() - 1
    }

    /// Moves the items of `day` to the end of `out`, in the order in which they were pushed.
    #[inline]
    pub(super) fn take(&mut self, day: i64, out: &mut Vec<T>) {
        let page = self.page(day);
        let end = std::mem::take(&mut self.ends[page]);
        self.take_chunks(end, out);
    }

    /// Begins a year of `days` days, a power of two, in the same memory. The items have to be taken
    /// by [`take_retired`](Self::take_retired).
    pub(super) fn retire_year(&mut self, days: usize) {
        assert!(days.is_power_of_two());
        self.retired = std::mem::replace(&mut self.ends, vec![0; days]);
    }

    /// Moves the items of some day of the year before to `out`. Returns false if no day is left.
    pub(super) fn take_retired(&mut self, out: &mut Vec<T>) -> bool {
        let end = self.retired.pop();
        end.map(|end| self.take_chunks(end, out)).is_some()
    }

    /// Takes out the item that `is_it`, if that is among about the `most` newest of `day`.
    pub(super) fn remove(
        &mut self,
        day: i64,
        most: usize,
        is_it: impl Fn(&T) -> bool,
    ) -> Option<T> {
        let page = self.page(day);
        let ends = self.chunk_ends(self.ends[page]).take(most / CHUNK);
        let mut slots = ends.flat_map(|end| ((end - 1) / CHUNK * CHUNK..end).rev());
        // SAFETY: these are the initialised slots of the day.
        let found = slots.find(|&slot| is_it(unsafe { self.slots[slot].assume_init_ref() }))?;
        drop(slots);
        let newest = self.ends[page] - 1;
        self.slots.swap(found, newest);
        self.ends[page] = newest;
        if newest.is_multiple_of(CHUNK) {
            self.free.push(newest / CHUNK);
            self.ends[page] = self.older[newest / CHUNK];
        }
        // SAFETY: it holds the item that was found, and is no longer part of the day.
        Some(unsafe { self.slots[newest].assume_init_read() })
    }

    /// `end` is that of a day which has just let go of it.
    #[inline]
    fn take_chunks(&mut self, mut end: usize, out: &mut Vec<T>) {
        let count = self.chunks(end).map(<[_]>::len).sum();
        out.reserve(count);
        let mut room = &mut out.spare_capacity_mut()[..count];
        while end != 0 {
            let chunk = (end - 1) / CHUNK;
            let items = &self.slots[chunk * CHUNK..end];
            self.prefetch_chunk(self.older[chunk]);
            self.free.push(chunk);
            end = self.older[chunk];
            let to;
            (room, to) = room.split_at_mut(room.len() - items.len());
            // SAFETY: both slices have this length. The slots have just been unlinked, so the copy
            // is a move.
            unsafe { (to.as_mut_ptr()).copy_from_nonoverlapping(items.as_ptr(), items.len()) };
        }
        // SAFETY: the chunks, which were initialised (see `ends`), have filled all of the room.
        unsafe { out.set_len(out.len() + count) };
    }

    /// The ends of the chunks of the day that has this `end`, newest first.
    fn chunk_ends(&self, end: usize) -> impl Iterator<Item = usize> {
        let linked = |end: usize| (end != 0).then_some(end);
        std::iter::successors(linked(end), move |end| {
            linked(self.older[(end - 1) / CHUNK])
        })
    }

    /// The initialised part of each of those.
    fn chunks(&self, end: usize) -> impl Iterator<Item = &[MaybeUninit<T>]> {
        (self.chunk_ends(end)).map(|end| &self.slots[(end - 1) / CHUNK * CHUNK..end])
    }

    /// Starts loading the full chunk that ends at `end`.
    fn prefetch_chunk(&self, end: usize) {
        let start = self.slots.as_ptr().wrapping_add(end).wrapping_sub(CHUNK);
        (0..CHUNK * size_of::<T>())
            .step_by(64)
            .for_each(|offset| prefetch(start.wrapping_byte_add(offset)));
    }

    /// All items, in the memory that they have. The last ones fill the gaps, and the others stay.
    pub(super) fn into_vec(mut self) -> Vec<T> {
        let mut filled = vec![0; self.older.len()];
        let days = [&mut self.ends, &mut self.retired].map(std::mem::take);
        for end in days
            .into_iter()
            .flatten()
            .flat_map(|end| self.chunk_ends(end))
        {
            filled[(end - 1) / CHUNK] = ((end - 1) % CHUNK + 1) as u8;
        }
        let len: usize = filled.iter().map(|&items| usize::from(items)).sum();
        let starts = || (0..filled.len()).map(|chunk| (chunk * CHUNK, usize::from(filled[chunk])));
        let gaps = starts().flat_map(|(start, items)| start + items..start + CHUNK);
        let last = (starts().rev()).flat_map(|(start, items)| (start..start + items).rev());
        for (gap, item) in gaps.zip(last).take_while(|&(gap, _)| gap < len) {
            self.slots.swap(gap, item);
        }
        let mut slots = ManuallyDrop::new(std::mem::take(&mut self.slots));
        // SAFETY: there were as many items from `len` on as gaps before it, so the first `len` slots are
        // initialised now. No day is left to own them, and `MaybeUninit` has the layout of its contents.
        unsafe { Vec::from_raw_parts(slots.as_mut_ptr().cast(), len, slots.capacity()) }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        let slots = self.ends.iter().flat_map(|&end| self.chunks(end)).flatten();
        // SAFETY: `chunks` yields initialised slots only.
        slots.map(|slot| unsafe { slot.assume_init_ref() })
    }
}

impl<T> Drop for Days<T> {
    fn drop(&mut self) {
        if !std::mem::needs_drop::<T>() {
            return;
        }
        let mut items = Vec::new();
        for day in 0..self.count() {
            self.take(day as i64, &mut items);
            items.clear();
        }
        // Only a panic leaves any.
        while self.take_retired(&mut items) {
            items.clear();
        }
    }
}
