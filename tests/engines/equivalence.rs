//! Every engine gives what `sequential` gives, on models of chosen shapes.

use std::thread;

use xwarp::{Config, Engine, StopReason, Time};

use crate::support::ending::{Ending, agreed};
use crate::support::random::{Delays, Random, Shape};
use crate::support::watchdog::Watchdog;
use crate::support::{on_every_engine, sequential};

/// Runs to the end on every engine.
fn agree(shape: &Shape, seed: u64, threads: &[usize]) -> Ending<Random> {
    println!("seed {seed}, {shape:?}");
    let ending = agreed(threads, Time::INFINITY, || shape.simulation(seed));
    assert_eq!(ending.report().stop_reason, StopReason::Exhausted);
    assert!(ending.report().committed > shape.events / 2);
    ending
}

#[test]
fn the_seed_decides_the_result() {
    let shape = Shape::rich(16, 3000);
    let states = [0, 1, u64::MAX].map(|seed| agree(&shape, seed, &[2]).states);
    assert!(states[0] != states[1] && states[1] != states[2]);
}

#[test]
fn one_to_eight_threads() {
    agree(&Shape::rich(24, 3000), 1, &[1, 2, 3, 4, 5, 6, 7, 8]);
}

#[test]
fn one_to_2048_lps() {
    for lps in [1, 2, 3, 7, 64, 2048] {
        agree(&Shape::rich(lps, 2000 + 8 * lps as u64), 2, &[2, 5]);
    }
}

/// A lone worker speculates only on the later events of its own batch, which takes many LPs.
#[test]
fn the_batches_of_share_everything() {
    for (delays, lookahead) in [
        (Delays::Ticks, 0.0),
        (Delays::Wild, 0.0),
        (Delays::Wild, 0.01),
    ] {
        let shape = Shape {
            delays,
            lookahead,
            ..Shape::rich(400, 30_000)
        };
        let _watchdog = Watchdog::new(format!("{shape:?}"));
        let expected = Ending::of(&mut shape.simulation(9), &sequential());
        for threads in [1, 3] {
            let config = Config::new().engine(Engine::ShareEverything);
            let ending = Ending::of(&mut shape.simulation(9), &config.threads(threads));
            ending.assert_equals(&expected);
            assert!(ending.report().rolled_back > 0 || delays == Delays::Ticks);
        }
    }
}

#[test]
fn any_lookahead() {
    for lookahead in [0.0, Time::MIN_POSITIVE, 0.005, 1.0, 1e6, Time::INFINITY] {
        let shape = Shape {
            lookahead,
            ..Shape::rich(12, 3000)
        };
        agree(&shape, 3, &[2, 4]);
    }
}

#[test]
fn a_lookahead_that_is_lost_to_rounding() {
    let shape = Shape {
        lookahead: 1e-9,
        delays: Delays::Wild,
        ..Shape::rich(6, 10_000)
    };
    let end_time = agree(&shape, 4, &[2, 4]).report().end_time;
    assert_eq!(end_time + shape.lookahead, end_time);
}

#[test]
fn all_ties() {
    use Delays::{One, Ticks, Zero};
    for (delays, lookahead) in [
        (Zero, 0.0),
        (Zero, 1.0),
        (One, 0.0),
        (One, 1.0),
        (Ticks, 0.0),
    ] {
        for shape in [Shape::plain(5, 2000), Shape::rich(500, 5000)] {
            let shape = Shape {
                delays,
                lookahead,
                ..shape
            };
            agree(&shape, 5, &[3]);
        }
    }
}

fn chain(remote: f64, lookahead: Time) {
    let shape = Shape {
        population: 1,
        delays: Delays::Zero,
        remote,
        lookahead,
        ..Shape::plain(4, 100_000)
    };
    let ending = agree(&shape, 6, &[2]);
    let report = ending.report();
    assert_eq!((report.committed, report.end_time), (100_001, 0.0));
}

#[test]
fn a_chain_without_delay_across_lps() {
    chain(1.0, 0.0);
}

#[test]
fn a_chain_without_delay_on_one_lp() {
    chain(0.0, 0.0);
    chain(0.0, 1.0);
}

/// A worker may hold an event that a sibling of the earliest one precedes on its LP. A test of
/// safety that looks only at what workers hold misses that, and only few LPs bring it out.
#[test]
fn few_lps_with_two_sends_per_event() {
    for (seed, lps) in [4, 4, 8, 8].into_iter().enumerate() {
        let shape = Shape {
            population: lps,
            lookahead: 0.5,
            remote: 1.0,
            second_send: 1.0,
            dawdling: 0.02,
            ..Shape::plain(lps, 8000)
        };
        agree(&shape, seed as u64, &[2, 3]);
    }
}

#[test]
fn pieces_on_changing_engines_equal_one_run() {
    for (delays, lookahead) in [
        (Delays::Uniform, 0.0),
        (Delays::Ticks, 0.0),
        (Delays::Ticks, 3.0),
    ] {
        let shape = Shape {
            delays,
            lookahead,
            ..Shape::rich(16, 10_000)
        };
        let _watchdog = Watchdog::new(format!("{shape:?}"));
        let whole = Ending::of(&mut shape.simulation(7), &sequential());

        let mut sim = shape.simulation(7);
        let mut pieces = Ending::of(&mut sim, &sequential().until(0.0));
        assert_eq!(pieces.report().committed, 0);
        // Each engine follows each, itself included.
        let pairs = Engine::ALL
            .iter()
            .flat_map(|&a| Engine::ALL.iter().flat_map(move |&b| [a, b]));
        for (index, engine) in pairs.enumerate() {
            let config = Config::new().engine(engine).threads(1 + index % 5);
            let piece = Ending::of(&mut sim, &config.until(1.5 * (index + 1) as Time));
            assert_eq!(piece.report().stop_reason, StopReason::Until);
            pieces = pieces.followed_by(piece);
        }
        let rest = Ending::of(&mut sim, &Config::new());
        pieces.followed_by(rest).assert_equals(&whole);
    }
}

#[test]
fn a_time_that_has_passed_runs_nothing() {
    let shape = Shape::rich(8, 2000);
    on_every_engine(&[3], |_, config| {
        let mut sim = shape.simulation(8);
        let first = Ending::of(&mut sim, &config.clone().until(20.0));
        for until in [20.0, 5.0, 0.0] {
            let again = Ending::of(&mut sim, &config.clone().until(until));
            let report = again.report();
            assert_eq!(
                (report.committed, report.stop_reason),
                (0, StopReason::Until)
            );
            assert_eq!(report.end_time, first.report().end_time);
            assert!(again.outputs.is_empty() && again.states == first.states);
        }
    });
}

#[test]
fn several_simulations_at_once() {
    let _watchdog = Watchdog::new("all engines at once, twice over");
    let shape = &Shape::rich(16, 5000);
    thread::scope(|scope| {
        for (seed, &engine) in (0..).zip(Engine::ALL.iter().chain(Engine::ALL)) {
            scope.spawn(move || {
                let expected = Ending::of(&mut shape.simulation(seed), &sequential());
                let config = Config::new().engine(engine).threads(2);
                Ending::of(&mut shape.simulation(seed), &config).assert_equals(&expected);
            });
        }
    });
}
