//! How a worker waits: it spins briefly, then yields, and at length sleeps.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::sync::{Idling, idle};

/// A few events' time: most waits end within it.
const SPIN: Duration = Duration::from_micros(5);
/// A yield that takes longer than this gave the core to another thread.
const HANDED_OVER: Duration = Duration::from_micros(4);
/// After this much, a sleep adds little to the wait.
const YIELD: Duration = Duration::from_millis(2);
/// A sleep is this fraction of the wait so far, so that many waiters leave the cores to the others.
const SLEEP_DIVISOR: u32 = 16;
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

/// Ends all naps, for good.
#[derive(Default)]
pub(in crate::engine) struct Alarm {
    rung: Mutex<bool>,
    bell: Condvar,
}

impl Alarm {
    pub(in crate::engine) fn ring(&self) {
        *self.rung.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.bell.notify_all();
    }
}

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
        self.wait_or(std::thread::sleep);
    }

    /// Lets a moment pass, by `sleep` if the wait is long.
    pub(in crate::engine) fn wait_or(&mut self, sleep: impl FnOnce(Duration)) {
        let now = Instant::now();
        let quiet = now - self.since.get_or_insert((now, now)).1;
        if quiet < SPIN && !self.shares_core {
            idle(Idling::Spin, std::hint::spin_loop);
        } else if quiet < YIELD {
            idle(Idling::Yield, std::thread::yield_now);
            self.shares_core = now.elapsed() > HANDED_OVER;
        } else {
            let length = LONGEST_SLEEP.min(quiet / SLEEP_DIVISOR);
            idle(Idling::Sleep(length), || sleep(length));
        }
    }

    /// The wait goes on, but others are active and may need a quick answer.
    pub(in crate::engine) fn stir(&mut self) {
        if let Some((_, stirred)) = &mut self.since {
            *stirred = Instant::now();
        }
    }

    /// Ends the wait, if there is one.
    #[inline]
    pub(in crate::engine) fn done(&mut self) {
        if let Some((since, _)) = self.since.take() {
            let now = Instant::now();
            self.total += now - since;
            crate::timeline::waited(since, now);
        }
    }

    /// Sleeps, as part of a wait.
    pub(in crate::engine) fn nap(&mut self, length: Duration, alarm: &Alarm) {
        let now = Instant::now();
        self.since.get_or_insert((now, now));
        idle(Idling::Sleep(length), || {
            let rung = alarm.rung.lock().unwrap_or_else(PoisonError::into_inner);
            drop(alarm.bell.wait_timeout_while(rung, length, |rung| !*rung));
        });
        self.shares_core = false;
        self.stir();
    }

    /// Whether the last yield showed that another thread wants this core.
    pub(in crate::engine) fn shares_core(&self) -> bool {
        self.shares_core
    }

    /// The length of the current wait.
    pub(in crate::engine) fn so_far(&self) -> Duration {
        (self.since).map_or(Duration::ZERO, |(since, _)| since.elapsed())
    }

    /// The length of all waits.
    pub(in crate::engine) fn total(&self) -> Duration {
        self.total + self.so_far()
    }
}

/// A leg often ends in a wait, which the timeline would otherwise show as running.
impl Drop for Waiter {
    fn drop(&mut self) {
        self.done();
    }
}
