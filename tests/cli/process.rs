//! Signals, closed streams and resource limits.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use crate::support::{Desk, Ran, XWARP, result};

/// Starts a run, and waits until it has handled Ctrl-C for long enough to be among its events.
fn start(desk: &Desk, line: &str) -> Child {
    let mut command = desk.command(XWARP, line);
    let child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let catches_sigint = || {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let mask = status
            .lines()
            .find_map(|line| line.strip_prefix("SigCgt:"))
            .unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() & 1 << (libc::SIGINT - 1) != 0
    };
    let started = Instant::now();
    while !catches_sigint() {
        assert!(started.elapsed() < Duration::from_secs(30), "no handler");
        thread::sleep(Duration::from_millis(5));
    }
    thread::sleep(Duration::from_millis(300));
    child
}

fn press_ctrl_c(child: &Child) {
    // SAFETY: `kill` touches no memory, and the child has not been waited for, so the id is its own.
    assert_eq!(unsafe { libc::kill(child.id() as i32, libc::SIGINT) }, 0);
}

#[test]
fn ctrl_c_reports_and_saves_a_consistent_cut() {
    let (desk, model) = (Desk::new(), "phold --workload zero --lps 256 --grain 20us");
    for engine in ["htm", "time-warp"] {
        let flags = format!("--engine {engine} --threads 2 --until inf --wall-limit 60");
        let child = start(&desk, &format!("{model} {flags} --save cut --json"));
        press_ctrl_c(&child);
        let report = Ran::from(child.wait_with_output().unwrap()).json();
        assert_eq!(report["stop_reason"], "interrupted");

        let until = |time: f64| format!("--engine sequential --until {time}");
        let unbroken = |time| {
            desk.json(&format!(
                "phold --workload zero --lps 256 --grain 0 {}",
                until(time)
            ))
        };
        let (digest, end_time) = result(&report);
        assert_eq!(unbroken(end_time + 1e-11)["digest"], digest);
        let resumed = desk.json(&format!("phold --resume cut {}", until(end_time + 2.0)));
        assert_eq!(result(&resumed), result(&unbroken(end_time + 2.0)));
    }
}

#[test]
fn a_second_ctrl_c_kills() {
    let child = start(
        &Desk::new(),
        "phold --grain 10s --engine sequential --wall-limit 1",
    );
    press_ctrl_c(&child);
    thread::sleep(Duration::from_millis(200));
    press_ctrl_c(&child);
    let ran = Ran::from(child.wait_with_output().unwrap());
    assert_eq!((ran.code, &*ran.stdout), (Some(130), ""));
}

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
