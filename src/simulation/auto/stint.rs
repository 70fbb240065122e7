//! How one choice of `auto` has fared since it took over.

/// The rate is that of about the last so many seconds, or of the last `ENOUGH` events.
const MEMORY: f64 = 25e-3;
const ENOUGH: f64 = 64.0;
/// The most seconds of its gains that a choice can live on. That bridges a few time slices lost to
/// another process, and no more, so that it retreats soon when a core is taken for good.
const MOST_LEAD: f64 = 15e-3;

#[derive(Default)]
pub(super) struct Stint {
    pub(super) seconds: f64,
    events: f64,
    pub(super) legs: u64,
    /// The seconds that it has gained on its rival: in all, and lately, without what is paid once.
    pub(super) gain: f64,
    pub(super) lead: f64,
    /// Events and seconds, both fading.
    recent: (f64, f64),
}

impl Stint {
    /// `events` is negative if more were undone than run. `rival` is the rate that it has to beat.
    pub(super) fn add(&mut self, events: f64, seconds: f64, rival: Option<f64>) {
        let fading = (-(seconds / MEMORY).min(events.max(0.0) / ENOUGH)).exp();
        self.recent = (
            fading * self.recent.0 + events,
            fading * self.recent.1 + seconds,
        );
        (self.seconds, self.events) = (self.seconds + seconds, self.events + events);
        if let Some(rival) = rival {
            let gain = events / rival - seconds;
            self.gain += gain;
            self.lead = (self.lead + gain).min(MOST_LEAD.max(ENOUGH / rival));
        }
    }

    pub(super) fn end_leg(&mut self, paid_once: f64) {
        self.legs += 1;
        self.gain -= paid_once;
    }

    pub(super) fn mean_rate(&self) -> f64 {
        self.events / self.seconds
    }

    /// Events a second lately, once there have been a few.
    pub(super) fn rate(&self) -> Option<f64> {
        let (events, seconds) = self.recent;
        (events >= 4.0 && seconds > 0.0).then(|| events / seconds)
    }
}
