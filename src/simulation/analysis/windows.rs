//! Counts the events in windows of time, each of which begins at the first event after the last.

use crate::model::Time;

#[derive(Default)]
pub(super) struct Windows {
    /// The length with which the count began.
    length: Time,
    /// Of the current window.
    start: Time,
    windows: u64,
    events: u64,
}

impl Windows {
    /// Counts an event. The `length` may fall, and the count begins anew whenever it has halved.
    #[inline]
    pub(super) fn count(&mut self, time: Time, length: Time) {
        if self.windows == 0 || 2.0 * length < self.length {
            *self = Self {
                length,
                start: time,
                windows: 1,
                events: 0,
            };
        } else if time >= self.start + length {
            self.start = time;
            self.windows += 1;
        }
        self.events += 1;
    }

    /// The events in a window, if the windows have a length.
    pub(super) fn mean(&self) -> Option<f64> {
        (self.length > 0.0).then(|| self.events as f64 / self.windows as f64)
    }
}
