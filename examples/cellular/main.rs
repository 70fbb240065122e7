//! A cellular network of 576 cells, with 6 KB of state each and a crowd that moves. Every call must
//! be accounted for; and if nobody moves, calls are blocked as often as Erlang's B formula says.

mod model;
#[path = "../support/mod.rs"]
mod support;

use xwarp::{Config, Error, Simulation, Time};

use self::model::{CHANNELS, Cell, Cellular, MEAN_CALL};

const SIDE: usize = if cfg!(test) { 4 } else { 24 };

/// The share of new calls that are blocked.
fn blocking(network: Cellular, until: Time) -> Result<f64, Error> {
    let mut sim = Simulation::new(network, 1)?;
    sim.run(&Config::new().until(until))?;
    let total = |count: fn(&Cell) -> u64| sim.states().map(count).sum::<u64>();
    let (attempts, blocked) = (total(|cell| cell.attempts), total(|cell| cell.blocked));
    let going_on = total(|cell| cell.channels.iter().flatten().count() as u64);
    let ended = total(|cell| cell.completed + cell.cut_off);
    assert_eq!(attempts, blocked + ended + going_on);
    Ok(blocked as f64 / attempts as f64)
}

fn erlang_b(load: f64) -> f64 {
    (1..=CHANNELS).fold(1.0, |b, channels| load * b / (channels as f64 + load * b))
}

#[cfg_attr(test, test)]
fn main() -> Result<(), Error> {
    let network = Cellular::new(SIDE);
    let blocked = blocking(network.clone(), 600.0)?;
    println!("with a moving crowd, {blocked:.3} of the calls are blocked");
    // Away from the crowd, practically none is.
    assert!(blocked > 1000.0 * erlang_b(network.quiet_rate * MEAN_CALL));

    let all_crowded = Cellular {
        quiet_rate: network.crowd_rate,
        mean_stay: Time::INFINITY,
        ..Cellular::new(2)
    };
    let blocked = blocking(all_crowded, 4000.0)?;
    let predicted = erlang_b(network.crowd_rate * MEAN_CALL);
    println!("in a crowd that stands still, {blocked:.3}; Erlang B gives {predicted:.3}");
    assert!((blocked / predicted - 1.0).abs() < 0.05);
    support::compare_engines(&network, 30.0)
}
