//! Runs that have little or nothing to gain from a second thread, with no engine named, each against
//! `sequential`. Arguments pick the cases whose names contain them.

#[expect(dead_code, reason = "peak memory is not measured here")]
#[path = "applications/machine.rs"]
mod machine;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use xwarp::rand::Rng;
use xwarp::rand_distr::Exp1;
use xwarp::{Config, Context, Engine, Model, Simulation, Time};

const PAIRS: usize = 7;
/// A pair from which the hypervisor took more is tried again, up to `TRIES` times in all.
const MOST_STEAL: f64 = 0.03;
const TRIES: usize = 4;

/// Tokens that hop between LPs.
#[derive(Clone, Copy)]
struct Tokens {
    lps: usize,
    tokens: usize,
    /// Events that wait in the far future.
    waiting: usize,
    /// The share of hops that go to LP 0.
    hot: f64,
    /// Whether hops take 1e-9, with now and then a pause of up to 1e9. Otherwise they take about 1.
    bursty: bool,
}

impl Model for Tokens {
    type State = u64;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> u64 {
        let me = cx.me();
        for (count, earliest) in [(self.tokens, 0.0), (self.waiting, 1e15)] {
            for _ in (me..count).step_by(self.lps) {
                let delay = earliest * cx.rng().random_range(1.0..2.0);
                cx.send(me, delay, ());
            }
        }
        0
    }

    fn handle(&self, hops: &mut u64, (): &(), cx: &mut Context<'_, Self>) {
        *hops += 1;
        let rng = cx.rng();
        let to = rng.random_range(0..self.lps) * usize::from(!rng.random_bool(self.hot));
        let delay = match self.bursty {
            true if rng.random_ratio(1, 100) => rng.random_range(0.0..1e9),
            true => 1e-9,
            false => rng.sample(Exp1),
        };
        cx.send(to, delay, ());
    }
}

#[derive(Clone, Copy)]
struct Case {
    model: Tokens,
    until: Time,
    calls: usize,
    /// The simulations that run at once, and the threads that spin beside them.
    copies: usize,
    spinners: usize,
}

impl Case {
    /// The seconds that it takes, and the hops of each copy.
    fn time(self, config: &Config) -> (f64, Vec<u64>) {
        let run = || {
            let mut sim = Simulation::new(self.model, 1).unwrap();
            let started = Instant::now();
            for call in 1..=self.calls {
                let until = self.until * call as f64 / self.calls as f64;
                sim.run(&config.clone().until(until)).unwrap();
            }
            (started.elapsed().as_secs_f64(), sim.committed())
        };
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            for _ in 0..self.spinners {
                scope.spawn(|| {
                    while !done.load(Relaxed) {
                        std::hint::spin_loop()
                    }
                });
            }
            let copies: Vec<_> = (0..self.copies).map(|_| scope.spawn(run)).collect();
            let (seconds, hops): (Vec<_>, _) =
                copies.into_iter().map(|copy| copy.join().unwrap()).unzip();
            done.store(true, Relaxed);
            (seconds.into_iter().fold(0.0, f64::max), hops)
        })
    }

    /// The speedup in one pair, and whether the pair was clean.
    fn pair(self, swap: bool) -> (f64, bool) {
        let before = machine::CpuTimes::now();
        let mut configs = [Config::new().engine(Engine::Sequential), Config::new()];
        configs.rotate_left(swap.into());
        let mut runs = configs.map(|config| self.time(&config));
        runs.rotate_left(swap.into());
        assert_eq!(runs[0].1, runs[1].1);
        (runs[0].0 / runs[1].0, before.steal_since() <= MOST_STEAL)
    }
}

fn main() {
    let model = Tokens {
        lps: 4096,
        tokens: 4096,
        waiting: 0,
        hot: 0.0,
        bursty: false,
    };
    let plain = Case {
        model,
        until: 1200.0,
        calls: 1,
        copies: 1,
        spinners: 0,
    };
    let few = Tokens {
        lps: 64,
        tokens: 10,
        ..model
    };
    let cases = [
        (
            "small steps",
            Case {
                model: few,
                until: 20_000.0,
                calls: 20_000,
                ..plain
            },
        ),
        (
            "small steps, 64,000 waiting",
            Case {
                model: Tokens {
                    waiting: 64_000,
                    ..few
                },
                until: 200.0,
                calls: 200,
                ..plain
            },
        ),
        (
            "steps of 1 ms",
            Case {
                calls: 200,
                ..plain
            },
        ),
        (
            "4 LPs",
            Case {
                model: Tokens {
                    lps: 4,
                    tokens: 4,
                    ..model
                },
                until: 1e6,
                ..plain
            },
        ),
        (
            "one hot LP",
            Case {
                model: Tokens { hot: 0.9, ..model },
                ..plain
            },
        ),
        (
            "bursts and long pauses",
            Case {
                model: Tokens {
                    lps: 512,
                    tokens: 512,
                    bursty: true,
                    ..model
                },
                until: 4e10,
                ..plain
            },
        ),
        (
            "4 runs at once",
            Case {
                copies: 4,
                until: 600.0,
                ..plain
            },
        ),
        (
            "a busy thread beside it",
            Case {
                spinners: 1,
                ..plain
            },
        ),
    ];
    let wanted: Vec<_> = std::env::args()
        .skip(1)
        .filter(|arg| arg != "--bench")
        .collect();
    println!("{:30} median  least  spoilt pairs", "case");
    for (name, case) in cases {
        if wanted.is_empty() || wanted.iter().any(|part| name.contains(part)) {
            let clean_pair = |index: usize| {
                let again = |last: (f64, bool), _| {
                    if last.1 {
                        last
                    } else {
                        case.pair(index % 2 == 1)
                    }
                };
                (0..TRIES).fold((0.0, false), again)
            };
            let mut pairs: Vec<_> = (0..PAIRS).map(clean_pair).collect();
            pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
            let spoilt = pairs.iter().filter(|pair| !pair.1).count();
            println!(
                "{name:30} {:6.2} {:6.2}  {spoilt}",
                pairs[PAIRS / 2].0,
                pairs[0].0
            );
        }
    }
}
