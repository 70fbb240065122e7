//! The user's view of a run in progress.

use xwarp::{Config, Progress, Time};

use crate::{console, units};

const STEPS: u64 = 1000;

/// Adds a bar for a run from `start` to `until`. It goes away when the config is dropped.
pub fn with_bar(config: Config, start: Time, until: Time) -> Config {
    let bar = console::progress_bar(until.is_finite().then_some(STEPS));
    if bar.is_hidden() {
        return config;
    }
    config.on_progress(move |Progress { time, events, .. }| {
        bar.set_position((STEPS as f64 * (time - start) / (until - start)) as u64);
        bar.set_message(format!(
            "time {}, {} events (Ctrl-C stops)",
            units::number(time, 4),
            units::count(events)
        ));
    })
}
