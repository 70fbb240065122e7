//! The `auto` engine: which engine, on how many threads, gets the next leg of a simulation.
//!
//! Every leg is real work, and what is learnt lasts from one run to the next. [`chooser`] has the rule.

#[cfg(debug_assertions)]
mod carousel;
mod choice;
mod chooser;
mod forecast;
pub(super) mod guess;
mod records;
mod stint;
#[cfg(test)]
mod tests;

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

pub(super) use self::choice::{Choice, Terms};
use self::chooser::Chooser;
use self::guess::Guess;
use crate::engine::{Outcome, Pulse};
use crate::model::{Key, Time};

/// Decides on the legs.
pub(super) trait Policy: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// For the next leg.
    fn choice(&self) -> Choice;
    /// A leg of that choice begins, in a run that ends at `until`.
    fn begin(&mut self, pending: usize, until: Time, guess: &mut Guess);
    /// The time until the next look, or `None` if the leg is to end.
    fn look(&mut self, pulse: Pulse) -> Option<Duration>;
    /// The leg has ended, after `wall`.
    fn end(&mut self, outcome: &Outcome, wall: Duration, guess: &Guess);
}

/// What `auto` has learnt of a simulation. It changes no result.
pub(super) struct Auto {
    pub(super) terms: Terms,
    pub(super) policy: Box<dyn Policy>,
    pub(super) guess: Guess,
}

impl Auto {
    /// For a run to `until`. `sample` gives the key of one pending event in so many.
    pub(super) fn new(
        terms: Terms,
        pending: usize,
        until: Key,
        sample: &dyn Fn(usize) -> Vec<Key>,
    ) -> Self {
        let policy: Box<dyn Policy> = match terms.jitter {
            #[cfg(debug_assertions)]
            Some(seed) => Box::new(carousel::Carousel::new(terms, seed)),
            _ => Box::new(Chooser::new(terms, pending, until, sample)),
        };
        Self {
            terms,
            policy,
            guess: Guess::default(),
        }
    }
}
