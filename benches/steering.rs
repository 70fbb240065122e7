//! What one `step` and one `send_at` cost with a million events pending, against a thousand.

use std::time::{Duration, Instant};

use xwarp::rand::{Rng, SeedableRng};
use xwarp::rand_distr::Exp1;
use xwarp::{Context, Error, LpRng, Model, Simulation};

const EVENTS_PER_LP: usize = 10;
/// A round is so many calls of `send_at` and then `STEPS` steps, which keeps the population steady.
const SENDS: u32 = 100;
const STEPS: u32 = 1000;
const ROUNDS: u32 = 1000;
const PAIRS: usize = 5;

/// So many LPs. An event from an LP begets another, and one from outside does not.
struct Hold(usize);

impl Hold {
    fn send(&self, cx: &mut Context<'_, Self>) {
        let (to, delay) = (cx.rng().random_range(0..self.0), cx.rng().sample(Exp1));
        cx.send(to, delay, ());
    }
}

impl Model for Hold {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.0
    }

    fn init(&self, cx: &mut Context<'_, Self>) {
        (0..EVENTS_PER_LP).for_each(|_| self.send(cx));
    }

    fn handle(&self, (): &mut (), (): &(), cx: &mut Context<'_, Self>) {
        if cx.sender().is_some() {
            self.send(cx);
        }
    }
}

/// The nanoseconds of a step and of a send. The first call, which builds the queue, is among them.
fn measure(pending: usize) -> Result<[f64; 2], Error> {
    let lps = pending / EVENTS_PER_LP;
    let (mut sim, mut rng) = (Simulation::new(Hold(lps), 1)?, LpRng::seed_from_u64(1));
    let (mut stepping, mut sending) = (Duration::ZERO, Duration::ZERO);
    for _ in 0..ROUNDS {
        let started = Instant::now();
        for _ in 0..STEPS {
            sim.step()?;
        }
        let stepped = Instant::now();
        for _ in 0..SENDS {
            let time = sim.clock() + rng.sample::<f64, _>(Exp1);
            sim.send_at(rng.random_range(0..lps), time, ())?;
        }
        stepping += stepped - started;
        sending += stepped.elapsed();
    }
    let nanos = |time: Duration, calls: u32| time.as_nanos() as f64 / f64::from(calls * ROUNDS);
    Ok([nanos(stepping, STEPS), nanos(sending, SENDS)])
}

fn main() -> Result<(), Error> {
    let pair = |_| Ok([measure(1000)?, measure(1_000_000)?]);
    let mut pairs: Vec<_> = (0..PAIRS).map(pair).collect::<Result<_, Error>>()?;
    for (call, name) in ["step", "send_at"].into_iter().enumerate() {
        let ratio = |[few, many]: &[[f64; 2]; 2]| many[call] / few[call];
        pairs.sort_by(|a, b| ratio(a).total_cmp(&ratio(b)));
        let median @ [few, many] = &pairs[PAIRS / 2];
        println!(
            "{name:<8} {:.0} ns with a thousand pending, {:.0} ns with a million: {:.2}x",
            few[call],
            many[call],
            ratio(median)
        );
    }
    Ok(())
}
