//! An open network of single-server queues: a factory in which a served job moves on at once, most
//! often to a station nearby.

use std::collections::VecDeque;

use xwarp::rand::{Rng, SeedableRng};
use xwarp::rand_distr::Exp1;
use xwarp::{Context, LpId, LpRng, Model, Time};

/// The share of the time for which each station is built to be busy.
pub const UTILISATION: f64 = 0.7;
/// The rate at which jobs come to each station from outside.
pub const INFLOW: f64 = 0.1;
/// The chance that a served job takes each of its station's routes. The rest leave the network.
const ROUTE_CHANCES: [f64; 4] = [0.4, 0.2, 0.2, 0.1];
/// How far each route but the last may lead.
const NEARBY: usize = 50;

#[derive(Clone)]
pub struct Factory {
    /// By LP.
    pub stations: Vec<Station>,
}

#[derive(Clone)]
pub struct Station {
    pub service_rate: f64,
    pub routes: [LpId; 4],
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Queue {
    /// When each job here arrived. The first is being served.
    pub jobs: VecDeque<Time>,
    pub served: u64,
    pub total_delay: Time,
}

#[derive(Clone)]
pub enum Event {
    NewJob,
    Transfer,
    Served,
}

impl Factory {
    pub fn new(stations: usize, seed: u64) -> Self {
        let mut rng = LpRng::seed_from_u64(seed);
        let mut ahead = |from, reach| (from + rng.random_range(1..reach)) % stations;
        let routes: Vec<_> = (0..stations)
            .map(|from| [NEARBY, NEARBY, NEARBY, stations].map(|reach| ahead(from, reach)))
            .collect();
        let station = |(&routes, arrival_rate)| Station {
            service_rate: arrival_rate / UTILISATION,
            routes,
        };
        let stations = routes.iter().zip(arrival_rates(&routes)).map(station);
        Self {
            stations: stations.collect(),
        }
    }
}

/// Solves the balance equations by iteration.
fn arrival_rates(routes: &[[LpId; 4]]) -> Vec<f64> {
    (0..100).fold(vec![0.0; routes.len()], |rates, _| {
        let mut next_rates = vec![INFLOW; routes.len()];
        for (routes, rate) in routes.iter().zip(rates) {
            for (&next, chance) in routes.iter().zip(ROUTE_CHANCES) {
                next_rates[next] += rate * chance;
            }
        }
        next_rates
    })
}

impl Station {
    /// Where a job goes, given a number drawn uniformly from 0 to 1.
    pub fn route(&self, mut draw: f64) -> Option<LpId> {
        let mut routes = self.routes.iter().zip(ROUTE_CHANCES);
        routes.find_map(|(&next, chance)| {
            draw -= chance;
            (draw < 0.0).then_some(next)
        })
    }
}

impl Queue {
    /// A queue whose length is drawn from the steady state, which spares a warm-up.
    pub fn steady(rng: &mut LpRng) -> Self {
        let mut queue = Self::default();
        while rng.random_bool(UTILISATION) {
            queue.jobs.push_back(0.0);
        }
        queue
    }

    pub fn finish_job(&mut self, now: Time) {
        let arrived = self.jobs.pop_front().expect("a job was being served");
        self.served += 1;
        self.total_delay += now - arrived;
    }
}

fn schedule_at_rate(rate: f64, event: Event, cx: &mut Context<'_, Factory>) {
    let delay = cx.rng().sample::<f64, _>(Exp1) / rate;
    cx.schedule(delay, event);
}

impl Model for Factory {
    type State = Queue;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.stations.len()
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Queue {
        let queue = Queue::steady(cx.rng());
        schedule_at_rate(INFLOW, Event::NewJob, cx);
        if !queue.jobs.is_empty() {
            schedule_at_rate(self.stations[cx.me()].service_rate, Event::Served, cx);
        }
        queue
    }

    fn handle(&self, queue: &mut Queue, event: &Event, cx: &mut Context<'_, Self>) {
        let station = &self.stations[cx.me()];
        let was_idle = queue.jobs.is_empty();
        match event {
            Event::NewJob => {
                queue.jobs.push_back(cx.now());
                schedule_at_rate(INFLOW, Event::NewJob, cx);
            }
            Event::Transfer => queue.jobs.push_back(cx.now()),
            Event::Served => {
                queue.finish_job(cx.now());
                if let Some(next) = station.route(cx.rng().random()) {
                    cx.send(next, 0.0, Event::Transfer);
                }
            }
        }
        let server_is_free = was_idle || matches!(event, Event::Served);
        if server_is_free && !queue.jobs.is_empty() {
            schedule_at_rate(station.service_rate, Event::Served, cx);
        }
    }
}
