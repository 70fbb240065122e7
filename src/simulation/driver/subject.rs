//! The driver's view of a simulation. Only this part of it is compiled for each model.

use super::{Books, Place, Ranks};
use crate::engine::conservative::{Dispatch, Division, Pace};
use crate::engine::network::Network;
use crate::engine::partition::{self, Batch, Placement};
use crate::engine::{
    Deliver, Failure, Helpers, Job, Ledger, Outcome, Pending, Pool, Watch, World, conservative,
    htm, sequential, share_everything, time_warp,
};
use crate::memory::Shortage;
use crate::model::{Fault, Key, LpId, Model, Rules, Time};
use crate::rtm::Rtm;
use crate::simulation::auto::guess::{self, Guess};
use crate::simulation::population::{Population, out_of_memory, queue_bytes, sends_on_any_engine};
use crate::simulation::{Config, Engine, Error, Report, Simulation};

/// An engine that runs on the caller's thread.
pub(in crate::simulation) type Serial<'a, M> =
    &'a dyn Fn(&Job<'_, '_, M>, &mut World<M>, Watch<'_>) -> Outcome;

/// Where the legs run.
pub(in crate::simulation) enum Venue<'a, M: Model> {
    /// In this process, on the configured engine.
    Local,
    /// On this stand-in for `sequential`.
    Serial(Serial<'a, M>),
    /// On `conservative` or `time-warp`, across ranks.
    #[cfg_attr(not(feature = "mpi"), expect(dead_code))]
    Cluster(
        &'a dyn Ranks,
        &'a dyn Network<Dispatch<M::Event>>,
        &'a dyn Network<Batch<M::Event>>,
    ),
}

/// A [`Job`] but for what depends on the model, with the engine that is to do it.
pub(super) struct Order<'a> {
    pub(super) engine: Engine,
    pub(super) rules: Rules,
    pub(super) division: Division,
    /// The least pending key, and the limit of the leg.
    pub(super) next: Key,
    pub(super) limit: Key,
    pub(super) ceiling: usize,
    pub(super) threads: usize,
    pub(super) pin: bool,
    pub(super) hardware: Option<Rtm>,
    pub(super) config: &'a Config,
}

/// The world, the ledger and the engines of some model.
pub(super) trait Subject {
    fn pending(&self) -> usize;
    /// The key of one pending event in `stride`.
    fn sample(&self, stride: usize) -> Vec<Key>;
    /// The least pending key, and whether any pending event will really run.
    fn outlook(&mut self, threads: usize) -> (Key, bool);
    fn frontier(&mut self) -> &mut Key;

    fn queue_bytes(&self, engine: Engine, pending: usize) -> usize;
    fn out_of_memory(&self, shortage: Shortage) -> Error;
    fn check(
        &mut self,
        population: &mut Population,
        engine: Engine,
        threads: usize,
    ) -> Result<(), Error>;

    fn deliver_first_outputs(&mut self);
    fn take_halts(&self) -> (Key, Option<Fault>);
    /// Delivers the outputs from before `bound`, and returns the least delay so far.
    fn release(&self, bound: Key) -> Time;
    fn lost_delays(&self) -> u64;

    /// Has `count` threads ready for the rest of the run, or says why not and how many to ask for.
    fn hold_threads(&self, count: usize) -> Result<(), (Failure, usize)>;
    /// With a `guess`, it runs on that in place of the order's engine.
    fn run(
        &mut self,
        order: &Order<'_>,
        guess: Option<&mut Guess>,
        watch: Watch<'_>,
    ) -> Result<Outcome, Failure>;
}

struct Typed<'a, 'v, 'd, M: Model> {
    model: &'a M,
    world: &'a mut World<M>,
    first_outputs: &'a mut Vec<(LpId, M::Output)>,
    pool: &'a Pool,
    placement: &'a mut Placement,
    pace: &'a mut Pace,
    has_groups: bool,
    ledger: Ledger<'d, M::Output>,
    venue: Venue<'v, M>,
}

pub(in crate::simulation) fn run<M: Model>(
    sim: &mut Simulation<M>,
    config: &Config,
    deliver: Option<Deliver<'_, M::Output>>,
    venue: Venue<'_, M>,
) -> Result<Report, Error> {
    sim.prepare()?;
    sim.read_groups()?;
    let place = match venue {
        Venue::Local => Place::Local,
        Venue::Serial(_) => Place::Serial,
        Venue::Cluster(ranks, ..) => Place::Cluster(ranks),
    };
    let (mut backlog, mut next) = (sim.lasting.take_backlog(), None);
    if config.wall_limit.is_some() {
        backlog.doubt_callback();
    }
    sim.memory.resume();
    let books = Books {
        keep_output: deliver.is_some(),
        most_sends: sends_on_any_engine::<M>(sim.rules.max_sends),
        default_max_pending: sim.default_max_pending,
        interrupt: &sim.interrupt,
        rules: &mut sim.rules,
        groups: &sim.groups.known,
        committed: &mut sim.committed,
        least_delay: &mut sim.least_delay,
        purge_above: &mut sim.purge_above,
        memory: &mut sim.memory,
        auto: &mut sim.lasting.auto,
        fault: &mut sim.lasting.fault,
        failure: &mut sim.failure,
        next: &mut next,
    };
    let mut subject = Typed {
        model: &sim.model,
        world: &mut sim.world,
        first_outputs: &mut sim.first_outputs,
        pool: &sim.lasting.pool,
        placement: &mut sim.lasting.placement,
        pace: &mut sim.lasting.pace,
        has_groups: !books.groups.are_singles(),
        ledger: Ledger::new(deliver, *books.least_delay).with(backlog),
        venue,
    };
    let result = super::drive(&mut subject, books, place, config);
    sim.lasting.backlog = subject.ledger.take_backlog().into();
    sim.lasting.pool.release();
    sim.memory.pause();
    if let Some(next) = next {
        let reason = result.as_ref().ok().map(|report| report.stop_reason);
        sim.note_ending(reason, config.until, next);
    }
    sim.failure = sim.failure.take().map(|error| error.named(&sim.model));
    result.map_err(|error| error.named(&sim.model))
}

impl<M: Model> Subject for Typed<'_, '_, '_, M> {
    fn pending(&self) -> usize {
        self.world.pending.len()
    }

    fn sample(&self, stride: usize) -> Vec<Key> {
        if let Pending::Loose(events) = &self.world.pending {
            return events
                .iter()
                .step_by(stride)
                .map(|event| event.key)
                .collect();
        }
        let (mut events, mut keys) = (self.world.pending.iter(), Vec::new());
        while let Some(event) = events.nth(stride - 1) {
            keys.push(event.key);
        }
        keys
    }

    fn outlook(&mut self, threads: usize) -> (Key, bool) {
        let helpers = Helpers::new::<M>(self.pool, threads);
        (
            self.world.skip_cancelled(Some(helpers)),
            self.world.has_live_events(),
        )
    }

    fn frontier(&mut self) -> &mut Key {
        &mut self.world.frontier
    }

    fn queue_bytes(&self, engine: Engine, pending: usize) -> usize {
        queue_bytes::<M>(engine, pending)
    }

    fn out_of_memory(&self, shortage: Shortage) -> Error {
        out_of_memory(self.world, shortage)
    }

    fn check(
        &mut self,
        population: &mut Population,
        engine: Engine,
        threads: usize,
    ) -> Result<(), Error> {
        population.check(self.world, engine, Helpers::new::<M>(self.pool, threads))
    }

    fn deliver_first_outputs(&mut self) {
        self.ledger
            .deliver_first(std::mem::take(self.first_outputs));
    }

    fn take_halts(&self) -> (Key, Option<Fault>) {
        self.ledger.take_halts()
    }

    fn release(&self, bound: Key) -> Time {
        self.ledger.release(bound);
        self.ledger.least_delay()
    }

    fn lost_delays(&self) -> u64 {
        self.ledger.lost_delays()
    }

    fn hold_threads(&self, count: usize) -> Result<(), (Failure, usize)> {
        let held = self.pool.hold::<M>(count);
        held.map_err(|refusal| (Failure::Spawn(refusal.error), refusal.affordable))
    }

    fn run(
        &mut self,
        order: &Order<'_>,
        guess: Option<&mut Guess>,
        watch: Watch<'_>,
    ) -> Result<Outcome, Failure> {
        if order.engine != Engine::Sequential {
            self.ledger.serve(order.threads);
        }
        let job = Job {
            model: self.model,
            rules: order.rules,
            has_groups: self.has_groups,
            limit: order.limit,
            ceiling: order.ceiling,
            threads: order.threads,
            pool: self.pool,
            pin: order.pin,
            jitter: order.config.jitter,
            ledger: &self.ledger,
        };
        let world = &mut *self.world;
        if let Some(guess) = guess {
            return guess::run(&job, world, (guess, order.next), watch);
        }
        match (order.engine, &self.venue, order.hardware) {
            (_, Venue::Serial(run), _) => Ok(run(&job, world, watch)),
            (Engine::Sequential, ..) => Ok(sequential::run(&job, world, watch)),
            (Engine::Conservative, venue, _) => {
                let leg = conservative::Leg {
                    world,
                    division: order.division.clone(),
                    pace: self.pace,
                    watch,
                    network: match venue {
                        Venue::Cluster(_, network, _) => Some(*network),
                        _ => None,
                    },
                };
                conservative::run(&job, leg)
            }
            (Engine::TimeWarp, venue, _) => {
                let leg = partition::Leg {
                    world,
                    placement: self.placement,
                    watch,
                    network: match venue {
                        Venue::Cluster(.., network) => Some(*network),
                        _ => None,
                    },
                };
                time_warp::run(&job, leg)
            }
            (Engine::ShareEverything, ..) => share_everything::run(&job, world, watch),
            (Engine::Undo, ..) => htm::run_undo(&job, world, watch),
            (Engine::Htm, _, Some(hardware)) => {
                htm::run_htm(&job, world, watch, hardware, order.config.throttle)
            }
            (Engine::Htm | Engine::Auto, ..) => unreachable!("another engine has been chosen"),
        }
    }
}
