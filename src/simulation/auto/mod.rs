//! The `auto` engine's choices: which engine gets the next slice of the run, and for how long.
//!
//! Every slice is real work. A trial still costs time, in changing engines and in running a slower
//! one, so each is preceded by enough ordinary running to pay for it.

mod slice;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(super) use self::slice::Slice;
use super::Engine;
use crate::engine::{Outcome, WorkerStats};

/// The share of the run that may be lost to trials.
const BUDGET: f64 = 0.02;
/// The shortest and the longest trial, in seconds.
const TRIAL: (f64, f64) = (6e-3, 0.1);
/// The most seconds after which an engine is worth another look.
const STALE: f64 = 10.0;
/// At this many events a second on one thread, passing one queue between cores cannot pay.
const TOO_FAST_TO_SHARE: f64 = 5e6;
/// Within this share of a perfect speedup, no engine with a shared queue is tried.
const LEAST_ROOM: f64 = 0.12;
/// A rate from a trial is uncertain, and counts for this much of one from a longer slice.
const TRUST_IN_TRIALS: f64 = 0.96;
/// Below this share of its expected rate, an engine no longer keeps untried ones waiting.
const LETDOWN: f64 = 0.85;

struct Candidate {
    engine: Engine,
    /// Committed events a second in its last slice.
    rate: Option<f64>,
    /// The seconds that taking over the world, warming up and handing back cost, for each LP and
    /// event. It is a guess until it is measured.
    handover: f64,
    /// When its last slice ended.
    last_run: f64,
}

pub(super) struct Pilot {
    /// `sequential`, `time-warp`, and then those with a shared queue.
    candidates: Vec<Candidate>,
    threads: usize,
    /// The number of LPs and pending events.
    size: f64,
    /// The seconds of the run so far, and up to the end of the last trial.
    elapsed: f64,
    last_trial: f64,
    /// The next leg. It has no slice if there is nothing to choose.
    pub(super) engine: Engine,
    pub(super) slice: Option<Slice>,
    is_trial: bool,
}

impl Pilot {
    pub(super) fn new(threads: usize, rtm: bool, size: usize) -> Self {
        let engines = [
            (Engine::Sequential, 30e-9),
            (Engine::TimeWarp, 60e-9),
            (Engine::Htm, 30e-9),
            (Engine::Undo, 30e-9),
            (Engine::ShareEverything, 1000e-9),
        ];
        let usable = |&(engine, _): &(Engine, f64)| {
            engine == Engine::Sequential || (threads > 1 && (rtm || engine != Engine::Htm))
        };
        let candidate = |(engine, handover)| Candidate {
            engine,
            rate: None,
            handover,
            last_run: 0.0,
        };
        let candidates = engines.into_iter().filter(usable).map(candidate).collect();
        let mut pilot = Self {
            candidates,
            threads,
            size: size as f64,
            elapsed: 0.0,
            last_trial: 0.0,
            engine: Engine::Sequential,
            slice: None,
            is_trial: true,
        };
        if let [sequential, time_warp, ..] = &pilot.candidates[..] {
            // Where a handover is dear, the model is large, and `time-warp` is the likely winner.
            let (engine, seconds) = if pilot.size * time_warp.handover > TRIAL.0 / 2.0 {
                (Engine::TimeWarp, 40.0 * pilot.cost(sequential, time_warp))
            } else {
                (Engine::Sequential, pilot.trial(sequential))
            };
            (pilot.engine, pilot.slice) = (engine, Some(Slice::new(seconds)));
        }
        pilot
    }

    /// Takes note of the leg that it asked for, after which there are `size` LPs and pending events.
    pub(super) fn learn(&mut self, committed: u64, outcome: &Outcome, wall: Duration, size: usize) {
        let Some(slice) = &self.slice else { return };
        let (busy, wall) = (outcome.busy.as_secs_f64().max(1e-9), wall.as_secs_f64());
        let rate = slice.rate().unwrap_or(committed as f64 / busy);
        let working = if self.is_trial {
            busy.min(committed as f64 / rate)
        } else {
            busy
        };
        self.elapsed += wall;

        self.size = size as f64;
        if self.is_trial {
            self.last_trial = self.elapsed;
        }
        if let Some(ran) = self
            .candidates
            .iter_mut()
            .find(|candidate| candidate.engine == self.engine)
        {
            ran.rate = Some(if self.is_trial {
                TRUST_IN_TRIALS * rate
            } else {
                rate
            });
            ran.handover = (wall - working).max(0.0) / self.size.max(1.0);
            ran.last_run = self.elapsed;
        }
        if self.candidates[0].rate.is_none() {
            self.candidates[0].rate = implied_sequential_rate(outcome);
            self.candidates[0].last_run = self.elapsed;
        }
        self.candidates
            .retain(|candidate| !(outcome.futile && candidate.engine == Engine::Htm));
        let (engine, slice, is_trial) = self.plan();
        (self.engine, self.slice, self.is_trial) = (engine, Some(slice), is_trial);
    }

    /// The next engine, its slice, and whether that is a trial.
    fn plan(&self) -> (Engine, Slice, bool) {
        let rate = |candidate: &Candidate| candidate.rate.unwrap_or(0.0);
        let faster = |a, b| if rate(b) > rate(a) { b } else { a };
        let best = self.candidates.iter().fold(&self.candidates[0], faster);
        let others = || {
            self.candidates
                .iter()
                .filter(|other| other.engine != best.engine)
        };
        let rivals = others().filter(|rival| self.could_win(rival, best));
        let next = rivals
            .map(|rival| (self.due(rival, best) - self.elapsed, rival))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        match next {
            // A short stretch would not be worth its handover.
            Some((wait, rival))
                if wait < self.trial(best) + 0.2 * (self.elapsed - self.last_trial) =>
            {
                (rival.engine, Slice::new(self.trial(rival)), true)
            }
            _ => {
                let runner_up = others().map(rate).fold(0.0, f64::max);
                // A trial flatters `time-warp` when its blocks are uneven: the idle worker has yet
                // to run out of events to speculate on.
                let untried = self.events_are_slow() && others().any(|other| other.rate.is_none());
                let promised = if untried { LETDOWN * rate(best) } else { 0.0 };
                let patience = (2.0 * self.trial(best)).max(10.0 * self.size * best.handover);
                let slice = Slice::new(next.map_or(STALE, |(wait, _)| wait));
                (
                    best.engine,
                    slice.give_up_below(promised.max(0.95 * runner_up), patience),
                    false,
                )
            }
        }
    }

    /// An engine with a shared queue needs slow events, and room to gain.
    fn could_win(&self, rival: &Candidate, best: &Candidate) -> bool {
        matches!(rival.engine, Engine::Sequential | Engine::TimeWarp)
            || (self.events_are_slow() && self.room(best) > LEAST_ROOM)
    }

    fn events_are_slow(&self) -> bool {
        self.candidates[0]
            .rate
            .is_some_and(|rate| rate < TOO_FAST_TO_SHARE)
    }

    /// The share of a perfect speedup that `best` falls short of.
    fn room(&self, best: &Candidate) -> f64 {
        let rates = self.candidates[0].rate.zip(best.rate);
        rates.map_or(0.0, |(one, best)| {
            (1.0 - best / (one * self.threads as f64)).max(0.0)
        })
    }

    fn trial(&self, candidate: &Candidate) -> f64 {
        let seconds = (self.elapsed / 200.0)
            .max(self.size * candidate.handover / 2.0)
            .clamp(TRIAL.0, TRIAL.1);
        // The very first slice is kept short, as it is most likely on a slow engine.
        if self.elapsed == 0.0 {
            seconds * 2.0 / 3.0
        } else {
            seconds
        }
    }

    /// The seconds that a trial of `rival` is expected to lose.
    fn cost(&self, rival: &Candidate, best: &Candidate) -> f64 {
        let slowdown = rival
            .rate
            .zip(best.rate)
            .map_or(0.3, |(rival, best)| 1.0 - rival / best.max(1e-9));
        self.size * (rival.handover + best.handover) + self.trial(rival) * slowdown
    }

    /// The time in the run from which a trial of `rival` is in order.
    fn due(&self, rival: &Candidate, best: &Candidate) -> f64 {
        let paid_for = |share: f64| self.last_trial + self.cost(rival, best) / share;
        match (rival.rate, rival.engine) {
            // Either of these two can be several times as fast as the other.
            (None, Engine::Sequential | Engine::TimeWarp) => 0.0,
            // An engine that has never run comes the sooner, the more there is to gain.
            (None, _) => paid_for(BUDGET + 4.0 * self.room(best).powi(3)),
            _ => paid_for(BUDGET).max(rival.last_run + (3.0 * rival.last_run).min(STALE)),
        }
    }
}

/// A safe event costs `time-warp` little more than it costs `sequential`. So where nearly all are
/// safe, the time in which the workers did not wait tells the rate of `sequential` without a trial.
fn implied_sequential_rate(outcome: &Outcome) -> Option<f64> {
    const SURCHARGE: f64 = 20e-9;
    let mut total = WorkerStats::default();
    outcome.workers.iter().for_each(|&worker| total += worker);
    let working =
        outcome.busy.as_secs_f64() * outcome.workers.len() as f64 - total.waiting.as_secs_f64();
    let per_event = working / total.executed as f64 - SURCHARGE;
    (total.speculated < total.executed / 10 && per_event > 0.0).then(|| per_event.recip())
}
