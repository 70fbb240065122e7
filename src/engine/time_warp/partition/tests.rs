//! Schedules that threads would produce only rarely.

use std::time::Duration;

use super::super::post::Exchange;
use super::*;
use crate::engine::Ledger;
use crate::model::{Context, Rules};

/// Slow to save, so that safe events are recorded in the history too.
struct Bulky(u32);

impl Clone for Bulky {
    fn clone(&self) -> Self {
        std::thread::sleep(Duration::from_millis(1));
        Self(self.0)
    }
}

struct Counter;

impl Model for Counter {
    type State = Bulky;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, _: &mut Context<'_, Self>) -> Bulky {
        Bulky(0)
    }

    fn handle(&self, state: &mut Bulky, _: &(), _: &mut Context<'_, Self>) {
        state.0 += 1;
    }
}

#[test]
fn a_cancelled_twin_does_not_undo_a_safe_event() {
    let rules = Rules {
        lp_count: 1,
        lookahead: 0.0,
        max_sends: 1,
        keep_output: false,
        stopped_by: Key::MAX,
    };
    let ledger = Ledger::new(None, f64::INFINITY);
    let job = Job {
        model: &Counter,
        rules,
        limit: Key::MAX,
        ceiling: usize::MAX,
        threads: 1,
        pin: false,
        jitter: None,
        ledger: &ledger,
    };
    let mut lps = [job.executor().init(0, 0).unwrap()];
    let (arena, twin_flags) = (Arena::default(), Flags::default());
    let exchange = Exchange::new(1, None);
    let at = |tick: u32, flags| {
        Flagged::wrap(
            Event {
                key: Key::new(tick.into(), 0, 0, 0, 1),
                to: 0,
                payload: (),
            },
            flags,
        )
    };
    let events = (1..=6).map(|tick| at(tick, None)).collect();
    let mut partition = Partition::new(&job, 0, &mut lps, events, &arena, Post::new(&exchange, 0));

    partition.run_burst(5, Key::MAX, Key::MIN);
    partition.run_burst(1, Key::MAX, Key::MAX);
    assert!(!partition.histories[0].is_empty());
    twin_flags.cancel(false);
    partition.queue.push(at(6, Some(&twin_flags)));
    partition.undo_speculation(Key::MAX);

    let mut pending = Vec::new();
    let (stats, _) = partition.hand_back(&mut pending);
    assert_eq!(
        (
            stats.rolled_back,
            stats.annihilated,
            pending.len(),
            lps[0].state.0
        ),
        (0, 1, 0, 6)
    );
}
