//! Workers that take turns on one thread, so that their costs can be counted.

use std::cell::Cell;

use super::owners::Owners;
use super::placement::Habits;
use super::*;
use crate::engine::conservative::Conservative;
use crate::engine::{Ledger, Pool};
use crate::model::{Context, Key, Lp, Rules};

thread_local! {
    /// The batches that this thread has sent and opened.
    pub(super) static BATCHES: Cell<u64> = const { Cell::new(0) };
}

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
    let (ledger, pool) = (Ledger::new(None, f64::INFINITY), Pool::default());
    let job = Job {
        model,
        rules,
        limit,
        ceiling: usize::MAX,
        threads: workers,
        pool: &pool,
        pin: false,
        jitter: None,
        ledger: &ledger,
    };
    let (mut executor, mut lps) = (job.executor(), Vec::new());
    (0..rules.lp_count as u32).for_each(|lp| executor.init(lp, 0, &mut lps).unwrap());
    let owners = Owners::blocks(rules.lp_count, workers);
    let parts = Split::deal(&mut Pending::Loose(executor.sends), &owners, &(0..workers));
    let (exchange, shared) = (Exchange::new(workers, None), SharedLps::new(&mut lps));
    let mut habits: Vec<_> = parts.iter().map(|_| Habits::default()).collect();
    let shares = parts
        .into_iter()
        .zip(&mut habits)
        .enumerate()
        .map(|(me, (part, habits))| {
            // SAFETY: as in `run`.
            unsafe {
                Share::new(
                    &job,
                    (&shared, 0),
                    &owners,
                    part.open(),
                    Post::new(&exchange, me),
                    habits,
                )
            }
        });
    test(&job, shares.collect());
    lps
}

/// Each LP passes one event to the next in each unit of time.
struct Ring(usize);

impl Model for Ring {
    type State = u32;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.0
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> u32 {
        cx.send(cx.me(), 0.0, ());
        0
    }

    fn handle(&self, count: &mut u32, (): &(), cx: &mut Context<'_, Self>) {
        *count += 1;
        cx.send((cx.me() + 1) % self.0, 1.0, ());
    }

    fn lookahead(&self) -> f64 {
        1.0
    }
}

/// For each window of `conservative`: the turns that it takes, and the batches that the busiest
/// worker sends and opens. Only two of those are real mail.
fn cost_of_a_window(workers: usize) -> (f64, f64) {
    const WINDOWS: u32 = 20;
    let (mut turns, mut batches) = (0, vec![0; workers]);
    let limit = Key::start_of(WINDOWS.into());
    let lps = with_shares(&Ring(workers), (workers, limit), |job, shares| {
        let (crew, mut protocols) = (Crew::new(workers), Vec::new());
        protocols.resize_with(workers, || Conservative);
        let pairs = shares.into_iter().zip(&mut protocols);
        let start = |(share, protocol)| {
            Worker::new(job, &crew, share, protocol as &mut Conservative, usize::MAX)
        };
        let mut all: Vec<_> = pairs.map(start).collect();
        while all.iter().any(|worker| !worker.is_done()) {
            turns += 1;
            for (worker, count) in all.iter_mut().zip(&mut batches) {
                if !worker.is_done() {
                    worker.take_turn();
                    *count += BATCHES.take();
                }
            }
        }
    });
    assert!(lps.iter().all(|lp| lp.state == WINDOWS));
    let most = batches.into_iter().max().unwrap();
    (
        f64::from(turns) / f64::from(WINDOWS),
        most as f64 / f64::from(WINDOWS),
    )
}

#[test]
fn a_window_takes_logarithmic_time_and_a_bounded_number_of_batches() {
    for workers in [2, 4, 16, 64, 256, 1024] {
        let (turns, batches) = cost_of_a_window(workers);
        println!("{workers} workers: {turns} turns and {batches} batches for each window");
        assert!((2.0..=4.0 + 2.0 * (workers as f64).log2()).contains(&turns));
        assert!((2.0..=50.0).contains(&batches));
    }
}

/// The worker with the least event has yet to take a turn when another's agenda overflows.
#[test]
fn a_crowded_worker_does_not_end_a_leg_that_has_committed_nothing() {
    with_shares(&Ring(2), (2, Key::MAX), |job, mut shares| {
        let (crew, mut protocol) = (Crew::new(2), Conservative);
        let mut share = shares.pop().unwrap();
        share.post.send(
            1,
            crate::model::Event {
                key: Key::new(9.0, 0, 0, 1, 9),
                to: 1,
                payload: (),
            },
        );
        let mut crowded = Worker::new(job, &crew, share, &mut protocol, 0);
        let mut protocol = Conservative;
        let mut other = Worker::new(job, &crew, shares.pop().unwrap(), &mut protocol, usize::MAX);
        (0..5).for_each(|_| _ = crowded.take_turn());
        assert!(!crew.halting());
        (0..20).for_each(|_| _ = (other.take_turn(), crowded.take_turn()));
        assert!(crew.halting());
    });
}
