//! Moves LPs between workers.
//!
//! The workers sample their events. When the [`budget`] allows, the caller's thread makes a [`plan`] from
//! the samples, while the workers go on. Only if it adopts one does the leg end, and the next begins with
//! the move.

mod budget;
mod graph;
mod load;
mod plan;
mod sampler;
#[cfg(all(test, not(loom)))]
mod tests;

use std::ops::Range;
use std::time::{Duration, Instant};

use self::budget::Budget;
use self::sampler::{Sampler, Tray};
use super::owners::Owners;
use crate::engine::Pulse;
use crate::model::Time;

/// What a worker has measured, and keeps from leg to leg. The alignment parts it from the next one's.
#[derive(Default)]
#[repr(align(128))]
pub(in crate::engine) struct Measures {
    pub(in crate::engine) sampler: Sampler,
    /// The size of its window.
    pub(in crate::engine) window: Option<u32>,
    /// The seconds that it takes to save an LP.
    pub(in crate::engine) saving: Option<f64>,
}

/// The owners of a simulation's LPs and all that goes into changing them, for each number of workers that
/// it has had.
#[derive(Default)]
pub(crate) struct Placement(Vec<(Planner, Vec<Measures>)>);

impl Placement {
    /// For a leg with so many `workers`, of which this process has those `here`.
    pub(super) fn of(
        &mut self,
        lp_count: usize,
        here: &Range<usize>,
        workers: usize,
    ) -> (&mut Planner, &mut [Measures]) {
        let suits = |(planner, measures): &(Planner, Vec<Measures>)| {
            (planner.owners.workers, measures.len()) == (workers, here.len())
        };
        let place = self.0.iter().position(suits).unwrap_or_else(|| {
            let measures: Vec<_> = here.clone().map(|_| Measures::default()).collect();
            // LPs do not move between ranks.
            let can_move = workers > 1 && here.len() == workers;
            let owners = Owners::blocks(lp_count, workers);
            let planner = Planner {
                trays: measures.iter().map(|own| own.sampler.tray()).collect(),
                budget: can_move.then(|| Budget::new(workers, owners.groups())),
                owners,
                moved: None,
            };
            self.0.push((planner, measures));
            self.0.len() - 1
        });
        let (planner, measures) = &mut self.0[place];
        (planner, measures)
    }
}

pub(super) struct Planner {
    /// For the next leg.
    pub(super) owners: Owners,
    /// The LPs that have another owner than in the last leg, if any have.
    pub(super) moved: Option<u64>,
    trays: Vec<Tray>,
    budget: Option<Budget>,
}

impl Planner {
    /// For tests: plans and moves cost nothing.
    pub(super) fn ignore_costs(&mut self) {
        self.budget.iter_mut().for_each(Budget::ignore_costs);
    }

    /// The leg has begun with so many events `pending`. It `took` so long to deal them out and to queue
    /// them, as a move would, unless they were in their queues.
    pub(super) fn note_setup(&mut self, pending: usize, took: Option<Duration>) {
        if let Some(budget) = &mut self.budget {
            budget.note_setup(pending, took);
        }
    }

    /// Takes note of a leg's progress, and plans if that is due. All events before `now` have run.
    /// Returns the time until the next look, or `None` if LPs are to move.
    pub(super) fn look(&mut self, pulse: Pulse, now: Time) -> Option<Duration> {
        let Some(budget) = &mut self.budget else {
            return Some(Duration::MAX);
        };
        budget.count(pulse);
        if !budget.allows_plan(|| self.trays.iter().map(Tray::len).fold(0, usize::max)) {
            return Some(budget.next_look());
        }
        let started = Instant::now();
        let samples = self.trays.iter().flat_map(|tray| tray.take(now)).collect();
        let plan = plan::best(samples, &self.owners);
        if plan.wants_more_samples {
            budget.want_more_samples();
        }
        (self.trays.iter()).for_each(|tray| tray.set_capacity(budget.capacity()));
        let table = (plan.table).filter(|_| budget.allows_move(plan.gain));
        let adopted = table.map(|table| self.owners.with_table(table));
        self.moved = adopted.as_ref().map(|new| self.owners.differences(new));
        budget.pay(
            started.elapsed(),
            adopted.as_ref().map_or(0.0, |_| plan.gain),
        );
        let Some(new) = adopted else {
            return Some(budget.next_look());
        };
        self.owners = new;
        None
    }

    /// The leg has ended with this `pulse`.
    pub(super) fn end_leg(&mut self, pulse: Pulse) {
        let Some(budget) = &mut self.budget else {
            return;
        };
        budget.end_leg(pulse);
        if self.moved.is_some() {
            budget.begin_move();
            // What is left is mostly of executions that have been undone.
            self.trays
                .iter()
                .for_each(|tray| drop(tray.take(Time::MAX)));
        }
    }
}
