//! A production line: jobs arrive at random, and queue at each machine in turn.

use std::collections::VecDeque;

use xwarp::rand::Rng;
use xwarp::rand_distr::Exp1;
use xwarp::stats::{Tally, TimeWeighted};
use xwarp::{Context, Model, Time};

/// Rates are in jobs an hour. Each machine is an LP.
#[derive(Clone)]
pub struct Line {
    pub arrival_rate: f64,
    pub machine_rates: Vec<f64>,
}

#[derive(Clone, Default)]
pub struct Machine {
    /// When each job here entered the line. The first is being worked on.
    jobs: VecDeque<Time>,
    pub jobs_here: TimeWeighted,
    /// The time from entering the line to leaving this machine.
    pub lead_time: Tally,
}

impl Machine {
    /// Drops the statistics so far, and keeps the jobs.
    pub fn start_measuring(&mut self, now: Time) {
        self.jobs_here = TimeWeighted::new(now, self.jobs.len() as f64);
        self.lead_time = Tally::new();
    }
}

#[derive(Clone)]
pub enum Event {
    Order,
    Transfer { entered: Time },
    Done,
}

impl Line {
    /// The mean lead time by queueing theory, in which each machine is an M/M/1 queue.
    pub fn predicted_lead_time(&self) -> Time {
        let spare = self
            .machine_rates
            .iter()
            .map(|rate| rate - self.arrival_rate);
        spare.map(f64::recip).sum()
    }
}

impl Model for Line {
    type State = Machine;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.machine_rates.len()
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Machine {
        if cx.me() == 0 {
            cx.schedule(0.0, Event::Order);
        }
        Machine::default()
    }

    fn handle(&self, machine: &mut Machine, event: &Event, cx: &mut Context<'_, Self>) {
        let is_free = machine.jobs.is_empty() || matches!(event, Event::Done);
        match *event {
            Event::Order => {
                machine.jobs.push_back(cx.now());
                let gap = cx.rng().sample::<f64, _>(Exp1) / self.arrival_rate;
                cx.schedule(gap, Event::Order);
            }
            Event::Transfer { entered } => machine.jobs.push_back(entered),
            Event::Done => {
                let entered = machine.jobs.pop_front().expect("a job was in hand");
                machine.lead_time.add(cx.now() - entered);
                if cx.me() + 1 < self.lp_count() {
                    cx.send(cx.me() + 1, 0.0, Event::Transfer { entered });
                }
            }
        }
        machine.jobs_here.set(cx.now(), machine.jobs.len() as f64);
        if is_free && !machine.jobs.is_empty() {
            let work = cx.rng().sample::<f64, _>(Exp1) / self.machine_rates[cx.me()];
            cx.schedule(work, Event::Done);
        }
    }
}
