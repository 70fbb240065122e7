//! Makes a hang fail, and says which case it was in.

use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

/// Far above what any case takes on a crowded machine.
const PATIENCE: Duration = Duration::from_secs(180);

/// Ends the process unless it is dropped in time. If a panic drops it, it prints its case.
pub struct Watchdog {
    case: String,
    _alive: Sender<()>,
}

impl Watchdog {
    pub fn new(case: impl Into<String>) -> Self {
        let (case, (alive, dropped)) = (case.into(), mpsc::channel());
        let test = thread::current().name().unwrap_or("a test").to_owned();
        let complaint = format!("{test} hangs, in {case}");
        thread::spawn(move || {
            if dropped.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                // Hung workers cannot be ended, and would starve the other tests.
                announce(&complaint);
                std::process::exit(101);
            }
        });
        Self {
            case,
            _alive: alive,
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("in {}", self.case);
        }
    }
}

/// Prints a line that the test harness does not capture.
pub fn announce(line: &str) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
