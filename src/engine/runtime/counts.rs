//! What the engines count.

use std::ops::AddAssign;
use std::time::Duration;

use crate::rtm::Aborts;

/// What one worker thread did. Unlike the model's result, this varies from run to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct WorkerStats {
    /// Events that it ran, whether or not they were undone later.
    pub executed: u64,
    /// Those of them that it ran before they were known to be safe.
    pub speculated: u64,
    /// Executions that it undid. Where workers share LPs, they may have been another worker's.
    pub rolled_back: u64,
    /// Times that it rolled an LP back, by one event or more.
    pub rollbacks: u64,
    /// Events that it ran again to rebuild a state from a checkpoint.
    pub coasted: u64,
    /// Events that it dropped because the execution that sent them was undone.
    pub annihilated: u64,
    /// Events that it sent from one LP to another, including any that were annihilated.
    pub remote_sends: u64,
    /// Those of them that went to an LP of another worker. Only `conservative` and `time-warp`
    /// give their workers LPs of their own.
    pub crossed: u64,
    /// Time in which it had nothing that it was allowed to run.
    pub waiting: Duration,
}

impl WorkerStats {
    /// What it has added to the committed events. It wraps below zero; sums come out right.
    pub(crate) fn net(&self) -> u64 {
        self.executed.wrapping_sub(self.rolled_back)
    }
}

impl AddAssign for WorkerStats {
    fn add_assign(&mut self, other: Self) {
        self.executed += other.executed;
        self.speculated += other.speculated;
        self.rolled_back += other.rolled_back;
        self.rollbacks += other.rollbacks;
        self.coasted += other.coasted;
        self.annihilated += other.annihilated;
        self.remote_sends += other.remote_sends;
        self.crossed += other.crossed;
        self.waiting += other.waiting;
    }
}

/// What the hardware transactions of a run did.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct HtmStats {
    /// Transactions that committed. Each held one event.
    pub commits: u64,
    /// Transactions that aborted, by cause.
    pub aborts: Aborts,
    /// The throttle's factor at the end, from 0 to 1.
    pub alpha: f64,
}

/// Adds a later stretch of the same run.
impl AddAssign for HtmStats {
    fn add_assign(&mut self, later: Self) {
        self.commits += later.commits;
        self.aborts += later.aborts;
        self.alpha = later.alpha;
    }
}
