//! Random models with few LPs and heap states on `htm`, held against `sequential`, until
//! `XWARP_SOAK_TRANSACTIONS` transactions have committed. `XWARP_SOAK_SEED` is the first model's seed.

use xwarp::rand::Rng;
use xwarp::rand::seq::IndexedRandom;
use xwarp::{Config, Engine, HtmStats, LpRng};

use super::with_rtm;
use crate::support::ending::Ending;
use crate::support::random::{Shape, stream};
use crate::support::sequential;
use crate::support::watchdog::{Watchdog, announce};

/// Some 500 models' worth under the emulator, which takes seconds.
const SHORT: u64 = 2000;
/// After this many models in a row without a commit, there is not going to be one.
const PATIENCE: u64 = 300;

fn setting(name: &str) -> Option<u64> {
    let value = std::env::var(format!("XWARP_SOAK_{name}")).ok()?;
    Some(value.parse().expect("a soak setting is a whole number"))
}

/// Much lookahead, or none to speak of with few remote sends, would leave little to go wrong.
fn draw(rng: &mut LpRng) -> Shape {
    let lps = rng.random_range(2..=8);
    Shape {
        population: lps * rng.random_range(1..=2),
        lookahead: *[0.0, 0.0, 0.1, 0.5].choose(rng).unwrap(),
        remote: *[0.5, 1.0].choose(rng).unwrap(),
        heap: *[4, 300].choose(rng).unwrap(),
        dawdling: 0.02,
        ..Shape::draw(rng, lps, 1500)
    }
}

#[test]
fn few_lps_with_heap_states() {
    if with_rtm("few_lps_with_heap_states").is_none() {
        return;
    }
    let (first, wanted) = (setting("SEED").unwrap_or(0), setting("TRANSACTIONS"));
    let (mut seed, mut last_with_commits, mut total) = (first, first, HtmStats::default());
    while total.commits < wanted.unwrap_or(SHORT) {
        let mut rng = stream(seed);
        let (shape, threads) = (draw(&mut rng), rng.random_range(2..=8));
        let _watchdog = Watchdog::new(format!("seed {seed}, {threads} threads, {shape:?}"));
        let config = Config::new().engine(Engine::Htm).threads(threads);
        let config = config.throttle(rng.random()).jitter(rng.random());
        let ending = Ending::of(&mut shape.simulation(seed), &config);
        ending.assert_equals(&Ending::of(&mut shape.simulation(seed), &sequential()));

        let htm = ending.result.ok().and_then(|report| report.htm);
        total += htm.unwrap_or_default();
        if htm.is_some_and(|htm| htm.commits > 0) {
            last_with_commits = seed;
        }
        assert!(seed - last_with_commits < PATIENCE, "nothing commits");
        seed += 1;
    }
    assert!(total.aborts.too_early > 0);
    if wanted.is_some() {
        announce(&format!("{} models: {total:?}", seed - first));
    }
}
