//! The `htm` engine with real transactions, and without them. `tools/rtm-emulator/run` runs
//! these on any x86-64 Linux machine.

mod soak;

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use crossbeam_utils::CachePadded;
use xwarp::rand::Rng;
use xwarp::{Config, Engine, Error, Fallback, Report, Simulation};

use crate::support::child::passes_quietly;
use crate::support::ending::Ending;
use crate::support::script::{Event, Script, State, event};
use crate::support::watchdog::{Watchdog, announce};
use crate::support::{has_rtm, on_every_engine, sequential, work};

const LPS: usize = 64;

fn two_threads() -> Config {
    Config::new().threads(2)
}

#[test]
fn without_rtm_htm_falls_back_unless_that_is_forbidden() {
    let test = "rtm::without_rtm_htm_falls_back_unless_that_is_forbidden";
    passes_quietly(test, &[("XWARP_RTM", "off")], || {
        on_every_engine(&[2], |engine, config| {
            let mut sim = Script::new(2).beats(10).simulation();
            let strict = sim.run(&config.clone().require_rtm(true).until(5.0));
            let report = sim.run(&config).unwrap();
            assert_eq!((sim.committed(), report.htm), (20, None));
            if engine == Engine::Htm {
                assert_eq!(
                    (report.engine, report.committed),
                    (Engine::ShareEverything, 20)
                );
                assert!(matches!(report.fallback, Some(Fallback::NoRtm(_))));
                assert_eq!(strict, Err(Error::RtmUnavailable(report.fallback.unwrap())));
                assert!(strict.unwrap_err().to_string().contains("XWARP_RTM"));
            } else {
                assert_eq!((strict.unwrap().engine, report.fallback), (engine, None));
            }
        });
    });
}

/// A watchdog, if transactions can run side by side with other events here.
fn with_rtm(test: &str) -> Option<Watchdog> {
    let usable = has_rtm() && thread::available_parallelism().is_ok_and(|cpus| cpus.get() > 1);
    if !usable {
        announce(&format!("skipped, for want of RTM on two CPUs: {test}"));
    }
    usable.then(|| Watchdog::new(test))
}

/// Short events without lookahead, each of which also calls `extra` with its LP.
fn hopping(extra: impl Fn(usize, &Event) + Send + Sync + 'static) -> Simulation<Script> {
    hopping_among(LPS, move |lp, _, hop| extra(lp, hop))
}

fn hopping_among(
    lps: usize,
    extra: impl Fn(usize, &mut State, &Event) + Send + Sync + 'static,
) -> Simulation<Script> {
    let script = Script::new(lps).init(|_, cx| cx.send(cx.me(), 0.0, event("hop")));
    let script = script.on("hop", move |state, hop, cx| {
        work(1);
        extra(cx.me(), state, hop);
        let (to, delay) = (cx.rng().random_range(0..lps), cx.rng().random());
        cx.send(to, delay, event("hop").number(hop.number + 1));
    });
    script.simulation()
}

/// Runs on, in ever longer steps, until a run is `enough`, and holds the states against those of
/// `sequential`. On a busy machine the workers may not meet for a while; the watchdog bounds that.
fn run_until(
    sim: &mut Simulation<Script>,
    config: Config,
    mut enough: impl FnMut(&Result<Report, Error>) -> bool,
) -> Result<Report, Error> {
    let (config, lps, mut until) = (config.engine(Engine::Htm), sim.states().count(), 0.0);
    loop {
        until = 1.5 * until + 2000.0 / lps as f64;
        let result = Ending::of(sim, &config.clone().until(until)).result;
        if enough(&result) {
            let (mut reference, rest) =
                (hopping_among(lps, |_, _, _| {}), sequential().until(until));
            sim.run(&rest).unwrap();
            reference.run(&rest).unwrap();
            assert!(sim.states().eq(reference.states()));
            assert_eq!(sim.committed(), reference.committed());
            return result;
        }
    }
}

/// Runs on until transactions have both committed and aborted.
fn commit_and_abort(sim: &mut Simulation<Script>, config: Config) {
    let (mut commits, mut aborts) = (0, 0);
    let enough = |result: &Result<Report, Error>| {
        let report = result.as_ref().unwrap();
        let htm = report.htm.unwrap();
        assert_eq!((report.engine, report.fallback), (Engine::Htm, None));
        assert_eq!(report.rolled_back, htm.aborts.total());
        (commits, aborts) = (commits + htm.commits, aborts + htm.aborts.total());
        commits >= 100 && aborts >= 100
    };
    run_until(sim, config.require_rtm(true), enough).unwrap();
}

#[test]
fn transactions_commit() {
    let Some(_watchdog) = with_rtm("transactions_commit") else {
        return;
    };
    for throttle in [true, false] {
        commit_and_abort(&mut hopping(|_, _| {}), two_threads().throttle(throttle));
    }
}

#[test]
fn transactions_commit_while_workers_outnumber_lps_and_cores() {
    let Some(_watchdog) = with_rtm("transactions_commit_while_workers_outnumber") else {
        return;
    };
    for lps in [2, 4, 64] {
        let config = Config::new().threads(3).jitter(1);
        commit_and_abort(&mut hopping_among(lps, |_, _, _| {}), config);
    }
}

/// What a wild jump could do, in a handler that met a state of no valid form.
fn commit_at_once() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: there is RTM, and `xend` runs only in a transaction. The caller ends the process.
    unsafe {
        std::arch::asm!("xtest", "jz 2f", "xend", "2:");
    }
}

/// An abort would hide the evidence, so the handler that finds it commits first.
#[test]
fn no_handler_starts_on_a_half_changed_lp() {
    const HALF_CHANGED: u64 = 1 << 63;
    let Some(_watchdog) = with_rtm("no_handler_starts_on_a_half_changed_lp") else {
        return;
    };
    let mut sim = hopping_among(3, |_, state, _| {
        if state.count & HALF_CHANGED != 0 {
            commit_at_once();
            announce("a handler started on a half-changed LP");
            std::process::exit(101);
        }
        *black_box(&mut state.count) ^= HALF_CHANGED;
        work(10);
        *black_box(&mut state.count) ^= HALF_CHANGED;
    });
    // Most conflicts here are of a transaction whose LP went to another worker.
    let mut conflicts = 0;
    let enough = |result: &Result<Report, Error>| {
        conflicts += result.as_ref().unwrap().htm.unwrap().aborts.conflict;
        conflicts >= 300
    };
    run_until(&mut sim, two_threads().require_rtm(true), enough).unwrap();
}

/// The hardware undoes even what is not part of the state.
#[test]
fn an_abort_leaves_no_trace() {
    let Some(_watchdog) = with_rtm("an_abort_leaves_no_trace") else {
        return;
    };
    let runs: Arc<[CachePadded<AtomicU64>]> = (0..LPS).map(|_| CachePadded::default()).collect();
    let counters = runs.clone();
    let mut sim = hopping(move |lp, _| _ = counters[lp].fetch_add(1, Relaxed));
    commit_and_abort(&mut sim, two_threads());
    let runs = runs.iter().map(|runs| runs.load(Relaxed));
    assert!(runs.eq(sim.states().map(|state| state.count)));
}

#[test]
fn an_event_with_a_system_call_completes() {
    let Some(_watchdog) = with_rtm("an_event_with_a_system_call_completes") else {
        return;
    };
    let mut sim = hopping(|_, hop| {
        if hop.number % 8 == 0 {
            system_call();
        }
    });
    commit_and_abort(&mut sim, two_threads());
}

#[test]
fn handlers_that_never_commit_fall_back_in_mid_run() {
    let Some(_watchdog) = with_rtm("handlers_that_never_commit_fall_back_in_mid_run") else {
        return;
    };
    let left_htm = |result: &Result<Report, Error>| {
        !result
            .as_ref()
            .is_ok_and(|report| report.engine == Engine::Htm)
    };
    let report = run_until(&mut hopping(|_, _| system_call()), two_threads(), left_htm).unwrap();
    assert_eq!(report.engine, Engine::ShareEverything);
    assert_eq!(report.fallback, Some(Fallback::NeverCommits));
    let htm = report.htm.unwrap();
    assert!(htm.commits == 0 && htm.aborts.other >= 500, "{htm:?}");

    let strict = two_threads().require_rtm(true);
    let refusal = run_until(&mut hopping(|_, _| system_call()), strict, left_htm);
    assert_eq!(refusal, Err(Error::RtmUnavailable(Fallback::NeverCommits)));
}

/// One that does not give up the core.
fn system_call() {
    black_box(std::path::Path::new(".").exists());
}
