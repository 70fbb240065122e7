//! Tunes alpha, which bounds how long a transaction waits to become safe, by epsilon-greedy hill
//! climbing on committed events per second.

use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

/// Commits per measurement: about a millisecond of fine-grain events.
const WINDOW: u64 = 1024;
const STEP: f64 = 0.05;
/// The chance of trying a random alpha, to get off a lesser hill.
const EPSILON: f64 = 0.05;

pub(super) struct Throttle {
    alpha: f64,
    step: f64,
    /// The alpha and the rate before the last move.
    previous: (f64, f64),
    exploring: bool,
    window_start: (u64, Instant),
    random: SplitMix64,
}

impl Throttle {
    pub(super) fn new() -> Self {
        let (window_start, random) = ((0, Instant::now()), SplitMix64::seed_from_u64(0));
        Self {
            alpha: 0.25,
            step: STEP,
            previous: (0.25, 0.0),
            exploring: false,
            window_start,
            random,
        }
    }

    pub(super) fn alpha(&self) -> f64 {
        self.alpha
    }

    /// Takes note of the number of commits so far.
    pub(super) fn observe(&mut self, commits: u64) {
        let (before, start) = self.window_start;
        if commits - before >= WINDOW {
            self.window_start = (commits, Instant::now());
            self.climb((commits - before) as f64 / (self.window_start.1 - start).as_secs_f64());
        }
    }

    fn climb(&mut self, rate: f64) {
        let worse = rate < self.previous.1;
        if std::mem::take(&mut self.exploring) && worse {
            self.alpha = self.previous.0;
            return;
        }
        if worse || !(0.0..=1.0).contains(&(self.alpha + self.step)) {
            self.step = -self.step;
        }
        self.previous = (self.alpha, rate);
        self.exploring = self.random.random_bool(EPSILON);
        self.alpha = if self.exploring {
            self.random.random()
        } else {
            (self.alpha + self.step).clamp(0.0, 1.0)
        };
    }
}

#[cfg(test)]
mod tests;
