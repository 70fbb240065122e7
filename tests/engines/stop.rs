//! `stop` ends a run at exactly the same event on every engine.

use xwarp::{Config, LpId, Simulation, StopReason, Time};

use crate::support::ambush::{self, ambush, straggling};
use crate::support::ending::Ending;
use crate::support::on_every_engine;
use crate::support::script::{Script, event};

/// Four LPs with 100 beats each, of which `stops` stop the run.
fn stopping(lookahead: Time, stops: &'static [(LpId, u64)]) -> Script {
    let script = Script::new(4).lookahead(lookahead).beats(100);
    script.on("beat", |_, beat, cx| {
        cx.emit(beat.number);
        if stops.contains(&(cx.me(), beat.number)) {
            cx.stop();
        }
    })
}

/// Runs on, and asserts why it ends and how many beats each LP has had by then.
#[track_caller]
fn assert_runs_to(
    sim: &mut Simulation<Script>,
    config: &Config,
    reason: StopReason,
    counts: [u64; 4],
) {
    let ending = Ending::of(sim, config);
    let found: Vec<_> = ending.states.iter().map(|state| state.count).collect();
    let report = ending.report();
    assert_eq!((report.stop_reason, &found[..]), (reason, &counts[..]));
    assert_eq!(report.end_time, counts[0] as Time);
    assert_eq!(ending.outputs.len() as u64, report.committed);
}

/// Asserts the counts at each stop, and that the run can then be finished.
fn assert_stops_at(script: impl Fn() -> Script, stops: &[[u64; 4]]) {
    on_every_engine(&[1, 2, 4], |_, config| {
        let mut sim = script().simulation();
        for &counts in stops {
            assert_runs_to(&mut sim, &config, StopReason::Stopped, counts);
        }
        assert_runs_to(&mut sim, &config, StopReason::Exhausted, [100; 4]);
    });
}

#[test]
fn without_lookahead_it_splits_a_tie() {
    assert_stops_at(|| stopping(0.0, &[(1, 40)]), &[[40, 40, 39, 39]]);
}

#[test]
fn the_events_within_the_lookahead_still_run() {
    for (lookahead, count) in [(0.5, 40), (5.0, 44), (5.5, 45), (Time::INFINITY, 100)] {
        assert_stops_at(|| stopping(lookahead, &[(1, 40)]), &[[count; 4]]);
    }
}

#[test]
fn of_two_the_earlier_wins_and_the_later_ends_the_next_run() {
    let stops = [[40, 40, 40, 40], [41, 40, 40, 40]];
    assert_stops_at(|| stopping(0.0, &[(0, 41), (3, 40)]), &stops);
    assert_stops_at(|| stopping(5.0, &[(0, 45), (3, 40)]), &[[44; 4], [49; 4]]);
}

#[test]
fn a_second_stop_within_the_lookahead_adds_nothing() {
    assert_stops_at(|| stopping(5.0, &[(0, 44), (3, 40)]), &[[44; 4]]);
}

#[test]
fn the_last_event_may_stop() {
    assert_stops_at(|| stopping(0.0, &[(3, 100)]), &[[100; 4]]);
}

#[test]
fn an_init_may_stop() {
    for (lookahead, count) in [(0.0, 0), (3.5, 3)] {
        assert_stops_at(
            || stopping(lookahead, &[]).init(|_, cx| cx.stop()),
            &[[count; 4]],
        );
    }
}

#[test]
fn a_stop_stays_pending_across_until() {
    on_every_engine(&[2, 4], |_, config| {
        let mut sim = stopping(5.0, &[(1, 40), (2, 43)]).simulation();
        assert_runs_to(
            &mut sim,
            &config.clone().until(40.0),
            StopReason::Until,
            [39; 4],
        );
        assert_runs_to(
            &mut sim,
            &config.clone().until(42.0),
            StopReason::Until,
            [41; 4],
        );
        assert_runs_to(&mut sim, &config, StopReason::Stopped, [44; 4]);
        assert_runs_to(&mut sim, &config, StopReason::Exhausted, [100; 4]);
    });
}

#[test]
fn an_undone_stop_does_not_end_the_run() {
    let ending = ambush("doubt").agreed(|| {
        straggling()
            .at(1, 20.0, event("doubt"))
            .at(2, 30.0, event("last"))
            .on("doubt", |state, _, cx| {
                if !state.saw("straggler") {
                    cx.stop();
                }
            })
    });
    let report = ending.report();
    assert_eq!(
        (report.stop_reason, report.end_time),
        (StopReason::Exhausted, 30.0)
    );
}

#[test]
fn a_stop_that_was_seen_first_loses_to_an_earlier_one() {
    let ending = ambush("stop").agreed(|| {
        straggling()
            .at(1, 20.0, event("stop"))
            .on("stop", |_, _, cx| cx.stop())
            .on("straggler", |_, _, cx| cx.stop())
    });
    let report = ending.report();
    assert_eq!(
        (report.stop_reason, report.end_time),
        (StopReason::Stopped, 15.0)
    );
}

#[test]
fn speculation_past_a_stop_is_undone_and_runs_in_the_next_run() {
    for lookahead in [0.0, 1.0] {
        let script = || {
            Script::new(3)
                .lookahead(lookahead)
                .on("trap", |_, _, cx| cx.stop())
                .at(1, 20.0, event("parent"))
                .on("parent", |_, _, cx| cx.send(2, 1.0, event("child")))
                .on("child", |_, _, cx| cx.emit(1))
        };
        let ending = ambush("child").agreed(script);
        assert_eq!(ending.report().committed, ambush::EVENTS);
        ambush("child").each(script, |mut sim, config, _| {
            assert_eq!(Ending::of(&mut sim, &config).outputs, []);
            let rest = Ending::of(&mut sim, &config);
            assert_eq!(rest.report().committed, 2);
            assert_eq!(rest.outputs, [(21.0, 2, 1)]);
        });
    }
}
