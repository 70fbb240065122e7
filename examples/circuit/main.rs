//! A 64-bit multiplier of some 29,000 gates and flip-flops. What comes out of its pipeline must be
//! the product of what went in.

mod model;
#[path = "../support/mod.rs"]
mod support;

use xwarp::{Config, Error, LpId, Simulation};

use self::model::{Circuit, PERIOD, ROWS_PER_STAGE};

const BITS: usize = if cfg!(test) { 12 } else { 64 };
const STAGES: usize = BITS / ROWS_PER_STAGE;
const TICKS: usize = 64;

/// The value that `word` had `age` ticks before the last one.
fn read(sim: &Simulation<Circuit>, word: &[LpId], age: usize) -> u128 {
    let bit = |gate| u128::from(sim.state(gate).trace >> age & 1);
    word.iter().rfold(0, |value, &gate| value << 1 | bit(gate))
}

#[cfg_attr(test, test)]
fn main() -> Result<(), Error> {
    let circuit = Circuit::multiplier(BITS);
    let mut sim = Simulation::new(circuit.clone(), 1)?;
    sim.run(&Config::new().until(TICKS as f64 * PERIOD))?;

    for age in 0..TICKS - STAGES {
        let operands = circuit.operands.each_ref();
        let [a, b] = operands.map(|word| read(&sim, word, age + STAGES));
        let [sums, carries] = circuit.product.each_ref().map(|word| read(&sim, word, age));
        assert_eq!(sums + carries, a * b);
        if age == 0 {
            println!("{a} x {b} = {}", sums + carries);
            assert_ne!(a * b, 0);
        }
    }
    let toggles: u32 = sim.states().map(|signals| signals.toggles).sum();
    let gates = circuit.gates.len();
    println!("{gates} gates toggled {toggles} times in {TICKS} ticks");
    support::compare_engines(&circuit, 5.0 * PERIOD)
}
