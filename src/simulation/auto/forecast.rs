//! What a choice could achieve, and what it costs to change to it. A forecast only says which trials
//! are worth making, and in what order, so it leans to the hopeful side. Measurement decides.

use super::choice::{Choice, Terms};
use crate::model::Time;
use crate::simulation::Engine;

/// The seconds that it takes to move a pending event to another engine's queue.
pub(super) const QUEUEING: f64 = 40e-9;
/// The seconds that a window costs besides its events, and again for each level of the barrier.
const MEETING: f64 = 2e-6;
/// The seconds that an event costs more if its LP and its queue pass from core to core.
const SHARING: f64 = 1e-6;
/// What an event costs in a window, against `sequential`. Measured models lie from 0.3 to 1.3.
const IN_WINDOW: f64 = 0.75;
/// The seconds that it costs to be able to undo an event. That is for a small state and two workers.
/// Each doubling of the workers adds half of it, as their mail comes in smaller batches.
const UNDOING: f64 = 50e-9;

/// How much of a model can run at once in windows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::simulation) struct Breadth {
    pub(super) lookahead: Time,
    /// The whole load over that of the heaviest group.
    pub(super) groups: f64,
    /// The seconds that one thread takes to copy the LPs, where the groups are a guess.
    pub(super) copy: f64,
}

/// What is known of a model.
#[derive(Clone, Copy)]
pub(super) struct Forecast {
    pub(super) terms: Terms,
    /// The seconds of an event on `sequential`.
    pub(super) event: f64,
    /// The events in a unit of virtual time.
    pub(super) density: f64,
    pub(super) pending: usize,
    /// Of the groups that have been guessed, if any.
    pub(super) guessed: Option<Breadth>,
    /// The seconds by which recent changes of choice have taken longer than was reckoned.
    delay: f64,
}

/// The seconds that `threads` take to agree on how far they may go.
pub(super) fn meeting(threads: usize) -> f64 {
    let levels = threads.next_power_of_two().ilog2().div_ceil(3);
    MEETING * f64::from(1 + levels)
}

/// The seconds of an event on `choice`: a factor for those on `sequential`, and those that it adds.
fn cost(choice: Choice) -> (f64, f64) {
    match choice.engine {
        Engine::Sequential => (1.0, 0.0),
        // Copies take back some of the gain.
        Engine::Conservative if choice.guesses => (IN_WINDOW.midpoint(1.0), 0.0),
        Engine::Conservative => (IN_WINDOW, 0.0),
        _ => (1.0, UNDOING * (1.0 + (choice.threads as f64).log2()) / 2.0),
    }
}

impl Forecast {
    pub(super) fn new(terms: Terms, pending: usize) -> Self {
        Self {
            terms,
            // Until one is timed: an event has at least to be queued and taken.
            event: 2.0 * QUEUEING,
            density: 0.0,
            pending,
            guessed: None,
            delay: 0.0,
        }
    }

    /// The seconds of an event on `sequential`, if a worker of `choice` is `working` so long for each.
    pub(super) fn implied_event(&self, choice: Choice, working: f64) -> f64 {
        let (factor, mut added) = cost(choice);
        let events = self.density * self.terms.lookahead;
        if choice.engine == Engine::Conservative && !choice.guesses && events > 0.0 {
            added += MEETING * choice.threads as f64 / events;
        }
        (working - added).max(working / 2.0) / factor
    }

    /// Whether `choice` would run in key order, and look for groups.
    pub(super) fn samples(&self, choice: Choice) -> bool {
        choice.guesses && self.guessed.is_none()
    }

    /// Whether `choice` is a guess that has found no more than the model declares.
    pub(super) fn adds_nothing(&self, choice: Choice) -> bool {
        let declared = self.rate(Choice::plain(choice.engine, choice.threads));
        choice.guesses && self.guessed.is_some() && declared > self.rate(choice)
    }

    /// Committed events a second.
    pub(super) fn rate(&self, choice: Choice) -> f64 {
        let Choice {
            engine, threads, ..
        } = choice;
        let (factor, added) = cost(choice);
        let work = factor * self.event + added;
        // The workers share the work, and lose one meeting and one event for each so many events.
        let rate = |work: f64, groups: f64, (meeting, events): (f64, f64)| {
            1.0 / (work / groups.min(threads as f64) + (meeting + self.event) / events)
        };
        let in_windows = |lookahead: Time, groups: f64| {
            rate(work, groups, (meeting(threads), self.density * lookahead))
        };
        let at_once = self.pending.min(self.terms.lps) as f64;
        let at_best = |work| rate(work, at_once, (0.0, f64::INFINITY));
        let in_rounds = |work| rate(work, at_once, (SHARING * (threads as f64).log2(), at_once));
        let plain = |engine| self.rate(Choice::plain(engine, threads));
        match (engine, choice.guesses, self.guessed) {
            (Engine::Sequential, ..) => self.event.recip(),
            (Engine::Conservative, false, _) if self.terms.lookahead == 0.0 => 0.0,
            (Engine::Conservative, false, _) => {
                in_windows(self.terms.lookahead, self.terms.groups as f64)
            }
            (Engine::Conservative, true, Some(breadth)) => {
                let rate = in_windows(breadth.lookahead, breadth.groups);
                if rate > plain(engine) { rate } else { 0.0 }
            }
            // Groups are looked for only where the declared ones leave the workers short of work,
            (Engine::Conservative, ..) if plain(engine) >= at_best(self.event) => 0.0,
            // and only after those have had their trial, if they promise more than speculation does.
            (Engine::Conservative, ..) if plain(engine) >= plain(Engine::TimeWarp) => plain(engine),
            (Engine::Conservative, ..) => at_best(work),
            (Engine::TimeWarp, ..) => in_rounds(work),
            _ => in_rounds(work + SHARING),
        }
    }

    /// The seconds that it takes `choice` to copy the LPs, once it has found groups.
    pub(super) fn copy(&self, choice: Choice) -> f64 {
        let guessed = self.guessed.filter(|_| choice.guesses);
        guessed.map_or(0.0, |guessed| guessed.copy / choice.threads as f64)
    }

    /// The seconds that it takes to change from one choice to the other.
    pub(super) fn handover(&self, one: Choice, other: Choice) -> f64 {
        let (pending, lps) = (self.pending as f64, self.terms.lps as f64);
        self.delay
            + if [one.engine, other.engine].contains(&Engine::ShareEverything) {
                (pending + lps) * SHARING / 2.0
            } else if one.guesses || other.guesses {
                pending * QUEUEING + (self.copy(one) + self.copy(other)).max(lps * QUEUEING)
            } else {
                pending * QUEUEING
            }
    }

    /// A change has taken so many `seconds`.
    pub(super) fn note_handover(&mut self, one: Choice, other: Choice, seconds: f64) {
        self.delay = (self.delay + (seconds - self.handover(one, other)) / 2.0).max(0.0);
    }
}
