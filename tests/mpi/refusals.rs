//! Ranks that are set up wrongly, or differently, all get one error and can go on.

use xwarp::cluster::{Cluster, ClusterSimulation};
use xwarp::{Config, Engine, Error};

use crate::equivalence::Pair;
use crate::fails_with;
use crate::mixer::Mixer;

pub fn check(cluster: &Cluster) {
    let mut pair = Pair::new(cluster, Mixer::new(8), 1);
    let good = || Config::new().until(2.0);
    let is_last = cluster.rank() == cluster.ranks() - 1;
    let mut refuse = |odd: Config, words: &str| {
        let config = if is_last { odd } else { good() };
        let error = fails_with(pair.spread.run(&config), words);
        assert!(matches!(error, Error::Invalid(_)));
        let last_rank = format!("rank {}", cluster.ranks() - 1);
        assert_eq!(error.to_string().contains(&last_rank), cluster.ranks() > 1);
    };
    refuse(good().threads(0), "threads (--threads) must be");
    refuse(good().until(f64::NAN), "until (--until) must be");
    refuse(good().require_rtm(true), "RTM cannot be required");
    for engine in [Engine::Sequential, Engine::Undo, Engine::ShareEverything] {
        refuse(good().engine(engine), "use conservative or time-warp");
    }
    refuse(
        good().engine(Engine::TimeWarp).speculation(false),
        "speculates",
    );
    if cluster.ranks() > 1 {
        refuse(good().engine(Engine::Conservative), "disagree on engine");
        refuse(good().threads(2), "disagree on threads");
        refuse(good().until(3.0), "disagree on until");

        let other_call = match is_last {
            true => pair.spread.run_with(&good(), |_, _, _| {}),
            false => pair.spread.run(&good()),
        };
        fails_with(other_call, "the same calls");

        let refuse = |lps, lookahead, seed, words| {
            let (lps, lookahead, seed) = if is_last {
                (lps, lookahead, seed)
            } else {
                (8, 0.0, 1)
            };
            let model = Mixer {
                lookahead,
                ..Mixer::new(lps)
            };
            fails_with(ClusterSimulation::new(cluster, model, seed), words);
        };
        refuse(9, 0.0, 1, "disagree on the number of LPs");
        refuse(8, 0.5, 1, "disagree on the lookahead");
        refuse(8, 0.0, 2, "disagree on the seed");
        refuse(8, -1.0, 1, "the lookahead must be 0 or more");
    }

    for (until, (config, engine)) in (1..).zip([
        (good(), Engine::TimeWarp),
        (good().engine(Engine::Htm), Engine::TimeWarp),
        (good().engine(Engine::Auto), Engine::TimeWarp),
        (good().engine(Engine::TimeWarp), Engine::TimeWarp),
        (good().engine(Engine::Conservative), Engine::Conservative),
        (good().speculation(false), Engine::Conservative),
    ]) {
        let report = pair.run(&config.until(f64::from(until))).unwrap();
        assert_eq!((report.engine, report.threads), (engine, cluster.ranks()));
    }
}
