//! The number of pending events stays bounded, or the run ends with an error that says so.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use xwarp::rand::Rng;
use xwarp::{Error, Time};

use crate::support::ending::Ending;
use crate::support::script::{Script, Spy, event};
use crate::support::{on_every_engine, sequential, work};

/// One event, and each event sends two, after the lookahead and up to `spread` more.
fn doubling(lookahead: Time, spread: Time) -> Script {
    let script = Script::new(16)
        .lookahead(lookahead)
        .at(0, 0.0, event("split"));
    script.on("split", move |_, _, cx| {
        for _ in 0..2 {
            let (to, delay) = (cx.rng().random_range(0..16), cx.rng().random::<Time>());
            cx.send(to, lookahead + spread * delay, event("split"));
        }
    })
}

#[test]
fn a_model_that_doubles_ends_with_the_time_and_the_population() {
    for (lookahead, spread) in [(0.0, 1.0), (1.0, 0.0), (0.0, 0.0)] {
        on_every_engine(&[2], |_, config| {
            let mut sim = doubling(lookahead, spread).simulation();
            let error = sim.run(&config.max_pending(1000)).unwrap_err();
            let Error::TooManyPending {
                time,
                pending,
                limit,
                ..
            } = error
            else {
                panic!("{error}");
            };
            assert!(
                limit == 1000 && (1001..200_000).contains(&pending),
                "{error}"
            );
            assert_eq!((time, pending as u64), (sim.now(), sim.committed() + 1));
            assert!(error.to_string().contains("max_pending"));
        });
    }
}

#[test]
fn events_that_pile_up_at_an_idle_lp_count_too() {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2)
            .at(0, 0.0, event("tick"))
            .on("tick", |state, _, cx| {
                assert!(state.count < 1_000_000, "the limit went unnoticed");
                cx.send(1, 1e12, event("letter"));
                cx.send(0, 1.0, event("tick"));
            });
        let error = script
            .simulation()
            .run(&config.max_pending(1000))
            .unwrap_err();
        assert!(matches!(error, Error::TooManyPending { .. }), "{error}");
    });
}

#[test]
fn with_a_higher_limit_it_goes_on_and_has_lost_nothing() {
    on_every_engine(&[2], |_, config| {
        let mut sim = doubling(0.0, 1.0).simulation();
        sim.run(&config.clone().max_pending(1000)).unwrap_err();
        let until = sim.now() + 0.1;
        let found = Ending::of(&mut sim, &config.until(until));
        let whole = Ending::of(
            &mut doubling(0.0, 1.0).simulation(),
            &sequential().until(until),
        );
        assert_eq!(sim.committed(), whole.report().committed);
        assert!(found.states == whole.states);
    });
}

#[test]
fn speculation_does_not_count_against_the_limit() {
    on_every_engine(&[4], |_, config| {
        let mut sim = Script::new(4).beats(5000).simulation();
        assert_eq!(sim.run(&config.max_pending(4)).unwrap().committed, 20_000);
    });
}

#[test]
fn a_fast_source_slows_to_the_pace_of_its_sink() {
    const ITEMS: u64 = 50_000;
    for lookahead in [0.0, 1.0] {
        on_every_engine(&[2], |_, config| {
            let (census, most) = (Spy::new(|_| {}), Arc::new(AtomicUsize::new(0)));
            let peak = most.clone();
            let script = Script::new(2)
                .lookahead(lookahead)
                .at(0, 0.0, event("make"))
                .on("make", move |state, _, cx| {
                    cx.send(1, 1.0, event("item").spy(census.twin()));
                    if state.count < ITEMS {
                        cx.send(0, 1.0, event("make"));
                    }
                })
                .on("item", move |_, item, _| {
                    work(2);
                    peak.fetch_max(item.spy.alive(), Relaxed);
                });
            assert_eq!(
                script.simulation().run(&config).unwrap().committed,
                2 * ITEMS
            );
            let most = most.load(Relaxed);
            assert!(most < ITEMS as usize / 2, "{most}");
        });
    }
}

#[test]
fn every_state_and_event_is_dropped_however_the_run_ends() {
    for ending in ["until", "stop", "fault"] {
        on_every_engine(&[3], |_, config| {
            let census = Spy::new(|_| {});
            let spy = census.twin();
            let script = Script::new(6)
                .init(move |state, cx| {
                    state.spy = spy.twin();
                    cx.send(cx.me(), 0.0, event("pass").spy(spy.twin()));
                })
                .on("pass", |state, pass, cx| {
                    cx.send(state.hash as usize % 6, 0.5, pass.clone());
                })
                .at(2, 200.0, event(ending))
                .on("stop", |_, _, cx| cx.stop())
                .on("fault", |_, _, _| panic!("the end"));
            let result = script.simulation().run(&config.until(300.0));
            assert_eq!((result.is_err(), census.alive()), (ending == "fault", 1));
        });
    }
}
