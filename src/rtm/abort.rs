//! Why transactions abort.

use std::ops::AddAssign;

// The status word that an abort leaves in eax.
const EXPLICIT: u32 = 1 << 0;
const CONFLICT: u32 = 1 << 2;
const CAPACITY: u32 = 1 << 3;
const CODE_SHIFT: u32 = 24;

// The codes of our explicit aborts. They avoid 0xfd to 0xff, which glibc's lock elision uses.
pub(super) const CODE_TOO_EARLY: u32 = 0x54;
pub(super) const CODE_UNWINDING: u32 = 0x55;
pub(super) const CODE_CONFLICT: u32 = 0x56;

/// Why one transaction aborted. The fields of [`Aborts`] describe the causes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Abort {
    TooEarly,
    Conflict,
    Capacity,
    Other,
}

impl Abort {
    /// Decodes a status word, in which any number of causes may be set, including none.
    ///
    /// Capacity outranks conflict because it is the one that a retry is unlikely to cure.
    #[inline]
    pub(super) fn from_status(status: u32) -> Self {
        if status & EXPLICIT != 0 {
            match status >> CODE_SHIFT {
                CODE_TOO_EARLY => Self::TooEarly,
                CODE_CONFLICT => Self::Conflict,
                _ => Self::Other,
            }
        } else if status & CAPACITY != 0 {
            Self::Capacity
        } else if status & CONFLICT != 0 {
            Self::Conflict
        } else {
            Self::Other
        }
    }
}

/// Aborted transactions, counted by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Aborts {
    /// The event was not yet safe when the engine stopped waiting, so the engine aborted it.
    pub too_early: u64,
    /// Another thread touched a cache line that the transaction used, and one of the two wrote it;
    /// or the event's LP had gone to another worker.
    pub conflict: u64,
    /// The transaction touched more cache lines than the CPU can track.
    pub capacity: u64,
    /// An interrupt, a system call, a page fault, a panic, or an instruction that RTM forbids.
    pub other: u64,
}

impl Aborts {
    /// The aborts of every cause.
    pub fn total(&self) -> u64 {
        self.too_early + self.conflict + self.capacity + self.other
    }

    #[inline]
    pub(crate) fn count(&mut self, abort: Abort) {
        match abort {
            Abort::TooEarly => self.too_early += 1,
            Abort::Conflict => self.conflict += 1,
            Abort::Capacity => self.capacity += 1,
            Abort::Other => self.other += 1,
        }
    }
}

impl AddAssign for Aborts {
    fn add_assign(&mut self, more: Self) {
        self.too_early += more.too_early;
        self.conflict += more.conflict;
        self.capacity += more.capacity;
        self.other += more.other;
    }
}

#[cfg(test)]
mod tests;
