//! A loaded simulation goes on as the saved one would have.

use std::time::Duration;

use xwarp::models::{Phold, PholdParams};
use xwarp::{Config, Engine, Simulation, StopReason};

use crate::gossip::{self, Gossip, STOPPING, sequel};
use crate::{Scratch, until};

#[test]
fn every_engine_goes_on_from_every_cut() {
    let scratch = Scratch::new();
    // The first has the outputs of its inits still to deliver; the last has been stopped.
    for cut in [None, Some(0.0), Some(9.0), Some(STOPPING), Some(50.0)] {
        let reach_cut = |config: Config| {
            let mut sim = gossip::start();
            if let Some(time) = cut {
                sim.run(&config.until(time)).unwrap();
            }
            sim
        };
        let mut unbroken = reach_cut(until(0.0));
        let bytes = scratch.save(&unbroken);
        let expected = sequel(&mut unbroken, until(0.0));
        let last_bytes = scratch.save(&unbroken);
        for &engine in Engine::ALL {
            for threads in [1, 2, 4] {
                let config = Config::new().engine(engine).threads(threads).jitter(3);
                let case = format!("{engine} on {threads} threads from {cut:?}");
                assert_eq!(scratch.save(&reach_cut(config.clone())), bytes, "{case}");
                let mut sim = Simulation::<Gossip>::load(&scratch.path).unwrap();
                assert_eq!(sequel(&mut sim, config), expected, "{case}");
                assert_eq!(scratch.save(&sim), last_bytes, "{case}");
            }
        }
    }
}

#[test]
fn an_interrupted_run_can_be_saved() {
    let scratch = Scratch::new();
    let mut params = PholdParams::default();
    (params.lps, params.grain) = (64, Duration::ZERO);
    let start = || Simulation::new(Phold::new(params.clone()).unwrap(), 5).unwrap();
    for &engine in Engine::ALL {
        let mut sim = start();
        let config = Config::new().engine(engine).threads(2);
        let report = sim.run(&config.wall_limit(Duration::from_millis(20)));
        assert_eq!(report.unwrap().stop_reason, StopReason::WallLimit);
        scratch.save(&sim);

        let (mut loaded, mut unbroken) = (Simulation::load(&scratch.path).unwrap(), start());
        for run in [&mut loaded, &mut unbroken] {
            run.run(&until(sim.now() + 10.0)).unwrap();
        }
        assert_eq!((loaded.seed(), loaded.model().params()), (5, &params));
        assert_eq!(loaded.committed(), unbroken.committed(), "{engine}");
        assert!(loaded.states().eq(unbroken.states()), "{engine}");
    }
}
