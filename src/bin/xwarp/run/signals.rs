//! The signals that end a run in good order.
//!
//! SIGHUP is left as the process found it, which is what `nohup` relies on.

use std::ffi::c_int;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::low_level;
use xwarp::InterruptHandle;

use crate::console;

/// Ctrl-C, and what batch systems send at or before a time limit.
const SIGNALS: &[(c_int, &str)] = &[
    (SIGINT, "Ctrl-C"),
    (SIGTERM, "SIGTERM"),
    #[cfg(unix)]
    (signal_hook::consts::SIGUSR1, "SIGUSR1"),
];

/// What a shell reports for a process that SIGINT killed.
const KILLED: c_int = 130;

/// `timeout` signals its child and then its whole group. Nobody presses a key twice within this.
const ECHO_MILLISECONDS: u64 = 50;

/// Makes each of the [`SIGNALS`] interrupt the run, and a second Ctrl-C end the process. The others
/// never do that: launchers repeat them, perhaps while the snapshot is being written.
pub fn catch(run: &InterruptHandle) {
    let started = Instant::now();
    for &(signal, name) in SIGNALS {
        let (run, first_press) = (run.clone(), AtomicU64::new(u64::MAX));
        let handler = move || {
            let now = started.elapsed().as_millis() as u64;
            let since_first = now.saturating_sub(first_press.fetch_min(now, Relaxed));
            if signal == SIGINT && since_first > ECHO_MILLISECONDS {
                low_level::exit(KILLED);
            }
            run.interrupt();
        };
        // SAFETY: the handler reads the clock, uses atomics and calls `_exit`, all of which are
        // async-signal-safe. It does not panic.
        if let Err(error) = unsafe { low_level::register(signal, handler) } {
            console::note(&format!(
                "{name} will end the run without a report: {error}"
            ));
        }
    }
}
