//! An epidemic among 500,000 people. The run stops when the health office has heard of one severe
//! case for each 200 people. Every change of health is checked as it comes out, and the number of
//! the ill at the start of each day is printed as CSV.

mod model;
#[path = "../support/mod.rs"]
mod support;

use std::io::{self, Write};

use xwarp::{Config, Error, LpId, Simulation, StopReason, Time};

use self::model::{Change, Epidemic};

const PEOPLE: usize = if cfg!(test) { 4000 } else { 500_000 };

/// Follows the outputs, which come in the order of time.
struct Register<'a> {
    epidemic: &'a Epidemic,
    last_change: Vec<Change>,
    ill: usize,
    ill_by_day: Vec<usize>,
    severe_cases: Vec<Time>,
}

impl Register<'_> {
    fn note(&mut self, day: Time, person: LpId, change: Change) {
        assert!(day as usize + 1 >= self.ill_by_day.len());
        self.ill_by_day.resize(day as usize + 1, self.ill);
        match (self.last_change[person], change) {
            (Change::Waned, Change::Infected { severe }) => {
                let is_ill =
                    |&other: &LpId| matches!(self.last_change[other], Change::Infected { .. });
                assert!(day == 0.0 || self.epidemic.contacts[person].iter().any(is_ill));
                self.severe_cases.extend(severe.then_some(day));
                self.ill += 1;
            }
            (Change::Infected { .. }, Change::Recovered) => self.ill -= 1,
            (Change::Waned, Change::Vaccinated) => {}
            (Change::Recovered | Change::Vaccinated, Change::Waned) => {}
            (before, _) => panic!("person {person} went from {before:?} to {change:?}"),
        }
        self.last_change[person] = change;
    }
}

fn checked_csv() -> Result<String, Error> {
    let epidemic = Epidemic::new(PEOPLE, PEOPLE / 200, 1);
    let mut register = Register {
        epidemic: &epidemic,
        last_change: vec![Change::Waned; PEOPLE],
        ill: 0,
        ill_by_day: Vec::new(),
        severe_cases: Vec::new(),
    };
    let mut sim = Simulation::new(epidemic.clone(), 1)?;
    let report = sim.run_with(&Config::new(), |day, person, change| {
        register.note(day, person, change);
    })?;
    assert_eq!(report.stop_reason, StopReason::Stopped);
    assert_eq!(register.severe_cases[epidemic.alarm - 1..], [sim.now()]);
    support::compare_engines(&epidemic, 2.0)?;

    let days = register.ill_by_day.iter().enumerate();
    let lines = days.map(|(day, ill)| format!("{day},{ill}\n"));
    Ok(format!("day,ill\n{}", String::from_iter(lines)))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    match io::stdout().write_all(checked_csv()?.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

#[test]
fn runs() -> Result<(), Error> {
    assert!(checked_csv()?.starts_with("day,ill\n0,0\n1,"));
    Ok(())
}
