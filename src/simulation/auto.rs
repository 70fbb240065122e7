//! The `auto` engine's choices: which engine gets the next slice of the run, and for how long.
//!
//! Every slice is real work. A trial still costs time, in changing engines and in running a slower
//! one, so trials are paid from a budget that is a fixed share of the time that has passed.

use std::time::Duration;

use super::Engine;
use crate::engine::{Outcome, Pulse, WorkerStats};

/// The share of the run that may be lost to trials.
const BUDGET: f64 = 0.02;
/// The shortest and the longest trial, in seconds.
const TRIAL: (f64, f64) = (3e-3, 0.1);
/// A trial goes on until it has this many events, or is this many times overdue.
const ENOUGH: u32 = 64;
/// The most seconds after which an engine is worth another look.
const STALE: f64 = 10.0;
/// At this many events a second on one thread, passing one queue between cores cannot pay.
const TOO_FAST_TO_SHARE: f64 = 5e6;

/// How long a leg may run.
#[derive(Clone, Copy)]
pub(super) struct Slice(Duration);

impl Slice {
    /// The time until the next look, or `None` if the slice is over.
    pub(super) fn left(self, pulse: Pulse) -> Option<Duration> {
        let too_few = pulse.events < ENOUGH.into() && pulse.busy < self.0 * ENOUGH;
        self.0.checked_sub(pulse.busy).or(too_few.then_some(self.0))
    }
}

struct Candidate {
    engine: Engine,
    /// Committed events a second in its last slice.
    rate: Option<f64>,
    /// The seconds that taking over the world and handing it back cost, for each LP and event.
    handover: f64,
    /// The seconds that its last slice spent on events.
    last_length: f64,
    /// When its last slice ended.
    last_run: f64,
}

impl Candidate {
    fn shares_a_queue(&self) -> bool {
        !matches!(self.engine, Engine::Sequential | Engine::TimeWarp)
    }
}

pub(super) struct Pilot {
    /// `sequential`, `time-warp`, and then those with a shared queue.
    candidates: Vec<Candidate>,
    threads: usize,
    /// The number of LPs and pending events.
    size: f64,
    /// The seconds of the run so far, and those lost to trials.
    elapsed: f64,
    lost: f64,
}

impl Pilot {
    pub(super) fn new(threads: usize, rtm: bool, size: usize) -> Self {
        // The costs of a handover are guesses until they are measured.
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
        let candidates = engines
            .into_iter()
            .filter(usable)
            .map(|(engine, handover)| Candidate {
                engine,
                rate: None,
                handover,
                last_length: 0.0,
                last_run: 0.0,
            });
        Self {
            candidates: candidates.collect(),
            threads,
            size: size as f64,
            elapsed: 0.0,
            lost: 0.0,
        }
    }

    pub(super) fn choose(&self) -> (Engine, Option<Slice>) {
        let slice = |seconds: f64| Some(Slice(Duration::from_secs_f64(seconds)));
        let [sequential, time_warp, ..] = &self.candidates[..] else {
            return (Engine::Sequential, None);
        };
        let Some(best) = self.best() else {
            // Where a handover is dear, the model is large, and `time-warp` is the likely winner.
            return if self.size * time_warp.handover > TRIAL.0 {
                (Engine::TimeWarp, slice(self.due(sequential, time_warp)))
            } else {
                (Engine::Sequential, slice(TRIAL.0))
            };
        };
        let rivals = self
            .candidates
            .iter()
            .filter(|rival| rival.engine != best.engine && self.could_win(rival, best));
        let next = rivals
            .map(|rival| (self.due(rival, best), rival))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        match next {
            Some((due, rival)) if due <= self.elapsed => (rival.engine, slice(self.trial(rival))),
            _ => {
                // Slices grow gradually, so an engine that was lucky in a trial is soon found out.
                let trusted = (8.0 * best.last_length).max(100.0 * self.size * best.handover);
                let wanted = next.map_or(STALE, |(due, _)| due - self.elapsed);
                (
                    best.engine,
                    slice(wanted.min(trusted).max(self.trial(best))),
                )
            }
        }
    }

    /// Takes note of a leg, after which there are `size` LPs and pending events.
    pub(super) fn learn(
        &mut self,
        engine: Engine,
        committed: u64,
        outcome: &Outcome,
        wall: Duration,
        size: usize,
    ) {
        let (busy, wall) = (outcome.busy.as_secs_f64().max(1e-9), wall.as_secs_f64());
        self.elapsed += wall;
        self.size = size as f64;
        if let Some(candidate) = self
            .candidates
            .iter_mut()
            .find(|candidate| candidate.engine == engine)
        {
            candidate.rate = Some(committed as f64 / busy);
            candidate.handover = (wall - busy).max(0.0) / self.size.max(1.0);
            candidate.last_length = busy;
            candidate.last_run = self.elapsed;
        }
        if self.candidates[0].rate.is_none() {
            self.candidates[0].rate = implied_sequential_rate(outcome);
            self.candidates[0].last_run = self.elapsed;
        }
        self.candidates
            .retain(|candidate| !(outcome.futile && candidate.engine == Engine::Htm));
        let best_rate = self.best().and_then(|best| best.rate).unwrap_or(0.0);
        // Old debts are forgiven, or one bad trial could rule out all later ones.
        let loss = (wall - committed as f64 / best_rate).max(0.0);
        self.lost = (self.lost + loss).min(2.0 * BUDGET * self.elapsed);
    }

    /// A rate from a short slice is uncertain, and has to win by a margin.
    fn best(&self) -> Option<&Candidate> {
        let trust = |candidate: &Candidate| {
            if candidate.last_length < 4.0 * TRIAL.0 {
                0.95
            } else {
                1.0
            }
        };
        let timed = self
            .candidates
            .iter()
            .filter_map(|candidate| Some((candidate.rate? * trust(candidate), candidate)));
        timed
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, candidate)| candidate)
    }

    /// An engine with a shared queue needs slow events, and room to gain.
    fn could_win(&self, rival: &Candidate, best: &Candidate) -> bool {
        let has_room = |one: f64| {
            one < TOO_FAST_TO_SHARE && best.rate < Some(0.93 * one * self.threads as f64)
        };
        !rival.shares_a_queue() || self.candidates[0].rate.is_some_and(has_room)
    }

    fn trial(&self, candidate: &Candidate) -> f64 {
        (self.elapsed / 200.0)
            .max(self.size * candidate.handover / 4.0)
            .clamp(TRIAL.0, TRIAL.1)
    }

    /// The time in the run from which a trial of `rival` is in order.
    fn due(&self, rival: &Candidate, best: &Candidate) -> f64 {
        let slowdown = rival
            .rate
            .zip(best.rate)
            .map_or(0.5, |(rival, best)| 1.0 - rival / best.max(1e-9));
        let cost = self.size * (rival.handover + best.handover) + self.trial(rival) * slowdown;
        match (rival.rate, rival.engine) {
            // Either of these two can be several times as fast as the other, so the first
            // comparison does not wait for the budget.
            (None, Engine::TimeWarp) => 0.0,
            (None, Engine::Sequential) => 20.0 * cost,
            // An engine that has never run goes before any second look.
            (None, _) => (self.lost + cost) / (3.0 * BUDGET),
            _ => ((self.lost + cost) / BUDGET).max(rival.last_run + rival.last_run.min(STALE)),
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Flies for `seconds` on engines whose rate, in millions, depends on the time. Returns the
    /// events done, as a share of what the best engine for each slice would have done.
    fn fly(seconds: f64, size: usize, rate: impl Fn(Engine, f64) -> f64) -> f64 {
        let mut pilot = Pilot::new(2, true, size);
        let (mut done, mut possible) = (0.0, 0.0);
        while pilot.elapsed < seconds {
            let (engine, slice) = pilot.choose();
            let busy = slice
                .unwrap()
                .0
                .as_secs_f64()
                .min(seconds - pilot.elapsed + 1e-6);
            let wall = busy + 1e-4 + 50e-9 * size as f64;
            let over_slice = |engine| {
                (0..100)
                    .map(|part| rate(engine, pilot.elapsed + busy * f64::from(part) / 100.0))
                    .sum::<f64>()
                    * 1e4
            };
            let events = over_slice(engine) * busy;
            possible += Engine::ALL
                .iter()
                .map(|&engine| over_slice(engine))
                .fold(0.0, f64::max)
                * wall;
            done += events;
            let outcome = Outcome {
                busy: Duration::from_secs_f64(busy),
                ..Outcome::default()
            };
            pilot.learn(
                engine,
                events as u64,
                &outcome,
                Duration::from_secs_f64(wall),
                size,
            );
        }
        done / possible
    }

    #[test]
    fn finds_whichever_engine_is_fastest() {
        for &winner in &Engine::ALL[..5] {
            let share = fly(
                20.0,
                4000,
                |engine, _| if engine == winner { 0.9 } else { 0.5 },
            );
            assert!(share > 0.93, "{winner}: {share}");
        }
    }

    #[test]
    fn follows_a_change_in_the_model() {
        let share = fly(200.0, 4000, |engine, time| {
            if (engine == Engine::Sequential) == (time < 100.0) {
                1.0
            } else {
                0.55
            }
        });
        assert!(share > 0.93, "{share}");
    }

    #[test]
    fn changes_seldom_when_that_is_dear() {
        let share = fly(5.0, 1_000_000, |engine, _| {
            if engine == Engine::TimeWarp {
                40.0
            } else {
                22.0
            }
        });
        assert!(share > 0.93, "{share}");
    }
}
