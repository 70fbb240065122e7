//! Carries out one run as a series of *legs*, in each of which one engine has the world.
//!
//! An engine returns as soon as anything out of the ordinary happens, and what follows is decided
//! here, once for all engines. A stop or a fault lowers the limit, so that the next leg runs exactly
//! the events that still precede it. An interrupt lowers it to the foremost committed event, and if
//! that is not reached in good time, the run ends at a ragged cut.

mod lasting;
mod leg;

use std::time::Duration;

pub(super) use self::lasting::Lasting;
use super::auto::{Pilot, Terms};
use super::population::{Population, out_of_memory, queue_bytes, sends_on_any_engine};
use super::standing::{Standing, Step};
use super::watch::Watch;
use super::{Config, Engine, Error, Fallback, Report, Simulation, StopReason};
use crate::engine::partition::Network;
use crate::engine::{self, Deliver, HtmStats, Job, Ledger, Outcome, World};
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
    /// On `conservative` or `time-warp`, across ranks.
    #[cfg_attr(not(feature = "mpi"), expect(dead_code))]
    Cluster(&'a dyn Ranks<M::Event>),
}

pub(super) fn run<M: Model>(
    sim: &mut Simulation<M>,
    config: &Config,
    mut deliver: Option<Deliver<'_, M::Output>>,
    venue: Venue<'_, M>,
) -> Result<Report, Error> {
    sim.prepare()?;
    let budget = replicate::budget();
    let threads = config.validate()?.min(budget.unwrap_or(usize::MAX));
    let _recording = timeline::run(config.timeline.as_ref());
    let insists = config.require_rtm && config.chosen() == Engine::Htm;
    let engine = match venue {
        Venue::Local if budget == Some(1) && !insists => Engine::Sequential,
        Venue::Local => config.chosen(),
        Venue::Serial(_) => Engine::Sequential,
        Venue::Cluster(_) => config.across_ranks(),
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
    } else if !config.names_engine && matches!(venue, Venue::Local) {
        // Programs that name no engine learn from these two whether RTM works.
        report.fallback = hardware.err().map(Fallback::NoRtm);
        report.htm = hardware.is_ok().then(HtmStats::default);
    }
    let until = Key::start_of(config.until);
    let terms = Terms {
        threads,
        lps: sim.rules.lp_count,
        lookahead: sim.rules.lookahead,
        speculation: config.speculation,
        htm: hardware.is_ok_and(Rtm::suits_auto),
        restless: cfg!(debug_assertions) && config.jitter.is_some(),
    };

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
            fault: sim.lasting.fault.take(),
            cut_short: None,
            overdue: false,
            failure: failure.map(Error::Panic),
        },
        ledger: Ledger::new(deliver, sim.least_delay).with(sim.lasting.take_backlog()),
        watch: Watch::new(config, sim.interrupt.clone(), sim.now()),
        population: Population::new(max_pending, sim.purge_above),
        short_of_memory: false,
        pilot: (engine == Engine::Auto).then(|| sim.lasting.take_pilot(terms, &sim.world, until)),
        hardware: hardware.ok(),
        config,
        venue,
        report,
        sim,
    };
    loop {
        driver.take_stock();
        match driver.standing.decide(until, driver.rules.lookahead) {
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
    /// Brings `standing` up to date, and delivers the outputs that have become due.
    fn take_stock(&mut self) {
        self.step_together(Self::survey);
        if self.standing.cut_short.is_some() {
            self.watch.wind_up();
        }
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
        self.standing.overdue = self.watch.is_overdue();
        let engine = self.choose().engine;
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
            world.skip_cancelled(),
            world.frontier,
            world.has_live_events(),
        );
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
        sim.lasting.pilot = self.pilot.or(sim.lasting.pilot.take());
        let ragged = !standing.is_consistent() || standing.fault.is_some();
        if standing.failure.is_some() || standing.has_reached_fault() {
            sim.failure = ending.clone().err();
        } else if ragged {
            sim.lasting.backlog = self.ledger.take_backlog().into();
            sim.lasting.fault = standing.fault;
        }
        sim.note_ending(&ending, self.config.until, standing.next);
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
            ragged,
            lost_delays: self.ledger.lost_delays(),
            ..self.report
        })
    }
}
