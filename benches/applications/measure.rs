//! One timed run of a model.

use std::fmt::{self, Debug, Write};
use std::time::{Duration, Instant};

use xwarp::{Config, Engine, Model, Simulation, Time};

use crate::options::{Contender, Options};

#[derive(Default)]
pub struct Run {
    /// All of the calls of `run`, without the inits.
    pub wall: Duration,
    pub events: u64,
    pub rolled_back: u64,
    /// Of the final states and the number of events. The heap loop draws other numbers and has none.
    pub digest: Option<u64>,
    pub phases: Vec<(Engine, u64)>,
}

impl Run {
    pub fn nanos_per_event(&self) -> f64 {
        1e9 * self.wall.as_secs_f64() / self.events as f64
    }

    pub fn undone_percent(&self) -> f64 {
        100.0 * self.rolled_back as f64 / self.events as f64
    }

    pub fn digest_text(&self) -> String {
        self.digest
            .map_or("-".into(), |digest| format!("{digest:016x}"))
    }
}

/// Each engine's share of the events of `runs`.
pub fn shares(runs: &[&Run]) -> String {
    let all: u64 = runs.iter().map(|run| run.events).sum();
    let share = |engine: &Engine| {
        let phases = runs.iter().flat_map(|run| &run.phases);
        let own = phases.filter(|phase| phase.0 == *engine);
        let events: u64 = own.map(|phase| phase.1).sum();
        (events > 0).then(|| format!("{engine} {:.0}%", 100.0 * events as f64 / all as f64))
    };
    Vec::from_iter(Engine::ALL.iter().filter_map(share)).join(", ")
}

/// A model that is ready to be timed.
pub trait Subject {
    fn run(&self, contender: Contender, options: &Options) -> Run;

    /// The same without a copy of the model, which would add to the peak memory.
    fn run_last(self: Box<Self>, contender: Contender, options: &Options) -> Run;
}

#[derive(Clone)]
pub struct Case<M> {
    pub model: M,
    /// The simulated time that takes `sequential` about a second.
    pub until: Time,
    pub heap_loop: Option<fn(&M, Time) -> Run>,
}

impl<M: Model<State: Debug> + Clone> Case<M> {
    /// The events of all copies, in the time of the slowest.
    fn run_copies(&self, options: &Options) -> Run {
        let copy = || self.run(Contender::Named(Engine::Sequential), options);
        let runs: Vec<_> = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..options.threads).map(|_| scope.spawn(copy)).collect();
            threads
                .into_iter()
                .flat_map(|thread| thread.join())
                .collect()
        });
        Run {
            wall: runs.iter().map(|run| run.wall).max().unwrap_or_default(),
            events: runs.iter().map(|run| run.events).sum(),
            digest: runs[0].digest,
            ..Run::default()
        }
    }
}

impl<M: Model<State: Debug> + Clone> Subject for Case<M> {
    fn run(&self, contender: Contender, options: &Options) -> Run {
        Box::new(self.clone()).run_last(contender, options)
    }

    fn run_last(self: Box<Self>, contender: Contender, options: &Options) -> Run {
        let until = self.until * options.length;
        let mut config = match contender {
            Contender::Default => Config::new(),
            Contender::Named(engine) => Config::new().engine(engine),
            Contender::Copies => return self.run_copies(options),
            Contender::HeapLoop => {
                return self.heap_loop.expect("the model has a heap loop")(&self.model, until);
            }
        }
        .threads(options.threads);
        let mut sim = Simulation::new(self.model, 1).expect("the model is valid");
        let (mut run, started) = (Run::default(), Instant::now());
        for call in 1..=options.calls {
            config = config.until(until * (call as f64 / options.calls as f64));
            let report = sim.run(&config).expect("the run succeeds");
            run.rolled_back += report.rolled_back;
            let phases = report.phases.iter();
            run.phases
                .extend(phases.map(|phase| (phase.engine, phase.committed)));
        }
        (run.wall, run.events) = (started.elapsed(), sim.committed());

        let mut digest = Digest(run.events);
        for state in sim.states() {
            write!(digest, "{state:?}").expect("a digest takes any text");
        }
        run.digest = Some(digest.0);
        run
    }
}

/// The FNV-1a hash of a text. `Debug` prints every field of a state, and floats exactly.
struct Digest(u64);

impl Write for Digest {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        self.0 = text.bytes().fold(self.0, mix);
        Ok(())
    }
}
