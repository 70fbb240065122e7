//! Carries out one run as a series of *legs*, in each of which one engine has the world.
//!
//! An engine returns as soon as anything out of the ordinary happens, and what follows is decided
//! here, once for all engines. A stop or a fault lowers the limit, so that the next leg runs exactly
//! the events that still precede it. An interrupt lowers it to the foremost committed event, and if
//! that is not reached in good time, the run ends at a ragged cut.

mod lasting;
mod leg;
mod muster;
mod subject;

use std::time::Duration;

pub(super) use self::lasting::Lasting;
use self::subject::Subject;
pub(super) use self::subject::{Venue, run};
use super::auto::{Auto, Choice, Terms};
use super::population::Population;
use super::standing::{Standing, Step};
use super::watch::Watch;
use super::{Config, Engine, Error, Fallback, InterruptHandle, Report, StopReason};
use crate::engine::HtmStats;
use crate::memory::Guard;
use crate::model::{Fault, Groups, Key, Rules, Time, panics};
use crate::rtm::Rtm;
use crate::{replicate, timeline};

/// However low `max_pending` is, one handler may send this many events. The excess is then reported
/// as one of population, and no event is lost.
const LEAST_MAX_SENDS: usize = 1 << 16;

/// The other processes of a run that has several.
pub(super) trait Ranks {
    /// Called on every rank at once. Returns the standings of all, in rank order.
    fn gather(&self, own: Standing) -> Vec<Standing>;

    /// Whether the outputs that this rank keeps call for an end to a leg that took `setup` to start
    /// and has been `busy` since.
    fn outputs_are_due(&self, setup: Duration, busy: Duration) -> bool;

    /// Called on every rank at once, when all ledgers have released the same events. Hands their
    /// outputs to the user, and returns the same result on all ranks.
    fn deliver_outputs(&self) -> Result<(), Error>;
}

/// The kind of a [`Venue`].
#[derive(Clone, Copy)]
enum Place<'a> {
    Local,
    Serial,
    Cluster(&'a dyn Ranks),
}

/// The parts of a simulation that do not depend on its model's types.
struct Books<'a> {
    keep_output: bool,
    /// The sends from one event for which every engine has memory.
    most_sends: usize,
    default_max_pending: usize,
    interrupt: &'a InterruptHandle,
    rules: &'a mut Rules,
    groups: &'a Groups,
    committed: &'a mut u64,
    least_delay: &'a mut Time,
    purge_above: &'a mut usize,
    memory: &'a mut Guard,
    auto: &'a mut Option<Auto>,
    fault: &'a mut Option<Fault>,
    failure: &'a mut Option<Error>,
    /// The least key that is left pending, if the run has begun at all.
    next: &'a mut Option<Key>,
}

fn drive(
    subject: &mut dyn Subject,
    books: Books<'_>,
    place: Place<'_>,
    config: &Config,
) -> Result<Report, Error> {
    let budget = replicate::budget();
    let threads = config.validate()?.min(budget.unwrap_or(usize::MAX));
    let _recording = timeline::run(config.timeline.as_ref());
    let insists = config.require_rtm && config.chosen() == Engine::Htm;
    // Whatever parallel engine is named, `auto` then chooses between the two that need no workers.
    let has_one_core = matches!(place, Place::Local)
        && (budget == Some(1) && !insists && config.chosen() != Engine::Sequential);
    let engine = match place {
        Place::Local if has_one_core => Engine::Sequential,
        Place::Local | Place::Cluster(_) => config.chosen(),
        Place::Serial => Engine::Sequential,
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
    } else if !config.names_engine && matches!(place, Place::Local) {
        // Programs that name no engine learn from these two whether RTM works.
        report.fallback = hardware.err().map(Fallback::NoRtm);
        report.htm = hardware.is_ok().then(HtmStats::default);
    }
    let until = Key::start_of(config.until);
    let terms = Terms {
        threads,
        lps: books.rules.lp_count,
        groups: books.groups.count(),
        lookahead: books.rules.lookahead,
        speculation: config.speculation,
        htm: hardware.is_ok_and(Rtm::suits_auto),
        jitter: config.jitter,
    };

    let failure = panics::contain(|| subject.deliver_first_outputs()).err();
    let max_pending = config.max_pending.unwrap_or(books.default_max_pending);
    let max_sends = books.most_sends.min(max_pending.max(LEAST_MAX_SENDS));
    let frontier = *subject.frontier();
    let mut driver = Driver {
        rules: Rules {
            keep_output: books.keep_output,
            max_sends,
            ..*books.rules
        },
        standing: Standing {
            next: Key::MIN,
            frontier,
            live: true,
            least_delay: *books.least_delay,
            stopped_by: books.rules.stopped_by,
            fault: books.fault.take(),
            cut_short: None,
            overdue: false,
            failure: failure.map(Error::Panic),
        },
        watch: Watch::new(config, books.interrupt.clone(), frontier.time()),
        population: Population::new(max_pending, *books.purge_above).for_threads(terms.threads),
        mustered: 0,
        auto: (engine == Engine::Auto || has_one_core)
            .then(|| lasting::resume_auto(books.auto.take(), terms, subject, until)),
        hardware: hardware.ok(),
        config,
        place,
        report,
        subject,
        books,
    };
    loop {
        driver.take_stock();
        match driver.standing.decide(until, driver.rules.lookahead) {
            Step::RunTo(limit) => match driver.muster(until) {
                Ok(()) => driver.run_leg(limit),
                Err(refusal) => return driver.conclude(Err(refusal)),
            },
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

struct Driver<'a> {
    subject: &'a mut dyn Subject,
    books: Books<'a>,
    config: &'a Config,
    place: Place<'a>,
    rules: Rules,
    standing: Standing,
    watch: Watch<'a>,
    population: Population,
    /// The threads that are ready for a leg.
    mustered: usize,
    auto: Option<Auto>,
    hardware: Option<Rtm>,
    report: Report,
}

impl Driver<'_> {
    /// Brings `standing` up to date, and delivers the outputs that have become due.
    fn take_stock(&mut self) {
        self.step_together(Self::survey);
        if self.standing.cut_short.is_some() {
            self.watch.wind_up();
        }
        self.step_together(|driver| {
            let Standing { next, fault, .. } = &driver.standing;
            let bound = fault.as_ref().map_or(*next, |fault| fault.key.min(*next));
            let least_delay = &mut driver.standing.least_delay;
            *least_delay = least_delay.min(driver.subject.release(bound));
        });
        if let (Place::Cluster(ranks), None) = (&self.place, &self.standing.failure) {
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
        if let Place::Cluster(ranks) = self.place {
            let merged = ranks
                .gather(self.standing.clone())
                .into_iter()
                .reduce(Standing::merge);
            self.standing = merged.expect("this rank is among the ranks");
        }
    }

    fn survey(&mut self) {
        let (stopped_by, fault) = self.subject.take_halts();
        self.standing.note_fault(fault);
        self.standing.stopped_by = self.standing.stopped_by.min(stopped_by);
        if self.standing.cut_short.is_none() {
            self.standing.cut_short = self.watch.pause().map(Ok);
        }
        self.standing.overdue = self.watch.is_overdue();
        let Choice {
            engine, threads, ..
        } = self.choose();
        let (subject, standing) = (&mut *self.subject, &mut self.standing);
        // The leg had to reckon with the most events that there might be. Now they can be counted.
        let shortage =
            (self.books.memory).take_shortage(subject.queue_bytes(engine, subject.pending()));
        let grown = shortage.is_some() || subject.pending() > self.population.ceiling();
        let exploding = grown && matches!(standing.cut_short, Some(Err(_)));
        let shortage = shortage.map(|shortage| subject.out_of_memory(shortage));
        if let Some(overflow) = subject
            .check(&mut self.population, engine, self.mustered.max(1))
            .err()
            .or(shortage)
        {
            // There is no room to reach a consistent cut.
            standing.failure = exploding.then(|| overflow.clone());
            standing.cut_short = Some(Err(overflow));
        }
        (standing.next, standing.live) = subject.outlook(threads);
        standing.frontier = *subject.frontier();
    }

    /// Writes what the run has changed back into the simulation.
    fn conclude(mut self, ending: Result<StopReason, Error>) -> Result<Report, Error> {
        let (books, standing) = (self.books, self.standing);
        let now = standing.frontier.time();
        *books.committed += self.report.committed;
        *books.least_delay = standing.least_delay;
        *books.purge_above = self.population.purge_above;
        *books.next = Some(standing.next);
        *self.subject.frontier() = standing.frontier;
        books.rules.stopped_by = if ending == Ok(StopReason::Stopped) {
            Key::MAX
        } else {
            standing.stopped_by
        };
        *books.auto = self.auto.or(books.auto.take());
        let ragged = standing.is_ragged();
        if standing.failure.is_some() || standing.has_reached_fault() {
            *books.failure = ending.clone().err();
        } else {
            *books.fault = standing.fault;
        }
        let stop_reason = ending?;
        if stop_reason == StopReason::Interrupted {
            books.interrupt.clear();
        }
        let wall = self.watch.wall();
        timeline::gvt(now);
        if let Err(message) = panics::contain(|| self.watch.report(now, self.report.committed)) {
            return Err(books.failure.insert(Error::Panic(message)).clone());
        }
        let least_delay = Some(standing.least_delay).filter(|delay| delay.is_finite());
        Ok(Report {
            stop_reason,
            end_time: now,
            wall,
            least_delay,
            ragged,
            lost_delays: self.subject.lost_delays(),
            ..self.report
        })
    }
}
