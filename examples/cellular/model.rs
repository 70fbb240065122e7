//! A cellular telephone network. Callers move from cell to cell, a crowd moves across the map, and
//! each cell resets the power of all its calls whenever one comes or goes. Times are seconds.

use std::f64::consts::TAU;

use xwarp::rand::Rng;
use xwarp::rand::seq::IndexedRandom;
use xwarp::rand_distr::Exp1;
use xwarp::topology::Topology;
use xwarp::{Context, LpId, Model, Time};

pub const CHANNELS: usize = 200;
pub const MEAN_CALL: Time = 120.0;
/// The time in which the crowd goes once round the map.
const LAP: Time = 1200.0;
/// The crowd's radius, on a map of 1 by 1.
const CROWD_RADIUS: f64 = 0.2;
const PATH_LOSS_EXPONENT: f64 = 3.7;
const NOISE: f64 = 1.0;
/// The ratio of signal to interference that a call needs.
const TARGET_RATIO: f64 = 0.004;

#[derive(Clone)]
pub struct Cellular {
    /// By LP.
    pub sites: Vec<Site>,
    /// New calls a second in a cell, away from the crowd and within it.
    pub quiet_rate: f64,
    pub crowd_rate: f64,
    /// The mean time for which a caller stays in a cell.
    pub mean_stay: Time,
}

#[derive(Clone)]
pub struct Site {
    pub position: (f64, f64),
    pub neighbours: Vec<LpId>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cell {
    pub channels: Vec<Option<Call>>,
    /// The power that the mast receives from all calls.
    interference: f64,
    pub attempts: u64,
    pub blocked: u64,
    /// Calls that came from another cell and found no channel.
    pub cut_off: u64,
    pub completed: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    ends: Time,
    /// From the mast, in cell radii.
    distance: f64,
    power: f64,
}

#[derive(Clone)]
pub enum Event {
    NewCall,
    HangUp { channel: usize },
    Leave { channel: usize },
    Handover { ends: Time },
}

type Cx<'a> = Context<'a, Cellular>;

fn exponential(mean: Time, cx: &mut Cx) -> Time {
    mean * cx.rng().sample::<f64, _>(Exp1)
}

impl Cellular {
    /// A map of `side` by `side` hexagonal cells, numbered row by row.
    pub fn new(side: usize) -> Self {
        let map = Topology::hexagons(side, side);
        let along = |index: usize| (index as f64 + 0.5) / side as f64;
        let site = |cell| Site {
            position: (along(cell % side), along(cell / side)),
            neighbours: map.neighbours(cell).collect(),
        };
        Self {
            sites: (0..side * side).map(site).collect(),
            quiet_rate: 0.5,
            crowd_rate: 2.5,
            mean_stay: 200.0,
        }
    }

    fn call_rate(&self, cell: LpId, time: Time) -> f64 {
        let ((x, y), (sin, cos)) = (self.sites[cell].position, (TAU * time / LAP).sin_cos());
        if (x - 0.5 - 0.3 * sin).hypot(y - 0.5 + 0.3 * cos) < CROWD_RADIUS {
            self.crowd_rate
        } else {
            self.quiet_rate
        }
    }

    /// Draws calls at the crowd's rate, and thins them to the rate of their time.
    fn await_call(&self, cx: &mut Cx) {
        let mut delay = 0.0;
        loop {
            delay += exponential(1.0 / self.crowd_rate, cx);
            let rate = self.call_rate(cx.me(), cx.now() + delay);
            if cx.rng().random_bool(rate / self.crowd_rate) {
                break;
            }
        }
        cx.schedule(delay, Event::NewCall);
    }

    fn dial(&self, cell: &mut Cell, cx: &mut Cx) {
        let ends = cx.now() + exponential(MEAN_CALL, cx);
        cell.attempts += 1;
        cell.blocked += u64::from(!self.connect(cell, ends, cx));
    }

    /// Gives a call a channel, if one is free.
    fn connect(&self, cell: &mut Cell, ends: Time, cx: &mut Cx) -> bool {
        let Some(channel) = cell.channels.iter().position(Option::is_none) else {
            return false;
        };
        cell.channels[channel] = Some(Call {
            ends,
            distance: cx.rng().random_range(0.01..1.0_f64).sqrt(),
            power: 0.0,
        });
        let leaves = cx.now() + exponential(self.mean_stay, cx);
        if leaves < ends {
            cx.send_at(cx.me(), leaves, Event::Leave { channel });
        } else {
            cx.send_at(cx.me(), ends, Event::HangUp { channel });
        }
        true
    }
}

impl Cell {
    /// One round of power control: under fresh fading, each call sends just loudly enough.
    fn control_power(&mut self, cx: &mut Cx) {
        let wanted = TARGET_RATIO * (NOISE + self.interference);
        self.interference = 0.0;
        for call in self.channels.iter_mut().flatten() {
            let gain = cx.rng().sample::<f64, _>(Exp1) * call.distance.powf(-PATH_LOSS_EXPONENT);
            call.power = (wanted / gain).min(1.0);
            self.interference += call.power * gain;
        }
    }
}

impl Model for Cellular {
    type State = Cell;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.sites.len()
    }

    fn init(&self, cx: &mut Cx) -> Cell {
        let mut cell = Cell {
            channels: vec![None; CHANNELS],
            ..Cell::default()
        };
        // The day does not begin with an empty network.
        let usual_calls = (self.call_rate(cx.me(), 0.0) * MEAN_CALL) as usize;
        for _ in 0..usual_calls.min(CHANNELS) {
            self.dial(&mut cell, cx);
        }
        self.await_call(cx);
        cell
    }

    fn handle(&self, cell: &mut Cell, event: &Event, cx: &mut Cx) {
        match *event {
            Event::NewCall => {
                self.dial(cell, cx);
                self.await_call(cx);
            }
            Event::HangUp { channel } => {
                cell.channels[channel] = None;
                cell.completed += 1;
            }
            Event::Leave { channel } => {
                let call = cell.channels[channel].take().expect("a call is leaving");
                let next = self.sites[cx.me()].neighbours.choose(cx.rng());
                let next = *next.expect("every cell has neighbours");
                cx.send(next, 0.0, Event::Handover { ends: call.ends });
            }
            Event::Handover { ends } => cell.cut_off += u64::from(!self.connect(cell, ends, cx)),
        }
        cell.control_power(cx);
    }
}
