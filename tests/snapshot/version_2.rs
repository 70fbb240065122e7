//! A file of format version 2, which every release has to open.

use xwarp::Simulation;

use crate::Scratch;
use crate::gossip::{self, Event, Gossip, STOPPING, sequel};

const FILE: &[u8] = include_bytes!("../data/gossip-v2.xwarp");

/// Its clock is past its last event, and an event from outside is pending.
fn steered() -> Simulation<Gossip> {
    let mut sim = gossip::stopping();
    sim.send_at(4, STOPPING, Event::Rumour(vec![7])).unwrap();
    sim
}

#[test]
fn the_clock_and_events_from_outside() {
    let mut sim = Scratch::new().load::<Gossip>(FILE).unwrap();
    assert_eq!((sim.now(), sim.clock()), (20.0, STOPPING));
    let [found, expected] = [&mut sim, &mut steered()].map(|sim| {
        sim.send_at(4, STOPPING, Event::Rumour(vec![8])).unwrap();
        sequel(sim, crate::until(0.0))
    });
    assert_eq!(found, expected);
}

#[test]
fn this_release_writes_the_same_bytes() {
    assert_eq!(Scratch::new().save(&steered()), FILE);
}
