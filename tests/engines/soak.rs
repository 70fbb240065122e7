//! Random models on every engine, with random pauses where the workers synchronise, held against
//! `sequential`. It is short by default. The long run is
//!
//! ```text
//! XWARP_SOAK_MODELS=10000 XWARP_SOAK_EVENTS=30000 \
//!     cargo test --profile soak --no-default-features --test engines soak:: -- --test-threads 1
//! ```
//!
//! | Variable | Meaning |
//! |---|---|
//! | `XWARP_SOAK_SEED` | the seed of the first model; the others count up from it |
//! | `XWARP_SOAK_MODELS` | the number of models, and of tiny runs for each engine |
//! | `XWARP_SOAK_EVENTS` | about the mean number of events in a model |
//! | `XWARP_SOAK_REPEATS` | how often to run each, since a seed does not fix the schedule |

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use xwarp::rand::Rng;
use xwarp::rand::seq::IndexedRandom;
use xwarp::{Config, Engine, LpRng, StopReason, Time};

use crate::support::ending::Ending;
use crate::support::random::{Random, Shape, stream};
use crate::support::watchdog::{Watchdog, announce};
use crate::support::{parallel_engines, sequential};

pub fn setting(name: &str) -> Option<u64> {
    let value = std::env::var(format!("XWARP_SOAK_{name}")).ok()?;
    Some(value.parse().expect("a soak setting is a whole number"))
}

/// A model and how to run it.
struct Trial {
    seed: u64,
    shape: Shape,
    untils: Vec<Time>,
    most_threads: usize,
}

/// What has been run on one engine, or on all.
#[derive(Default)]
struct Tally {
    runs: u64,
    committed: u64,
    rolled_back: u64,
    coasted: u64,
    stops: u64,
    faults: u64,
    wall: Duration,
}

/// By the engine that was asked for.
type Tallies = BTreeMap<&'static str, Tally>;

impl Tally {
    fn add(&mut self, ending: &Ending<Random>) {
        self.runs += 1;
        let Ok(report) = &ending.result else {
            self.faults += 1;
            return;
        };
        let parallel = report
            .phases
            .iter()
            .filter(|phase| phase.engine != Engine::Sequential);
        self.committed += parallel.map(|phase| phase.committed).sum::<u64>();
        self.rolled_back += report.rolled_back;
        self.coasted += report.coasted;
        self.stops += u64::from(report.stop_reason == StopReason::Stopped);
    }
}

impl Trial {
    /// Most models are small and have few LPs, and get up to 16 threads. Most events are in the
    /// others, which the engines get through several times as fast.
    fn draw(seed: u64, rng: &mut LpRng, mean_events: u64) -> Self {
        let (lps, share, most_threads) = match rng.random_range(0..10) {
            0..7 => (rng.random_range(1..=8), 0.05, 16),
            7..9 => (rng.random_range(9..=64), 0.5, 8),
            _ => (rng.random_range(65..=1024), 8.65, 3),
        };
        let events = rng.random_range(0.0..2.0) * share * mean_events as f64;
        let mut shape = Shape::draw(rng, lps, events as u64);
        if lps > 64 {
            // A fault would throw the events away, and the other two make each several times dearer.
            shape.fault = 0.0;
            shape.heap = shape.heap.min(16);
            shape.irreversible = shape.irreversible.min(0.002);
        }
        Self {
            seed,
            untils: shape.draw_untils(rng),
            shape,
            most_threads,
        }
    }

    /// A run that is all start and finish: it may have no LP, no event or more workers than LPs,
    /// and it often stops with events in flight.
    fn draw_tiny(seed: u64, rng: &mut LpRng, _: u64) -> Self {
        let (lps, events) = (rng.random_range(0..=4), rng.random_range(0..40));
        let shape = Shape {
            population: rng.random_range(0..=2 * lps),
            stop: *[0.0, 0.05, 0.3].choose(rng).unwrap(),
            ..Shape::draw(rng, lps, events)
        };
        Self {
            seed,
            untils: vec![
                *[0.0, 1.0, 2.5, Time::INFINITY, Time::INFINITY]
                    .choose(rng)
                    .unwrap(),
            ],
            shape,
            most_threads: 8,
        }
    }

    /// Each `until` and ending of the reference, which runs on after a stop, with the side effects
    /// so far.
    fn reference(&self) -> Vec<(Time, Ending<Random>, u64)> {
        let (mut sim, mut runs) = (self.shape.simulation(self.seed), Vec::new());
        for &until in &self.untils {
            loop {
                let ending = Ending::of(&mut sim, &sequential().until(until));
                let reason = ending.summary().ok().map(|summary| summary.stop_reason);
                runs.push((until, ending, sim.model().side_effects.load(Relaxed)));
                match reason {
                    Some(StopReason::Stopped) => {}
                    Some(_) => break,
                    None => return runs,
                }
            }
        }
        runs
    }

    fn run(&self, rng: &mut LpRng, replay: &str, tallies: &mut Tallies) {
        let watch = |what: &str| {
            Watchdog::new(format!(
                "seed {}, {what}, {:?}\nreplay: {replay}",
                self.seed, self.shape
            ))
        };
        let watchdog = watch("sequential");
        let reference = self.reference();
        drop(watchdog);
        for engine in parallel_engines() {
            let threads = rng.random_range(1..=self.most_threads);
            let config = Config::new()
                .engine(engine)
                .threads(threads)
                .jitter(rng.random());
            // A wall limit cuts the run at moments that the model does not choose.
            let first_limit = rng.random_ratio(1, 4).then_some(Duration::from_micros(100));
            let _watchdog = watch(&format!("{engine} on {threads} threads"));
            let (tally, started) = (tallies.entry(engine.name()).or_default(), Instant::now());
            let mut sim = self.shape.simulation(self.seed);
            for (until, expected, side_effects) in &reference {
                let mut run = |limit: Option<Duration>| {
                    let config = config.clone().until(*until);
                    let config = config.wall_limit(limit.unwrap_or(Duration::MAX));
                    let ending = Ending::of(&mut sim, &config);
                    tally.add(&ending);
                    ending
                };
                let (mut ending, mut limit) = (run(first_limit), first_limit);
                while ending
                    .summary()
                    .is_ok_and(|run| run.stop_reason == StopReason::WallLimit)
                {
                    limit = limit.map(|limit| limit * 2);
                    ending = ending.followed_by(run(limit));
                }
                ending.assert_equals(expected);
                // Within a lookahead of a fault, later events may have run.
                if ending.result.is_ok() || self.shape.lookahead == 0.0 {
                    let found = sim.model().side_effects.load(Relaxed);
                    assert_eq!(found, *side_effects, "the irreversible events differ");
                }
            }
            tally.wall += started.elapsed();
        }
    }
}

fn soak(test: &str, default_models: u64, draw: fn(u64, &mut LpRng, u64) -> Trial) {
    let (first, events) = (
        setting("SEED").unwrap_or(0),
        setting("EVENTS").unwrap_or(3000),
    );
    let models = setting("MODELS").unwrap_or(default_models);
    let mut tallies = Tallies::new();
    for seed in first..first + models {
        let replay = format!(
            "XWARP_SOAK_SEED={seed} XWARP_SOAK_MODELS=1 XWARP_SOAK_EVENTS={events} XWARP_SOAK_REPEATS=1000 \
             cargo test --profile soak --no-default-features --test engines soak::{test}"
        );
        for _ in 0..setting("REPEATS").unwrap_or(1) {
            let mut rng = stream(seed);
            draw(seed, &mut rng, events).run(&mut rng, &replay, &mut tallies);
        }
        if (seed - first) % 1000 == 999 {
            announce(&format!("{test}: {} of {models}", seed - first + 1));
        }
    }
    if setting("MODELS").is_some() {
        print_totals(models, &tallies);
    }
}

/// Events that `sequential` ran on behalf of an engine are left out, as are those of failed runs.
fn print_totals(models: u64, tallies: &Tallies) {
    let events: u64 = tallies.values().map(|tally| tally.committed).sum();
    announce(&format!(
        "\n{models} models, {events} events committed on parallel engines"
    ));
    for (engine, tally) in tallies {
        let Tally {
            runs,
            committed,
            rolled_back,
            coasted,
            stops,
            faults,
            wall,
        } = tally;
        announce(&format!(
            "{engine:>16}: {runs} runs, {committed} committed, {rolled_back} rolled back, \
             {coasted} coasted, {stops} stops, {faults} faults, {wall:.1?}"
        ));
    }
}

#[test]
fn random_models() {
    soak("random_models", 100, Trial::draw);
}

#[test]
fn tiny_runs() {
    soak("tiny_runs", 200, Trial::draw_tiny);
}
