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

/// Runs the command under `ulimit`.
fn limited(desk: &Desk, limit: &str, line: &str) -> Ran {
    let script = format!("ulimit {limit} && exec \"$0\" {line}");
    Ran::of(desk.command("sh", "-c").args([&script, XWARP]))
}

#[test]
fn what_cannot_fit_in_memory_is_refused() {
    let desk = Desk::new();
    for limit in ["-v 2000000", "-d 400000"] {
        for (command, flag) in [
            ("phold", "--lps"),
            ("phold", "--population"),
            ("phold", "--state-bytes"),
            ("phold", "--fan-out"),
            ("phold", "--buffers"),
            ("tcar", "--robots"),
            ("bench", "--state-bytes"),
        ] {
            limited(&desk, limit, &format!("{command} {flag} 100000000")).assert_fails(2, flag);
        }
        let ran = limited(&desk, limit, "phold --until 1 --threads 2");
        assert_eq!(ran.fact("stop reason"), "until 1");
    }
    limited(&desk, "-d 400000", "phold --lps 24000 --state-bytes 65536").assert_fails(2, "--lps");
}

#[test]
fn a_model_that_takes_most_of_memory_is_saved_and_loaded() {
    let (desk, run) = (Desk::new(), "--engine sequential --until 0.1 --json");
    let line = format!("phold --lps 1500 --state-bytes 65536 {run} --save s");
    let saved = limited(&desk, "-d 185000", &line).json();
    let line = format!("phold --resume s {run}");
    assert_eq!(
        limited(&desk, "-d 185000", &line).json()["digest"],
        saved["digest"]
    );
    limited(&desk, "-d 90000", &line).assert_fails(1, "memory limit");
}

#[test]
fn more_threads_than_cpus_are_warned_of() {
    let (desk, cpus) = (
        Desk::new(),
        std::thread::available_parallelism().unwrap().get(),
    );
    for (engine, threads, warned) in [
        ("time-warp", cpus + 1, true),
        ("time-warp", cpus, false),
        ("sequential", cpus + 1, false),
    ] {
        let ran = desk.xwarp(&format!(
            "phold --until 1 --engine {engine} --threads {threads}"
        ));
        assert_eq!(ran.fact("stop reason"), "until 1");
        assert_eq!(ran.stderr.starts_with("warning: "), warned, "{ran:?}");
    }
}
