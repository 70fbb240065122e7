//! A network of 10,000 queues. By Jackson's formula, a station that is busy for a share `u` of the
//! time holds `u / (1 - u)` jobs on average. The simulation agrees.

mod model;
#[path = "../support/mod.rs"]
mod support;

use xwarp::{Config, Error, Simulation, Time};

use self::model::{Factory, UTILISATION};

const STATIONS: usize = if cfg!(test) { 300 } else { 10_000 };
const UNTIL: Time = if cfg!(test) { 2000.0 } else { 500.0 };

#[cfg_attr(test, test)]
fn main() -> Result<(), Error> {
    let factory = Factory::new(STATIONS, 1);
    let mut sim = Simulation::new(factory.clone(), 1)?;
    sim.run(&Config::new().until(UNTIL))?;

    let (mut visits, mut time_in_queues) = (0, 0.0);
    for queue in sim.states() {
        let still_waiting: Time = queue.jobs.iter().map(|arrived| UNTIL - arrived).sum();
        time_in_queues += queue.total_delay + still_waiting;
        visits += queue.served;
    }
    let simulated = time_in_queues / UNTIL / STATIONS as f64;
    let predicted = UTILISATION / (1.0 - UTILISATION);
    println!("{visits} visits; {simulated:.3} jobs at a station, and by Jackson {predicted:.3}");
    assert!((simulated / predicted - 1.0).abs() < 0.05);
    support::compare_engines(&factory, 20.0)
}
