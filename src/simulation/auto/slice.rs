//! One slice of a run under `auto`: when it ends, and how fast it went.

use std::time::Duration;

use crate::engine::Pulse;

/// A slice goes on until it has this many events, or is this many times overdue.
const ENOUGH: u32 = 64;
/// The most time that an engine is given to warm up: to fill its caches and size its windows.
const WARM_UP: Duration = Duration::from_millis(4);

pub(in crate::simulation) struct Slice {
    length: Duration,
    /// The slice ends early if, after this long, it has run fewer events a second than this.
    give_up: Option<(Duration, f64)>,
    /// The first pulse after the warm-up, and the latest.
    measured: Option<(Pulse, Pulse)>,
}

impl Slice {
    pub(super) fn new(seconds: f64) -> Self {
        Self {
            length: Duration::from_secs_f64(seconds),
            give_up: None,
            measured: None,
        }
    }

    pub(super) fn give_up_below(self, rate: f64, after_seconds: f64) -> Self {
        Self {
            give_up: Some((Duration::from_secs_f64(after_seconds), rate)),
            ..self
        }
    }

    /// The time until the next look, or `None` if the slice is over.
    pub(in crate::simulation) fn left(&mut self, pulse: Pulse) -> Option<Duration> {
        let warm_up = WARM_UP.min(self.length / 2);
        if pulse.busy < warm_up {
            return Some(warm_up - pulse.busy);
        }
        self.measured.get_or_insert((pulse, pulse)).1 = pulse;
        match (self.rate(), self.give_up) {
            (None, _) => (pulse.busy < self.length * ENOUGH)
                .then_some(self.length.saturating_sub(pulse.busy).max(warm_up)),
            (Some(rate), Some((after, least))) if pulse.busy > after && rate < least => None,
            _ => self.length.checked_sub(pulse.busy),
        }
    }

    /// Events a second since the warm-up, once there have been enough.
    pub(super) fn rate(&self) -> Option<f64> {
        let (first, last) = self.measured?;
        let (events, time) = (
            last.events.saturating_sub(first.events),
            last.busy - first.busy,
        );
        (events >= ENOUGH.into() && !time.is_zero()).then(|| events as f64 / time.as_secs_f64())
    }
}
