//! How long a window is. It is one lookahead, unless that would take too long or emit too much.
//!
//! What recent events took and emitted gives a *budget* of events. The *span* of virtual time follows
//! that budget from window to window, which suits events that beget events. Events that are pending
//! already can be counted beforehand, so a window can also end among ties.

use std::time::Duration;

use super::tiling::Shape;
use crate::engine::jitter;
use crate::engine::runtime::ledger::SHELF_OUTPUTS;
use crate::model::Time;

/// The seconds that a window should take at most. An interrupt waits for its end, and has half a second.
const LONGEST: f64 = 0.04;
/// The most that the span grows by from one window to the next, and what a window may exceed its
/// estimate by before it is cut off.
const GROWTH: f64 = 8.0;
/// A window that ends among ties reads all of them. Of this many seconds for each, that takes a tenth.
const PER_TIE: f64 = 80e-9;
/// The first window has at least one event in this many, or finding it would cost more than it tells.
const FIRST_SHARE: usize = 1024;

/// What `conservative` has learnt of a simulation. It lasts from run to run, and changes no result.
#[derive(Clone, Default)]
pub(crate) struct Pace {
    /// Sums over the recent windows, which fade.
    seconds: f64,
    events: f64,
    outputs: f64,
    /// 0 stands for the events of one time.
    pub(super) span: Time,
    last_advance: Time,
    /// Whether the last window was cut off.
    pub(super) was_cut: bool,
    /// See [`Tiling::new`](super::tiling::Tiling::new).
    pub(super) mixing: u32,
    /// The seconds that one worker would take for the windows that the tiles were last fitted to.
    pub(super) fitted_to: Option<f64>,
    /// The events that are to run in key order before windows are tried again, and how often in a row
    /// it has come to that.
    pub(super) in_key_order: u64,
    pub(super) thin_spells: u32,
}

/// What limits a window besides its time.
#[derive(Clone, Copy)]
pub(super) struct Load {
    pub(super) workers: usize,
    pub(super) pending: usize,
    /// The outputs that the callback takes in a short time.
    pub(super) deliverable: usize,
}

impl Load {
    /// The outputs of a window, which take no more memory than a few times the pending events do.
    pub(super) fn outputs(self) -> usize {
        (self.workers * SHELF_OUTPUTS / 2 + 2 * self.pending).min(self.deliverable)
    }

    /// The outputs after which a window is cut off. Nothing foretells a burst, or the first of all.
    pub(super) fn most_outputs(self) -> u64 {
        let deliverable = (GROWTH / 2.0 * self.deliverable as f64) as usize;
        let load = Self {
            deliverable,
            ..self
        };
        2 * load.outputs() as u64
    }
}

impl Pace {
    pub(super) fn shape(&self, workers: usize) -> Shape {
        Shape {
            workers,
            mixing: self.mixing,
            window: self.fitted_to.unwrap_or(f64::INFINITY) / workers as f64,
        }
    }

    pub(super) fn note_window(&mut self, took: Duration, events: u64, outputs: u64) {
        let kept = LONGEST / (LONGEST + took.as_secs_f64());
        self.seconds = kept * self.seconds + took.as_secs_f64();
        self.events = kept * self.events + events as f64;
        self.outputs = kept * self.outputs + outputs as f64;
    }

    /// The events that the next window should have, if it has to read `ties` events to find them.
    pub(super) fn budget(&self, load: Load, ties: usize) -> f64 {
        let seconds = LONGEST.max(PER_TIE * ties as f64 / load.workers as f64);
        let by_time = seconds * self.events / self.seconds;
        let by_outputs = load.outputs() as f64 * self.events / self.outputs;
        // Few events say little. The two above are NaN before the first, which `min` passes over.
        let proven = (2.0 * GROWTH * self.events).max((ties / FIRST_SHARE) as f64);
        let least = 2 * load.workers;
        let most = if jitter::sometimes() { 0.0 } else { proven };
        most.min(by_time).min(by_outputs).max(least as f64)
    }

    /// The time after which a window of `budget` events is cut off.
    pub(super) fn allowance(&self, budget: f64) -> Duration {
        let expected = LONGEST.max(budget * self.seconds / self.events.max(1.0));
        Duration::try_from_secs_f64(GROWTH * expected).unwrap_or(Duration::MAX)
    }

    /// The last window was `length` long and had room for `slack` times its events. From its first
    /// event to the first of the next, time has moved by `advance`.
    pub(super) fn fit_span(&mut self, length: Time, slack: f64, advance: Time) {
        let before = std::mem::replace(&mut self.last_advance, advance);
        if slack < 1.0 {
            self.span = self.span.min(length) * slack;
        } else if advance > 0.0 {
            // One leap over an empty stretch says nothing about the events beyond it.
            let leapt = advance > 2.0 * self.span;
            let filled = if leapt { advance.min(before) } else { advance };
            self.span = self.span.max(filled * slack.min(GROWTH)).min(Time::MAX);
        }
    }

    /// The slack of a window that had to be cut off.
    pub(super) const CUT: f64 = 1.0 / GROWTH;
}
