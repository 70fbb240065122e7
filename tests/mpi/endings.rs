//! Whatever ends a run on one rank ends it on all, in the same way.

use std::time::Duration;

use xwarp::cluster::{Cluster, ClusterSimulation};
use xwarp::{Config, Engine, Error, Simulation, StopReason};

use crate::equivalence::Pair;
use crate::fails_with;
use crate::mixer::{Deed, Mixer, TRAP, Trap};

const LPS: usize = 12;

pub fn check(cluster: &Cluster, config: &Config, speculates: bool) {
    stops(cluster, config);
    faults(cluster, config);
    interrupts(cluster, config);
    overflow(cluster, config);
    panics_in_callbacks(cluster, config);
    if cluster.ranks() > 1 {
        traps(cluster, config, speculates);
    }
}

fn is_last(cluster: &Cluster) -> bool {
    cluster.rank() == cluster.ranks() - 1
}

fn mixer(lookahead: f64, deeds: &[(usize, f64, Deed)]) -> Mixer {
    Mixer {
        lookahead,
        deeds: deeds.to_vec(),
        ..Mixer::new(LPS)
    }
}

fn stops(cluster: &Cluster, config: &Config) {
    for lookahead in [0.0, 0.5] {
        let deeds = [(7, -1.0), (0, 3.0), (11, 3.0), (5, 6.0)].map(|(lp, at)| (lp, at, Deed::Stop));
        let mut pair = Pair::new(cluster, mixer(lookahead, &deeds), 4);
        let (config, mut stops) = (config.clone().until(12.0), 0);
        while pair.run(&config).unwrap().stop_reason == StopReason::Stopped {
            stops += 1;
        }
        assert!(stops >= 3);
    }
}

fn faults(cluster: &Cluster, config: &Config) {
    let cases = [
        (0.0, Deed::Panic),
        (0.0, Deed::SendNowhere),
        (2.0, Deed::Panic),
        (2.0, Deed::SendTooSoon),
    ];
    // With lookahead, other ranks commit events beyond the fault, whose outputs must not appear.
    for (seed, (lookahead, deed)) in (0..24).zip(cases.into_iter().cycle()) {
        let deeds = [(0, 3.0, deed), (6, 3.0, deed), (11, 3.0, deed)];
        let mut pair = Pair::new(cluster, mixer(lookahead, &deeds), seed);
        let error = pair.run(config).unwrap_err();
        assert!(matches!(error, Error::Fault { .. }));
        assert_eq!(pair.run(config), Err(error));
    }
    let in_init = mixer(
        0.0,
        &[(7, -1.0, Deed::Panic), (11, -1.0, Deed::SendNowhere)],
    );
    assert_eq!(
        ClusterSimulation::new(cluster, in_init.clone(), 1).unwrap_err(),
        Simulation::new(in_init, 1).unwrap_err()
    );
}

/// The runs have no end of their own, so each must be ended from one rank.
fn interrupts(cluster: &Cluster, config: &Config) {
    for lookahead in [0.0, 1.0] {
        let mut pair = Pair::new(cluster, mixer(lookahead, &[]), 6);
        let (handle, last) = (pair.spread.interrupt_handle(), is_last(cluster));
        let mut outputs = Vec::new();

        let on_late_output = pair.spread.run_with(config, |time, lp, output| {
            outputs.push((time, lp, output));
            if time > 1.0 {
                handle.interrupt();
            }
        });
        assert_eq!(on_late_output.unwrap().stop_reason, StopReason::Interrupted);
        let mut expected = Vec::new();
        catch_up(&mut pair, |time, lp, output| {
            expected.push((time, lp, output))
        });
        expected.retain(|_| cluster.rank() == 0);
        assert!(outputs == expected);

        let from_a_thread = std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(Duration::from_millis(15));
                last.then(|| handle.interrupt());
            });
            pair.spread.run(config)
        });
        assert_eq!(from_a_thread.unwrap().stop_reason, StopReason::Interrupted);
        catch_up(&mut pair, |_, _, _| {});

        let limit = Duration::from_millis(if last { 15 } else { 1_000_000 });
        let limited = pair.spread.run(&config.clone().wall_limit(limit));
        assert_eq!(limited.unwrap().stop_reason, StopReason::WallLimit);
        catch_up(&mut pair, |_, _, _| {});

        let end = pair.spread.now() + 3.0;
        let report = pair.run(&config.clone().until(end)).unwrap();
        assert_eq!(report.stop_reason, StopReason::Until);
    }
}

/// Asserts that the ranks stand at a consistent cut, by running `sequential` to the same time. The
/// model must have no ties.
fn catch_up(pair: &mut Pair<'_>, on_output: impl FnMut(f64, usize, crate::mixer::Cargo) + Send) {
    let config = Config::new()
        .engine(Engine::Sequential)
        .until(pair.spread.now().next_up());
    pair.whole.run_with(&config, on_output).unwrap();
    pair.assert_same_states();
}

fn overflow(cluster: &Cluster, config: &Config) {
    let model = Mixer {
        breeds: true,
        lookahead: 0.5,
        ..Mixer::new(LPS)
    };
    let mut pair = Pair::new(cluster, model, 7);
    pair.run(&config.clone().until(4.0)).unwrap();
    let limit = if is_last(cluster) { 10 } else { usize::MAX };
    let result = pair.spread.run(&config.clone().max_pending(limit));
    fails_with(result, "above the limit of 10;");
    pair.run(&config.clone().until(5.0)).unwrap();

    // This time the limit is passed in mid-run.
    let limit = if is_last(cluster) { 2000 } else { usize::MAX };
    let result = pair.spread.run(&config.clone().max_pending(limit));
    fails_with(result, "above the limit of 2000;");
}

fn panics_in_callbacks(cluster: &Cluster, config: &Config) {
    let new = || ClusterSimulation::new(cluster, Mixer::new(LPS), 8).unwrap();
    let last = is_last(cluster);

    let mut sim = new();
    let result = sim.run_with(config, |time, _, _| assert!(time < 1.0, "no more outputs"));
    let error = fails_with(result, "no more outputs");
    assert!(matches!(error, Error::Panic(_)));
    assert_eq!(sim.run(config), Err(error));

    // The callback panics in its first call, which is during the run, or in the only call of a run
    // that has nothing to do, which is after it.
    for until in [f64::INFINITY, 0.0] {
        let (mut sim, config) = (new(), config.clone().until(until));
        let watched = config
            .clone()
            .on_progress(move |_| assert!(!last, "no progress"));
        let error = fails_with(sim.run(&watched), "no progress");
        assert_eq!(sim.run(&config), Err(error));
    }

    let mut sim = new();
    fails_with(
        sim.gather(|lp, _| assert!(lp < LPS - 1, "no value")),
        "no value",
    );
    sim.run(&config.clone().until(1.0)).unwrap();
}

fn traps(cluster: &Cluster, config: &Config, speculates: bool) {
    let set = |trap, rank| *TRAP.lock().unwrap() = Some(trap).filter(|_| cluster.rank() == rank);
    let clear = || *TRAP.lock().unwrap() = None;
    let new = || ClusterSimulation::new(cluster, Mixer::new(LPS), 9);
    let cases = [
        (Trap::Clone, "a panic ended the run: trapped in Clone"),
        (
            Trap::Serialize,
            "a panic ended the run: trapped in Serialize",
        ),
        (
            Trap::Deserialize,
            "a panic ended the run: trapped in Deserialize",
        ),
        (Trap::Reject, "did not survive serialisation"),
    ];
    // Only speculation clones a state.
    for (trap, words) in cases.into_iter().skip(usize::from(!speculates)) {
        for rank in [0, cluster.ranks() - 1] {
            let mut sim = new().unwrap();
            set(trap, rank);
            let error = fails_with(sim.run(config), words);
            clear();
            assert_eq!(sim.run(config), Err(error));
        }
    }
    // The first events, the outputs of the inits and gathered values each take their own way.
    for (trap, words) in cases.into_iter().skip(1) {
        let mut sim = new().unwrap();
        set(trap, 0);
        fails_with(new(), words);
        fails_with(sim.gather(|_, state| state.clone()), words);
        fails_with(
            sim.run_with(&config.clone().until(0.0), |_, _, _| {}),
            words,
        );
        clear();
    }
}
