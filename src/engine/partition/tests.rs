//! Workers that take turns on one thread, so that a test can order their steps.

use super::owners::Owners;
use super::placement::Measures;
use super::*;
use crate::engine::{Ledger, Pool};
use crate::model::{Key, Lp, Rules};

/// Calls `test` with a share for each of `workers`, and returns the LPs as it leaves them.
pub(in crate::engine) fn with_shares<M: Model>(
    model: &M,
    (workers, limit): (usize, Key),
    test: impl for<'a> FnOnce(&Job<'a, 'static, M>, Vec<Share<'a, 'static, M>>),
) -> Vec<Lp<M::State>>
where
    M::Output: 'static,
{
    let rules = Rules {
        lp_count: model.lp_count(),
        lookahead: model.lookahead(),
        max_sends: usize::MAX,
        keep_output: false,
        stopped_by: Key::MAX,
    };
    let (mut ledger, pool) = (Ledger::new(None, f64::INFINITY), Pool::default());
    ledger.serve(workers);
    let job = Job {
        model,
        rules,
        has_groups: false,
        limit,
        ceiling: usize::MAX,
        threads: workers,
        pool: &pool,
        pin: false,
        jitter: None,
        ledger: &ledger,
    };
    let (mut executor, mut lps) = (job.executor(), Vec::new());
    (0..rules.lp_count as u32).for_each(|lp| executor.init(lp, 0, |lp| lps.push(lp)).unwrap());
    let owners = Owners::blocks(rules.lp_count, workers);
    let mut pending = Pending::Loose(executor.sends);
    let (parts, _) = Split::deal(&mut pending, &owners, &(0..workers), job.helpers());
    let (exchange, shared) = (Exchange::new(&job, None), SharedLps::new(&mut lps));
    let mut measures: Vec<_> = parts.iter().map(|_| Measures::default()).collect();
    let shares = parts
        .into_iter()
        .zip(&mut measures)
        .enumerate()
        .map(|(me, (part, measures))| {
            // SAFETY: as in `run`.
            unsafe {
                Share::new(
                    &job,
                    (&shared, 0),
                    &owners,
                    part.open(),
                    Post::new(&exchange, me),
                    measures,
                )
            }
        });
    test(&job, shares.collect());
    lps
}
