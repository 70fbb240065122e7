//! A model's fault is the same error on every engine: the first in key order.

use xwarp::{Cause, Error, LpId, Simulation, StopReason, Time};

use crate::support::ambush::{ambush, straggling};
use crate::support::child::{passes_quietly, stderr_of};
use crate::support::ending::{Ending, agreed};
use crate::support::script::{Cx, Event, Script, event};
use crate::support::watchdog::Watchdog;
use crate::support::{on_every_engine, sequential, work};

type Misdeed = fn(&mut Cx<'_>);
type Expected = fn(&Cause) -> bool;

/// What LP 1 of three can do wrong, given a lookahead of 1. The last is no fault in an init.
const MISDEEDS: [(Misdeed, Expected); 9] = [
    (
        |_| panic!("out of {}", "luck"),
        |cause| matches!(cause, Cause::Panic(text) if text.contains("out of luck") && text.contains(file!())),
    ),
    (
        |_| std::panic::panic_any(7),
        |cause| matches!(cause, Cause::Panic(_)),
    ),
    (
        |cx| cx.send(3, 1.0, event("lost")),
        |cause| matches!(cause, Cause::UnknownDestination { to: 3, lp_count: 3 }),
    ),
    // Its lower half would be a valid destination.
    (
        |cx| cx.send(1 << (LpId::BITS - 1), 1.0, event("lost")),
        |cause| matches!(cause, Cause::UnknownDestination { .. }),
    ),
    (|cx| cx.send(1, -1e-300, event("lost")), is_invalid_time),
    (
        |cx| cx.send_at(1, cx.now() - 1.0, event("lost")),
        is_invalid_time,
    ),
    (|cx| cx.send(2, Time::NAN, event("lost")), is_invalid_time),
    (
        |cx| _ = cx.schedule(Time::INFINITY, event("lost")),
        is_invalid_time,
    ),
    (
        |cx| cx.send(2, 0.5, event("lost")),
        |cause| matches!(cause, Cause::BrokenLookahead { to: 2, .. }),
    ),
];

fn is_invalid_time(cause: &Cause) -> bool {
    matches!(cause, Cause::InvalidTime { .. })
}

#[track_caller]
fn fault<T: std::fmt::Debug>(result: &Result<T, Error>) -> (LpId, Time, &Cause) {
    match result {
        Err(Error::Fault {
            lp, time, cause, ..
        }) => (*lp, *time, cause),
        other => panic!("not a fault: {other:?}"),
    }
}

#[test]
fn each_kind_names_the_lp_the_time_and_the_cause() {
    for (misdeed, expected) in MISDEEDS {
        let ending = ambush("bad").agreed(|| {
            straggling()
                .lookahead(1.0)
                .at(1, 20.0, event("bad"))
                .on("straggler", |_, _, cx| cx.emit(1))
                .on("bad", move |_, _, cx| {
                    cx.emit(2);
                    misdeed(cx);
                })
        });
        let (lp, time, cause) = fault(&ending.result);
        assert!(
            (lp, time) == (1, 20.0) && expected(cause),
            "{:?}",
            ending.result
        );
        assert_eq!(ending.outputs, [(15.0, 1, 1)]);
    }
}

#[test]
fn a_fault_names_the_sender_if_an_lp_sent_the_event() {
    let script = || Script::new(3).on("bad", |_, _, _| panic!("no"));
    let ending = agreed(&[3], Time::INFINITY, || {
        let script = script().at(2, 1.0, event("send"));
        let script = script.on("send", |_, _, cx| cx.send(1, 1.0, event("bad")));
        script.simulation()
    });
    let error = ending.result.unwrap_err();
    assert!(matches!(
        error,
        Error::Fault {
            lp: 1,
            sender: Some(2),
            ..
        }
    ));
    assert!(error.to_string().ends_with("sent by LP 2"), "{error}");

    let mut sim = script().simulation();
    sim.send_at(1, 1.0, event("bad")).unwrap();
    let error = sim.run(&sequential()).unwrap_err();
    assert!(matches!(
        error,
        Error::Fault {
            lp: 1,
            sender: None,
            ..
        }
    ));
    assert_eq!(sim.send_at(1, 9.0, event("late")), Err(error));
}

#[test]
fn only_a_panic_that_stands_has_its_backtrace_printed() {
    #[inline(never)]
    fn undone_culprit(guilty: bool) {
        assert!(!guilty);
    }
    #[inline(never)]
    fn standing_culprit(guilty: bool) {
        assert!(!guilty);
    }
    let test = "faults::only_a_panic_that_stands_has_its_backtrace_printed";
    let stderr = stderr_of(test, &[("RUST_BACKTRACE", "1")], || {
        let script = || {
            let script = straggling().at(1, 20.0, event("doubt"));
            script.on("doubt", |state, _, cx| {
                undone_culprit(!state.saw("straggler"));
                cx.send(2, 1.0, event("bad"));
            })
        };
        let bad = || script().on("bad", |_, _, cx| standing_culprit(cx.me() == 2));
        ambush("doubt").each(bad, |mut sim, config, _| {
            eprintln!("a handler");
            assert_eq!(fault(&sim.run(&config)).0, 2);
        });
        eprintln!("a callback");
        let mut sim = Script::new(1).init(|_, cx| cx.emit(0)).simulation();
        let result = sim.run_with(&sequential(), |_, lp, _| standing_culprit(lp == 0));
        assert!(matches!(result, Err(Error::Panic(_))));
    });
    if let Some(stderr) = stderr {
        let runs = stderr
            .lines()
            .filter(|line| line.starts_with("a handler"))
            .count()
            + 1;
        assert_eq!(stderr.matches("standing_culprit").count(), runs, "{stderr}");
        assert!(!stderr.contains("undone_culprit"), "{stderr}");
    }
}

#[test]
fn a_fault_in_an_init_fails_the_construction() {
    let _watchdog = Watchdog::new("an init");
    for &(misdeed, expected) in &MISDEEDS[..MISDEEDS.len() - 1] {
        let script = Script::new(3).lookahead(1.0).init(move |_, cx| {
            if cx.me() > 0 {
                misdeed(cx);
            }
        });
        let result = Simulation::new(script, 1);
        let (lp, time, cause) = fault(&result);
        assert!((lp, time) == (1, 0.0) && expected(cause), "{result:?}");
    }
}

/// The timer goes to LP 2, which fails to cancel it.
#[test]
fn only_its_owner_can_cancel_a_timer() {
    let ending = agreed(&[3], Time::INFINITY, || {
        Script::new(3)
            .at(1, 1.0, event("lend"))
            .at(1, 9.0, event("alarm"))
            .on("lend", |state, _, cx| {
                cx.send(
                    2,
                    1.0,
                    Event {
                        timer: state.timer,
                        ..event("cancel")
                    },
                );
            })
            .on("cancel", |_, event, cx| cx.cancel(event.timer.unwrap()))
            .simulation()
    });
    assert_eq!(
        fault(&ending.result),
        (2, 2.0, &Cause::ForeignTimer { owner: 1 })
    );
}

#[test]
fn an_endless_loop_of_sends_is_a_fault() {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2)
            .at(1, 1.0, event("flood"))
            .on("flood", |_, _, cx| {
                (0..100_000).for_each(|_| cx.send(0, 1.0, event("drop")));
            });
        let result = script.simulation().run(&config.max_pending(10));
        assert!(matches!(
            fault(&result),
            (1, 1.0, Cause::TooManySends { .. })
        ));
    });
}

#[test]
fn lookahead_binds_neither_inits_nor_sends_to_oneself() {
    let ending = agreed(&[2], 100.0, || {
        Script::new(2)
            .lookahead(0.1)
            .init(|_, cx| cx.send(1 - cx.me(), 0.0, event("pass")))
            .on("pass", |_, _, cx| cx.send(cx.me(), 0.0, event("keep")))
            // The difference of the two times is often rounded to below the lookahead.
            .on("keep", |_, _, cx| {
                cx.send_at(1 - cx.me(), cx.now() + 0.1, event("pass"))
            })
            .simulation()
    });
    assert_eq!(ending.report().least_delay, Some(0.1));
}

/// Where the lookahead allows it, the quick LPs meet their faults long before the slow one.
#[test]
fn the_first_in_key_order_wins() {
    for lookahead in [0.0, 5.0, Time::INFINITY] {
        let ending = agreed(&[2, 4], Time::INFINITY, || {
            let script = Script::new(4).lookahead(lookahead).beats(100);
            let script = script.on("beat", |_, beat, cx| {
                work(if cx.me() == 1 { 100 } else { 0 });
                cx.emit(beat.number);
                assert!(beat.number < [41, 40, 40, 42][cx.me()]);
            });
            script.simulation()
        });
        assert!(matches!(fault(&ending.result), (1, 40.0, _)));
        assert_eq!(ending.outputs.len(), 4 * 39 + 1);
    }
}

#[test]
fn a_fault_that_was_seen_first_loses_to_an_earlier_one() {
    let ending = ambush("bad").agreed(|| {
        straggling()
            .at(1, 20.0, event("bad"))
            .on("bad", |_, _, _| panic!("later"))
            .on("straggler", |_, _, _| panic!("earlier"))
    });
    assert!(matches!(fault(&ending.result), (1, 15.0, _)));
}

#[test]
fn a_fault_counts_only_if_a_stop_lets_its_event_run() {
    for (time, counts) in [(10.5, true), (11.0, false), (20.0, false)] {
        let ending = agreed(&[3], Time::INFINITY, || {
            Script::new(3)
                .lookahead(1.0)
                .at(0, 10.0, event("stop"))
                .at(2, time, event("bad"))
                .on("stop", |_, _, cx| cx.stop())
                .on("bad", |_, _, _| panic!("late"))
                .simulation()
        });
        assert_eq!(ending.result.is_err(), counts);
    }
}

#[test]
fn a_fault_is_final() {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2)
            .beats(9)
            .on("beat", |_, beat, _| assert!(beat.number < 5));
        let mut sim = script.simulation();
        sim.run(&config.clone().until(5.0)).unwrap();
        let error = sim.run(&config).unwrap_err();
        let again = Ending::of(&mut sim, &sequential());
        assert_eq!(again.result, Err(error));
    });
}

#[test]
fn an_undone_fault_leaves_no_trace() {
    passes_quietly("faults::an_undone_fault_leaves_no_trace", &[], || {
        for (misdeed, _) in MISDEEDS {
            let ending = ambush("doubt").agreed(|| {
                let script = straggling().lookahead(1.0).at(1, 20.0, event("doubt"));
                script.on("doubt", move |state, _, cx| {
                    if !state.saw("straggler") {
                        state.seen.clear();
                        cx.send(2, 1.0, event("wrong"));
                        cx.emit(0);
                        misdeed(cx);
                    }
                })
            });
            assert_eq!(ending.report().stop_reason, StopReason::Exhausted);
            assert_eq!(ending.states[1].seen, ["straggler", "doubt"]);
        }
    });
}

#[test]
fn a_fault_in_an_annihilated_event_leaves_no_trace() {
    let ending = ambush("bad").agreed(|| {
        straggling()
            .at(1, 20.0, event("root"))
            .at(2, 30.0, event("last"))
            .on("root", |state, _, cx| {
                if !state.saw("straggler") {
                    cx.send(2, 1.0, event("bad"));
                }
            })
            .on("bad", |_, _, _| panic!("never sent"))
    });
    assert_eq!(ending.states[2].seen, ["last"]);
}
