use std::time::Duration;

use super::{Tcar, TcarParams, TcarStart, TcarState};
use crate::{Config, Engine, Model, Simulation, StopReason, Time};

fn terrain(width: usize, height: usize, robots: usize) -> TcarParams {
    TcarParams {
        width,
        height,
        robots,
        grain: Duration::ZERO,
        ..TcarParams::thesis()
    }
}

/// The coverage time and the final cells.
fn cover(params: &TcarParams, seed: u64, config: Config) -> (Time, Vec<TcarState>) {
    let mut sim = Simulation::new(Tcar::new(params.clone()).unwrap(), seed).unwrap();
    let report = sim.run(&config.until(1e7)).unwrap();
    assert_eq!(report.stop_reason, StopReason::Stopped);
    let covered = Tcar::coverage_time(sim.states()).expect("it stops only once covered");
    let stop = covered + params.least_stay + params.least_stay;
    assert!((stop..=stop + sim.model().lookahead()).contains(&report.end_time));
    (covered, sim.states().cloned().collect())
}

fn sequential() -> Config {
    Config::new().engine(Engine::Sequential)
}

#[test]
fn every_engine_covers_alike() {
    let staying = |least_stay| TcarParams {
        least_stay,
        ..terrain(12, 9, 7)
    };
    for params in [staying(30.0), staying(0.0), staying(300.0)] {
        let expected = cover(&params, 1, sequential());
        assert_ne!(cover(&params, 2, sequential()), expected);
        for &engine in Engine::ALL {
            for threads in [1, 2, 3] {
                let config = Config::new().engine(engine).threads(threads).jitter(5);
                assert_eq!(cover(&params, 1, config), expected, "{engine}, {threads}");
            }
        }
    }
}

#[test]
fn the_declared_lookahead_does_not_move_the_coverage_time() {
    let mut params = terrain(12, 9, 7);
    let (expected, _) = cover(&params, 1, sequential());
    for share in [0.0, 0.01, 0.5] {
        params.lookahead_share = share;
        assert_eq!(Tcar::new(params.clone()).unwrap().lookahead(), 30.0 * share);
        for &engine in Engine::ALL {
            let (covered, _) = cover(&params, 1, Config::new().engine(engine).threads(2));
            assert_eq!(covered, expected, "{engine}, share {share}");
        }
    }
}

#[test]
fn the_grain_changes_nothing() {
    let mut params = terrain(5, 5, 2);
    let expected = cover(&params, 1, sequential());
    params.grain = Duration::from_micros(6);
    assert_eq!(cover(&params, 1, sequential()), expected);
}

#[test]
fn a_robot_in_a_corridor_never_turns_back() {
    let params = TcarParams {
        least_stay: 300.0,
        ..terrain(1, 50, 1)
    };
    assert_eq!(cover(&params, 1, sequential()).0, 49.0 * 300.0);
}

#[test]
fn ties_are_broken_evenly() {
    let mut params = terrain(3, 3, 1);
    (params.start, params.least_stay) = (TcarStart::Spread, 300.0);
    let (model, mut chosen) = (Tcar::new(params).unwrap(), [0; 9]);
    for seed in 0..600 {
        let mut sim = Simulation::new(model.clone(), seed).unwrap();
        sim.run(&sequential().until(301.0)).unwrap();
        assert_eq!(Tcar::coverage_time(sim.states()), None);
        for (count, cell) in chosen.iter_mut().zip(sim.states()) {
            *count += cell.visits();
        }
    }
    assert_eq!(chosen[4], 600);
    let mut around = model.terrain().neighbours(4);
    assert!(
        around.all(|cell| (65..135).contains(&chosen[cell])),
        "{chosen:?}"
    );
}

#[test]
fn stays_have_their_mean() {
    let mut sim = Simulation::new(Tcar::new(terrain(200, 200, 100)).unwrap(), 1).unwrap();
    sim.run(&sequential().until(200.0 * 300.0)).unwrap();
    let visits: u64 = sim.states().map(TcarState::visits).sum();
    assert!(visits.abs_diff(100 * 200) < 600, "{visits}");
}

#[test]
fn tiny_terrains_are_covered() {
    for (width, height, robots) in [(1, 1, 1), (1, 1, 3), (2, 1, 1), (1, 2, 9), (7, 1, 2)] {
        cover(&terrain(width, height, robots), 1, sequential());
    }
}

#[test]
fn the_presets_place_their_robots() {
    let occupied = |params: TcarParams| {
        let model = Tcar::new(params).unwrap();
        let cells = (0..model.lp_count()).filter(|&cell| model.robots_starting_in(cell) == 1);
        cells.collect::<Vec<_>>()
    };
    let rows = Vec::from_iter(occupied(TcarParams::default()).iter().map(|cell| cell / 45));
    assert_eq!(rows, [[0; 8], [44; 8]].concat());
    assert_eq!(occupied(TcarParams::sparse()).len() * 100 / 1023, 15);
    assert_eq!(occupied(TcarParams::dense()).len() * 100 / 1023, 30);
}

#[test]
fn a_bad_parameter_is_named() {
    let refusal = |change: fn(&mut TcarParams)| {
        let mut params = terrain(3, 3, 1);
        change(&mut params);
        Tcar::new(params).unwrap_err().to_string()
    };
    assert!(refusal(|p| p.width = 0).starts_with("--width"));
    assert!(refusal(|p| p.height = usize::MAX).contains("the limit"));
    assert!(refusal(|p| p.robots = 0).starts_with("--robots"));
    assert!(refusal(|p| p.mean_stay = Time::NAN).starts_with("--mean-stay"));
    assert!(refusal(|p| p.least_stay = 301.0).starts_with("--least-stay"));
    assert!(refusal(|p| p.lookahead_share = 1.5).starts_with("--lookahead-share"));
    #[cfg(target_os = "linux")]
    assert!(refusal(|p| p.robots = usize::MAX).contains("memory limit"));
}
