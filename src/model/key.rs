//! The order of events.

use super::{LpId, Time};
use crate::memory::reread;
use crate::queue::Timed;

/// An event's place in the one order that every engine follows. Keys are unique among the events
/// of a run that are not undone.
///
/// | Word | Bits, from the highest |
/// |---|---|
/// | `time` | the time, which is never negative, so that its bits order as it does |
/// | `high` | step (32), priority plus 2<sup>15</sup> (16), upper half of the sender (16) |
/// | `low` | lower half of the sender (16), the sender's send count, from 1 (48) |
///
/// A key also serves as an exclusive bound: "everything before this".
///
/// A [`Timer`](super::Timer) is serialised as these three words, so snapshots depend on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Key {
    time: u64,
    high: u64,
    low: u64,
}

impl Key {
    /// Before every event. Inits run under this key.
    pub(crate) const MIN: Self = Self::start_of(0.0);
    /// After every event.
    pub(crate) const MAX: Self = Self::start_of(Time::INFINITY);
    pub(crate) const MAX_COUNT: u64 = (1 << 48) - 1;
    /// The sender of an event from outside the model. No LP has this number.
    pub(crate) const OUTSIDE: u32 = u32::MAX;

    #[inline(always)]
    pub(crate) fn new(time: Time, step: u32, priority: i16, sender: u32, count: u64) -> Self {
        debug_assert!(
            time.is_finite() && time.is_sign_positive() && (1..=Self::MAX_COUNT).contains(&count)
        );
        let (priority, sender) = (u64::from(priority as u16 ^ 0x8000), u64::from(sender));
        Self {
            time: time.to_bits(),
            high: u64::from(step) << 32 | priority << 16 | sender >> 16,
            low: sender << 48 | count,
        }
    }

    /// The bound between the events before `time`, which is not negative, and all others.
    #[inline]
    pub(crate) const fn start_of(time: Time) -> Self {
        Self {
            time: time.abs().to_bits(),
            high: 0,
            low: 0,
        }
    }

    /// The bound just after this key.
    #[inline]
    pub(crate) fn next(self) -> Self {
        let rest = (u128::from(self.high) << 64 | u128::from(self.low)).saturating_add(1);
        Self {
            time: self.time,
            high: (rest >> 64) as u64,
            low: rest as u64,
        }
    }

    /// The bound before which nothing from this event on can send an event to another LP.
    ///
    /// Rounding does not break it: a sum of floats never falls when a term grows.
    #[inline]
    pub(crate) fn horizon(self, lookahead: Time) -> Self {
        let time = self.time() + lookahead;
        if time > self.time() {
            Self::start_of(time)
        } else {
            self.next()
        }
    }

    /// `*self = self.max(other)`, as a branch, which is cheaper where it is predictable.
    #[inline(always)]
    pub(crate) fn raise_to(&mut self, other: Self) {
        if other.time >= self.time && (other.time > self.time || other > *self) {
            *self = other;
        }
    }

    /// A copy that is read word by word: see [`reread`].
    #[inline(always)]
    pub(crate) fn reread(&self) -> Self {
        Self {
            time: reread(&self.time),
            high: reread(&self.high),
            low: reread(&self.low),
        }
    }

    #[inline(always)]
    pub(crate) fn time(self) -> Time {
        Time::from_bits(self.time)
    }

    #[inline]
    pub(crate) fn to_words(self) -> [u64; 3] {
        [self.time, self.high, self.low]
    }

    #[inline]
    pub(crate) fn from_words([time, high, low]: [u64; 3]) -> Self {
        Self { time, high, low }
    }

    #[inline]
    pub(crate) fn step(self) -> u32 {
        (self.high >> 32) as u32
    }

    /// The step of an event for `time` that has to come after this one, unless there is no room.
    #[inline]
    pub(crate) fn step_at(self, time: Time) -> Option<u32> {
        if time == self.time() && self.is_event() {
            self.step().checked_add(1)
        } else {
            Some(0)
        }
    }

    /// Whether it is the key of an event, and not [`MIN`](Self::MIN) or another start of a time.
    #[inline]
    fn is_event(self) -> bool {
        self.count() != 0
    }

    /// The LP that sent the event, if one did.
    #[inline]
    pub(crate) fn origin(self) -> Option<LpId> {
        (self.is_event() && self.sender() != Self::OUTSIDE).then(|| self.sender() as LpId)
    }

    #[cfg(feature = "serde")]
    pub(crate) fn priority(self) -> i16 {
        ((self.high >> 16) as u16 ^ 0x8000) as i16
    }

    #[inline]
    pub(crate) fn sender(self) -> u32 {
        (self.high << 16 | self.low >> 48) as u32
    }

    #[inline]
    pub(crate) fn count(self) -> u64 {
        self.low & Self::MAX_COUNT
    }
}

impl Timed for Key {
    #[inline(always)]
    fn time(&self) -> f64 {
        Key::time(*self)
    }

    /// The step's lower half, the priority and the sender.
    #[inline(always)]
    fn tie_rank(&self) -> u64 {
        self.high << 16 | self.low >> 48
    }
}

#[cfg(test)]
mod tests;
