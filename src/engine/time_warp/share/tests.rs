//! Schedules that threads would produce only rarely.

use std::sync::Arc;
use std::time::Duration;

use super::super::post::Exchange;
use super::*;
use crate::engine::Ledger;
use crate::model::{Context, Rules, Time};

struct Log {
    times: Vec<Time>,
    /// Whether it is slow to save. After four saves, executions then go to the histories.
    bulky: bool,
    copies: Arc<()>,
}

impl Clone for Log {
    fn clone(&self) -> Self {
        if self.bulky {
            std::thread::sleep(Duration::from_millis(1));
        }
        Self {
            times: self.times.clone(),
            bulky: self.bulky,
            copies: self.copies.clone(),
        }
    }
}

/// Each LP notes the times of its first 16 events.
struct Logger {
    bulky: bool,
    copies: Arc<()>,
}

impl Model for Logger {
    type State = Log;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        2
    }

    fn init(&self, _: &mut Context<'_, Self>) -> Log {
        Log {
            times: Vec::new(),
            bulky: self.bulky,
            copies: self.copies.clone(),
        }
    }

    fn handle(&self, log: &mut Log, _: &(), cx: &mut Context<'_, Self>) {
        if log.times.len() < 16 {
            log.times.push(cx.now());
        }
    }
}

fn key(time: Time) -> Key {
    Key::new(time, 0, 0, 0, 1)
}

fn at(to: u32, time: Time, flags: Option<&Flags>) -> Queued<'_, ()> {
    Flagged::wrap(
        Event {
            key: key(time),
            to,
            payload: (),
        },
        flags,
    )
}

/// Runs one event, which is safe if it is before `horizon`.
fn run(share: &mut Share<'_, '_, '_, Logger>, to: u32, time: Time, horizon: Time) {
    share.queue.push(at(to, time, None));
    share.run_burst(1, Key::MAX, Key::start_of(horizon));
}

struct Ending {
    stats: crate::engine::WorkerStats,
    frontier: Key,
    pending: usize,
    logs: Vec<Vec<Time>>,
}

/// `schedule` gets a share with an empty queue, and a spare pair of flags.
fn play(
    bulky: bool,
    schedule: impl for<'f> FnOnce(&mut Share<'_, '_, 'f, Logger>, &'f Flags),
) -> Ending {
    let rules = Rules {
        lp_count: 2,
        lookahead: 0.0,
        max_sends: 1,
        keep_output: false,
        stopped_by: Key::MAX,
    };
    let (model, ledger) = (
        Logger {
            bulky,
            copies: Arc::default(),
        },
        Ledger::new(None, f64::INFINITY),
    );
    let job = Job {
        model: &model,
        rules,
        limit: Key::MAX,
        ceiling: usize::MAX,
        threads: 1,
        pin: false,
        jitter: None,
        ledger: &ledger,
    };
    let mut lps = Vec::new();
    (0..2).for_each(|lp| job.executor().init(lp, 0, &mut lps).unwrap());
    let (arena, flags) = (Arena::default(), Flags::default());
    let exchange = Exchange::new(1, None);
    let mut share = Share::new(
        &job,
        0,
        &mut lps,
        Vec::new(),
        &arena,
        Post::new(&exchange, 0),
    );
    schedule(&mut share, &flags);
    let mut pending = Vec::new();
    let (stats, frontier) = share.hand_back(&mut pending);
    Ending {
        stats,
        frontier,
        pending: pending.len(),
        logs: lps.into_iter().map(|lp| lp.state.times).collect(),
    }
}

#[test]
fn a_cancelled_twin_does_not_undo_a_safe_event() {
    let ending = play(true, |share, twin_flags| {
        (1..=5).for_each(|time| run(share, 0, time.into(), 0.0));
        run(share, 0, 6.0, Time::INFINITY);
        assert!(share.past.has_history(0));
        twin_flags.cancel(false);
        share.queue.push(at(0, 6.0, Some(twin_flags)));
        share.undo_speculation(Key::MAX);
    });
    let Ending {
        stats,
        pending,
        logs,
        ..
    } = ending;
    assert_eq!(
        (stats.rolled_back, stats.annihilated, pending, logs[0].len()),
        (0, 1, 0, 6)
    );
}

#[test]
fn one_rollback_goes_through_the_history_into_the_journal() {
    let ending = play(true, |share, _| {
        (1..=7).for_each(|time| run(share, 0, time.into(), 0.0));
        assert!(share.past.has_history(0));
        assert!((1..=7).all(|time| share.past.find(0, key(time.into())).is_some()));
        run(share, 0, 2.5, 0.0);
        share.run_burst(2, Key::MAX, Key::MIN);
    });
    assert_eq!(ending.logs[0], [1.0, 2.0, 2.5, 3.0, 4.0]);
    assert_eq!(
        (
            ending.stats.rollbacks,
            ending.stats.rolled_back,
            ending.pending
        ),
        (1, 5, 3)
    );
    assert_eq!(ending.frontier, key(4.0));
}

/// The other LP overwrites the distant event's predecessor, and goes round the journal many times.
#[test]
fn a_distant_execution_neither_blocks_the_journal_nor_is_lost() {
    let ending = play(false, |share, _| {
        run(share, 0, 0.5, 0.0);
        run(share, 0, 1e12, 0.0);
        for time in (1..100_000).map(Time::from) {
            run(share, 1, time, time - 0.25);
        }
        assert!(Arc::strong_count(&share.tools.executor.model.copies) < 200);
        assert!(share.past.find(0, key(1e12)).is_some());
        assert!(share.past.find(0, key(99_999.0)).is_none());
        share.undo_speculation(Key::start_of(1e6));
    });
    assert_eq!(ending.logs[0], [0.5]);
    assert_eq!((ending.stats.rolled_back, ending.pending), (1, 1));
    assert_eq!(ending.frontier, key(99_999.0));
}
