//! Runs a test in a process of its own, for what is global: stderr and the environment.

use std::process::Command;

use super::watchdog::Watchdog;

const MARK: &str = "XWARP_TEST_CHILD";

/// Runs `body` in a child process with these variables, and asserts that it passes with nothing on
/// stderr. `test` is the full name of the calling test.
pub fn passes_quietly(test: &str, variables: &[(&str, &str)], body: impl FnOnce()) {
    assert_eq!(stderr_of(test, variables, body).unwrap_or_default(), "");
}

/// The same, but returns what is on stderr. In the child itself it returns `None`.
pub fn stderr_of(test: &str, variables: &[(&str, &str)], body: impl FnOnce()) -> Option<String> {
    if std::env::var_os(MARK).is_some() {
        body();
        return None;
    }
    let _watchdog = Watchdog::new("its child process");
    let output = Command::new(std::env::current_exe().unwrap())
        .args([test, "--exact", "--nocapture"])
        .env(MARK, "1")
        .env_remove("RUST_BACKTRACE")
        .env_remove("RUST_LIB_BACKTRACE")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(
        output.status.success() && stdout.contains(" 1 passed"),
        "{}\n{stdout}\n{stderr}",
        output.status
    );
    Some(stderr.into_owned())
}
