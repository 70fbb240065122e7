//! A data centre of 1,024 hosts and 320 switches, simulated packet by packet until all is quiet.
//! Every packet must then be accounted for, and every flow complete.

mod model;
#[path = "../support/mod.rs"]
mod support;

use xwarp::{Config, Error, Simulation, StopReason};

use self::model::{ACK_TIME, DATA_TIME, LINK_DELAY, Network, State};

/// The ports of a switch.
const PORTS: usize = if cfg!(test) { 4 } else { 16 };

#[cfg_attr(test, test)]
fn main() -> Result<(), Error> {
    let network = Network::fat_tree(PORTS, 2000.0);
    let mut sim = Simulation::new(network.clone(), 1)?;
    let report = sim.run(&Config::new())?;
    assert_eq!(report.stop_reason, StopReason::Exhausted);

    let (mut hosts, mut ports) = (Vec::new(), Vec::new());
    for state in sim.states() {
        match state {
            State::Host(host) => hosts.push(host),
            State::Switch(switch) => ports.extend(&switch.ports),
        }
    }
    ports.extend(hosts.iter().map(|host| &host.port));
    let total = |count: fn(&model::Host) -> u64| hosts.iter().copied().map(count).sum::<u64>();
    let (sent, flows) = (total(|host| host.sent), total(|host| host.flows_done));
    let dropped: u64 = ports.iter().map(|port| port.dropped).sum();
    let time: f64 = hosts.iter().map(|host| host.time_in_flows).sum();
    println!("{flows} flows took {:.1} us each", time / flows as f64);
    println!(
        "{sent} packets, {dropped} dropped, {} time-outs",
        total(|host| host.timeouts)
    );

    assert!(dropped > 0);
    assert_eq!(sent, total(|host| host.received) + dropped);
    for host in hosts {
        assert!(host.flow.is_none());
        // No flow beats its host's link and one round trip within the rack.
        let least = host.packets_done as f64 * DATA_TIME
            + host.flows_done as f64 * (4.0 * LINK_DELAY + 2.0 * ACK_TIME);
        assert!(host.time_in_flows >= least);
    }
    support::compare_engines(&network, 100.0)
}
