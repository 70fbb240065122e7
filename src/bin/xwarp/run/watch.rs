//! The user's view of a run in progress, and their way to end it.

use xwarp::{Config, InterruptHandle, Progress, Time};

use crate::{console, units};

const STEPS: u64 = 1000;

/// What a shell reports for a process that SIGINT killed.
const KILLED: i32 = 130;

/// Makes the first Ctrl-C interrupt the run, and the second end the process.
pub fn catch_ctrl_c(run: InterruptHandle) {
    let mut pressed = false;
    let caught = ctrlc::set_handler(move || {
        if std::mem::replace(&mut pressed, true) {
            std::process::exit(KILLED);
        }
        run.interrupt();
    });
    if let Err(error) = caught {
        console::note(&format!(
            "Ctrl-C will end the run without a report: {error}"
        ));
    }
}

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
