//! Which rival is tried, and when.

use super::{Chooser, MEMORY, Policy, SEQUENTIAL, best};

/// The share of a run that trials may lose.
const SHARE: f64 = 0.08;
/// A model may stop long before `until`, so no more seconds are foreseen than these and those that have passed.
const FORESIGHT: f64 = 1.0;

#[derive(Clone, Copy)]
pub(super) struct Trial {
    pub(super) rival: usize,
    /// By how much it could beat the best rate so far: from 0, to 1 for twice that or more.
    promise: f64,
    /// The seconds that it has saved, before its defeats are held against it.
    savings: f64,
}

impl Chooser {
    /// What a trial of `rival` is meant to lose at most: its stake, and the ways there and back.
    fn least_price(&self, rival: usize) -> f64 {
        2.0 * self.handover(rival) + self.stake(rival)
    }

    /// The same, unless its last trial has lost more.
    pub(super) fn price(&self, rival: usize) -> f64 {
        let lost = self.records[rival].past.map_or(0.0, |past| past.lost);
        self.least_price(rival).max(self.handover(rival) + lost)
    }

    /// The best rate so far, if the current choice has this one.
    fn to_beat(&self, rate: f64) -> f64 {
        self.benchmark().map_or(rate, |(_, other)| other.max(rate))
    }

    /// The time that has passed, and half of that which is foreseen.
    pub(super) fn span(&self) -> f64 {
        let events = (self.until - self.last.time) * self.forecast.density;
        let to_come = self.stint.rate().map(|rate| events / self.to_beat(rate));
        let foreseen = to_come.filter(|seconds| seconds.is_finite()).unwrap_or(0.0);
        self.elapsed + foreseen.clamp(0.0, FORESIGHT + self.elapsed) / 2.0
    }

    /// What trials may yet lose.
    pub(super) fn purse(&self) -> f64 {
        SHARE * self.span() - self.spent
    }

    /// What `trial` may lose in place of its stake.
    pub(super) fn venture_of(&self, trial: Trial) -> f64 {
        trial.savings.min(self.purse().min(MEMORY) / 2.0)
    }

    /// The trial that is in order now, if any.
    pub(super) fn next_trial(&self) -> Option<Trial> {
        // A moment's dip makes no rival look better.
        let rate = self.stint.rate()?.max(self.stint.mean_rate());
        // A guess that samples is as good as `sequential`, and loses so little that it could keep better
        // choices out for long.
        let samples = self.forecast.samples(self.choice());
        let rivals = (usize::from(samples)..self.records.len()).filter(|&one| one != self.current);
        let (span, excess, to_beat) = (self.span(), self.excess(rate), self.to_beat(rate));
        let (trial, _) = best(rivals.filter_map(|rival| self.bid(rival, span, excess, to_beat)))?;
        let is_due = (self.stint.lead >= 0.0 || samples) && self.stint.seconds >= self.turn(trial);
        (is_due && self.purse() >= self.price(trial.rival)).then_some(trial)
    }

    /// The trial of `rival` with its standing, if it has saved enough. The `excess` is the current choice's.
    fn bid(&self, rival: usize, span: f64, excess: f64, to_beat: f64) -> Option<(Trial, f64)> {
        let (record, present) = (&self.records[rival], (self.choice(), excess));
        let hope = self.records.hope(rival, &self.forecast, present);
        let promise = (hope / to_beat - 1.0).clamp(0.0, 1.0);
        let savings = match record.past {
            Some(past) => SHARE * (self.elapsed - past.saving_since) * promise,
            // Against the plain loop, any promise is worth one trial.
            None if self.current == SEQUENTIAL => SHARE * span * promise.ceil(),
            None => SHARE * span * promise,
        };
        let trust = record.trust(&self.forecast);
        // All others are judged by `sequential`, so while it has never run it goes before any that is due.
        let is_urgent = rival == SEQUENTIAL && record.past.is_none();
        let standing = if is_urgent { f64::MAX } else { hope * trust };
        let trial = Trial {
            rival,
            promise,
            savings,
        };
        (trust * savings >= self.least_price(rival)).then_some((trial, standing))
    }

    /// The seconds that the current choice runs before it gives way to `trial`.
    fn turn(&self, trial: Trial) -> f64 {
        if self.current == SEQUENTIAL || self.forecast.samples(self.choice()) {
            // Only a warm loop tells a small promise from a false one.
            MEMORY.min(self.stake(trial.rival) / trial.promise)
        } else if self.records[SEQUENTIAL].past.is_none() {
            MEMORY
        } else {
            // Workers show their rate only once their start is a small part of their stint.
            self.price(trial.rival).max(-self.stint.gain) / SHARE
        }
    }
}
