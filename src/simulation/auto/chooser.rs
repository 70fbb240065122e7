//! The rule by which `auto` chooses.
//!
//! It stays with a choice until that has lost its *stake* against the last rate of `sequential` or of
//! an undefeated choice, and then goes back there. Meanwhile each rival saves up for a [`trial`]: it gets
//! a share of the run's time, which grows with the gain that it promises and shrinks with its defeats.
//! The most promising is tried once its *savings* cover its stake and the changes there and back.
//!
//! **Invariant:** no trial begins unless all that has been lost to better choices, with the price of this
//! one, is within that share of the run's time: that which has passed, and half of that which is foreseen.
//! The [`opening`] and going back are no trials, and a loss counts only as far as it is [`credible`].

mod opening;
mod trial;

use std::time::Duration;

use self::trial::Trial;
use super::Policy;
use super::choice::{Choice, Terms};
use super::forecast::{Forecast, QUEUEING};
use super::guess::Guess;
use super::records::{Past, Records, SEQUENTIAL};
use super::stint::{ENOUGH, MEMORY, Stint};
use crate::engine::{Outcome, Pulse};
use crate::model::{Key, Time};

/// The seconds that an engine may lose while it wakes its workers and its LPs change cores.
const SETTLING: f64 = 2e-3;
/// No trial begins in the first seconds of a leg, since shorter legs do not pay for waking the workers.
const SHORTEST_LEG: f64 = SETTLING / 4.0;

/// All times are seconds that the simulation has spent under `auto`.
pub(super) struct Chooser {
    records: Records,
    current: usize,
    /// The choice that it came from.
    previous: usize,
    stint: Stint,
    forecast: Forecast,
    elapsed: f64,
    /// What trials have lost.
    spent: f64,
    /// A larger stake for the start of a stint, which goes to page faults, cold caches and waking cores.
    /// It counts as far as the stint comes near its rival, and in a choice's first at least by half.
    venture: f64,
    until: Time,
    /// Of this leg: the latest pulse, and two earlier ones, each with at most half the events of the next.
    last: Pulse,
    marks: [Option<Pulse>; 2],
    /// The trial that is to follow, if a look has ended the leg for one.
    trial: Option<Trial>,
}

/// As much of `seconds` as is believed where about `expected` were. The rest may be a stall of the whole
/// process. If it is not, it comes again, and more is expected by then.
fn credible(seconds: f64, expected: f64) -> f64 {
    seconds.clamp(0.0, 4.0 * expected)
}

/// The first of the greatest.
fn best<T>(items: impl DoubleEndedIterator<Item = (T, f64)>) -> Option<(T, f64)> {
    items.rev().max_by(|a, b| a.1.total_cmp(&b.1))
}

impl Chooser {
    /// For a run to `until`. `sample` gives the key of one pending event in so many.
    pub(super) fn new(
        terms: Terms,
        pending: usize,
        until: Key,
        sample: &dyn Fn(usize) -> Vec<Key>,
    ) -> Self {
        let (records, mut forecast) = (Records::new(terms), Forecast::new(terms, pending));
        let first = opening::choose(&records, &mut forecast, until, sample);
        let mut chooser = Self {
            records,
            current: first,
            previous: SEQUENTIAL,
            stint: Stint::default(),
            forecast,
            elapsed: 0.0,
            spent: 0.0,
            venture: 0.0,
            until: 0.0,
            last: Pulse::default(),
            marks: [None; 2],
            trial: None,
        };
        if first != SEQUENTIAL {
            // Coming back for a trial would cost as much.
            chooser.venture = chooser.price(SEQUENTIAL);
        }
        chooser
    }

    /// Such a leg says little of any rate, and would be slowed down by the reckoning.
    fn is_small_step(&self, busy: Duration) -> bool {
        self.current == SEQUENTIAL && busy < Duration::from_secs_f64(SHORTEST_LEG)
    }

    fn count(&mut self, pulse: Pulse) {
        let (choice, rival) = (self.choice(), self.benchmark().map(|(_, rate)| rate));
        self.stint.add(self.last, pulse, choice.threads, rival);
        self.elapsed += pulse.busy.saturating_sub(self.last.busy).as_secs_f64();
        self.last = pulse;
        if self.stint.lead >= self.venture {
            self.venture = 0.0;
        }
        if let Some(working) = self.stint.event_seconds() {
            let timed = (self.records[SEQUENTIAL].rate()).filter(|_| self.current != SEQUENTIAL);
            // Where copies swell the workers' time, that of the handler says more.
            let least = (pulse.handler).map(|handler| handler.as_secs_f64() + 2.0 * QUEUEING);
            let others = timed.map(f64::recip).into_iter().chain(least);
            self.forecast.event =
                others.fold(self.forecast.implied_event(choice, working), f64::min);
        }
    }

    fn measure_density(&mut self, pulse: Pulse) {
        if pulse.events > 2 * self.marks[1].map_or(0, |mark| mark.events) {
            self.marks = [self.marks[1], Some(pulse)];
        }
        if let Some(mark) = self.marks[0] {
            let events = pulse.events as f64 - mark.events as f64;
            if events >= ENOUGH {
                self.forecast.density = events / (pulse.time - mark.time).max(0.0);
            }
        }
    }

    /// The choice that the current one has to beat, and its rate.
    fn benchmark(&self) -> Option<(usize, f64)> {
        // If `sequential` has never run, the time that the workers take for an event stands in.
        let implied = (self.stint.event_seconds())
            .map(|working| self.forecast.implied_event(self.choice(), working).recip());
        // Since it has, the handlers or the machine may have turned slower.
        let most = (self.last.handler).map_or(f64::INFINITY, |time| time.as_secs_f64().recip());
        let rate_of = |other: usize| match self.records[other].rate() {
            rate if other == SEQUENTIAL => Some(rate.or(implied)?.min(most)),
            rate => rate,
        };
        let stands = |&other: &usize| other == SEQUENTIAL || self.records[other].is_undefeated();
        let others = (0..self.records.len()).filter(stands);
        let rated = others.filter_map(|other| Some((other, rate_of(other)?)));
        best(rated.filter(|&(other, rate)| other != self.current && rate > 0.0))
    }

    fn handover(&self, other: usize) -> f64 {
        (self.forecast).handover(self.choice(), self.records[other].choice)
    }

    /// The seconds that one of the current choice and `other` may lose against the other.
    fn stake(&self, other: usize) -> f64 {
        // Each thread has had enough events by then, even at half the speed.
        let chance = 2.0 * ENOUGH * self.forecast.event;
        SETTLING.max(chance).max(self.handover(other))
    }

    /// The seconds that the current choice may yet lose.
    fn credit(&self) -> f64 {
        self.benchmark().map_or(f64::INFINITY, |(other, rate)| {
            let least = if self.records[self.current].past.is_none() {
                0.5
            } else {
                0.0
            };
            let venture = self.venture * (self.stint.mean_rate() / rate).clamp(least, 1.0);
            self.stint.lead + self.stake(other).max(venture)
        })
    }

    /// The seconds that an event takes beyond its forecast, if the current choice has this `rate`. A rout
    /// may be a stall, and says no more than that it is slower than `sequential`.
    fn excess(&self, rate: f64) -> f64 {
        let excess = rate.recip() - self.forecast.rate(self.choice()).recip();
        excess.max(0.0).min(self.forecast.event)
    }

    /// Whether the current choice is a guess that has found nothing worth its copies.
    fn is_idle_guess(&self, guess: &Guess) -> bool {
        let copy = self.forecast.copy(self.choice());
        let is_too_dear = !guess.has_copied() && copy > self.purse().max(SETTLING);
        is_too_dear || self.forecast.adds_nothing(self.choice())
    }

    /// Ends the stint of the current choice, which has lost to `next` or gives way to its `trial`.
    fn change_to(&mut self, next: usize, trial: Option<Trial>) {
        let (has_lost, handover) = (trial.is_none(), self.handover(next));
        let lost = credible(-self.stint.gain, self.price(self.current).max(self.venture));
        self.venture = trial.map_or(0.0, |trial| self.venture_of(trial));
        // However few events it took to lose, they say more than the rate of another time.
        let rate = self.stint.rate().unwrap_or(self.stint.mean_rate());
        let rate = if has_lost {
            rate.min(self.benchmark().map_or(0.0, |(_, rate)| rate))
        } else {
            // A parallel rate sags whenever one core does, so the whole stint is given its due.
            rate.max(self.stint.mean_rate())
        };
        // One that gives way before it has shown what it can do keeps its savings.
        let is_unproven = self.stint.seconds < MEMORY || self.forecast.samples(self.choice());
        let keeps = if is_unproven && !has_lost {
            self.span()
        } else {
            0.0
        };
        let stint = std::mem::take(&mut self.stint);
        let past = Past {
            rate,
            excess: self.excess(rate),
            saving_since: self.elapsed - keeps,
            lost,
            lead: stint.lead.max(0.0),
        };
        self.records[self.current].close(past, has_lost && stint.gain < handover);
        self.spent += past.lost + if has_lost { handover } else { 0.0 };
        self.previous = std::mem::replace(&mut self.current, next);
        let kept = self.records[next].past.filter(|_| has_lost);
        self.stint.lead = kept.map_or(0.0, |past| past.lead);
    }
}

impl Policy for Chooser {
    fn choice(&self) -> Choice {
        self.records[self.current].choice
    }

    fn begin(&mut self, pending: usize, until: Time, _: &mut Guess) {
        (self.forecast.pending, self.until) = (pending, until);
        (self.last, self.marks, self.trial) = (Pulse::default(), [None; 2], None);
    }

    fn look(&mut self, pulse: Pulse) -> Option<Duration> {
        if self.records.len() == 1 {
            return Some(Duration::MAX);
        }
        self.measure_density(pulse);
        if self.is_small_step(pulse.busy) {
            return Some(Duration::from_secs_f64(SHORTEST_LEG) - pulse.busy);
        }
        self.count(pulse);
        let credit = self.credit();
        if credit >= 0.0 && pulse.busy.as_secs_f64() >= SHORTEST_LEG {
            self.trial = self.next_trial();
        }
        // A call of `run` may be much shorter than the stint, and needs its looks too.
        let wait = (self.stint.seconds / 4.0).min(pulse.busy.as_secs_f64());
        let wait = wait.min(credit).max(SHORTEST_LEG);
        (credit >= 0.0 && self.trial.is_none()).then(|| Duration::from_secs_f64(wait))
    }

    fn end(&mut self, outcome: &Outcome, wall: Duration, guess: &Guess) {
        if self.is_small_step(wall) {
            self.elapsed += wall.as_secs_f64();
            return;
        }
        // Taking over and moving LPs are paid for once. Waking the workers is paid for in each leg.
        let paid_once = self.stint.legs == 0 || outcome.moved.is_some();
        let (busy, total) = (if paid_once { outcome.busy } else { wall }, outcome.total());
        self.count(Pulse {
            events: total.net(),
            rolled_back: total.rolled_back,
            waiting: total.waiting
                + busy.saturating_sub(outcome.busy) * self.choice().threads as u32,
            ahead: 0,
            busy,
            ..self.last
        });
        let setup = wall.saturating_sub(busy).as_secs_f64();
        let (leaving, choice) = (self.current, self.choice());
        if self.stint.legs == 0 {
            let seconds = credible(setup, self.stake(self.previous));
            (self.forecast).note_handover(self.records[self.previous].choice, choice, seconds);
        }
        self.stint.end_leg(setup);
        self.elapsed += setup;
        self.forecast.guessed = guess.breadth();
        if self.credit() < 0.0 || outcome.futile || self.is_idle_guess(guess) {
            let winner = self.benchmark().map_or(SEQUENTIAL, |(other, _)| other);
            self.change_to(winner, None);
            if outcome.futile || self.forecast.samples(choice) {
                self.records.share_defeat(leaving, !choice.guesses);
            }
        } else if let Some(trial) = self.trial {
            self.change_to(trial.rival, Some(trial));
        }
    }
}
