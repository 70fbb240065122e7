//! An epidemic on a contact graph with hubs, in a race with a vaccination campaign. Immunity wanes,
//! and a health office counts the severe cases. Times are days.

use xwarp::rand::seq::IndexedRandom;
use xwarp::rand::{Rng, SeedableRng};
use xwarp::rand_distr::Exp1;
use xwarp::{Context, LpId, LpRange, LpRng, Model, Time, Timer};

/// The contacts that each newcomer to the graph makes. People have twice as many on average.
const NEW_CONTACTS: usize = 4;
/// The mean times to pass the illness to one contact, to recover, to be vaccinated and to lose
/// immunity.
const TO_INFECT: Time = 6.0;
const TO_RECOVER: Time = 7.0;
const TO_VACCINATE: Time = 200.0;
const TO_WANE: Time = 40.0;
const FIRST_CASES: f64 = 0.002;
const SEVERE_CASES: f64 = 0.01;

/// The graph never changes, so it belongs to the model and is never copied.
#[derive(Clone)]
pub struct Epidemic {
    /// By LP.
    pub contacts: Vec<Vec<LpId>>,
    pub office: LpId,
    /// The office stops the run when it has heard of this many severe cases.
    pub alarm: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum State {
    Susceptible { vaccination: Timer },
    Infectious,
    Immune,
    Office { cases: usize },
}

#[derive(Clone)]
pub enum Event {
    Exposure,
    Recovery,
    Vaccination,
    Waning,
    Report,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    Infected { severe: bool },
    Recovered,
    Vaccinated,
    Waned,
}

impl Epidemic {
    /// Grows the graph by preferential attachment: those who know many get to know more.
    pub fn new(people: usize, alarm: usize, seed: u64) -> Self {
        let people = LpRange::first(people);
        let offices = people.then(1);
        let mut rng = LpRng::seed_from_u64(seed);
        let mut contacts = vec![Vec::new(); offices.end()];
        // Everyone is in here once for each contact.
        let mut known = vec![people.lp(0)];
        for newcomer in people.into_iter().skip(1) {
            let mut met: Vec<_> = known
                .choose_multiple(&mut rng, NEW_CONTACTS)
                .copied()
                .collect();
            met.sort_unstable();
            met.dedup();
            for &other in &met {
                contacts[other].push(newcomer);
                known.extend([other, newcomer]);
            }
            contacts[newcomer] = met;
        }
        Self {
            contacts,
            office: offices.lp(0),
            alarm,
        }
    }

    fn fall_ill(&self, cx: &mut Context<'_, Self>) {
        let illness = about(TO_RECOVER, cx);
        cx.schedule(illness, Event::Recovery);
        for &contact in &self.contacts[cx.me()] {
            let delay = about(TO_INFECT, cx);
            if delay < illness {
                cx.send(contact, delay, Event::Exposure);
            }
        }
        let severe = cx.rng().random_bool(SEVERE_CASES);
        if severe {
            cx.send(self.office, 0.0, Event::Report);
        }
        cx.emit(Change::Infected { severe });
    }
}

fn about(days: Time, cx: &mut Context<'_, Epidemic>) -> Time {
    days * cx.rng().sample::<f64, _>(Exp1)
}

fn become_susceptible(cx: &mut Context<'_, Epidemic>) -> State {
    let wait = about(TO_VACCINATE, cx);
    let vaccination = cx.schedule(wait, Event::Vaccination);
    State::Susceptible { vaccination }
}

fn become_immune(how: Change, cx: &mut Context<'_, Epidemic>) -> State {
    cx.emit(how);
    let immunity = about(TO_WANE, cx);
    cx.schedule(immunity, Event::Waning);
    State::Immune
}

impl Model for Epidemic {
    type State = State;
    type Event = Event;
    type Output = Change;

    fn lp_count(&self) -> usize {
        self.contacts.len()
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> State {
        if cx.me() == self.office {
            return State::Office { cases: 0 };
        }
        if cx.rng().random_bool(FIRST_CASES) {
            cx.schedule(0.0, Event::Exposure);
        }
        become_susceptible(cx)
    }

    fn handle(&self, state: &mut State, event: &Event, cx: &mut Context<'_, Self>) {
        match (event, &mut *state) {
            (Event::Exposure, State::Susceptible { vaccination }) => {
                cx.cancel(*vaccination);
                self.fall_ill(cx);
                *state = State::Infectious;
            }
            (Event::Exposure, _) => {}
            // A timer that no longer applies has been cancelled, so these need not look at the state.
            (Event::Vaccination, _) => *state = become_immune(Change::Vaccinated, cx),
            (Event::Recovery, _) => *state = become_immune(Change::Recovered, cx),
            (Event::Waning, _) => {
                cx.emit(Change::Waned);
                *state = become_susceptible(cx);
            }
            (Event::Report, State::Office { cases }) => {
                *cases += 1;
                if *cases == self.alarm {
                    cx.stop();
                }
            }
            (Event::Report, _) => unreachable!("a report reached a person"),
        }
    }
}
