//! Measures one engine on one case, in pairs of runs with `sequential`.

use std::time::Duration;

use xwarp::{Config, Fallback, HtmStats, Simulation, Time};

use super::plan::{Contender, Heat};
use super::row::Row;
use crate::built_in::{self, BuiltIn};
use crate::failure::{Failure, Result};
use crate::run::DEFAULT_SEED;
use crate::units;

/// However slow the calibration was, a run has about this many events.
const FEWEST_EVENTS: f64 = 100.0;

/// What one run from a fresh start did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trial {
    pub digest: u64,
    pub committed: u64,
    pub executed: u64,
    pub wall: Duration,
    pub htm: Option<HtmStats>,
    pub fallback: Option<Fallback>,
}

impl Trial {
    pub fn rate(&self) -> f64 {
        self.committed as f64 / self.wall.as_secs_f64()
    }
}

/// Where a run ends.
#[derive(Clone, Copy, Debug)]
pub enum Finish {
    Until(Time),
    After(Duration),
}

/// A model that can be run again and again.
pub trait Track {
    fn run(&self, contender: Contender, finish: Finish) -> Result<Trial>;

    /// The time before which about this many events run.
    fn until(&self, events: f64) -> Time;
}

impl<M: BuiltIn> Track for M {
    fn run(&self, contender: Contender, finish: Finish) -> Result<Trial> {
        let config = Config::new()
            .engine(contender.engine)
            .threads(contender.threads);
        let mut sim = Simulation::new(self.clone(), DEFAULT_SEED)?;
        let report = sim.run(&match finish {
            Finish::Until(time) => config.until(time),
            Finish::After(length) => config.wall_limit(length),
        })?;
        Ok(Trial {
            digest: built_in::digest::<M>(&built_in::residues(&sim)),
            committed: report.committed,
            executed: report.executed,
            wall: report.wall,
            htm: report.htm,
            fallback: report.fallback,
        })
    }

    fn until(&self, events: f64) -> Time {
        // Before the lookahead there may be no event at all.
        self.lookahead() + self.time_for(events)
    }
}

pub enum Measured {
    Row(Row),
    /// Another engine did some of the work, so the figures would not be this one's.
    FellBack(Fallback),
}

pub fn measure(heat: &Heat, contender: Contender, repeats: u16) -> Result<Measured> {
    let until = calibrate(heat, contender)?;
    let mut pairs = Vec::new();
    for _ in 0..repeats {
        let reference = heat
            .track
            .run(Contender::SEQUENTIAL, Finish::Until(until))?;
        let trial = heat.track.run(contender, Finish::Until(until))?;
        if (trial.digest, trial.committed) != (reference.digest, reference.committed) {
            let [got, expected] = [trial, reference].map(|run| {
                format!(
                    "digest {} after {} events",
                    units::digest(run.digest),
                    run.committed
                )
            });
            return Err(Failure::Run(format!(
                "{}, until {until}: {contender} gave {got}, but sequential gave {expected}; \
                 this is a bug in xwarp",
                heat.case
            )));
        }
        if let Some(reason) = trial.fallback {
            return Ok(Measured::FellBack(reason));
        }
        pairs.push((reference, trial));
    }
    Ok(Measured::Row(Row::new(heat.case, contender, until, &pairs)))
}

/// The end time at which a pair takes twice the run length. It also warms both engines up.
fn calibrate(heat: &Heat, contender: Contender) -> Result<Time> {
    let mut seconds_per_event = 0.0;
    for contender in [Contender::SEQUENTIAL, contender] {
        let trial = heat
            .track
            .run(contender, Finish::After(heat.run_length / 3))?;
        seconds_per_event += trial.rate().recip();
    }
    let events = 2.0 * heat.run_length.as_secs_f64() / seconds_per_event;
    Ok(heat.track.until(events.max(FEWEST_EVENTS)))
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::rc::Rc;

    use xwarp::Engine;

    use super::super::case::{Case, Subject};
    use super::*;

    const HTM: Contender = Contender {
        engine: Engine::Htm,
        threads: 2,
    };

    /// An event a unit of time, at 1,000 a second for `sequential` and 3,000 for the others.
    struct Scripted {
        log: Rc<RefCell<Vec<Engine>>>,
        /// Applied to the last of the eight runs that three pairs and a calibration make.
        mishap: fn(&mut Trial),
    }

    impl Track for Scripted {
        fn run(&self, contender: Contender, finish: Finish) -> Result<Trial> {
            self.log.borrow_mut().push(contender.engine);
            let rate = if contender == Contender::SEQUENTIAL {
                1e3
            } else {
                3e3
            };
            let events = match finish {
                Finish::Until(time) => time.round(),
                Finish::After(length) => length.as_secs_f64() * rate,
            };
            let mut trial = Trial {
                committed: events as u64,
                executed: events as u64,
                wall: Duration::from_secs_f64(events / rate),
                ..Trial::default()
            };
            if self.log.borrow().len() == 8 {
                (self.mishap)(&mut trial);
            }
            Ok(trial)
        }

        fn until(&self, events: f64) -> Time {
            events
        }
    }

    fn measure_with(mishap: fn(&mut Trial)) -> (Result<Measured>, Vec<Engine>) {
        let log = Rc::default();
        let heat = Heat {
            case: Case {
                subject: Subject::Tcar,
                state_bytes: 0,
                grain: Duration::ZERO,
            },
            track: Box::new(Scripted {
                log: Rc::clone(&log),
                mishap,
            }),
            run_length: Duration::from_secs(6),
            contenders: Vec::new(),
        };
        (measure(&heat, HTM, 3), log.take())
    }

    #[test]
    fn runs_alternate_and_one_slow_run_moves_only_the_spread() {
        let (Ok(Measured::Row(row)), log) = measure_with(|trial| trial.wall *= 6) else {
            panic!("no row");
        };
        assert_eq!(log, [Engine::Sequential, Engine::Htm].repeat(4));
        assert_eq!(row.events, 9000, "9 s and 3 s have a mean of 6 s");
        let speedup = row.speedup;
        assert_eq!(
            [speedup.least, speedup.median, speedup.most],
            [0.5, 3.0, 3.0]
        );
    }

    #[test]
    fn a_differing_digest_fails() {
        let (Err(Failure::Run(message)), _) = measure_with(|trial| trial.digest = 0xbad) else {
            panic!("no failure");
        };
        assert!(message.contains("htm on 2 threads gave digest 0000000000000bad"));
    }

    #[test]
    fn a_fallback_in_any_run_leaves_no_row() {
        let (measured, _) = measure_with(|trial| trial.fallback = Some(Fallback::NeverCommits));
        assert!(matches!(measured, Ok(Measured::FellBack(_))));
    }
}
