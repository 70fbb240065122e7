//! The least that a model needs: two players hit a ball to and fro.

use xwarp::{Config, Context, Error, Model, Simulation};

struct Rally;

impl Model for Rally {
    type State = u32; // a player's hits
    type Event = (); // the ball arrives
    type Output = ();

    fn lp_count(&self) -> usize {
        2
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> u32 {
        if cx.me() == 0 {
            cx.send(0, 0.0, ());
        }
        0
    }

    fn handle(&self, hits: &mut u32, _ball: &(), cx: &mut Context<'_, Self>) {
        *hits += 1;
        cx.send(1 - cx.me(), 1.5, ());
    }
}

#[cfg_attr(test, test)]
fn main() -> Result<(), Error> {
    let mut sim = Simulation::new(Rally, 0)?;
    let report = sim.run(&Config::new().until(10.0))?;
    println!("{} hits, the last at {}", report.committed, report.end_time);
    assert_eq!((*sim.state(0), *sim.state(1)), (4, 3));
    assert_eq!(report.end_time, 9.0);
    Ok(())
}
