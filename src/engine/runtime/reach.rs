//! Keeps workers from running far ahead in virtual time, even where a large lookahead would let
//! them. An interrupted run has to bring every LP up to the foremost one, and that must be quick.

use crate::model::{Key, Time};

/// The reach covers this many of the recent advances of GVT.
const ADVANCES: Time = 64.0;

#[derive(Default)]
pub(in crate::engine) struct Reach {
    last_gvt: Option<Time>,
    last_advance: Time,
    span: Time,
}

impl Reach {
    /// Call this each time that a similar amount of work has been done.
    pub(in crate::engine) fn observe(&mut self, gvt: Key) {
        let advance = self
            .last_gvt
            .replace(gvt.time())
            .map_or(0.0, |last| gvt.time() - last);
        if advance > 0.0 {
            // One leap over an empty stretch says nothing about the events beyond it.
            let advance = advance.min(std::mem::replace(&mut self.last_advance, advance));
            self.span = (self.span * (1.0 - 1.0 / ADVANCES))
                .max(ADVANCES * advance)
                .min(Time::MAX);
        }
    }

    /// The first key out of reach. All events at the time of `gvt` are within it.
    #[inline]
    pub(in crate::engine) fn bound(&self, gvt: Key) -> Key {
        Key::start_of((gvt.time() + self.span).max(gvt.time().next_up()))
    }
}
