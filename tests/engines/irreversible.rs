//! An irreversible event runs exactly once, and only if it commits.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use xwarp::Time;

use crate::support::ambush::{Depth, ambush, straggling};
use crate::support::ending::Ending;
use crate::support::random::Shape;
use crate::support::script::{Script, event};
use crate::support::{on_every_engine, sequential};

/// Asserts the executions of "write" on every engine, each as the names that its LP had seen. The
/// first event after the trap is called "before".
fn assert_writes(script: impl Fn() -> Script, expected: &[&str]) {
    let file = Arc::new(Mutex::new(Vec::new()));
    let script = || {
        let file = file.clone();
        script().on("write", move |state, _, _| {
            file.lock().unwrap().push(state.seen.join(" "))
        })
    };
    ambush("before").each(script, |mut sim, config, depth| {
        let ending = Ending::of(&mut sim, &config);
        assert_eq!(std::mem::take(&mut *file.lock().unwrap()), expected);
        let rolled_back = ending.result.map_or(true, |report| report.rolled_back > 0);
        assert!(depth == Depth::None || rolled_back);
    });
}

#[test]
fn it_waits_for_a_straggler() {
    for lookahead in [0.0, 1.0] {
        let script = || {
            straggling()
                .lookahead(lookahead)
                .at(1, 20.0, event("before"))
                .at(1, 21.0, event("write").irreversible())
                .at(1, 22.0, event("after"))
        };
        assert_writes(script, &["straggler before write"]);
    }
}

#[test]
fn it_never_runs_if_its_sending_is_undone() {
    let script = || {
        straggling()
            .at(1, 20.0, event("before"))
            .on("before", |state, _, cx| {
                if !state.saw("straggler") {
                    cx.send(2, 1.0, event("write").irreversible());
                }
            })
    };
    assert_writes(script, &[]);
}

#[test]
fn it_never_runs_after_a_stop_or_a_fault() {
    let script = || {
        Script::new(3)
            .at(1, 20.0, event("before"))
            .at(2, 21.0, event("write").irreversible())
    };
    assert_writes(|| script().on("trap", |_, _, cx| cx.stop()), &[]);
    assert_writes(|| script().on("trap", |_, _, _| panic!("no further")), &[]);
}

/// Large states are saved seldom, so that rollbacks coast forward over earlier events.
#[test]
fn it_runs_once_among_many_rollbacks() {
    for (lookahead, irreversible) in [(0.0, 0.05), (0.3, 0.05), (0.0, 1.0), (Time::INFINITY, 0.5)] {
        let shape = Shape {
            lookahead,
            irreversible,
            heap: 8000,
            ..Shape::rich(8, 4000)
        };
        let side_effects = |config| {
            let mut sim = shape.simulation(1);
            sim.run(&config).unwrap();
            sim.model().side_effects.load(Relaxed)
        };
        on_every_engine(&[2, 4], |_, config| {
            assert_eq!(side_effects(config), side_effects(sequential()));
        });
    }
}
