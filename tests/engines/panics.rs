//! A panic in the user's code outside a handler is an error too, and never a hang or an abort.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;

use xwarp::{Cause, Error, Report};

use crate::support::ambush::{Depth, ambush, straggling};
use crate::support::child::passes_quietly;
use crate::support::on_every_engine;
use crate::support::script::{Call, Script, Spy, event};

const MESSAGE: &str = "the fuse has blown";

/// Panics at one kind of call, once that has been made often enough.
#[derive(Default)]
struct Fuse {
    armed: AtomicBool,
    calls_left: AtomicI64,
    blown: AtomicBool,
}

impl Fuse {
    /// A fuse that `keeps_blowing` spares only calls during unwinding, which would abort any program.
    fn new(fatal: Call, calls: i64, keeps_blowing: bool) -> (Arc<Self>, Spy) {
        let fuse = Arc::new(Self::default());
        fuse.calls_left.store(calls, SeqCst);
        let this = fuse.clone();
        let spy = Spy::new(move |call| {
            if call == fatal && this.armed.load(SeqCst) && !thread::panicking() {
                let left = this.calls_left.fetch_sub(1, SeqCst);
                if left == 0 || (left < 0 && keeps_blowing) {
                    this.blown.store(true, SeqCst);
                    panic!("{MESSAGE}");
                }
            }
        });
        (fuse, spy)
    }

    /// Asserts that `run` fails with the fuse's panic exactly if it blows, and returns whether it did.
    fn guard(&self, run: impl FnOnce() -> Result<Report, Error>) -> bool {
        self.armed.store(true, SeqCst);
        let result = run();
        self.armed.store(false, SeqCst);
        let blown = self.blown.load(SeqCst);
        if blown {
            assert_panicked(&result);
        } else {
            result.unwrap();
        }
        blown
    }
}

#[track_caller]
fn assert_panicked(result: &Result<Report, Error>) {
    assert!(
        matches!(result, Err(Error::Panic(text)) if text.contains(MESSAGE)),
        "{result:?}"
    );
}

/// Events that go round six LPs, with a spy in each event or in each state.
fn ring(spy: Spy, in_states: bool) -> Script {
    let script = Script::new(6).init(move |state, cx| {
        let [for_state, for_event] = if in_states {
            [spy.twin(), Spy::default()]
        } else {
            [Spy::default(), spy.twin()]
        };
        state.spy = for_state;
        for time in 0..4 {
            cx.send(cx.me(), time.into(), event("pass").spy(for_event.twin()));
        }
    });
    script.on("pass", |state, pass, cx| {
        let delay = (state.hash % 8) as f64 / 4.0 + 0.01;
        cx.send((cx.me() + 1) % 6, delay, event("pass").spy(pass.spy.twin()));
    })
}

/// Whether an engine makes the call at all is its own business, except that events must be dropped.
#[test]
fn wherever_in_the_run_it_comes() {
    passes_quietly("panics::wherever_in_the_run_it_comes", &[], || {
        let places = [
            (Call::Clone, true),
            (Call::Drop, true),
            (Call::Clone, false),
            (Call::Drop, false),
            (Call::Irreversible, false),
        ];
        for (call, in_states) in places {
            for (calls, keeps_blowing) in [
                (0, false),
                (0, true),
                (17, false),
                (300, false),
                (300, true),
            ] {
                println!("{call:?} {calls}, in states {in_states}, again {keeps_blowing}");
                on_every_engine(&[3], |_, config| {
                    let (fuse, spy) = Fuse::new(call, calls, keeps_blowing);
                    let mut sim = ring(spy, in_states).simulation();
                    let blown = fuse.guard(|| sim.run(&config.clone().until(30.0)));
                    assert!(blown || (call, in_states) != (Call::Drop, false));
                    if blown {
                        assert_panicked(&sim.run(&config));
                    }
                });
            }
        }
    });
}

/// The trap has sprung before the state is dropped, so the panic comes in a rollback or later.
#[test]
fn in_the_drop_of_a_state_that_was_rolled_back() {
    let script = || {
        straggling()
            .at(1, 20.0, event("doubt"))
            .on("doubt", |state, _, _| {
                if !state.saw("straggler") {
                    let (fuse, spy) = Fuse::new(Call::Drop, 0, false);
                    fuse.armed.store(true, SeqCst);
                    state.spy = spy;
                }
            })
    };
    ambush("doubt").each(script, |mut sim, config, depth| {
        let result = sim.run(&config);
        if depth > Depth::None {
            assert_panicked(&result);
        }
        // Where the outcome is open, the spoilt state may still be in there.
        _ = catch_unwind(AssertUnwindSafe(|| drop(sim)));
    });
}

/// Only `sequential` would neither copy the state nor ask whether the event is irreversible.
#[test]
fn in_what_speculation_calls_while_another_worker_is_busy() {
    use xwarp::Engine::{ShareEverything, TimeWarp, Undo};
    for call in [Call::Clone, Call::Irreversible] {
        on_every_engine(&[2], |engine, config| {
            if ![Undo, ShareEverything, TimeWarp].contains(&engine) {
                return;
            }
            let (fuse, spy) = Fuse::new(call, 0, false);
            let (awaited, for_state) = (fuse.clone(), spy.twin());
            let script = Script::new(2)
                .at(0, 1.0, event("wait").irreversible())
                .at(
                    1,
                    1.0,
                    event("tie").spy(if call == Call::Clone {
                        Spy::default()
                    } else {
                        spy
                    }),
                )
                .init(move |state, _| state.spy = for_state.twin())
                .on("wait", move |_, _, _| {
                    while !awaited.blown.load(SeqCst) {
                        thread::yield_now();
                    }
                });
            let mut sim = script.simulation();
            assert!(fuse.guard(|| sim.run(&config)));
        });
    }
}

/// `priority` is called by `send`, so its panic is the sender's fault.
#[test]
fn in_priority() {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2).beats(9).at(1, 4.5, event("send"));
        let script = script.on("send", |_, _, cx| {
            let spy = Spy::new(|call| assert!(call != Call::Priority, "{MESSAGE}"));
            cx.send(0, 1.0, event("lost").spy(spy));
        });
        let error = script.simulation().run(&config).unwrap_err();
        assert!(
            matches!(
                &error,
                Error::Fault {
                    lp: 1,
                    time: 4.5,
                    cause: Cause::Panic(_),
                    ..
                }
            ),
            "{error}"
        );
    });
}

#[test]
fn in_the_output_callback_which_is_then_not_called_again() {
    // The first three outputs are from the inits, and the last ones may follow the workers' end.
    for fatal in [0, 3, 100, 3 * 201 - 1] {
        on_every_engine(&[3], |_, config| {
            let script = Script::new(3).init(|_, cx| cx.emit(0)).beats(200);
            let mut sim = script.on("beat", |_, _, cx| cx.emit(1)).simulation();
            let mut calls = 0;
            assert_panicked(&sim.run_with(&config, |_, _, _| {
                calls += 1;
                assert!(calls <= fatal, "{MESSAGE}");
            }));
            assert_eq!(calls, fatal + 1);
            assert_panicked(&sim.run(&config));
        });
    }
}

#[test]
fn in_the_progress_callback() {
    // In an endless run, or as a run with nothing to do ends.
    for (fatal, until) in [(0, f64::INFINITY), (1, f64::INFINITY), (0, 0.0)] {
        on_every_engine(&[3], |_, config| {
            let calls = AtomicI64::new(0);
            let config = config.until(until).on_progress(move |_| {
                assert!(calls.fetch_add(1, SeqCst) < fatal, "{MESSAGE}");
            });
            assert_panicked(&Script::new(3).beats(u64::MAX).simulation().run(&config));
        });
    }
}
