//! A model that uses all that a snapshot has to hold. A version 1 file depends on its types and
//! its behaviour, so neither may change.

use serde::{Deserialize, Serialize};
use xwarp::rand::RngCore;
use xwarp::topology::Topology;
use xwarp::{Config, Context, LpId, Model, Persist, Simulation, StopReason, Time, Timer};

use crate::until;

const STOP_AT: Time = 20.0;
/// A time at which the stop has been called, and has not yet acted.
pub const STOPPING: Time = 21.0;

/// Rumours travel on whole ticks, and each resets a timer of the LP that hears it.
#[derive(Serialize, Deserialize)]
pub struct Gossip(Topology);

#[derive(Clone, Serialize, Deserialize)]
pub struct Listener {
    heard: Vec<u8>,
    boredom: Timer,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Event {
    Rumour(Vec<u8>),
    Bored,
    Stop,
}

impl Model for Gossip {
    type State = Listener;
    type Event = Event;
    type Output = u64;

    fn lp_count(&self) -> usize {
        self.0.lp_count()
    }

    fn lookahead(&self) -> Time {
        3.0
    }

    fn priority(&self, event: &Event) -> i16 {
        match event {
            Event::Rumour(words) => 1 - words.len() as i16,
            Event::Bored | Event::Stop => 1,
        }
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Listener {
        cx.emit(cx.me() as u64);
        cx.schedule(0.0, Event::Rumour(Vec::new()));
        if cx.me() == 1 {
            cx.schedule(STOP_AT, Event::Stop);
        }
        Listener {
            heard: Vec::new(),
            boredom: cx.schedule(5.0, Event::Bored),
        }
    }

    fn handle(&self, state: &mut Listener, event: &Event, cx: &mut Context<'_, Self>) {
        let draw = cx.rng().next_u64() >> 40;
        match event {
            Event::Rumour(words) => {
                state.heard.extend(words);
                state.heard.drain(..state.heard.len().saturating_sub(6));
                cx.cancel(state.boredom);
                state.boredom = cx.schedule((draw % 9) as Time, Event::Bored);
                let to = draw as usize / 9 % self.lp_count();
                let words = vec![draw as u8; draw as usize % 4];
                cx.send(to, (4 + draw % 5) as Time, Event::Rumour(words));
            }
            Event::Bored => cx.emit(state.heard.iter().fold(draw, |a, &b| 3 * a + u64::from(b))),
            Event::Stop => cx.stop(),
        }
    }
}

impl Persist for Gossip {
    const NAME: &'static str = "gossip";
}

pub fn start() -> Simulation<Gossip> {
    Simulation::new(Gossip(Topology::hexagons(3, 2)), 11).unwrap()
}

pub fn stopping() -> Simulation<Gossip> {
    let mut sim = start();
    let report = sim.run(&until(STOPPING)).unwrap();
    assert_eq!(report.stop_reason, StopReason::Until);
    sim
}

/// All that a user can see of running on.
#[derive(Debug, PartialEq)]
pub struct Sequel {
    pub outputs: Vec<(Time, LpId, u64)>,
    /// For each run: how and when it ended, the least delay, and the events since the start.
    pub endings: Vec<(StopReason, Time, Option<Time>, u64)>,
}

/// Runs to time 100 in two runs, of which a stop may end the first.
pub fn sequel(sim: &mut Simulation<Gossip>, config: Config) -> Sequel {
    let (config, mut outputs, mut endings) = (config.until(100.0), Vec::new(), Vec::new());
    for _ in 0..2 {
        let report = sim.run_with(&config, |time, lp, output| outputs.push((time, lp, output)));
        let report = report.unwrap();
        endings.push((
            report.stop_reason,
            report.end_time,
            report.least_delay,
            sim.committed(),
        ));
    }
    Sequel { outputs, endings }
}
