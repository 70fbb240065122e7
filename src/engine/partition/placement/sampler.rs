//! A bounded sample of one worker's events: what each cost, and where it sent.
//!
//! When the sample is full, every other event leaves it and events are taken half as often. It so
//! covers the whole time since it was last emptied, at a cost that grows with the logarithm of that.

use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::model::Time;

/// Enough to tell a worker's load within about 1%, and the most for a model with many links.
const CAPACITY: std::ops::RangeInclusive<usize> = 1 << 12..=1 << 17;
/// Samples lie at least this many seconds of work apart, which is twenty times what one costs.
pub(super) const SPACING: f64 = 1.5e-6;
/// The mean cost of an event is that of about this many recent samples.
const MEMORY: f64 = 64.0;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub(super) time: Time,
    pub(super) lp: u32,
    /// One of the other LPs to which the event sent, and their number.
    pub(super) to: u32,
    pub(super) sends: f32,
    pub(super) seconds: f32,
    /// The number of events that it stands for.
    pub(super) weight: f32,
}

pub(in crate::engine) struct Sampler {
    /// The events until the next sample, and the mean number between two.
    countdown: u32,
    stride: u32,
    /// The stride that keeps the sample within its capacity.
    thinned: u32,
    began: Instant,
    samples: Vec<Sample>,
    capacity: usize,
    mean_seconds: f64,
    random: SplitMix64,
}

impl Default for Sampler {
    fn default() -> Self {
        Self {
            countdown: 1,
            stride: 1,
            thinned: 1,
            began: Instant::now(),
            samples: Vec::new(),
            capacity: *CAPACITY.start(),
            mean_seconds: SPACING,
            random: SplitMix64::seed_from_u64(0),
        }
    }
}

impl Sampler {
    /// Called before each event. If it returns true, [`end`](Self::end) must follow the event.
    #[inline(always)]
    pub(in crate::engine) fn begin(&mut self) -> bool {
        self.countdown -= 1;
        self.countdown == 0 && self.start_clock()
    }

    #[cold]
    fn start_clock(&mut self) -> bool {
        // A fixed stride could fall in step with the model.
        self.countdown = self.random.random_range(1..2 * self.stride);
        self.began = Instant::now();
        true
    }

    pub(in crate::engine) fn end(
        &mut self,
        time: Time,
        lp: u32,
        sent_to: &mut dyn Iterator<Item = u32>,
    ) {
        let seconds = self.began.elapsed().as_secs_f64();
        // The limit keeps out a sample during which the thread lost its CPU.
        self.mean_seconds += (seconds.min(16.0 * self.mean_seconds) - self.mean_seconds) / MEMORY;
        let (mut to, mut sends) = (lp, 0);
        for other in sent_to.filter(|&other| other != lp) {
            sends += 1;
            if self.random.random_range(0..sends) == 0u32 {
                to = other;
            }
        }
        if self.samples.len() >= self.capacity {
            self.thin();
        }
        self.samples.push(Sample {
            time,
            lp,
            to,
            sends: sends as f32,
            seconds: seconds as f32,
            weight: self.stride as f32,
        });
        self.stride = self
            .thinned
            .max((SPACING / self.mean_seconds.max(1e-8)) as u32);
    }

    fn thin(&mut self) {
        let half = self.samples.len() / 2;
        for kept in 0..half {
            let (one, other) = (self.samples[2 * kept], self.samples[2 * kept + 1]);
            let weight = one.weight + other.weight;
            self.samples[kept] = Sample { weight, ..other };
        }
        self.samples.truncate(half);
        self.thinned = (2 * self.stride).min(u32::MAX / 4);
    }

    /// The seconds that a recent event took.
    pub(in crate::engine) fn mean_seconds(&self) -> f64 {
        self.mean_seconds
    }

    pub(super) fn take(&mut self) -> impl Iterator<Item = Sample> {
        (self.countdown, self.stride, self.thinned) = (1, 1, 1);
        self.samples.drain(..)
    }

    pub(super) fn enlarge(&mut self) {
        self.capacity = (4 * self.capacity).min(*CAPACITY.end());
    }
}
