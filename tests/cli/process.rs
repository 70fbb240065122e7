//! Closed streams and resource limits.

use std::{fs, io};

use crate::support::{Desk, Ran, XWARP};

#[test]
fn a_closed_stdout_ends_quietly() {
    let desk = Desk::new();
    for line in [
        "phold --until 1",
        "tcar --until 1 --json --svg map",
        "doctor",
        "--help",
        "bench",
    ] {
        let (_, closed) = io::pipe().unwrap();
        let ran = Ran::of(desk.command(XWARP, line).stdout(closed));
        assert_eq!(ran.code, Some(0), "{ran:?}");
        assert!(
            ran.stderr.lines().all(|line| line.starts_with("note: ")),
            "{ran:?}"
        );
    }
    assert_eq!(desk.files(), ["map"]);
}

#[test]
fn a_full_stdout_is_an_error() {
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = Ran::of(Desk::new().command(XWARP, "doctor").stdout(full));
    ran.assert_fails(1, "cannot write to stdout");
}

#[test]
fn what_cannot_fit_in_memory_is_refused() {
    let desk = Desk::new();
    let limited = |line: &str| {
        let script = format!("ulimit -v 2000000 && exec \"$0\" {line}");
        Ran::of(desk.command("sh", "-c").args([&script, XWARP]))
    };
    for (command, flag) in [
        ("phold", "--lps"),
        ("phold", "--population"),
        ("phold", "--state-bytes"),
        ("phold", "--fan-out"),
        ("phold", "--buffers"),
        ("tcar", "--robots"),
        ("bench", "--state-bytes"),
    ] {
        limited(&format!("{command} {flag} 100000000")).assert_fails(2, flag);
    }
    assert_eq!(
        limited("phold --until 1 --threads 2").fact("stop reason"),
        "until 1"
    );
}
