//! What `htm` gains, and how often it stops waiting too early: PHOLD's `zero` on 2 threads.
//!
//! It needs RTM in hardware, or the stand-in, whose figures are those of the protocol alone:
//!
//! ```text
//! XWARP_STAND_IN=1 cargo bench --no-default-features --bench transactions
//! ```

use std::time::Duration;

use xwarp::rand::Rng;
use xwarp::rand_distr::Exp1;
use xwarp::rtm::{self, Spin};
use xwarp::{Config, Context, Engine, Model, Report, Simulation};

const LPS: usize = 2048;
const REMOTE: f64 = 0.2;
const ROUNDS: usize = 11;
const RUN: Duration = Duration::from_millis(100);
/// The mean microseconds of an event, and the share by which they vary either way.
const GRAINS: [(f64, f64); 6] = [
    (0.5, 0.0),
    (0.5, 0.5),
    (2.0, 0.0),
    (2.0, 0.5),
    (12.0, 0.0),
    (12.0, 0.5),
];

/// Each event takes one of these times.
struct Zero([Spin; 16]);

impl Model for Zero {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        LPS
    }

    fn init(&self, cx: &mut Context<'_, Self>) {
        let delay = cx.rng().sample(Exp1);
        cx.send(cx.me(), delay, ());
    }

    fn handle(&self, (): &mut (), (): &(), cx: &mut Context<'_, Self>) {
        self.0[cx.rng().random_range(0..self.0.len())].run();
        let (remote, other) = (cx.rng().random_bool(REMOTE), cx.rng().random_range(0..LPS));
        let delay = cx.rng().sample(Exp1);
        cx.send(if remote { other } else { cx.me() }, delay, ());
    }
}

fn run((micros, spread): (f64, f64), config: Config) -> Report {
    let spins = std::array::from_fn(|index| {
        let factor = 1.0 + spread * (index as f64 / 7.5 - 1.0);
        Spin::new(Duration::from_secs_f64(1e-6 * micros * factor))
    });
    let mut sim = Simulation::new(Zero(spins), 1).unwrap();
    let config = config.threads(2).require_rtm(true).wall_limit(RUN);
    sim.run(&config).unwrap()
}

/// The figures of one round, in the order of the heading.
fn round(grain: (f64, f64)) -> [f64; 6] {
    let on = |engine| Config::new().engine(engine);
    let [sequential, undo, htm, unthrottled] = [
        on(Engine::Sequential),
        on(Engine::Undo),
        on(Engine::Htm),
        on(Engine::Htm).throttle(false),
    ]
    .map(|config| run(grain, config));
    let over = |other: &Report| htm.events_per_second() / other.events_per_second();
    let early = |run: &Report| run.htm.unwrap().aborts.too_early as f64 / run.committed as f64;
    [
        over(&sequential),
        over(&undo),
        over(&unthrottled),
        early(&htm),
        early(&unthrottled),
        htm.transaction_share(),
    ]
}

fn main() {
    if cfg!(xwarp_stand_in) {
        println!("On the stand-in: these are not the speeds of any hardware.");
    } else if !rtm::status().is_working() || rtm::is_emulated() {
        return println!("Skipped: it needs RTM in hardware, or XWARP_STAND_IN=1.");
    }
    println!("Medians of {ROUNDS} rounds. htm's speed over that of three others, its early aborts");
    println!("for each event with and without the throttle, and its share in transactions.");
    println!("  us  varying sequential       undo no throttle     early    without      share");
    for grain in GRAINS {
        let mut rounds = [grain; ROUNDS].map(round);
        print!("{:4} {:7}%", grain.0, 100.0 * grain.1);
        for column in 0..rounds[0].len() {
            rounds.sort_by(|a, b| a[column].total_cmp(&b[column]));
            print!(" {:10.3}", rounds[ROUNDS / 2][column]);
        }
        println!();
    }
}
