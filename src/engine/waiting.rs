//! How a worker waits: it spins briefly, then yields, and at length sleeps.

use std::time::{Duration, Instant};

/// A few events' time: most waits end within it.
const SPIN: Duration = Duration::from_micros(5);
/// A yield that takes longer than this gave the core to another thread.
const HANDED_OVER: Duration = Duration::from_micros(4);
/// After this much, a sleep adds little to the wait.
const YIELD: Duration = Duration::from_millis(2);
const SLEEP: Duration = Duration::from_micros(50);

#[derive(Default)]
pub(crate) struct Waiter {
    /// When the current wait began, and when it last saw a sign of life.
    since: Option<(Instant, Instant)>,
    total: Duration,
    shares_core: bool,
}

impl Waiter {
    /// Lets a moment pass.
    pub(crate) fn wait(&mut self) {
        let now = Instant::now();
        let quiet = now - self.since.get_or_insert((now, now)).1;
        if quiet < SPIN && !self.shares_core {
            std::hint::spin_loop();
        } else if quiet < YIELD {
            std::thread::yield_now();
            self.shares_core = now.elapsed() > HANDED_OVER;
        } else {
            std::thread::sleep(SLEEP);
        }
    }

    /// The wait goes on, but others are active and may need a quick answer.
    pub(super) fn stir(&mut self) {
        if let Some((_, stirred)) = &mut self.since {
            *stirred = Instant::now();
        }
    }

    /// Ends the wait, if there is one.
    #[inline]
    pub(super) fn done(&mut self) {
        if let Some((since, _)) = self.since.take() {
            self.total += since.elapsed();
        }
    }

    /// Sleeps, as part of a wait.
    pub(super) fn nap(&mut self, length: Duration) {
        let now = Instant::now();
        self.since.get_or_insert((now, now));
        std::thread::sleep(length);
        self.shares_core = false;
        self.stir();
    }

    /// Whether the last yield showed that another thread wants this core.
    pub(super) fn shares_core(&self) -> bool {
        self.shares_core
    }

    /// The length of all waits that have ended.
    pub(super) fn total(&self) -> Duration {
        self.total
    }
}
