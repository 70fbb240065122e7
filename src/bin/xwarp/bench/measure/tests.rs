//! Tests of `measure`.

use std::cell::RefCell;
use std::rc::Rc;

use xwarp::Engine;

use super::super::case::{Case, Subject};
use super::super::trial::{Runnable, Trial};
use super::*;
use std::time::Duration;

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

impl Runnable for Scripted {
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
    let comparison = Comparison {
        case: Case {
            subject: Subject::Tcar,
            state_bytes: 0,
            grain: Duration::ZERO,
        },
        model: Box::new(Scripted {
            log: Rc::clone(&log),
            mishap,
        }),
        run_length: Duration::from_secs(6),
        contenders: Vec::new(),
    };
    (measure(&comparison, HTM, 3), log.take())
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
