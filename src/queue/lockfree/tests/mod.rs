//! What the tests share: a key, and ways to make operations overlap.

mod concurrent;
mod cost;
mod linearizable;
mod sequential;

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::sync::Barrier;
use std::{mem, thread};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::calendar::Shape;
use super::{LockFreeQueue, Pinned};
use crate::queue::Timed;

/// A time, and a number that orders equal times.
#[derive(Clone, Copy, Debug)]
struct Key(f64, u64);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Key {}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0).then(self.1.cmp(&other.1))
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Timed for Key {
    fn time(&self) -> f64 {
        self.0
    }
}

fn rng(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

thread_local! {
    static HOOK: Cell<Option<&'static dyn Fn()>> = const { Cell::new(None) };
}

pub(super) fn call_hook() {
    if let Some(hook) = HOOK.get() {
        hook();
    }
}

/// Runs `body`, calling `hook` before each step that it takes in a queue.
fn with_hook<T>(hook: &dyn Fn(), body: impl FnOnce() -> T) -> T {
    struct Restore(Option<&'static dyn Fn()>);

    impl Drop for Restore {
        fn drop(&mut self) {
            HOOK.set(self.0);
        }
    }

    // SAFETY: `Restore` takes the reference back out before this function returns or unwinds.
    let hook = unsafe { mem::transmute::<&dyn Fn(), &'static dyn Fn()>(hook) };
    let _restore = Restore(HOOK.replace(Some(hook)));
    body()
}

const WORKERS: usize = 3;

/// How the workers' operations come to overlap.
#[derive(Clone, Copy)]
enum Overlap {
    /// Each has a thread.
    Threads,
    /// At random steps, a worker is interrupted by a few rounds of the next. This is repeatable,
    /// and hits narrow windows however few cores there are.
    Interrupts,
}

/// Has the workers call `round` about `rounds` times each, and resize now and then.
fn contend<V: Send + Sync>(
    queue: &LockFreeQueue<Key, V>,
    overlap: Overlap,
    rounds: usize,
    round: impl Fn(usize, &Pinned<'_, Key, V>, &mut Random) + Sync,
) {
    let play = |worker, pinned: Pinned<'_, Key, V>, rng: &mut Random| {
        if rng.random_ratio(1, 50) {
            resize_at_random(&pinned, rng);
        }
        round(worker, &pinned, rng);
    };
    match overlap {
        Overlap::Threads => {
            let start = Barrier::new(WORKERS);
            thread::scope(|scope| {
                for worker in 0..WORKERS {
                    let (start, play) = (&start, &play);
                    scope.spawn(move || {
                        let (handle, mut rng) = (queue.handle(), rng(worker as u64));
                        start.wait();
                        (0..rounds).for_each(|_| play(worker, handle.pin(), &mut rng));
                    });
                }
            });
        }
        Overlap::Interrupts => {
            let handles = [(); WORKERS].map(|()| queue.handle());
            let dice = RefCell::new(rng(0));
            let (busy, left) = (Cell::new(0), Cell::new(WORKERS * rounds));
            let next_worker = || {
                let worker = busy.replace(busy.get() + 1);
                left.set(left.get().saturating_sub(1));
                let mut rng = rng(dice.borrow_mut().random());
                play(worker, handles[worker].pin(), &mut rng);
                busy.set(worker);
            };
            let interrupt = || {
                if busy.get() < WORKERS && left.get() > 0 && dice.borrow_mut().random_ratio(1, 30) {
                    let burst = dice.borrow_mut().random_range(1..=4);
                    (0..burst).for_each(|_| next_worker());
                }
            };
            with_hook(&interrupt, || {
                while left.get() > 0 {
                    next_worker();
                }
            });
        }
    }
}

/// Starts a resize to a shape that need not fit at all, and takes a turn at it.
fn resize_at_random<V>(pinned: &Pinned<'_, Key, V>, rng: &mut Random) {
    let shape = Shape {
        buckets: 1 << rng.random_range(0..8),
        days_per_time: 10_f64.powf(rng.random_range(-2.0..2.0)),
    };
    let calendar = pinned.calendar();
    pinned.start_resize(calendar, shape);
    pinned.sweep(calendar);
}
