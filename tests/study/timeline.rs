//! The timeline of real runs, against their reports.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use serde_json::Value;
use xwarp::{Config, Engine, Timeline};

use crate::model::{IRREVERSIBLE, START, Script};
use crate::watchdog::Watchdog;

struct Trace(Vec<Value>);

impl Trace {
    /// Also checks that the slices of a thread do not overlap, as Perfetto would drop them.
    fn of(timeline: &Timeline) -> Self {
        let mut bytes = Vec::new();
        timeline.write(&mut bytes).unwrap();
        let json: Value = serde_json::from_slice(&bytes).unwrap();
        let events = json["traceEvents"].as_array().unwrap().clone();
        let slices: Vec<_> = events.iter().filter(|event| event["ph"] == "X").collect();
        let nanos = |micros: &Value| (1e3 * micros.as_f64().unwrap()).round();
        for pair in slices.windows(2) {
            let [a, b] = [pair[0], pair[1]];
            let apart = (&a["pid"], &a["tid"]) != (&b["pid"], &b["tid"]);
            assert!(apart || nanos(&a["ts"]) + nanos(&a["dur"]) <= nanos(&b["ts"]));
        }
        Self(events)
    }

    fn with(&self, arg: &str) -> impl Iterator<Item = &Value> {
        self.0
            .iter()
            .filter(move |event| !event["args"][arg].is_null())
    }

    fn sum(&self, arg: &str) -> u64 {
        let values = self.with(arg).map(|event| event["args"][arg].as_u64());
        values.map(Option::unwrap).sum()
    }
}

#[test]
fn every_engine_shows_its_legs_its_workers_and_gvt() {
    for &engine in Engine::ALL {
        let _watchdog = Watchdog::new(engine.name());
        let timeline = Timeline::new();
        let config = Config::new().engine(engine).threads(2).until(200.0);
        let mut sim = Script::scatter(64, 1.0, || ()).start(1);
        let report = sim.run(&config.timeline(&timeline)).unwrap();
        let trace = Trace::of(&timeline);

        assert_eq!(trace.sum("committed"), report.committed);
        for phase in &report.phases {
            assert!(
                trace
                    .with("legs")
                    .any(|leg| leg["name"] == phase.engine.name())
            );
        }
        for (index, worker) in report.workers.iter().enumerate() {
            let ran = trace.with("running_ns").any(|one| one["tid"] == index + 2);
            assert!(ran || worker.executed == 0, "worker {index}");
        }
        let waiting = report
            .workers
            .iter()
            .map(|worker| worker.waiting.as_nanos());
        assert!(u128::from(trace.sum("waiting_ns")) >= waiting.sum());
        let gvt = trace.with("time").map(|gvt| gvt["args"]["time"].as_f64());
        let gvt: Vec<_> = gvt.map(Option::unwrap).collect();
        assert!(gvt.is_sorted() && gvt[gvt.len() - 1] >= report.end_time - 1e-9);
    }
}

/// LP 0 holds its event until LP 1 has run a later one, and then sends it a straggler. The ticks
/// before that make GVT take steps, by which `time-warp` judges how far it may look ahead.
#[test]
fn every_engine_that_speculates_shows_its_rollbacks() {
    for engine in [Engine::Undo, Engine::ShareEverything, Engine::TimeWarp] {
        let _watchdog = Watchdog::new(engine.name());
        let ran_ahead = AtomicBool::new(false);
        let model = Script::new(2, 0.0, move |_, event, cx| match (event, cx.me()) {
            (START, 0) => (1..=10).for_each(|tick| cx.send(0, tick.into(), IRREVERSIBLE)),
            (START, _) => cx.send(1, 12.0, 0),
            (_, 1) => ran_ahead.store(true, Relaxed),
            _ if cx.now() < 10.0 => {}
            _ => {
                while !ran_ahead.load(Relaxed) {
                    thread::yield_now();
                }
                cx.send(1, 1.0, 0);
            }
        });
        let timeline = Timeline::new();
        let config = Config::new().engine(engine).threads(2).timeline(&timeline);
        let report = model.start(1).run(&config).unwrap();
        assert!(report.rolled_back > 0);
        assert_eq!(Trace::of(&timeline).sum("events"), report.rolled_back);
    }
}

/// All the load is on the first worker's LPs.
#[test]
fn lps_that_move_and_a_worker_that_waits_are_shown() {
    let _watchdog = Watchdog::new("moves");
    let model = Script::new(64, 1.0, |_, _, cx| {
        if cx.me() < 32 {
            cx.send(cx.me(), 1.0, 0);
        }
    });
    let (timeline, mut sim) = (Timeline::new(), model.start(1));
    let config = Config::new().engine(Engine::Conservative).threads(2);
    let config = config
        .timeline(&timeline)
        .wall_limit(Duration::from_millis(100));
    let mut moves = std::iter::repeat_with(|| sim.run(&config).unwrap().moved_lps);
    let (moved, trace) = (moves.find(|&moved| moved > 0), Trace::of(&timeline));
    assert_eq!(Some(trace.sum("lps")), moved);
    assert!(trace.sum("waits") > 0);
}

#[test]
fn it_covers_the_runs_that_it_was_given_to_and_no_other() {
    let _watchdog = Watchdog::new("a series of runs");
    let timeline = Timeline::new();
    assert!(Trace::of(&timeline).0.is_empty());
    let mut sim = Script::scatter(8, 0.0, || ()).start(1);
    let (plain, mut committed) = (Config::new().engine(Engine::Sequential), 0);
    let recorded = plain.clone().timeline(&timeline);
    for step in 1..=10_000 {
        let until = f64::from(step);
        committed += sim.run(&recorded.clone().until(until)).unwrap().committed;
        sim.run(&plain.clone().until(until + 0.5)).unwrap();
    }
    let trace = Trace::of(&timeline);
    assert_eq!(trace.sum("committed"), committed);
    assert!(committed < sim.committed());
    assert!(trace.sum("legs") > 2 * trace.with("legs").count() as u64);
    assert!(trace.0.iter().all(|event| event["pid"] == 1));
}

#[test]
fn runs_that_overlap_show_side_by_side() {
    let _watchdog = Watchdog::new("two runs at once");
    let (timeline, both) = (Timeline::new(), Barrier::new(2));
    let model = Script::new(1, 0.0, move |_, event, cx| match event {
        START => cx.send(0, 1.0, 0),
        _ => _ = both.wait(),
    });
    let config = Config::new().engine(Engine::Sequential).timeline(&timeline);
    thread::scope(|scope| {
        for seed in 0..2 {
            let (model, config) = (&model, &config);
            scope.spawn(move || model.start(seed).run(config).unwrap());
        }
    });
    let trace = Trace::of(&timeline);
    assert!(trace.with("legs").map(|leg| &leg["pid"]).eq([1, 3].iter()));
}

#[test]
fn a_run_that_fails_leaves_its_timeline() {
    let _watchdog = Watchdog::new("a fault");
    let timeline = Timeline::new();
    let config = Config::new().engine(Engine::TimeWarp).threads(2);
    let mut sim = Script::scatter(8, 0.0, || panic!("a fault")).start(1);
    sim.run(&config.timeline(&timeline)).unwrap_err();
    assert!(Trace::of(&timeline).sum("running_ns") > 0);
}
