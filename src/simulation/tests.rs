//! The `htm` engine's retries and fallback, on stand-ins for the hardware that work on any CPU.

use std::time::Duration;

use super::*;
use crate::engine::htm::Hardware;
use crate::models::{Phold, PholdParams};

fn phold(lps: usize) -> Simulation<Phold> {
    let params = PholdParams {
        lps,
        population: 2,
        lookahead: 0.0,
        grain: Duration::from_micros(1),
        ..PholdParams::default()
    };
    Simulation::new(Phold::new(params).unwrap(), 1).unwrap()
}

fn on(hardware: Hardware) -> Config {
    let mut config = Config::new().threads(3).jitter(1);
    config.hardware = Some(hardware);
    config
}

/// Runs on in ever longer steps until one is `done`, and then holds the states against those of
/// `sequential`.
fn run_until(
    lps: usize,
    config: Config,
    done: impl Fn(&Result<Report, Error>) -> bool,
) -> Result<Report, Error> {
    let (mut sim, mut reference) = (phold(lps), phold(lps));
    let mut until = 1000.0 / lps as f64;
    loop {
        let result = sim.run(&config.clone().until(until));
        if done(&result) {
            let rest = Config::new().engine(Engine::Sequential).until(until);
            sim.run(&rest).unwrap();
            reference.run(&rest).unwrap();
            assert!(sim.states().eq(reference.states()));
            assert_eq!(sim.committed(), reference.committed());
            return result;
        }
        until *= 2.0;
        assert!(until * (lps as f64) < 2e7, "it never happened: {result:?}");
    }
}

#[test]
fn transactions_that_commit_give_the_sequential_result() {
    for lps in [1, 4, 64] {
        let report = run_until(lps, on(Hardware::Stalling), |result| {
            let htm = result.as_ref().unwrap().htm.unwrap();
            htm.commits > 10 && htm.aborts.too_early > 0
        });
        let report = report.unwrap();
        assert_eq!((report.engine, report.fallback), (Engine::Htm, None));
        assert_eq!(report.rolled_back, report.htm.unwrap().aborts.total());
    }
}

#[test]
fn transactions_that_never_commit_are_left_in_mid_run() {
    let report = run_until(64, on(Hardware::Aborting), |result| {
        result.as_ref().unwrap().phases.len() == 2
    })
    .unwrap();
    assert_eq!(
        (report.engine, report.fallback),
        (Engine::ShareEverything, Some(Fallback::NeverCommits))
    );
    assert!(
        report
            .htm
            .is_some_and(|htm| htm.commits == 0 && htm.aborts.other >= 500)
    );
}

#[test]
fn a_fallback_in_mid_run_can_be_refused() {
    let result = run_until(64, on(Hardware::Aborting).require_rtm(true), Result::is_err);
    assert_eq!(result, Err(Error::RtmUnavailable(Fallback::NeverCommits)));
}
