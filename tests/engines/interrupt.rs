//! Runs that are ended from outside, and reports of progress.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use xwarp::{Config, Simulation, StopReason, Time};

use crate::support::ending::Ending;
use crate::support::random::{Delays, Random, Shape};
use crate::support::script::{Script, event};
use crate::support::{on_every_engine, sequential, work};

/// Cuts an endless run short again and again. The events that have run must be exactly those up to
/// some key, so the outputs, to which each event adds, must be the first ones of an unbroken run.
fn assert_cuts_are_consistent(
    reason: StopReason,
    run: impl Fn(&mut Simulation<Random>, &Config) -> Ending<Random>,
) {
    for (delays, lookahead) in [
        (Delays::Uniform, 0.0),
        (Delays::Uniform, 20.0),
        (Delays::One, 1.0),
    ] {
        let shape = Shape {
            delays,
            lookahead,
            output: 1.0,
            ..Shape::rich(16, u64::MAX / 2)
        };
        on_every_engine(&[3], |_, config| {
            let mut sim = shape.simulation(1);
            let mut pieces = run(&mut sim, &config);
            for _ in 0..2 {
                assert_eq!(pieces.report().stop_reason, reason);
                let last_output = pieces.outputs.last().unwrap();
                assert_eq!(last_output.0, pieces.report().end_time);
                pieces = pieces.followed_by(run(&mut sim, &config));
            }
            let rest = sequential().until(sim.now() + 1.0);
            let whole = Ending::of(&mut shape.simulation(1), &rest);
            pieces
                .followed_by(Ending::of(&mut sim, &rest))
                .assert_equals(&whole);
        });
    }
}

#[test]
fn a_wall_limit_ends_at_a_consistent_cut() {
    const LIMIT: Duration = Duration::from_millis(5);
    assert_cuts_are_consistent(StopReason::WallLimit, |sim, config| {
        let ending = Ending::of(sim, &config.clone().wall_limit(LIMIT));
        assert!(ending.report().wall >= LIMIT);
        ending
    });
}

#[test]
fn an_interrupt_ends_at_a_consistent_cut() {
    assert_cuts_are_consistent(StopReason::Interrupted, |sim, config| {
        let handle = sim.interrupt_handle();
        thread::spawn(move || {
            thread::sleep(Duration::from_millis(3));
            handle.interrupt();
        });
        Ending::of(sim, config)
    });
}

#[test]
fn an_interrupt_before_a_run_ends_that_run_alone() {
    on_every_engine(&[2], |_, config| {
        let mut sim = Script::new(2).beats(10).simulation();
        sim.interrupt_handle().interrupt();
        for expected in [(StopReason::Interrupted, 0), (StopReason::Exhausted, 20)] {
            let report = sim.run(&config).unwrap();
            assert_eq!((report.stop_reason, report.committed), expected);
        }
    });
}

#[test]
fn an_endless_chain_without_delay_can_be_ended() {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2).at(0, 1.0, event("hop"));
        let script = script.on("hop", |_, _, cx| cx.send(1 - cx.me(), 0.0, event("hop")));
        let report = script
            .simulation()
            .run(&config.wall_limit(Duration::from_millis(20)));
        assert_eq!(report.unwrap().stop_reason, StopReason::WallLimit);
    });
}

/// A consistent cut has to bring the busy LP up to the idle one. If the lookahead alone decided how
/// far that gets, it would take days.
fn assert_ends_promptly(start: Time) {
    on_every_engine(&[2], |_, config| {
        let script = Script::new(2)
            .lookahead(Time::INFINITY)
            .at(0, 0.0, event("first"))
            .at(0, start, event("busy"))
            .at(1, start, event("idle"))
            .on("busy", |_, _, cx| {
                work(10);
                cx.send(0, 1.0, event("busy"));
            })
            .on("idle", |_, _, cx| cx.send(1, 1000.0, event("idle")));
        let config = config.wall_limit(Duration::from_millis(100));
        let report = script.simulation().run(&config).unwrap();
        assert_eq!(report.stop_reason, StopReason::WallLimit);
        assert!(report.wall < Duration::from_secs(15), "{:?}", report.wall);
    });
}

#[test]
fn the_end_is_prompt_with_a_huge_lookahead_and_unequal_lps() {
    assert_ends_promptly(0.0);
}

#[test]
fn the_end_is_prompt_after_a_long_gap() {
    assert_ends_promptly(1e9);
}

#[test]
fn progress_rises_on_the_callers_thread_and_ends_with_the_report() {
    on_every_engine(&[2], |_, config| {
        let mut sim = Script::new(4).beats(u64::MAX).simulation();
        let (calls, handle) = (Arc::new(Mutex::new(Vec::new())), sim.interrupt_handle());
        let (log, caller) = (calls.clone(), thread::current().id());
        // Nothing else ends the run, so progress has to show while it goes on.
        let config = config.on_progress(move |progress| {
            assert_eq!(thread::current().id(), caller);
            log.lock().unwrap().push(progress);
            if progress.time > 10.0 && progress.events > 0 {
                handle.interrupt();
            }
        });
        let report = sim.run(&config).unwrap();
        let calls = calls.lock().unwrap();
        assert!(calls.is_sorted_by(|a, b| a.time <= b.time && a.wall <= b.wall));
        let last = calls.last().unwrap();
        assert_eq!(last.events, report.committed);
        // All events before the first pending one are committed, and that is at most a beat away.
        assert!((report.end_time..=report.end_time + 1.0).contains(&last.time));
    });
}
