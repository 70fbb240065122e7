//! How one choice of `auto` has fared since it took over.

use crate::engine::Pulse;

/// The seconds over which a rate is taken, and for which a choice can live on its gains. That bridges
/// a few time slices lost to another process and no more, so it retreats soon if a core is gone for good.
pub(super) const MEMORY: f64 = 20e-3;
/// With fewer events than this on each thread, chance decides who is faster.
pub(super) const ENOUGH: f64 = 16.0;

/// Some stretch of work.
#[derive(Clone, Copy, Default)]
struct Stretch {
    committed: f64,
    executed: f64,
    seconds: f64,
    /// The seconds of all workers in which they did not wait.
    working: f64,
}

#[derive(Default)]
pub(super) struct Stint {
    pub(super) seconds: f64,
    committed: f64,
    pub(super) legs: u64,
    /// The seconds that it has gained on its rival: in all, and lately, without what is paid once.
    pub(super) gain: f64,
    pub(super) lead: f64,
    /// Sums that fade.
    recent: Stretch,
}

impl Stint {
    /// Adds what `threads` have done between two pulses. `rival` is the rate that they have to beat.
    pub(super) fn add(&mut self, from: Pulse, to: Pulse, threads: usize, rival: Option<f64>) {
        let seconds = to.busy.saturating_sub(from.busy).as_secs_f64();
        let committed = |pulse: Pulse| pulse.events as f64 - pulse.ahead as f64;
        let executed = |pulse: Pulse| pulse.events as f64 + pulse.rolled_back as f64;
        let (committed, executed) = (
            committed(to) - committed(from),
            executed(to) - executed(from),
        );
        let waiting = to.waiting.as_secs_f64() - from.waiting.as_secs_f64();
        let span = ENOUGH * threads as f64;
        // A short stint forgets sooner, so that its cold start counts for little.
        let memory = MEMORY.min((self.seconds + seconds) / 2.0);
        let kept = (-(seconds / memory).min(committed.max(0.0) / span)).exp();
        let recent = self.recent;
        self.recent = Stretch {
            committed: kept * recent.committed + committed,
            executed: kept * recent.executed + executed,
            seconds: kept * recent.seconds + seconds,
            working: kept * recent.working + seconds * threads as f64 - waiting,
        };
        (self.seconds, self.committed) = (self.seconds + seconds, self.committed + committed);
        if let Some(rival) = rival {
            let gain = committed / rival - seconds;
            self.gain += gain;
            self.lead = (self.lead + gain).min(MEMORY.max(span / rival));
        }
    }

    pub(super) fn end_leg(&mut self, paid_once: f64) {
        self.legs += 1;
        self.gain -= paid_once;
    }

    /// Committed events a second since it took over, or 0.
    pub(super) fn mean_rate(&self) -> f64 {
        (self.committed / self.seconds).max(0.0)
    }

    fn has_run_a_few(&self) -> bool {
        self.recent.committed >= ENOUGH / 4.0 && self.recent.seconds > 0.0
    }

    /// The same lately, once there have been a few.
    pub(super) fn rate(&self) -> Option<f64> {
        (self.has_run_a_few()).then(|| self.recent.committed / self.recent.seconds)
    }

    /// The seconds that a worker has lately taken for an execution.
    pub(super) fn event_seconds(&self) -> Option<f64> {
        let Stretch {
            working, executed, ..
        } = self.recent;
        (self.has_run_a_few() && working > 0.0).then(|| working / executed)
    }
}
