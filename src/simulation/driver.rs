//! Carries out one run as a series of *legs*, in each of which one engine has the world.
//!
//! An engine returns as soon as anything out of the ordinary happens, and what follows is decided
//! here, once for all engines. A stop or a fault lowers the limit, so that the next leg runs exactly
//! the events that still precede it. An interrupt lowers it to the foremost committed event.

use std::time::{Duration, Instant};

use super::auto::Pilot;
use super::population::{Population, out_of_memory, queue_bytes, sends_on_any_engine};
use super::standing::{Standing, Step};
use super::watch::Watch;
use super::{Config, Engine, Error, Fallback, Report, Simulation, StopReason};
use crate::engine::htm;
use crate::engine::time_warp::{self, Network};
use crate::engine::{
    self, Deliver, Failure, Job, Ledger, Outcome, Pulse, World, sequential, share_everything,
};
use crate::model::{Key, Model, Rules, panics};
use crate::rtm::Rtm;
use crate::{replicate, timeline};

/// However low `max_pending` is, one handler may send this many events. The excess is then reported
/// as one of population, and no event is lost.
const LEAST_MAX_SENDS: usize = 1 << 16;

/// The other processes of a run that has several.
pub(super) trait Ranks<E>: Network<E> {
    /// Called on every rank at once. Returns the standings of all, in rank order.
    fn gather(&self, own: Standing) -> Vec<Standing>;

    /// Whether the outputs that this rank keeps call for an end to a leg that took `setup` to start
    /// and has been `busy` since.
    fn outputs_are_due(&self, setup: Duration, busy: Duration) -> bool;

    /// Called on every rank at once, when all ledgers have released the same events. Hands their
    /// outputs to the user, and returns the same result on all ranks.
    fn deliver_outputs(&self) -> Result<(), Error>;
}

/// An engine that runs on the caller's thread.
pub(super) type Serial<'a, M> =
    &'a dyn Fn(&Job<'_, '_, M>, &mut World<M>, engine::Watch<'_>) -> Outcome;

/// Where the legs run.
pub(super) enum Venue<'a, M: Model> {
    /// In this process, on the configured engine.
    Local,
    /// On this stand-in for `sequential`.
    Serial(Serial<'a, M>),
    /// On `time-warp`, across ranks.
    #[cfg_attr(not(feature = "mpi"), expect(dead_code))]
    Cluster(&'a dyn Ranks<M::Event>),
}

pub(super) fn run<M: Model>(
    sim: &mut Simulation<M>,
    config: &Config,
    mut deliver: Option<Deliver<'_, M::Output>>,
    venue: Venue<'_, M>,
) -> Result<Report, Error> {
    if let Some(failure) = &sim.failure {
        return Err(failure.clone());
    }
    let budget = replicate::budget();
    let threads = config.validate()?.min(budget.unwrap_or(usize::MAX));
    let _recording = timeline::run(config.timeline.as_ref());
    let insists = config.require_rtm && config.engine == Engine::Htm;
    let engine = match venue {
        Venue::Local if budget == Some(1) && !insists => Engine::Sequential,
        Venue::Local => config.engine,
        Venue::Serial(_) => Engine::Sequential,
        Venue::Cluster(_) => Engine::TimeWarp,
    };
    let hardware = Rtm::new();
    let mut report = Report::new(
        engine,
        if engine == Engine::Sequential {
            1
        } else {
            threads
        },
    );
    if let (Engine::Htm, Err(status)) = (engine, hardware) {
        fall_back(&mut report, config, Fallback::NoRtm(status))?;
    }

    let first_outputs = std::mem::take(&mut sim.first_outputs);
    let failure = deliver.as_mut().and_then(|deliver| {
        panics::contain(|| {
            first_outputs
                .into_iter()
                .for_each(|(lp, output)| deliver(Key::MIN, lp, output))
        })
        .err()
    });
    let max_pending = config.max_pending.unwrap_or(sim.default_max_pending);
    let max_sends =
        sends_on_any_engine::<M>(sim.rules.max_sends).min(max_pending.max(LEAST_MAX_SENDS));
    let mut driver = Driver {
        rules: Rules {
            keep_output: deliver.is_some(),
            max_sends,
            ..sim.rules
        },
        standing: Standing {
            next: Key::MIN,
            frontier: sim.world.frontier,
            live: true,
            least_delay: sim.least_delay,
            stopped_by: sim.rules.stopped_by,
            fault: None,
            cut_short: None,
            failure: failure.map(Error::Panic),
        },
        ledger: Ledger::new(deliver, sim.least_delay),
        watch: Watch::new(config, sim.interrupt.clone(), sim.now()),
        population: Population::new(max_pending, sim.purge_above),
        short_of_memory: false,
        pilot: (engine == Engine::Auto)
            .then(|| Pilot::new(threads, hardware.is_ok(), sim.world.size())),
        hardware: hardware.ok(),
        config,
        venue,
        report,
        sim,
    };
    loop {
        driver.take_stock();
        match driver
            .standing
            .decide(Key::start_of(config.until), driver.rules.lookahead)
        {
            Step::RunTo(limit) => driver.run_leg(limit),
            Step::End(ending) => return driver.conclude(ending),
        }
    }
}

fn fall_back(report: &mut Report, config: &Config, reason: Fallback) -> Result<(), Error> {
    if config.require_rtm {
        return Err(Error::RtmUnavailable(reason));
    }
    (report.engine, report.fallback) = (Engine::ShareEverything, Some(reason));
    Ok(())
}

struct Driver<'a, 'v, 'd, M: Model> {
    sim: &'a mut Simulation<M>,
    config: &'a Config,
    venue: Venue<'v, M>,
    rules: Rules,
    standing: Standing,
    ledger: Ledger<'d, M::Output>,
    watch: Watch<'a>,
    population: Population,
    /// Whether the last leg was ended for that reason.
    short_of_memory: bool,
    pilot: Option<Pilot>,
    hardware: Option<Rtm>,
    report: Report,
}

impl<M: Model> Driver<'_, '_, '_, M> {
    /// The engine for the next leg. The last few events are not worth starting threads for.
    fn choose(&self) -> Engine {
        match (&self.venue, &self.pilot) {
            (Venue::Local, _) if self.standing.is_finishing() => Engine::Sequential,
            (_, Some(pilot)) => pilot.engine,
            _ => self.report.engine,
        }
    }

    /// Brings `standing` up to date, and delivers the outputs that have become due.
    fn take_stock(&mut self) {
        self.step_together(Self::survey);
        self.step_together(|driver| {
            let Standing {
                next,
                fault,
                least_delay,
                ..
            } = &mut driver.standing;
            driver
                .ledger
                .release(fault.as_ref().map_or(*next, |fault| fault.key.min(*next)));
            *least_delay = least_delay.min(driver.ledger.least_delay());
        });
        if let (Venue::Cluster(ranks), None) = (&self.venue, &self.standing.failure) {
            self.standing.failure = ranks.deliver_outputs().err();
        }
    }

    /// Takes a step that may run the user's code, and then agrees with the other ranks.
    fn step_together(&mut self, step: fn(&mut Self)) {
        if self.standing.failure.is_none()
            && let Err(message) = panics::contain(|| step(self))
        {
            self.standing.failure = Some(Error::Panic(message));
        }
        if let Venue::Cluster(ranks) = self.venue {
            let merged = ranks
                .gather(self.standing.clone())
                .into_iter()
                .reduce(Standing::merge);
            self.standing = merged.expect("this rank is among the ranks");
        }
    }

    fn survey(&mut self) {
        let (stopped_by, fault) = self.ledger.take_halts();
        self.standing.note_fault(fault);
        self.standing.stopped_by = self.standing.stopped_by.min(stopped_by);
        if self.standing.cut_short.is_none() {
            self.standing.cut_short = self.watch.pause().map(Ok);
        }
        let engine = self.choose();
        let (world, standing) = (&mut self.sim.world, &mut self.standing);
        // The leg had to reckon with the most events that there might be. Now they can be counted.
        let shortage = std::mem::take(&mut self.short_of_memory)
            .then(|| {
                self.sim
                    .drain
                    .shortage(queue_bytes::<M>(engine, world.pending.len()))
            })
            .flatten();
        let grown = shortage.is_some() || world.pending.len() > self.population.ceiling();
        let exploding = grown && matches!(standing.cut_short, Some(Err(_)));
        let shortage = shortage.map(|(needed, spare)| out_of_memory(world, needed, spare));
        if let Some(overflow) = self.population.check(world, engine).err().or(shortage) {
            // There is no room to reach a consistent cut.
            standing.failure = exploding.then(|| overflow.clone());
            standing.cut_short = Some(Err(overflow));
        }
        (standing.next, standing.frontier, standing.live) = (
            world.pending.least(),
            world.frontier,
            world.has_live_events(),
        );
    }

    fn run_leg(&mut self, limit: Key) {
        let engine = self.choose();
        let job = Job {
            model: &self.sim.model,
            rules: Rules {
                stopped_by: self.standing.stopped_by,
                ..self.rules
            },
            limit,
            ceiling: self.population.ceiling(),
            threads: self.report.threads,
            pin: self.config.pin && replicate::budget().is_none(),
            jitter: self.config.jitter,
            ledger: &self.ledger,
        };
        let (watch, world) = (&mut self.watch, &mut self.sim.world);
        let for_queues = queue_bytes::<M>(engine, job.ceiling);
        let (finishing, committed) = (self.standing.is_finishing(), self.report.committed);
        let started = Instant::now();
        let pilot = self.pilot.as_mut().filter(|_| !finishing);
        let mut slice = pilot.and_then(|pilot| pilot.slice.as_mut());
        let mut watch = |pulse: Pulse| -> Option<Duration> {
            timeline::gvt(pulse.time);
            let wait = watch.look(pulse.time, committed + pulse.events);
            self.short_of_memory |=
                self.sim.drain.look() && self.sim.drain.shortage(for_queues).is_some();
            if self.short_of_memory || (!finishing && watch.pause().is_some()) {
                return None;
            }
            if let Venue::Cluster(ranks) = self.venue
                && ranks.outputs_are_due(started.elapsed().saturating_sub(pulse.busy), pulse.busy)
            {
                return None;
            }
            slice
                .as_mut()
                .map_or(Some(wait), |slice| Some(wait.min(slice.left(pulse)?)))
        };
        let recording = (engine == Engine::Sequential).then(|| timeline::current().worker(0));
        let outcome = panics::contain(|| match (engine, &self.venue, self.hardware) {
            (_, Venue::Serial(run), _) => Ok(run(&job, world, &mut watch)),
            (_, Venue::Cluster(ranks), _) => time_warp::run(&job, world, &mut watch, Some(*ranks)),
            (Engine::TimeWarp, ..) => time_warp::run(&job, world, &mut watch, None),
            (Engine::ShareEverything, ..) => share_everything::run(&job, world, &mut watch),
            (Engine::Undo, ..) => htm::run_undo(&job, world, &mut watch),
            (Engine::Htm, _, Some(hardware)) => {
                htm::run_htm(&job, world, &mut watch, hardware, self.config.throttle)
            }
            (Engine::Sequential, ..) => Ok(sequential::run(&job, world, &mut watch)),
            (Engine::Htm | Engine::Auto, ..) => unreachable!("another engine has been chosen"),
        });
        drop(recording);
        match outcome.map_err(Failure::Panic).and_then(|outcome| outcome) {
            Ok(outcome) => self.account(engine, &outcome, started),
            Err(failure) => self.standing.failure = Some(failure.into()),
        }
    }

    fn account(&mut self, engine: Engine, outcome: &Outcome, started: Instant) {
        let wall = started.elapsed();
        let committed = self.report.add(engine, outcome, wall);
        timeline::leg(engine.name(), outcome.workers.len(), started, committed);
        match &mut self.pilot {
            Some(pilot) => pilot.learn(committed, outcome, wall, self.sim.world.size()),
            None if outcome.futile => {
                self.standing.cut_short =
                    fall_back(&mut self.report, self.config, Fallback::NeverCommits)
                        .err()
                        .map(Err)
            }
            None => {}
        }
    }

    /// Writes what the run has changed back into the simulation.
    fn conclude(mut self, ending: Result<StopReason, Error>) -> Result<Report, Error> {
        let (sim, standing) = (self.sim, self.standing);
        sim.committed += self.report.committed;
        sim.least_delay = standing.least_delay;
        sim.purge_above = self.population.purge_above;
        sim.world.frontier = standing.frontier;
        sim.rules.stopped_by = if ending == Ok(StopReason::Stopped) {
            Key::MAX
        } else {
            standing.stopped_by
        };
        if standing.failure.is_some() || standing.fault.is_some() {
            sim.failure = ending.clone().err();
        }
        let stop_reason = ending?;
        if stop_reason == StopReason::Interrupted {
            sim.interrupt.clear();
        }
        let wall = self.watch.wall();
        timeline::gvt(sim.now());
        if let Err(message) =
            panics::contain(|| self.watch.report(sim.now(), self.report.committed))
        {
            return Err(sim.failure.insert(Error::Panic(message)).clone());
        }
        let least_delay = Some(sim.least_delay).filter(|delay| delay.is_finite());
        Ok(Report {
            stop_reason,
            end_time: sim.now(),
            wall,
            least_delay,
            ..self.report
        })
    }
}
