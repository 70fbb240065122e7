//! What ends a run from outside the model, and the reports of its progress.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::{Config, Progress, StopReason};
use crate::model::Time;

/// How often a run looks for an interrupt.
const TICK: Duration = Duration::from_millis(10);
/// How long a run that is to end may take to bring all LPs level. That usually takes under a
/// millisecond, and a person or a batch system waits this long without complaint.
const GRACE: Duration = Duration::from_millis(500);
const PROGRESS_EVERY: Duration = Duration::from_millis(100);

/// Ends a run from another thread. See [`Simulation::interrupt_handle`](super::Simulation::interrupt_handle).
#[derive(Clone, Debug)]
pub struct InterruptHandle(Arc<AtomicBool>);

impl InterruptHandle {
    pub(super) fn new() -> Self {
        Self(Arc::default())
    }

    /// Makes the current run, or else the next one, end soon with
    /// [`StopReason::Interrupted`]. Runs after that are not affected.
    pub fn interrupt(&self) {
        self.0.store(true, Relaxed);
    }

    pub(super) fn clear(&self) {
        self.0.store(false, Relaxed);
    }
}

pub(super) struct Watch<'a> {
    config: &'a Config,
    interrupt: InterruptHandle,
    started: Instant,
    next_progress: Duration,
    time: Time,
    /// Once the run is to end, the wall time by which it must.
    deadline: Option<Duration>,
}

impl<'a> Watch<'a> {
    pub(super) fn new(config: &'a Config, interrupt: InterruptHandle, time: Time) -> Self {
        Self {
            config,
            interrupt,
            started: Instant::now(),
            next_progress: Duration::ZERO,
            time,
            deadline: None,
        }
    }

    pub(super) fn wall(&self) -> Duration {
        self.started.elapsed()
    }

    /// Why the run should end now, if it should.
    pub(super) fn pause(&self) -> Option<StopReason> {
        if self.interrupt.0.load(Relaxed) {
            return Some(StopReason::Interrupted);
        }
        self.config
            .wall_limit
            .filter(|&limit| self.wall() >= limit)
            .map(|_| StopReason::WallLimit)
    }

    /// Notes that the run is to end, as soon as its cut is consistent.
    pub(super) fn wind_up(&mut self) {
        self.deadline = self.deadline.or_else(|| Some(self.wall() + GRACE));
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.deadline
            .is_some_and(|deadline| self.wall() >= deadline)
    }

    /// Whether the engine has to return.
    pub(super) fn ends_leg(&self) -> bool {
        self.is_overdue() || (self.deadline.is_none() && self.pause().is_some())
    }

    /// Reports progress, if that is due. Returns how long the next look can wait.
    pub(super) fn look(&mut self, time: Time, events: u64) -> Duration {
        let wall = self.wall();

        if wall >= self.next_progress {
            self.report(time, events);
        }
        self.config
            .wall_limit
            .and_then(|limit| limit.checked_sub(wall))
            .map_or(TICK, |left| left.min(TICK))
    }

    pub(super) fn report(&mut self, time: Time, events: u64) {
        self.time = self.time.max(time);
        if let Some(callback) = &self.config.on_progress {
            callback(Progress {
                time: self.time,
                events,
                wall: self.wall(),
            });
        }
        self.next_progress = self.wall() + PROGRESS_EVERY;
    }
}
