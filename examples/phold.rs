//! PHOLD: each event sends one more, a fifth of the time to a random LP.
use xwarp::{Config, Context, Model, Simulation, rand::Rng, rand_distr::Exp1};

struct Phold(usize);

impl Model for Phold {
    type State = u64;
    type Event = ();
    type Output = ();
    fn lp_count(&self) -> usize {
        self.0
    }
    fn lookahead(&self) -> f64 {
        0.1
    }
    fn init(&self, cx: &mut Context<'_, Self>) -> u64 {
        cx.send(cx.me(), 0.0, ());
        0
    }
    fn handle(&self, handled: &mut u64, _: &(), cx: &mut Context<'_, Self>) {
        *handled += 1;
        let anyone = cx.rng().random_range(0..self.0);
        let remote = cx.rng().random_bool(0.2);
        let delay = 0.1 + 0.9 * cx.rng().sample::<f64, _>(Exp1);
        cx.send(if remote { anyone } else { cx.me() }, delay, ());
    }
}

#[cfg_attr(test, test)]
fn main() -> Result<(), xwarp::Error> {
    let mut sim = Simulation::new(Phold(1000), 1)?;
    let report = sim.run(&Config::new().until(200.0))?;
    println!("{} events on {}", report.committed, report.engine);
    assert_eq!(sim.states().sum::<u64>(), report.committed);
    assert!(report.committed.abs_diff(1000 * 200) < 4000); // the mean delay is 1
    Ok(())
}
