//! The `auto` engine: which engine, on how many threads, gets the next stretch of a simulation.
//!
//! It stays with a choice until that has lost more time, against the last rate of `sequential` or of
//! the choice before it, than it costs to change. It tries another that could be faster whenever
//! enough time has passed to pay for a failure, and waits twice as long after each failure.
//! Every stretch is real work, and what it learns lasts from one run to the next.

mod choices;
mod stint;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(super) use self::choices::{Choice, Terms};
use self::stint::Stint;
use crate::engine::{Outcome, Pulse};
use crate::model::Time;

/// The seconds that a trial may lose: to size the windows, and to bring each LP to another core.
const LEAST_ALLOWANCE: f64 = 1.5e-3;
const WARMING: f64 = 100e-9;
const LPS_IN_CACHE: usize = 1 << 14;
/// A trial has to beat the rate of the choice before it by this factor, as rates are noisy.
const MARGIN: f64 = 1.05;
/// It may also lose the time of this many events for each thread, below which chance decides.
const EVENTS_ALLOWED: f64 = 16.0;
/// The likeliest engine may lose this share of a long run, up to so many seconds, if it is at least
/// half as fast. Its first seconds, up to `WARM_UP`, go to page faults.
const VENTURE: f64 = 0.015;
const MOST_VENTURE: f64 = 20e-3;
const WARM_UP: f64 = 60e-3;
/// A trial waits for this many times its price: for the likeliest engine, for any other, for one
/// that has been beaten, and at the most. No mistake thus costs a run more than a tenth.
const FIRST_PATIENCE: f64 = 12.0;
const PATIENCE: f64 = 30.0;
const PATIENCE_WITH_BEATEN: f64 = 100.0;
const MOST_PATIENCE: f64 = 300.0;
/// The same for one that had been gaining, and is likely to have met a passing disturbance.
const PATIENCE_WITH_WINNER: f64 = 4.0;
/// Each thread adds at most this share of the rate of `sequential`, as far as trials are concerned.
const BEST_EFFICIENCY: f64 = 0.85;
/// An engine that costs more for each event is tried only if the workers lose more of their time.
const IDLE: f64 = 0.25;
/// No trial begins in the first seconds of a leg. Shorter legs do not pay for waking the workers.
const SHORTEST_LEG: f64 = 0.5e-3;

struct Record {
    choice: Choice,
    /// Committed events a second, when it last ran.
    rate: Option<f64>,
    /// When that was, and the seconds that it then lost.
    left_at: f64,
    lost: f64,
    patience: f64,
}

/// All times are seconds that the simulation has spent under `auto`.
pub(super) struct Pilot {
    terms: Terms,
    /// `sequential` comes first.
    records: Vec<Record>,
    current: usize,
    previous: usize,
    stint: Stint,
    elapsed: f64,
    /// Committed events for each unit of virtual time, in the latest leg that showed it.
    density: f64,
    pending: usize,
    /// The end of this run, and the first and the latest pulse of this leg.
    until: Time,
    first: Option<Pulse>,
    last: Pulse,
    /// Where the next leg goes, once a look has ended this one.
    verdict: Option<usize>,
}

/// A guess, from the pending events, at a run that has not begun.
pub(super) struct Prospect {
    /// Those before the end of the run, and those within the first lookahead.
    pub(super) due: usize,
    pub(super) in_window: usize,
}

impl Pilot {
    /// With this many events due, dealing them out again would cost several milliseconds, so the run
    /// begins in parallel.
    pub(super) const LARGE: usize = 100_000;

    pub(super) fn new(terms: Terms, prospect: Prospect) -> Self {
        let record = |choice: Choice| Record {
            choice,
            rate: None,
            left_at: 0.0,
            lost: 0.0,
            patience: if choice.owns_lps() {
                PATIENCE
            } else {
                2.0 * PATIENCE
            },
        };
        let mut pilot = Self {
            terms,
            records: terms.choices().map(record).collect(),
            current: 0,
            previous: 0,
            stint: Stint::default(),
            elapsed: 0.0,
            density: prospect.in_window as f64 / terms.lookahead,
            pending: prospect.due,
            until: 0.0,
            first: None,
            last: Pulse::default(),
            verdict: None,
        };
        if prospect.due >= Self::LARGE {
            let likeliest = (0..pilot.records.len()).find(|&index| pilot.is_likeliest(index));
            pilot.current = likeliest.unwrap_or(0);
            pilot.records[0].patience = PATIENCE_WITH_BEATEN;
        }
        pilot
    }

    pub(super) fn terms(&self) -> Terms {
        self.terms
    }

    pub(super) fn choice(&self) -> Choice {
        self.records[self.current].choice
    }

    /// A leg of [`choice`](Self::choice) begins.
    pub(super) fn begin(&mut self, pending: usize, until: Time) {
        (self.pending, self.until) = (pending, until);
        (self.first, self.last, self.verdict) = (None, Pulse::default(), None);
    }

    /// The time until the next look, or `None` if the leg is to end.
    pub(super) fn look(&mut self, pulse: Pulse) -> Option<Duration> {
        if self.records.len() == 1 {
            return Some(Duration::MAX);
        }
        self.count(pulse);
        let busy = pulse.busy.as_secs_f64();
        let (mut wait, mut next) = (SHORTEST_LEG - busy, None);
        if self.terms.restless {
            next = Some((self.current + 1) % self.records.len());
        } else if self.records[0].rate.is_none() && self.current != 0 {
            // The end of the leg tells what `sequential` would do.
            (wait, next) = (2.0 * self.allowance(0) - busy, Some(self.current));
        } else if self.has_lost() {
            (wait, next) = (0.0, self.benchmark());
        } else if let Some((due, rival)) = self.next_trial().filter(|_| wait <= 0.0) {
            (wait, next) = (due - self.elapsed, Some(rival));
        }
        if wait <= 0.0 && next.is_some() {
            self.verdict = next;
            return None;
        }
        let wait = if wait > 0.0 { wait } else { 1.0 };
        let credit = self.benchmark().map_or(1.0, |other| self.credit(other));
        Some(Duration::from_secs_f64(
            wait.min(credit).clamp(SHORTEST_LEG, 1.0),
        ))
    }

    /// The leg has ended, after `wall`.
    pub(super) fn end(&mut self, outcome: &Outcome, wall: Duration) {
        // Taking over and moving LPs are paid for once. Waking the workers is paid for in each leg.
        let paid_once = self.stint.legs == 0 || outcome.moved.is_some();
        let busy = if paid_once { outcome.busy } else { wall };
        let events = outcome.total().net();
        self.count(Pulse {
            events,
            busy,
            ..self.last
        });
        self.stint.end_leg(wall.saturating_sub(busy).as_secs_f64());
        if self.records[0].rate.is_none() && self.current != 0 {
            self.records[0].rate = implied_sequential_rate(outcome);
        }
        let lost = self.has_lost() || outcome.futile;
        let next = if lost {
            self.benchmark().or(Some(0))
        } else {
            self.verdict
        };
        if let Some(next) = next.filter(|&next| next != self.current) {
            self.change_to(next, lost);
        }
        if outcome.futile {
            self.records[self.previous].patience = f64::INFINITY;
            self.records[self.previous].rate = None;
        }
    }

    fn count(&mut self, pulse: Pulse) {
        let seconds = pulse.busy.saturating_sub(self.last.busy).as_secs_f64();
        let rival = self.benchmark().and_then(|other| self.records[other].rate);
        self.stint.add(
            pulse.events as f64 - self.last.events as f64,
            seconds,
            rival,
        );
        self.elapsed += seconds;
        self.last = pulse;
        if pulse.events > 0 {
            let first = *self.first.get_or_insert(pulse);
            if pulse.events > first.events + 256 {
                self.density = (pulse.events - first.events) as f64 / (pulse.time - first.time);
            }
        }
    }

    fn change_to(&mut self, next: usize, lost: bool) {
        let (stint, rival) = (std::mem::take(&mut self.stint), self.records[next].rate);
        let (handover, likeliest) = (self.handover(next), self.is_likeliest(self.current));
        let record = &mut self.records[self.current];
        // However few events it took to lose, they say more than the rate of another time.
        let few = Some(stint.mean_rate()).filter(|&rate| lost && rate > 0.0);
        let rate = stint.rate().or(few).or(record.rate).unwrap_or(0.0);
        (record.left_at, record.lost) = (self.elapsed, (-stint.gain).max(0.0));
        (record.rate, record.patience) = match rival.filter(|_| lost) {
            Some(rival) if stint.gain > handover => (Some(rate.min(rival)), PATIENCE_WITH_WINNER),
            // The likeliest engine gets a second chance soon.
            Some(rival) if record.rate.is_none() && likeliest => {
                (Some(rate.min(rival)), FIRST_PATIENCE)
            }
            Some(rival) => (
                Some(rate.min(rival)),
                MOST_PATIENCE.min(2.0 * record.patience),
            ),
            // Parallel rates sag whenever one core does, so the whole stint is given its due.
            None if self.current != 0 => (Some(MARGIN * rate.max(stint.mean_rate())), PATIENCE),
            None => (Some(rate), record.patience.max(PATIENCE_WITH_BEATEN)),
        };
        (self.previous, self.current) = (self.current, next);
    }

    /// What the current choice has to beat: the previous one, or `sequential` if that is faster.
    fn benchmark(&self) -> Option<usize> {
        let others = [self.previous, 0]
            .into_iter()
            .filter(|&other| other != self.current);
        let rated = others.filter_map(|other| Some((other, self.records[other].rate?)));
        let best = rated
            .filter(|&(_, rate)| rate > 0.0)
            .max_by(|a, b| a.1.total_cmp(&b.1));
        best.map(|(other, _)| other)
    }

    /// The seconds that the current choice may yet lose against `other`.
    fn credit(&self, other: usize) -> f64 {
        let whole = self.elapsed + self.time_to_come();
        let venture = (VENTURE * whole).min(MOST_VENTURE);
        let is_close = |rival: f64| self.stint.mean_rate() > rival / 2.0;
        let is_worth_it = self.current != 0
            && self.stint.seconds < WARM_UP
            && self.is_likeliest(self.current)
            && self.records[other].rate.is_some_and(is_close);
        let allowance = self.allowance(other);
        self.stint.lead
            + if is_worth_it {
                allowance.max(venture)
            } else {
                allowance
            }
    }

    fn has_lost(&self) -> bool {
        self.benchmark()
            .is_some_and(|other| self.credit(other) < 0.0)
    }

    fn handover(&self, other: usize) -> f64 {
        (self.choice()).handover(self.records[other].choice, self.pending, self.terms.lps)
    }

    fn allowance(&self, other: usize) -> f64 {
        let threads = self
            .choice()
            .threads
            .max(self.records[other].choice.threads);
        let events = EVENTS_ALLOWED * threads as f64 * self.event_seconds();
        let warming = WARMING * self.terms.lps.min(LPS_IN_CACHE) as f64;
        (LEAST_ALLOWANCE + warming)
            .max(events)
            .max(self.handover(other))
    }

    /// What an event takes on `sequential`, or a guess at it.
    fn event_seconds(&self) -> f64 {
        let running = self.stint.rate().filter(|_| self.current == 0);
        let rate = running.or(self.records[0].rate).filter(|&rate| rate > 0.0);
        rate.map_or(100e-9, f64::recip)
    }

    fn is_likeliest(&self, index: usize) -> bool {
        let choice = self.records[index].choice;
        choice.engine == (self.terms).likeliest(choice.threads, self.density, self.event_seconds())
    }

    /// The time from which the next trial is in order, and its subject.
    fn next_trial(&self) -> Option<(f64, usize)> {
        let (rate, event) = (self.stint.rate()?, self.event_seconds());
        let is_idle = self.last.lost_share(self.choice().threads) > IDLE;
        let could_win = |&index: &usize| {
            let choice = self.records[index].choice;
            let has_room = BEST_EFFICIENCY * choice.threads as f64 / event > rate
                && (is_idle || !choice.costs_more_than(self.choice()));
            index != self.current
                && (index == 0 || (has_room && self.terms.suits(choice, self.density, event)))
        };
        let rivals = (0..self.records.len()).filter(could_win);
        let dues = rivals.map(|rival| (self.due(rival), rival));
        dues.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    fn due(&self, rival: usize) -> f64 {
        let (record, handover) = (&self.records[rival], self.handover(rival));
        let price = handover + record.lost.max(handover + self.allowance(rival));
        let changed_at = self.elapsed - self.stint.seconds;
        if record.rate.is_none() && self.current == 0 && self.is_likeliest(rival) {
            // The time still to come pays for a trial as well as the time that has passed.
            let sure_to_pay = self.previous == 0 && self.time_to_come() > PATIENCE * price;
            return changed_at
                + if sure_to_pay {
                    self.allowance(rival)
                } else {
                    FIRST_PATIENCE * price
                };
        }
        let is_new = record.rate.is_none() && record.choice.owns_lps();
        let pause = if is_new { FIRST_PATIENCE } else { PATIENCE };
        let after_any_trial = changed_at + price * record.patience.min(pause);
        after_any_trial.max(record.left_at + price * record.patience)
    }

    /// The seconds until the end of this run, at the pace of this leg, if it has an end.
    fn time_to_come(&self) -> f64 {
        let events = (self.until - self.last.time) * self.density;
        if events.is_finite() {
            events * self.event_seconds()
        } else {
            0.0
        }
    }
}

/// The rate of `sequential`, from the time in which the workers of another engine neither waited
/// nor were kept off their CPUs. A safe event costs them about an eighth more, and others a half.
fn implied_sequential_rate(outcome: &Outcome) -> Option<f64> {
    let total = outcome.total();
    let all = outcome.busy.as_secs_f64() * outcome.workers.len() as f64;
    let working = all - total.waiting.as_secs_f64().max(outcome.off_cpu * all);
    let work = 1.125 * total.executed as f64 + 0.375 * total.speculated as f64;
    (total.executed > 0).then(|| work / working.max(all / 1024.0))
}
