//! The engines, and what they share.
//!
//! An engine borrows a [`World`], runs events before [`Job::limit`], and hands the world back with
//! all speculation undone. It may return early: when told to, when too many events are pending, or
//! after a stop or a fault. Each LP has then run a prefix of its events, but with lookahead some
//! LPs may be further on than others. Evening that out is the caller's job.

pub(crate) mod blocks;
pub(crate) mod conservative;
mod history;
pub(crate) mod htm;
pub(crate) mod network;
pub(crate) mod partition;
mod runtime;
pub(crate) mod sequential;
pub(crate) mod share_everything;
pub(crate) mod time_warp;

use std::time::Duration;

pub(crate) use self::conservative::Breach;
pub use self::runtime::counts::{HtmStats, WorkerStats};
pub(crate) use self::runtime::cpus::usable_cpus;
pub(crate) use self::runtime::helpers::{Helpers, Trial};
pub(crate) use self::runtime::jitter;
use self::runtime::ledger::Writer;
pub(crate) use self::runtime::ledger::{Backlog, Deliver, Ledger};
pub(crate) use self::runtime::pool::Pool;
#[cfg(feature = "virtual-cores")]
pub use self::runtime::pool::starters;
pub(crate) use self::runtime::waiting::Waiter;
pub(crate) use self::runtime::world::{Pending, World};
use crate::model::{Executor, Key, Model, Rules, Time};

/// What an engine is asked to do.
pub(crate) struct Job<'a, 'd, M: Model> {
    pub(crate) model: &'a M,
    pub(crate) rules: Rules,
    /// Whether some LPs may send to each other sooner than the lookahead.
    pub(crate) has_groups: bool,
    /// No event from this key on is run.
    pub(crate) limit: Key,
    /// The engine returns soon after more events than this are pending.
    pub(crate) ceiling: usize,
    pub(crate) threads: usize,
    pub(crate) pool: &'a Pool,
    pub(crate) pin: bool,
    /// The seed of the pauses that tests inject.
    pub(crate) jitter: Option<u64>,
    pub(crate) ledger: &'a Ledger<'d, M::Output>,
}

impl<'a, M: Model> Job<'a, '_, M> {
    /// The least delay between any two LPs, for the engines that know nothing of groups.
    fn lookahead(&self) -> Time {
        if self.has_groups {
            0.0
        } else {
            self.rules.lookahead
        }
    }

    /// The same job, but for no event from `limit` on.
    pub(crate) fn up_to(&self, limit: Key) -> Self {
        Self {
            limit: self.limit.min(limit),
            ..*self
        }
    }

    /// The threads of this job, for work before or after its events.
    pub(crate) fn helpers(&self) -> Helpers<'a> {
        let helpers = Helpers::new::<M>(self.pool, self.threads);
        match self.jitter {
            Some(seed) if cfg!(debug_assertions) && seed % 2 == 1 => helpers.eager(),
            _ => helpers,
        }
    }

    pub(crate) fn executor(&self) -> Executor<'a, M> {
        Executor::new(self.model, self.rules, self.ledger.least_delay())
    }
}

/// How far an engine has got.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pulse {
    /// The events run and not undone so far.
    pub(crate) events: u64,
    /// A time before which all events are committed.
    pub(crate) time: Time,
    /// The time since the engine finished setting up.
    pub(crate) busy: Duration,
    /// As in [`WorkerStats`], for all workers together.
    pub(crate) rolled_back: u64,
    pub(crate) crossed: u64,
    pub(crate) waiting: Duration,
    /// Of the `events`, those that are not final yet, if the engine runs far ahead.
    pub(crate) ahead: u64,
    /// What a handler has lately taken by itself, if the engine times that.
    pub(crate) handler: Option<Duration>,
}

impl Pulse {
    /// The share of their time that `workers` have lost to waiting and to executions that were undone.
    pub(crate) fn lost_share(&self, workers: usize) -> f64 {
        let all = self.busy.as_secs_f64() * workers as f64;
        let waiting = (self.waiting.as_secs_f64() / all).min(1.0);
        let undone = self.rolled_back as f64 / (self.events + self.rolled_back + 1) as f64;
        waiting + undone * (1.0 - waiting)
    }
}

/// Called on the caller's thread while an engine runs. It answers with the time until it next wants
/// to be called, or `None` to make the engine return.
pub(crate) type Watch<'a> = &'a mut dyn FnMut(Pulse) -> Option<Duration>;

/// What an engine did.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) workers: Vec<WorkerStats>,
    /// The time that it spent on events, without setting up and handing back.
    pub(crate) busy: Duration,
    /// The LPs that it gave to another worker, if it weighed their placement.
    pub(crate) moved: Option<u64>,
    /// Those in the tiles that its workers took from each other.
    pub(crate) stolen_lps: u64,
    pub(crate) breach: Option<Breach>,
    pub(crate) htm: Option<HtmStats>,
    /// Whether it returned because it cannot work: the transactions of `htm` do not commit, or there is
    /// nothing to guess.
    pub(crate) futile: bool,
}

impl Outcome {
    pub(crate) fn total(&self) -> WorkerStats {
        let mut total = WorkerStats::default();
        self.workers.iter().for_each(|&worker| total += worker);
        total
    }

    /// Adds what the workers of a further leg did.
    pub(crate) fn add(&mut self, other: Self) {
        let workers = self.workers.len().max(other.workers.len());
        self.workers.resize(workers, WorkerStats::default());
        (self.workers.iter_mut().zip(other.workers)).for_each(|(sum, worker)| *sum += worker);
        self.stolen_lps += other.stolen_lps;
    }

    /// Counts all executions as undone.
    pub(crate) fn undo_all(&mut self) {
        for worker in &mut self.workers {
            (worker.rolled_back, worker.speculated) = (worker.executed, worker.executed);
            worker.rollbacks += 1;
        }
    }
}

/// Why an engine could not hand the world back whole.
#[derive(Debug)]
pub(crate) enum Failure {
    Panic(String),
    Spawn(std::io::Error),
}
