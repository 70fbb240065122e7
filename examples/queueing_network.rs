//! An open network of single-server queues: a workshop in which some jobs go back for rework.
//!
//! By Jackson's formula a visit to a station takes `1 / (service rate - arrival rate)` on average,
//! where the arrival rates balance the flows. The simulation agrees, on every engine.

use std::collections::VecDeque;

use xwarp::rand::Rng;
use xwarp::rand_distr::Exp1;
use xwarp::{Config, Context, Engine, Error, LpId, Model, Simulation, Time};

/// The time from one station to the next. It changes no station's mean delay.
const TRANSIT: Time = 5.0;

struct Station {
    name: &'static str,
    /// The rate at which jobs come from outside.
    inflow: f64,
    service_rate: f64,
    /// Where a served job goes, and with what chance. The rest leave the network.
    routes: &'static [(LpId, f64)],
}

const WORKSHOP: &[Station] = &[
    Station {
        name: "cutting",
        inflow: 1.0,
        service_rate: 2.5,
        routes: &[(1, 0.6), (2, 0.4)],
    },
    Station {
        name: "milling",
        inflow: 0.0,
        service_rate: 1.5,
        routes: &[(3, 1.0)],
    },
    Station {
        name: "turning",
        inflow: 0.3,
        service_rate: 2.0,
        routes: &[(3, 1.0)],
    },
    Station {
        name: "inspection",
        inflow: 0.0,
        service_rate: 3.0,
        routes: &[(0, 0.2)],
    },
];

struct Network(&'static [Station]);

#[derive(Clone, Debug, Default, PartialEq)]
struct Queue {
    /// When each job here arrived. The first is being served.
    jobs: VecDeque<Time>,
    served: u64,
    total_delay: Time,
}

#[derive(Clone)]
enum Event {
    NewJob,
    Transfer,
    Served,
}

impl Model for Network {
    type State = Queue;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.0.len()
    }

    fn lookahead(&self) -> Time {
        TRANSIT
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Queue {
        let inflow = self.0[cx.me()].inflow;
        if inflow > 0.0 {
            schedule_at_rate(inflow, Event::NewJob, cx);
        }
        Queue::default()
    }

    fn handle(&self, queue: &mut Queue, event: &Event, cx: &mut Context<'_, Self>) {
        let station = &self.0[cx.me()];
        let was_idle = queue.jobs.is_empty();
        match event {
            Event::NewJob => {
                queue.jobs.push_back(cx.now());
                schedule_at_rate(station.inflow, Event::NewJob, cx);
            }
            Event::Transfer => queue.jobs.push_back(cx.now()),
            Event::Served => {
                let arrived = queue.jobs.pop_front().expect("a job was being served");
                queue.served += 1;
                queue.total_delay += cx.now() - arrived;
                if let Some(next) = station.route(cx.rng().random()) {
                    cx.send(next, TRANSIT, Event::Transfer);
                }
            }
        }
        let server_is_free = was_idle || matches!(event, Event::Served);
        if server_is_free && !queue.jobs.is_empty() {
            schedule_at_rate(station.service_rate, Event::Served, cx);
        }
    }
}

fn schedule_at_rate(rate: f64, event: Event, cx: &mut Context<'_, Network>) {
    let delay = cx.rng().sample::<f64, _>(Exp1) / rate;
    cx.schedule(delay, event);
}

impl Station {
    /// Where a job goes, given a number drawn uniformly from 0 to 1.
    fn route(&self, mut draw: f64) -> Option<LpId> {
        self.routes.iter().find_map(|&(next, chance)| {
            draw -= chance;
            (draw < 0.0).then_some(next)
        })
    }
}

/// Solves the balance equations by iteration.
fn arrival_rates(stations: &[Station]) -> Vec<f64> {
    (0..200).fold(vec![0.0; stations.len()], |rates, _| {
        let mut next_rates: Vec<_> = stations.iter().map(|station| station.inflow).collect();
        for (station, rate) in stations.iter().zip(rates) {
            for &(next, chance) in station.routes {
                next_rates[next] += rate * chance;
            }
        }
        next_rates
    })
}

fn simulate(engine: Engine, until: Time) -> Result<Vec<Queue>, Error> {
    let mut sim = Simulation::new(Network(WORKSHOP), 1)?;
    sim.run(&Config::new().engine(engine).threads(2).until(until))?;
    Ok(sim.states().cloned().collect())
}

#[cfg_attr(test, test)]
fn main() -> Result<(), Error> {
    let queues = simulate(Engine::Sequential, 200_000.0)?;
    println!("station     simulated  Jackson");
    for ((station, queue), rate) in WORKSHOP.iter().zip(queues).zip(arrival_rates(WORKSHOP)) {
        let simulated = queue.total_delay / queue.served as f64;
        let predicted = 1.0 / (station.service_rate - rate);
        println!("{:<11} {simulated:>9.3} {predicted:>8.3}", station.name);
        assert!((simulated / predicted - 1.0).abs() < 0.03);
    }

    let expected = simulate(Engine::Sequential, 2000.0)?;
    for &engine in Engine::ALL {
        assert_eq!(simulate(engine, 2000.0)?, expected, "{engine}");
    }
    Ok(())
}
