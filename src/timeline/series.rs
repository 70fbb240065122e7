//! A series over any length of time, in bounded space.

/// More than a screen has pixels across, so that the overview of a whole run loses nothing.
pub(super) const CAPACITY: usize = 4096;

/// Nanoseconds since the timeline's epoch.
pub(super) type Nanos = u64;

/// What an entry of a series says.
pub(super) trait Sum: Copy {
    /// Makes this stand for the entry after it too.
    fn absorb(&mut self, later: Self);
}

#[derive(Clone, Copy)]
pub(super) struct Entry<T> {
    pub(super) start: Nanos,
    pub(super) end: Nanos,
    pub(super) sum: T,
}

impl<T: Sum> Entry<T> {
    /// Takes in `later`, if both together are shorter than `resolution`.
    #[inline]
    fn absorb(&mut self, later: &Self, resolution: Nanos) -> bool {
        let fits = later.end.saturating_sub(self.start) < resolution;
        if fits {
            self.end = self.end.max(later.end);
            self.sum.absorb(later.sum);
        }
        fits
    }
}

/// Entries in order of time. Whenever it is full, the resolution doubles until half of the room is
/// free. An entry that is longer than the resolution stays as it was.
#[derive(Clone)]
pub(super) struct Series<T> {
    entries: Vec<Entry<T>>,
    resolution: Nanos,
}

impl<T> Default for Series<T> {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            resolution: 0,
        }
    }
}

impl<T: Sum> Series<T> {
    #[inline]
    pub(super) fn push(&mut self, start: Nanos, end: Nanos, sum: T) {
        let (entry, resolution) = (Entry { start, end, sum }, self.resolution);
        let last = self.entries.last_mut();
        if !last.is_some_and(|last| last.absorb(&entry, resolution)) {
            self.entries.push(entry);
            if self.entries.len() == CAPACITY {
                self.shrink_to(CAPACITY / 2);
            }
        }
    }

    /// Lowers the resolution until at most `most` entries are left, or one. Returns their number.
    #[cold]
    pub(super) fn shrink_to(&mut self, most: usize) -> usize {
        while self.entries.len() > most.max(1) {
            let resolution = (2 * self.resolution).max(1);
            self.entries
                .dedup_by(|later, earlier| earlier.absorb(later, resolution));
            self.resolution = resolution;
        }
        self.entries.len()
    }

    pub(super) fn entries(&self) -> &[Entry<T>] {
        &self.entries
    }
}
