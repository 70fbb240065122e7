//! The queueing network as one would write it with no library: a loop over a `BinaryHeap`, with one
//! random stream, in which a move is a call. A move still counts as an event.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::black_box;
use std::time::Instant;

use xwarp::rand::{Rng, SeedableRng};
use xwarp::rand_distr::Exp1;
use xwarp::{LpId, LpRng, Time};

use crate::measure::Run;
use crate::queueing_network::{Factory, INFLOW, Queue};

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    NewJob,
    Served,
}

struct HeapLoop<'a> {
    factory: &'a Factory,
    queues: Vec<Queue>,
    /// The bits of a time that is not negative order as it does.
    heap: BinaryHeap<Reverse<(u64, u32, Event)>>,
    rng: LpRng,
    now: Time,
}

impl HeapLoop<'_> {
    fn schedule(&mut self, station: LpId, event: Event) {
        let rate = match event {
            Event::NewJob => INFLOW,
            Event::Served => self.factory.stations[station].service_rate,
        };
        let time = self.now + self.rng.sample::<f64, _>(Exp1) / rate;
        self.heap
            .push(Reverse((time.to_bits(), station as u32, event)));
    }

    fn arrive(&mut self, station: LpId) {
        self.queues[station].jobs.push_back(self.now);
        if self.queues[station].jobs.len() == 1 {
            self.schedule(station, Event::Served);
        }
    }

    fn serve_next(&mut self, station: LpId) {
        if !self.queues[station].jobs.is_empty() {
            self.schedule(station, Event::Served);
        }
    }
}

pub fn run(factory: &Factory, until: Time) -> Run {
    let mut rng = LpRng::seed_from_u64(1);
    let queues = factory.stations.iter().map(|_| Queue::steady(&mut rng));
    let mut sim = HeapLoop {
        factory,
        queues: queues.collect(),
        heap: BinaryHeap::new(),
        rng,
        now: 0.0,
    };
    for station in 0..factory.stations.len() {
        sim.schedule(station, Event::NewJob);
        sim.serve_next(station);
    }

    let (mut events, started) = (0, Instant::now());
    while let Some(Reverse((time, station, event))) = sim.heap.pop() {
        let station = station as LpId;
        sim.now = Time::from_bits(time);
        if sim.now >= until {
            break;
        }
        events += 1;
        if event == Event::NewJob {
            sim.arrive(station);
            sim.schedule(station, Event::NewJob);
        } else {
            sim.queues[station].finish_job(sim.now);
            sim.serve_next(station);
            if let Some(next) = factory.stations[station].route(sim.rng.random()) {
                sim.arrive(next);
                events += 1;
            }
        }
    }
    black_box(&sim.queues);
    Run {
        wall: started.elapsed(),
        events,
        ..Run::default()
    }
}
