//! The hold model: threads repeatedly remove the least element and add one a random increment
//! later. The distributions and sizes are those of "A Conflict-Resilient Lock-Free Calendar Queue
//! for Scalable Share-Everything PDES Platforms".
//!
//! A result is wall time per hold over all threads, named `distribution/queue/size/threads`:
//!
//! ```text
//! cargo bench --no-default-features --bench hold -- 'exponential/.*/32000/'
//! ```

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use xwarp::queue::{CalendarQueue, LockFreeQueue, SpinLock, Timed};

/// Turns a uniform number in (0, 1] into an increment whose mean is 1.
type Distribution = fn(f64) -> f64;

const DISTRIBUTIONS: [(&str, Distribution); 4] = [
    ("uniform", |u| 2.0 * u),
    ("triangular", |u| 1.5 * u.sqrt()),
    ("negative-triangular", |u| 3.0 * (1.0 - u.sqrt())),
    ("exponential", |u| -u.ln()),
];

const SIZES: [usize; 4] = [25, 400, 4_000, 32_000];

/// The bits of a time that is not negative, which are in the same order as the times.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Due(u64);

impl Timed for Due {
    fn time(&self) -> f64 {
        f64::from_bits(self.0)
    }
}

struct Increments(Distribution, Xoshiro256PlusPlus);

impl Increments {
    fn after(&mut self, due: Due) -> Due {
        Due((due.time() + self.0(1.0 - self.1.random::<f64>())).to_bits())
    }

    /// An independent stream, for another thread.
    fn split(&mut self) -> Self {
        Self(self.0, Xoshiro256PlusPlus::from_rng(&mut self.1))
    }
}

trait Contender: Sync {
    const NAME: &str;

    fn load(elements: impl Iterator<Item = Due>) -> Self;

    fn hold(&self, count: u64, increments: &mut Increments);
}

impl Contender for LockFreeQueue<Due, ()> {
    const NAME: &str = "lock-free";

    fn load(elements: impl Iterator<Item = Due>) -> Self {
        elements.map(|due| (due, ())).collect()
    }

    fn hold(&self, count: u64, increments: &mut Increments) {
        let handle = self.handle();
        for _ in 0..count {
            let pinned = handle.pin();
            let least = pinned.pop().expect("more elements than threads");
            pinned.push(increments.after(*least.key()), ());
        }
    }
}

impl Contender for SpinLock<CalendarQueue<Due>> {
    const NAME: &str = "spin-locked";

    fn load(elements: impl Iterator<Item = Due>) -> Self {
        let mut queue = CalendarQueue::new();
        elements.for_each(|due| queue.push(due));
        SpinLock::new(queue)
    }

    fn hold(&self, count: u64, increments: &mut Increments) {
        for _ in 0..count {
            let least = self.lock().pop().expect("more elements than threads");
            let next = increments.after(least);
            self.lock().push(next);
        }
    }
}

/// The time from when the first of `threads` starts its share of `holds` until the last is done.
fn race(queue: &impl Contender, threads: usize, holds: u64, source: &mut Increments) -> Duration {
    let ready = Barrier::new(threads);
    let spans: Vec<_> = thread::scope(|scope| {
        let spawn = |index| {
            let (ready, mut increments) = (&ready, source.split());
            scope.spawn(move || {
                ready.wait();
                let start = Instant::now();
                queue.hold((holds + index) / threads as u64, &mut increments);
                (start, Instant::now())
            })
        };
        let workers: Vec<_> = (0..threads as u64).map(spawn).collect();
        workers.into_iter().map(|it| it.join().unwrap()).collect()
    });
    let start = spans.iter().map(|span| span.0).min().unwrap();
    spans.iter().map(|span| span.1).max().unwrap() - start
}

fn measure<Q: Contender>(group: &mut BenchmarkGroup<'_, WallTime>, distribution: Distribution) {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    for size in SIZES {
        let counts = (1..=cores).filter(|&count| count.is_power_of_two() || count == cores);
        for threads in counts.filter(|&count| count < size) {
            let mut increments = Increments(distribution, Xoshiro256PlusPlus::seed_from_u64(1));
            let mut queue = None;
            let id = BenchmarkId::new(Q::NAME, format!("{size}/{threads}"));
            group.bench_function(id, |bencher| {
                let queue = queue.get_or_insert_with(|| {
                    let queue = Q::load((0..size).map(|_| increments.after(Due::default())));
                    // A few generations bring the spacing to its steady state.
                    queue.hold(5 * size as u64, &mut increments);
                    queue
                });
                bencher.iter_custom(|holds| race(queue, threads, holds, &mut increments));
            });
        }
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .configure_from_args();
    for (name, distribution) in DISTRIBUTIONS {
        let mut group = criterion.benchmark_group(name);
        measure::<LockFreeQueue<Due, ()>>(&mut group, distribution);
        measure::<SpinLock<CalendarQueue<Due>>>(&mut group, distribution);
        group.finish();
    }
    criterion.final_summary();
}
