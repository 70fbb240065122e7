//! How each choice has fared, and what may be hoped of it.

use std::ops::{Index, IndexMut};

use super::choice::{Choice, Terms};
use super::forecast::{Forecast, QUEUEING};

/// The place of `sequential`.
pub(super) const SEQUENTIAL: usize = 0;
/// After so many, a choice takes half a percent of the time, and a small model's is still back within a second.
const MOST_DEFEATS: i32 = 2;
/// Cold caches and a noisy machine can hide this factor of the rate of `sequential`, but no more of an
/// event than its queueing.
const NOISE: f64 = 1.5;

pub(super) struct Record {
    pub(super) choice: Choice,
    /// Its last stint.
    pub(super) past: Option<Past>,
    /// In a row.
    defeats: i32,
}

#[derive(Clone, Copy)]
pub(super) struct Past {
    /// Committed events a second.
    pub(super) rate: f64,
    /// The seconds that an event took beyond its forecast.
    pub(super) excess: f64,
    /// When it began to save for its next trial.
    pub(super) saving_since: f64,
    /// The seconds that it had lost.
    pub(super) lost: f64,
    /// Its [lead](super::stint::Stint::lead), which it keeps through a rival's trial.
    pub(super) lead: f64,
}

impl Record {
    pub(super) fn rate(&self) -> Option<f64> {
        self.past.map(|past| past.rate)
    }

    pub(super) fn is_undefeated(&self) -> bool {
        self.defeats == 0
    }

    pub(super) fn close(&mut self, past: Past, is_defeat: bool) {
        self.past = Some(past);
        self.defeats = if is_defeat {
            MOST_DEFEATS.min(self.defeats + 1)
        } else {
            0
        };
    }

    /// How far its forecast counts: half after one defeat, which may be chance, and a sixteenth after more.
    /// It counts half again if it rests on groups yet to be found.
    pub(super) fn trust(&self, forecast: &Forecast) -> f64 {
        0.5f64.powi(self.defeats.pow(2) + i32::from(forecast.samples(self.choice)))
    }
}

/// One for each choice.
pub(super) struct Records(Vec<Record>);

impl Records {
    pub(super) fn new(terms: Terms) -> Self {
        let record = |choice| Record {
            choice,
            past: None,
            defeats: 0,
        };
        Self(terms.choices().into_iter().map(record).collect())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// The rate that the choice at `place` could have. `present` is the choice that is running, with its
    /// [excess](Past::excess).
    ///
    /// One that has never run is taken to have a quarter of the excess that its engine had on twice the
    /// threads, and so on; fewer threads say nothing of more. An engine that has never run is taken to
    /// have half the present excess.
    pub(super) fn hope(&self, place: usize, forecast: &Forecast, present: (Choice, f64)) -> f64 {
        let Record { choice, past, .. } = self[place];
        let rate = forecast.rate(choice).max(0.0);
        if place == SEQUENTIAL {
            return (NOISE * rate).min((forecast.event - 2.0 * QUEUEING).max(0.0).recip());
        }
        if past.is_some() {
            return rate;
        }
        let scaled = |(other, excess): (Choice, f64)| {
            let ratio = choice.threads as f64 / other.threads as f64;
            if ratio > 1.0 {
                0.0
            } else {
                excess * ratio * ratio
            }
        };
        let known = (self.0.iter()).filter_map(|other| Some((other.choice, other.past?.excess)));
        let kin = (known.filter(|other| other.0 != present.0).chain([present]))
            .filter(|(other, _)| other.has_engine_of(choice));
        let excess = kin.map(scaled).reduce(f64::min);
        (rate.recip() + excess.unwrap_or(present.1 / 2.0)).recip()
    }

    /// What has defeated the choice at `loser` does not depend on its threads, so it holds for all its kind.
    pub(super) fn share_defeat(&mut self, loser: usize, for_good: bool) {
        let (choice, defeats) = (self[loser].choice, self[loser].defeats.max(1));
        let past = self[loser].past.map(|past| Past {
            rate: 0.0,
            saving_since: if for_good {
                f64::INFINITY
            } else {
                past.saving_since
            },
            ..past
        });
        for record in self
            .0
            .iter_mut()
            .filter(|record| record.choice.has_engine_of(choice))
        {
            (record.past, record.defeats) = (past, defeats);
        }
    }
}

impl Index<usize> for Records {
    type Output = Record;

    fn index(&self, place: usize) -> &Record {
        &self.0[place]
    }
}

impl IndexMut<usize> for Records {
    fn index_mut(&mut self, place: usize) -> &mut Record {
        &mut self.0[place]
    }
}
