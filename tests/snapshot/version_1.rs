//! Files of format version 1, which every release has to open. They are never written again: if a
//! test here fails, so would the snapshots that users have.

use xwarp::models::{BufferedPhold, Phold, Tcar, digest};
use xwarp::{Persist, Simulation, StopReason, Time};

use crate::gossip::{Gossip, sequel};
use crate::until;

fn open<M: Persist>() -> Simulation<M> {
    let folder = env!("CARGO_MANIFEST_DIR");
    Simulation::load(format!("{folder}/tests/data/{}-v1.xwarp", M::NAME)).unwrap()
}

/// The events since the start, and the digest.
fn run_on<M: Persist>(time: Time, lp_digest: fn(&M::State) -> u64) -> (u64, u64) {
    let mut sim = open::<M>();
    sim.run(&until(time)).unwrap();
    (sim.committed(), digest(sim.states().map(lp_digest)))
}

#[test]
fn heap_state_timers_and_a_pending_stop() {
    let sequel = sequel(&mut open::<Gossip>(), until(0.0));
    let outputs = sequel.outputs.iter();
    let words = outputs.flat_map(|&(time, lp, output)| [time.to_bits(), lp as u64, output]);
    assert_eq!(
        sequel.endings,
        [
            (StopReason::Stopped, 22.0, Some(4.0), 37),
            (StopReason::Until, 98.0, Some(4.0), 166)
        ]
    );
    assert_eq!(digest(words), 0x6d77_a4be_59d5_2b48);
}

#[test]
fn phold() {
    assert_eq!(
        run_on::<Phold>(10.0, |lp| lp.digest()),
        (302, 0xdd47_0b97_c3ef_f10c)
    );
}

#[test]
fn buffered_phold() {
    let result = run_on::<BufferedPhold>(10.0, |lp| lp.digest());
    assert_eq!(result, (325, 0xac20_228b_8c02_021b));
}

#[test]
fn tcar() {
    assert_eq!(
        run_on::<Tcar>(1e6, |cell| cell.digest()),
        (238, 0x01e8_c065_b920_2ba1)
    );
}
