//! The first choice, for which nothing has been timed.

use super::{Forecast, QUEUEING, Records, SEQUENTIAL, SETTLING, best};
use crate::model::{Key, Time};

/// `sequential`, unless dealing out the events that are due a second time would cost more than a trial
/// does. Then it is the choice with the best forecast, which learns the density of events from `sample`.
pub(super) fn choose(
    records: &Records,
    forecast: &mut Forecast,
    until: Key,
    sample: &dyn Fn(usize) -> Vec<Key>,
) -> usize {
    let is_many = |events: usize| events as f64 * QUEUEING > SETTLING;
    if !is_many(forecast.pending) || records.len() == 1 {
        return SEQUENTIAL;
    }
    // A thousand events tell a share within a few in a hundred.
    let (stride, lookahead) = (forecast.pending / 1024, forecast.terms.lookahead);
    let keys = sample(stride);
    let before = |bound: Key| stride * keys.iter().filter(|&&key| key < bound).count();
    let least = keys.iter().copied().fold(Key::MAX, Key::min);
    forecast.density =
        before(least.horizon(lookahead)).saturating_sub(stride) as f64 / lookahead.min(Time::MAX);
    if !is_many(before(until)) {
        return SEQUENTIAL;
    }
    let known = (0..records.len()).filter(|&one| !records[one].choice.guesses);
    let rates = known.map(|one| (one, forecast.rate(records[one].choice).max(0.0)));
    best(rates).map_or(SEQUENTIAL, |(one, _)| one)
}
