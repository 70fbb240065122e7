//! Random pauses at the points where workers synchronise, to shake out rare schedules in tests.
//! Without debug assertions they compile to nothing.

use std::cell::RefCell;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

thread_local! {
    static RANDOM: RefCell<Option<SplitMix64>> = const { RefCell::new(None) };
}

/// Turns the pauses on for this worker's thread, if there is a seed.
pub(super) fn start(seed: Option<u64>, worker: usize) {
    RANDOM.set(seed.map(|seed| SplitMix64::seed_from_u64(seed ^ (worker as u64) << 32)));
}

#[inline(always)]
pub(super) fn pause() {
    if cfg!(debug_assertions) {
        match RANDOM.with_borrow_mut(|random| {
            random
                .as_mut()
                .map(|random| random.random_range(0..4096u32))
        }) {
            Some(0) => std::thread::sleep(Duration::from_micros(20)),
            Some(1..16) => std::thread::yield_now(),
            Some(spins @ 16..128) => (0..spins).for_each(|_| std::hint::spin_loop()),
            _ => {}
        }
    }
}
