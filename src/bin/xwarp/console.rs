//! Results go to stdout, notes and progress to stderr. Unlike `println!`, nothing here panics when
//! a stream is closed.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::failure::{Failure, Result};

/// Prints a result and a newline.
pub fn print(result: impl Display) -> Result {
    let mut stdout = io::stdout().lock();
    stdout
        .write_all(format!("{result}\n").as_bytes())
        .and_then(|()| stdout.flush())
        .map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => Failure::ClosedStdout,
            _ => Failure::Run(format!("cannot write to stdout: {error}")),
        })
}

pub fn note(message: &str) {
    tell("note", message);
}

pub fn tell(kind: &str, message: &str) {
    // If stderr is gone, there is nowhere left to say so.
    let _ = io::stderr().write_all(format!("{kind}: {message}\n").as_bytes());
}

/// A bar of `steps` steps, or a spinner if their number is unknown. It is drawn only if stderr is
/// a terminal, and erased when its last clone is dropped.
pub fn progress_bar(steps: Option<u64>) -> ProgressBar {
    let (bar, template) = match steps {
        Some(steps) => (
            ProgressBar::new(steps),
            "[{bar:20}] {percent:>3}% {wide_msg}",
        ),
        None => (ProgressBar::new_spinner(), "{spinner} {wide_msg}"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is well formed");
    bar.with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear)
}
