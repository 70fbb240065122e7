//! Every engine on PHOLD, and `sequential` against the same loop on a binary heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput};
use xwarp::models::{Phold, PholdParams};
use xwarp::rand::{Rng, RngCore, SeedableRng};
use xwarp::rand_distr::Exp1;
use xwarp::{Config, Engine, LpRng, Simulation};

/// The events in one iteration.
const EVENTS: u64 = 1000;

fn fine(grain: Duration) -> PholdParams {
    let mut params = PholdParams::default();
    params.grain = grain;
    params
}

fn large() -> PholdParams {
    let mut params = fine(Duration::ZERO);
    (
        params.lps,
        params.population,
        params.remote,
        params.lookahead,
    ) = (65536, 16, 0.25, 0.1);
    params
}

/// The virtual time in which PHOLD runs `iterations` times [`EVENTS`] events.
fn span(params: &PholdParams, iterations: u64) -> f64 {
    (iterations * EVENTS) as f64 * params.mean / (params.lps * params.population) as f64
}

/// PHOLD on a `BinaryHeap`, with the engine's key, event size, random streams and arithmetic. It
/// leaves out the engine's checks and counts, which is in its favour.
struct HeapLoop {
    params: PholdParams,
    heap: BinaryHeap<Reverse<HeapEvent>>,
    lps: Vec<HeapLp>,
}

/// Time, the two other words of the key, destination and payload.
type HeapEvent = (u64, u64, u64, u32, u32);

#[repr(align(64))]
struct HeapLp {
    rng: LpRng,
    sent: u64,
    hash: u64,
}

impl HeapLoop {
    fn new(params: PholdParams) -> Self {
        let lp = |id| HeapLp {
            rng: LpRng::seed_from_u64(id),
            sent: 0,
            hash: id,
        };
        let mut this = Self {
            lps: (0..params.lps as u64).map(lp).collect(),
            heap: BinaryHeap::new(),
            params,
        };
        for me in 0..this.params.lps as u32 {
            (0..this.params.population).for_each(|_| this.send(me, me, 0.0));
        }
        this
    }

    #[inline]
    fn send(&mut self, me: u32, to: u32, now: f64) {
        let (lp, params) = (&mut self.lps[me as usize], &self.params);
        let time = now
            + params.lookahead
            + (params.mean - params.lookahead) * lp.rng.sample::<f64, _>(Exp1);
        lp.sent += 1;
        let (high, low) = (u64::from(me >> 16), u64::from(me) << 48 | lp.sent);
        self.heap.push(Reverse((
            time.to_bits(),
            high,
            low,
            to,
            (lp.hash >> 32) as u32,
        )));
    }

    fn run(&mut self, events: u64) {
        let remote_below = (self.params.remote * 2f64.powi(32)) as u64;
        for _ in 0..events {
            let Reverse((time, _, _, me, mark)) =
                self.heap.pop().expect("the population is steady");
            let lp = &mut self.lps[me as usize];
            lp.hash = (lp.hash.rotate_left(23) ^ time ^ u64::from(mark))
                .wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let bits = lp.rng.next_u64();
            let random_lp = (((bits & 0xffff_ffff) * self.params.lps as u64) >> 32) as u32;
            self.send(
                me,
                std::hint::select_unpredictable(bits >> 32 < remote_below, random_lp, me),
                f64::from_bits(time),
            );
        }
    }
}

fn bench(criterion: &mut Criterion, name: &str, params: PholdParams, engines: &[Engine]) {
    let mut group = criterion.benchmark_group(name);
    group
        .throughput(Throughput::Elements(EVENTS))
        .sample_size(10);
    for &engine in engines {
        let (mut sim, mut until) = (None, 0.0);
        group.bench_function(engine.name(), |bencher| {
            let sim = sim.get_or_insert_with(|| {
                Simulation::new(Phold::new(params.clone()).unwrap(), 1).unwrap()
            });
            bencher.iter_custom(|iterations| {
                until += span(&params, iterations);
                sim.run(&Config::new().engine(engine).until(until))
                    .unwrap()
                    .wall
            });
        });
    }
    if params.grain.is_zero() {
        let mut heap = None;
        group.bench_function("binary-heap", |bencher| {
            let heap = heap.get_or_insert_with(|| HeapLoop::new(params.clone()));
            bencher.iter_custom(|iterations| {
                let start = Instant::now();
                heap.run(iterations * EVENTS);
                start.elapsed()
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    // Without RTM, `htm` would be `share-everything` under another name.
    let runs_here = |engine: &Engine| *engine != Engine::Htm || xwarp::rtm::status().is_working();
    let engines: Vec<_> = Engine::ALL.iter().copied().filter(runs_here).collect();
    bench(
        &mut criterion,
        "fine-0",
        fine(Duration::ZERO),
        &[Engine::Sequential],
    );
    bench(&mut criterion, "large-0", large(), &[Engine::Sequential]);
    bench(
        &mut criterion,
        "fine-2us",
        fine(Duration::from_micros(2)),
        &engines,
    );
    criterion.final_summary();
}
