//! What serves every engine: threads, CPUs, waiting, the ledger, the world and the counts.

pub(super) mod counts;
pub(super) mod cpus;
mod dropping;
pub(super) mod helpers;
pub(crate) mod jitter;
pub(super) mod ledger;
pub(super) mod lps;
pub(super) mod pool;
pub(super) mod reach;
pub(super) mod threads;
pub(super) mod waiting;
pub(super) mod world;
