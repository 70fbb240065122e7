//! An epidemic on a contact graph, in a race with a vaccination campaign. The run stops when the
//! health office has heard of 500 cases. Every change of health is printed as CSV; times are days.

use std::io::{self, Write};

use xwarp::rand::seq::IndexedRandom;
use xwarp::rand::{Rng, SeedableRng};
use xwarp::rand_distr::Exp1;
use xwarp::topology::Topology;
use xwarp::{
    Config, Context, Engine, Error, LpId, LpRng, Model, Simulation, StopReason, Time, Timer,
};

const PEOPLE: usize = 2000;
/// The health office is the LP after the people.
const OFFICE: LpId = PEOPLE;
const FIRST_CASES: usize = 5;
const ALARM: usize = 500;
/// From a meeting to the illness, and from the illness to its report.
const LAG: Time = 1.0;

/// The graph never changes, so it belongs to the model and is never copied.
struct Epidemic {
    contacts: Vec<Vec<LpId>>,
}

#[derive(Clone, Debug, PartialEq)]
enum State {
    Susceptible { vaccination: Timer },
    Infectious { next_meeting: Timer },
    Immune,
    Office { cases: usize },
}

#[derive(Clone)]
enum Event {
    Vaccination,
    Infection,
    Meeting,
    Recovery,
    Report,
}

impl Epidemic {
    /// A small world: everyone knows the four neighbours on a torus, and a stranger or two.
    fn new(seed: u64) -> Self {
        let (town, mut rng) = (Topology::torus(50, PEOPLE / 50), LpRng::seed_from_u64(seed));
        let mut contacts: Vec<Vec<_>> = (0..PEOPLE)
            .map(|person| town.neighbours(person).collect())
            .collect();
        for person in 0..PEOPLE {
            let stranger = (person + rng.random_range(1..PEOPLE)) % PEOPLE;
            contacts[person].push(stranger);
            contacts[stranger].push(person);
        }
        Self { contacts }
    }
}

fn schedule_in_about(days: Time, event: Event, cx: &mut Context<'_, Epidemic>) -> Timer {
    let delay = days * cx.rng().sample::<f64, _>(Exp1);
    cx.schedule(delay, event)
}

impl Model for Epidemic {
    type State = State;
    type Event = Event;
    type Output = &'static str;

    fn lp_count(&self) -> usize {
        PEOPLE + 1
    }

    fn lookahead(&self) -> Time {
        LAG
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> State {
        if cx.me() == OFFICE {
            return State::Office { cases: 0 };
        }
        if cx.me() % (PEOPLE / FIRST_CASES) == 0 {
            cx.schedule(0.0, Event::Infection);
        }
        let vaccination = schedule_in_about(100.0, Event::Vaccination, cx);
        State::Susceptible { vaccination }
    }

    fn handle(&self, state: &mut State, event: &Event, cx: &mut Context<'_, Self>) {
        match (event, &mut *state) {
            // Timers that no longer apply have been cancelled, so these need not look at the state.
            (Event::Vaccination, _) => {
                cx.emit("vaccinated");
                *state = State::Immune;
            }
            (Event::Meeting, _) => {
                if let Some(&contact) = self.contacts[cx.me()].choose(cx.rng()) {
                    cx.send(contact, LAG, Event::Infection);
                }
                let next_meeting = schedule_in_about(1.5, Event::Meeting, cx);
                *state = State::Infectious { next_meeting };
            }
            (Event::Infection, State::Susceptible { vaccination }) => {
                cx.emit("infected");
                cx.cancel(*vaccination);
                cx.send(OFFICE, LAG, Event::Report);
                schedule_in_about(7.0, Event::Recovery, cx);
                let next_meeting = schedule_in_about(1.5, Event::Meeting, cx);
                *state = State::Infectious { next_meeting };
            }
            (Event::Infection, _) => {}
            (Event::Recovery, State::Infectious { next_meeting }) => {
                cx.emit("recovered");
                cx.cancel(*next_meeting);
                *state = State::Immune;
            }
            (Event::Report, State::Office { cases }) => {
                *cases += 1;
                if *cases == ALARM {
                    cx.emit("alarm");
                    cx.stop();
                }
            }
            (Event::Recovery | Event::Report, _) => unreachable!("an event reached the wrong LP"),
        }
    }
}

type Row = (Time, LpId, &'static str);

fn simulate(engine: Engine) -> Result<Vec<Row>, Error> {
    let mut rows = Vec::new();
    let config = Config::new().engine(engine).threads(2);
    let report = Simulation::new(Epidemic::new(1), 1)?
        .run_with(&config, |day, lp, change| rows.push((day, lp, change)))?;
    assert_eq!(report.stop_reason, StopReason::Stopped);
    Ok(rows)
}

fn check(rows: &[Row]) {
    let days_of = |change| {
        let matching = rows.iter().filter(move |row| row.2 == change);
        matching.map(|row| row.0).collect::<Vec<_>>()
    };
    let alarm = days_of("infected")[ALARM - 1] + LAG;
    assert_eq!(days_of("alarm"), [alarm]);
    assert!(rows.is_sorted_by_key(|row| row.0));
    // A stop takes one lookahead to act.
    assert!(rows.iter().all(|row| row.0 < alarm + LAG));

    let mut histories = vec![Vec::new(); PEOPLE];
    for &(_, person, change) in rows.iter().filter(|row| row.1 != OFFICE) {
        histories[person].push(change);
    }
    for history in histories {
        assert!(matches!(
            history[..],
            [] | ["vaccinated"] | ["infected"] | ["infected", "recovered"]
        ));
    }
}

fn to_csv(rows: &[Row]) -> String {
    let lines = rows
        .iter()
        .map(|(day, lp, change)| format!("{day:.3},{lp},{change}\n"));
    format!("day,lp,change\n{}", String::from_iter(lines))
}

fn checked_csv() -> Result<String, Error> {
    let rows = simulate(Engine::Sequential)?;
    check(&rows);
    for &engine in Engine::ALL {
        assert_eq!(simulate(engine)?, rows, "{engine}");
    }
    Ok(to_csv(&rows))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    match io::stdout().write_all(checked_csv()?.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

#[test]
fn runs() -> Result<(), Error> {
    assert!(checked_csv()?.starts_with("day,lp,change\n0.000,0,infected\n"));
    Ok(())
}
