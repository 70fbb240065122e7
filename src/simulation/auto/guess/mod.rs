//! Windows on groups and a lookahead that the model has not declared.
//!
//! Events run in key order, and their sends are sampled, until the sample shows groups. From then on each
//! leg copies the world and runs windows. All that the guess does not cover has one remedy: go back to
//! the copy, run again to the start of that window with the outputs muted, cross the window in key order,
//! and mend the guess.

mod backup;
mod leg;
#[cfg(all(test, not(loom)))]
mod tests;

use std::time::Duration;

pub(in crate::simulation) use self::leg::run;
use super::forecast::{self, Breadth};
use crate::engine::Breach;
use crate::engine::conservative::{Division, Pace};
use crate::model::{Groups, Key, Time};
use crate::simulation::GuessStats;
use crate::simulation::grouping::{Costs, Obstacle, Sample};

/// A leg lasts at least this many times as long as its copy and its start took.
const COPIES: u32 = 24;
/// And this part of the time since the last breach, so that going back loses no more than that.
const CALM_PARTS: u32 = 4;
/// Beyond this it does not grow with that time, since an interrupt has to wait for a repeat.
const LONGEST_CALM_LEG: Duration = Duration::from_millis(250);
/// A smaller sample is mostly of how a model starts.
const LEAST_SAMPLE: u64 = 2048;
/// Up to this size, which takes a few milliseconds more than plain events would, it waits for better groups.
const PATIENT_SAMPLE: u64 = 32 * LEAST_SAMPLE;

pub(in crate::simulation) struct Guess {
    sample: Option<Sample>,
    /// The events that are still to be sampled before groups are looked for.
    wanted: u64,
    /// The events of the sample, and the time that they took.
    sampled: (u64, Duration),
    found: Option<(Division, Breadth)>,
    /// Whether a longer sample may show better groups.
    may_improve: bool,
    /// The seconds that one thread is reckoned to take for a copy of the LPs, and whether one has been made.
    copy: f64,
    has_copied: bool,
    pace: Pace,
    /// The events before this have to run in key order.
    cross_to: Key,
    /// The time for which windows have run since the last breach.
    calm: Duration,
    /// Of the last leg, if it ran windows.
    pub(in crate::simulation) stats: Option<GuessStats>,
}

impl Default for Guess {
    fn default() -> Self {
        Self {
            sample: None,
            wanted: LEAST_SAMPLE,
            sampled: (0, Duration::ZERO),
            found: None,
            may_improve: false,
            copy: 0.0,
            has_copied: false,
            pace: Pace::default(),
            cross_to: Key::MIN,
            calm: Duration::ZERO,
            stats: None,
        }
    }
}

impl Guess {
    pub(super) fn breadth(&self) -> Option<Breadth> {
        self.found.as_ref().map(|&(_, breadth)| breadth)
    }

    pub(super) fn has_copied(&self) -> bool {
        self.has_copied
    }

    /// Takes these groups as found, however unlikely they are.
    #[cfg(any(test, debug_assertions))]
    pub(super) fn assume(&mut self, groups: Groups, lookahead: Time) {
        self.adopt(groups.count() as f64, groups, lookahead);
    }

    fn adopt(&mut self, spread: f64, groups: Groups, lookahead: Time) {
        let division = Division {
            groups,
            lookahead,
            is_guess: true,
        };
        let breadth = Breadth {
            lookahead,
            groups: spread,
            copy: self.copy,
        };
        self.found = Some((division, breadth));
    }

    /// How long windows are to run on a copy that took `setup` to make.
    fn leg_length(&self, setup: Duration) -> Duration {
        (COPIES * setup).max((self.calm / CALM_PARTS).min(LONGEST_CALM_LEG))
    }

    fn event_seconds(&self) -> f64 {
        self.sampled.1.as_secs_f64() / self.sampled.0.max(1) as f64
    }

    /// Counts `events` more in the sample, and looks for groups if it is time to. The world has `size` LPs
    /// and pending events. Returns false, and starts afresh, if there are none to be found.
    fn revise(&mut self, (events, took): (u64, Duration), workers: usize, size: usize) -> bool {
        self.sampled = (self.sampled.0 + events, self.sampled.1 + took);
        self.wanted = self.wanted.saturating_sub(events);
        let costs = Costs {
            workers,
            window: forecast::meeting(workers) / self.event_seconds(),
            // Half a leg is lost, and copying something takes about half as long as an event.
            breach: (LEAST_SAMPLE as f64 + size as f64) * f64::from(COPIES) / 4.0,
        };
        let is_due = self.wanted == 0 && self.found.is_none();
        let Some(sample) = self.sample.as_mut().filter(|_| is_due) else {
            return true;
        };
        match sample.find(costs) {
            Ok(found) if found.may_improve && self.sampled.0 < PATIENT_SAMPLE => {
                self.wanted = self.sampled.0 / 2
            }
            Ok(found) => {
                self.may_improve = found.may_improve;
                let heaviest = found.loads.iter().copied().fold(1, u64::max);
                let spread = found.loads.iter().sum::<u64>() as f64 / heaviest as f64;
                let groups = Groups::new(found.of_lp.len(), |lp| found.of_lp[lp] as usize);
                self.adopt(spread, groups, found.cautious_lookahead.min(Time::MAX));
            }
            Err(Obstacle::Unsettled) => self.wanted = self.sampled.0 / 2,
            Err(Obstacle::Load { .. } | Obstacle::Links { .. }) => {
                *self = Self::default();
                return false;
            }
        }
        true
    }

    /// Notes that windows have run for `time` without a breach. That earns a sample twice as long, now and
    /// then, if one could help.
    fn hold(&mut self, time: Duration) {
        self.calm += time;
        if self.may_improve && self.calm > COPIES * self.sampled.1 {
            let earned = (self.calm / COPIES).as_secs_f64() / self.event_seconds();
            (self.found, self.wanted) = (None, earned as u64);
        }
    }

    /// Learns from a breach that took `lost` to recover from.
    fn mend(&mut self, breach: &Breach, lost: Duration) {
        (self.cross_to, self.calm) = (breach.window.end, Duration::ZERO);
        if let Some((from, to, delay)) = breach.send {
            self.sample
                .iter_mut()
                .for_each(|sample| sample.mend(from, to, delay));
            self.found = None;
            // Other links may be missing too. Looking for them is worth as much as this one has cost.
            let affordable = (lost.as_secs_f64() / self.event_seconds()) as u64;
            self.wanted = affordable.min(self.sampled.0);
        }
    }
}
