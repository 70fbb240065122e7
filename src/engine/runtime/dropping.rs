//! Drops what a simulation holds, on several threads if that takes long.

use super::helpers::{Helpers, Trial};
use super::pool::{Pool, stack_for};

/// So many items are dropped before the first look at the clock.
const FIRST_DROPS: usize = 16;

/// Calls `work` with helpers for values of type `T`. A drop has no `Config` to say how many.
pub(super) fn with_helpers<T, R>(work: impl FnOnce(Helpers<'_>) -> R) -> R {
    let (pool, stack) = (Pool::default(), stack_for(size_of::<T>()));
    work(Helpers::with_stacks(&pool, stack, Helpers::usual_threads()))
}

/// Empties `items`.
pub(super) fn drop_with_help<T: Send>(items: &mut Vec<T>) {
    let (len, mut trial) = (items.len(), Trial::start());
    let mut done = FIRST_DROPS;
    let work = loop {
        items.truncate(len.saturating_sub(done));
        match trial.forecast(done, items.len()) {
            _ if items.is_empty() => return,
            Some(work) => break work,
            None => done *= 2,
        }
    };
    with_helpers::<T, _>(|helpers| helpers.for_work(work).drop_all(items));
}
