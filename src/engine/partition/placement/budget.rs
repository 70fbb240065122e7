//! When a plan is worth making, and when one is worth adopting.
//!
//! The workers lose time by waiting, by rolling back and by mail. A plan is due when they have lost a
//! multiple of what the last one took, and that multiple grows with each plan that gains little. So where
//! nothing can be gained, planning takes a small share of what is lost anyway.
//!
//! Samples can promise a gain that is not there. So each move that has not cut the losses doubles what the
//! next has to promise.
//!
//! The first plan needs few samples, since a gross imbalance shows at once. Each needs more than the last.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::load::MAIL;
use super::sampler::CAPACITY;
use crate::engine::Pulse;

/// The samples for each worker in the first plan. Chance hides an imbalance of under a third in them.
const FIRST_SAMPLES: usize = 64;
/// The samples of all workers together that take a few milliseconds to plan with.
const USUAL_SAMPLES: usize = 1 << 15;
/// By this factor the samples grow, until there are enough.
const GROWTH: usize = 4;
/// How many times its price is lost before the next plan: from that after a good plan, it doubles.
const PATIENCE: RangeInclusive<f64> = 2.0..=64.0;
/// About the seconds that the first plan takes for each group of LPs.
const PER_GROUP: f64 = 50e-9;
/// A plan that gains this share of the time is a sign that the load moves, so the next may follow soon.
const GOOD_GAIN: f64 = 0.1;
/// Each look wakes the caller's thread, which may have to take a worker's core.
const SOONEST_LOOK: Duration = Duration::from_micros(500);

/// Times are seconds of wall time.
pub(super) struct Budget {
    workers: usize,
    /// The time and the loss of this leg, as far as they have been counted.
    counted: (f64, f64),
    /// The loss since the last plan.
    lost: f64,
    /// The time and the loss since the last move.
    time: f64,
    lost_here: f64,
    /// What the last plan took, and how many times that must be lost before the next.
    price: f64,
    patience: f64,
    /// What it last took to end a leg for a move, and to deal out the events.
    ending: f64,
    dealing: f64,
    /// The events that were dealt then, and those that are pending now.
    events: (usize, usize),
    /// The samples that a worker needs for the next plan, and the most that it keeps.
    wanted: usize,
    capacity: usize,
    /// The share of the time that may be lost if the last move has kept half its promise.
    goal: Option<f64>,
    /// A move has to repay its cost so many times.
    doubt: f64,
    /// All costs count so many times.
    thrift: f64,
}

impl Budget {
    pub(super) fn new(workers: usize, groups: usize) -> Self {
        Self {
            workers,
            counted: (0.0, 0.0),
            lost: 0.0,
            time: 0.0,
            price: PER_GROUP * groups as f64,
            patience: *PATIENCE.start(),
            ending: 0.0,
            dealing: 0.0,
            events: (1, 1),
            wanted: FIRST_SAMPLES,
            capacity: (USUAL_SAMPLES / workers).clamp(GROWTH * FIRST_SAMPLES, *CAPACITY.start()),
            lost_here: 0.0,
            goal: None,
            doubt: 1.0,
            thrift: 1.0,
        }
    }

    pub(super) fn ignore_costs(&mut self) {
        self.thrift = 0.0;
    }

    pub(super) fn note_setup(&mut self, pending: usize, took: Option<Duration>) {
        self.events.1 = pending;
        if let Some(took) = took {
            (self.dealing, self.events.0) = (took.as_secs_f64(), pending.max(1));
        }
    }

    pub(super) fn count(&mut self, pulse: Pulse) {
        let time = pulse.busy.as_secs_f64();
        let mail = pulse.crossed as f64 * MAIL / self.workers as f64;
        // A leg that has only just begun has no share yet.
        let lost = (time * pulse.lost_share(self.workers)).max(0.0) + mail;
        let before = std::mem::replace(&mut self.counted, (time, lost));
        self.time += time - before.0;
        self.lost += lost - before.1;
        self.lost_here += lost - before.1;
    }

    pub(super) fn end_leg(&mut self, pulse: Pulse) {
        self.count(pulse);
        self.counted = (0.0, 0.0);
    }

    /// The time from the end of the plan to the end of its leg is part of what a move costs.
    pub(super) fn begin_move(&mut self) {
        self.ending = (self.time - self.price).max(0.0);
        (self.time, self.lost, self.lost_here) = (0.0, 0.0, 0.0);
    }

    /// What has yet to be lost before a plan is due.
    fn credit(&self) -> f64 {
        self.thrift * self.patience * self.price - self.lost.max(0.0)
    }

    /// `samples` gives those of the worker that has most, as the load may lie on that one alone.
    pub(super) fn allows_plan(&self, samples: impl FnOnce() -> usize) -> bool {
        self.credit() <= 0.0 && samples() >= self.wanted
    }

    pub(super) fn next_look(&self) -> Duration {
        // Once only samples are lacking, the looks grow apart as the time does.
        let credit = Some(self.credit()).filter(|&credit| credit > 0.0);
        let wait = credit.unwrap_or(self.thrift * self.time / 8.0);
        Duration::from_secs_f64(wait).max(SOONEST_LOOK)
    }

    /// Whether to move for a plan that would have saved the share `gain` of the time. It is expected to
    /// last twice as long as the present placement has.
    pub(super) fn allows_move(&self, gain: f64) -> bool {
        // Each event that has been added since would be mailed.
        let dealing = self.dealing + MAIL * self.events.1.saturating_sub(self.events.0) as f64;
        2.0 * gain * self.time >= self.thrift * self.doubt() * (self.ending + dealing)
    }

    fn doubt(&self) -> f64 {
        match self.goal {
            Some(goal) if self.lost_here > goal * self.time => 2.0 * self.doubt,
            _ => (self.doubt / 2.0).max(1.0),
        }
    }

    /// A plan has taken so long. If it is adopted, it has a `gain`.
    pub(super) fn pay(&mut self, took: Duration, gain: f64) {
        (self.price, self.lost) = (took.as_secs_f64(), 0.0);
        self.patience = if gain > GOOD_GAIN {
            *PATIENCE.start()
        } else {
            PATIENCE.end().min(2.0 * self.patience)
        };
        if gain > 0.0 {
            let kept = 1.0 - self.lost_here / self.time;
            (self.doubt, self.goal) = (self.doubt(), Some(1.0 - kept / (1.0 - gain / 2.0)));
            self.time = 0.0;
        }
        self.wanted = (GROWTH * self.wanted).min(self.capacity / 2);
    }

    pub(super) fn want_more_samples(&mut self) {
        // A plan holds up the looks at memory and at interrupts, so all workers together are bounded too.
        let most = (2 * CAPACITY.end() / self.workers).max(self.capacity);
        self.capacity = (GROWTH * self.capacity).min(most);
    }

    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }
}
