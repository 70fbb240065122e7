//! Tests of `measure`.

use std::cell::RefCell;
use std::rc::Rc;

use xwarp::Engine;

use super::super::case::{Case, Subject};
use super::super::text;
use super::super::trial::Runnable;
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
    measure_under(&[], mishap)
}

/// `steal` holds the percentage that each try of a pair loses.
fn measure_under(steal: &[u64], mishap: fn(&mut Trial)) -> (Result<Measured>, Vec<Engine>) {
    let log = Rc::<RefCell<Vec<_>>>::default();
    let ticks = || {
        let tries = log.borrow().len() / 2 - 1;
        let stolen = steal.iter().take(tries).map(|percent| percent + 1).sum();
        let used = 100 * tries as u64 - stolen;
        Ticks { used, stolen }
    };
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
    (measure(&comparison, HTM, 3, &ticks), log.take())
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

#[test]
fn a_pair_that_the_hypervisor_slowed_is_run_again() {
    let (Ok(Measured::Row(row)), log) = measure_under(&[0, 3, 40], |trial| trial.wall *= 6) else {
        panic!("no row");
    };
    assert_eq!((log.len(), row.speedup.least), (10, 3.0));
    assert_eq!((row.steal.repeated, row.steal.disturbed), (1, 0));
    assert_eq!(text::disturbance(&row), None);
    assert!(text::foot(&[row]).ends_with("which cost 1 repeat."));
}

#[test]
fn without_a_clean_try_the_best_counts_and_the_row_says_so() {
    let steal = [30, 20, 10, 40];
    let (Ok(Measured::Row(row)), log) = measure_under(&steal, |trial| trial.wall *= 6) else {
        panic!("no row");
    };
    assert_eq!((log.len(), row.speedup.least), (14, 0.5));
    let warning = text::disturbance(&row).unwrap();
    assert!(warning.contains("no clean try of 1 pair") && warning.contains("10.0%"));
    let rows = [row];
    assert!(text::case(rows[0].case, &rows).contains(" *3.00 "));
    assert!(text::foot(&rows).contains("\n* No try"));
}

#[test]
fn a_try_that_is_thrown_away_must_still_give_the_digest() {
    let (measured, _) = measure_under(&[0, 0, 40], |trial| trial.digest = 0xbad);
    assert!(measured.is_err());
}
