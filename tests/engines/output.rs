//! Output reaches the callback once, in order, during the run, and only from committed events.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use xwarp::{StopReason, Time};

use crate::support::ambush::{ambush, straggling};
use crate::support::ending::{Ending, agreed, assert_same};
use crate::support::script::{Script, event};
use crate::support::{on_every_engine, work};

#[test]
fn an_undone_event_emits_only_when_it_runs_again() {
    let ending = ambush("last").agreed(|| {
        straggling()
            .at(1, 20.0, event("first"))
            .at(2, 21.0, event("bystander"))
            .at(1, 22.0, event("last"))
            .before_each(|state, _, cx| {
                if cx.me() > 0 {
                    cx.emit(state.count);
                }
            })
    });
    assert_eq!(
        ending.outputs,
        [(15.0, 1, 1), (20.0, 1, 2), (21.0, 2, 1), (22.0, 1, 3)]
    );
}

#[test]
fn outputs_come_in_key_order_whatever_the_lookahead() {
    let expected: Vec<_> = (1..=300)
        .flat_map(|time| (0..5).flat_map(move |lp| [0, 1].map(|n| (Time::from(time), lp, n))))
        .collect();
    for lookahead in [0.0, 7.0, Time::INFINITY] {
        let ending = agreed(&[2, 5], Time::INFINITY, || {
            let script = Script::new(5).lookahead(lookahead).beats(300);
            script
                .on("beat", |_, _, cx| (0..2).for_each(|n| cx.emit(n)))
                .simulation()
        });
        assert_same("output", &ending.outputs, &expected);
    }
}

#[test]
fn what_the_inits_emit_comes_first_and_once() {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2)
            .init(|_, cx| cx.emit(7))
            .at(0, 0.0, event("first"));
        let mut sim = script.on("first", |_, _, cx| cx.emit(8)).simulation();
        let ending = Ending::of(&mut sim, &config);
        assert_eq!(ending.outputs, [(0.0, 0, 7), (0.0, 1, 7), (0.0, 0, 8)]);
        assert_eq!(Ending::of(&mut sim, &config).outputs, []);
    });
}

#[test]
fn a_run_without_a_callback_keeps_nothing_for_the_next() {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2).init(|_, cx| cx.emit(0)).beats(10);
        let mut sim = script
            .on("beat", |_, beat, cx| cx.emit(beat.number))
            .simulation();
        sim.run(&config.clone().until(10.0)).unwrap();
        assert_eq!(
            Ending::of(&mut sim, &config).outputs,
            [(10.0, 0, 10), (10.0, 1, 10)]
        );
    });
}

/// Nothing but the callback ends this run.
#[test]
fn even_a_lone_output_arrives_while_the_run_goes_on() {
    on_every_engine(&[1, 3], |_, config| {
        let script = Script::new(3).beats(u64::MAX).at(2, 50.5, event("lone"));
        let mut sim = script.on("lone", |_, _, cx| cx.emit(1)).simulation();
        let handle = sim.interrupt_handle();
        let report = sim.run_with(&config, |_, _, _| handle.interrupt()).unwrap();
        assert_eq!(report.stop_reason, StopReason::Interrupted);
    });
}

#[test]
fn a_slow_callback_holds_the_workers_back() {
    const BEATS: u64 = 60_000;
    for lookahead in [0.0, Time::INFINITY] {
        on_every_engine(&[2], |_, config| {
            let foremost = Arc::new(AtomicU64::new(0));
            let seen = foremost.clone();
            let script = Script::new(2).lookahead(lookahead).beats(BEATS);
            let script = script.on("beat", move |_, beat, cx| {
                seen.fetch_max(beat.number, Relaxed);
                cx.emit(beat.number);
            });
            let (mut delivered, mut longest_lead) = (0, 0);
            let callback = |_, _, number| {
                work(1);
                delivered += 1;
                longest_lead = longest_lead.max(foremost.load(Relaxed) - number);
            };
            script.simulation().run_with(&config, callback).unwrap();
            assert_eq!(delivered, 2 * BEATS);
            assert!(longest_lead < BEATS / 3, "{longest_lead}");
        });
    }
}

/// The lookahead makes the chain safe, but its outputs have to wait for the slow event.
#[test]
fn outputs_do_not_pile_up_behind_a_slow_event() {
    const HOPS: u64 = 100_000;
    on_every_engine(&[2], |_, config| {
        let hops = Arc::new(AtomicU64::new(0));
        let seen = hops.clone();
        let script = Script::new(2)
            .lookahead(Time::INFINITY)
            .at(0, 1.0, event("slow").irreversible())
            .at(1, 1.0, event("hop"))
            .on("slow", move |_, _, _| {
                let mut before = u64::MAX;
                while std::mem::replace(&mut before, seen.load(Relaxed)) != before {
                    thread::sleep(Duration::from_millis(50));
                }
                assert!(before < HOPS / 2, "{before} outputs are held");
            })
            .on("hop", move |state, _, cx| {
                hops.store(state.count, Relaxed);
                cx.emit(0);
                if state.count < HOPS {
                    cx.send(1, 0.0, event("hop"));
                }
            });
        let ending = Ending::of(&mut script.simulation(), &config);
        assert_eq!(ending.report().committed, HOPS + 1);
        assert_eq!(ending.outputs.len() as u64, HOPS);
    });
}
