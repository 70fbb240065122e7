//! Where the workers of a leg meet once.

use crate::engine::Waiter;
use crate::engine::runtime::threads::Crew;
use crate::sync::atomic::{AtomicUsize, Ordering};

pub(super) struct Countdown(AtomicUsize);

impl Countdown {
    pub(super) fn new(workers: usize) -> Self {
        Self(AtomicUsize::new(workers))
    }

    /// Returns when all workers have arrived, and sees what they did before; or when one has failed.
    pub(super) fn arrive_and_wait(&self, crew: &Crew) {
        self.0.fetch_sub(1, Ordering::Release);
        let mut waiter = Waiter::default();
        while self.0.load(Ordering::Acquire) > 0 && !crew.failed() {
            waiter.wait();
        }
    }
}
