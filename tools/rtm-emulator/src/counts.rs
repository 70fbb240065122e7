//! How this process's transactions ended, for `run` to add up.

use std::fs::OpenOptions;
use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::transaction::Abort;

/// Commits, and then aborts: explicit, for conflict, for capacity, and others.
static COUNTS: [AtomicU64; 5] = [const { AtomicU64::new(0) }; 5];

pub fn add(outcome: Result<(), Abort>) {
    let column = match outcome {
        Ok(()) => 0,
        Err(Abort::Explicit(_)) => 1,
        Err(Abort::Conflict) => 2,
        Err(Abort::Capacity) => 3,
        Err(Abort::Breakpoint | Abort::Other) => 4,
    };
    COUNTS[column].fetch_add(1, Relaxed);
}

pub fn reset() {
    COUNTS.iter().for_each(|count| count.store(0, Relaxed));
}

/// Appends one line to the file that `RTM_EMULATOR_COUNTS` names.
pub extern "C" fn write() {
    if let Some(path) = std::env::var_os("RTM_EMULATOR_COUNTS")
        && let Ok(mut file) = OpenOptions::new().append(true).open(path)
    {
        let counts = COUNTS.each_ref().map(|it| it.load(Relaxed).to_string());
        // One write, so that the lines of several processes do not mix.
        let _ = file.write_all((counts.join(" ") + "\n").as_bytes());
    }
}
