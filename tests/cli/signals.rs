//! Signals end a run with its report and its snapshot.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use libc::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, c_int};

use crate::support::{Desk, Ran, XWARP, result};

pub const MODEL: &str = "phold --workload zero --lps 256";
pub const ENDLESS: &str = "--grain 20us --until inf --wall-limit 60";

pub fn spawn(command: &mut Command) -> Child {
    let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command.stdin(Stdio::null()).spawn().unwrap()
}

pub fn wait_until(what: &str, holds: impl Fn() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(30), "never {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Starts a run, and waits until it has handled signals for long enough to be among its events.
fn start(command: &mut Command) -> Child {
    let child = spawn(command);
    wait_until("caught SIGUSR1", || {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let mut lines = status.lines();
        let mask = lines.find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() & 1 << (SIGUSR1 - 1) != 0
    });
    thread::sleep(Duration::from_millis(300));
    child
}

pub fn send(child: &Child, signal: c_int) {
    // SAFETY: `kill` touches no memory, and the child has not been waited for, so the id is its own.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}

pub fn finish(child: Child) -> Ran {
    child.wait_with_output().unwrap().into()
}

/// Asserts that the file `cut` leads on as an unbroken run of [`MODEL`] does. Returns the digest
/// and the time at the cut.
#[track_caller]
pub fn assert_resumes(desk: &Desk) -> (String, f64) {
    let run = |start: &str, time: f64| {
        let report = desk.json(&format!("{start} --engine sequential --until {time}"));
        (result(&report).0.to_owned(), result(&report).1)
    };
    let (resumed, unbroken) = ("phold --resume cut", format!("{MODEL} --grain 0"));
    let cut = run(resumed, 0.0);
    assert_eq!(cut.0, run(&unbroken, cut.1 + 1e-11).0);
    assert_eq!(run(resumed, cut.1 + 2.0), run(&unbroken, cut.1 + 2.0));
    cut
}

#[test]
fn each_signal_reports_and_saves_a_consistent_cut() {
    for (signal, engine) in [
        (SIGINT, "htm"),
        (SIGINT, "time-warp"),
        (SIGTERM, "auto"),
        (SIGTERM, "conservative"),
        (SIGUSR1, "sequential"),
    ] {
        let desk = Desk::new();
        let line = format!("{MODEL} {ENDLESS} --engine {engine} --threads 2 --save cut --json");
        let child = start(&mut desk.command(XWARP, &line));
        send(&child, signal);
        let report = finish(child).json();
        assert_eq!(report["stop_reason"], "interrupted");
        assert_eq!(assert_resumes(&desk).0, report["digest"]);
    }
}

#[test]
fn only_a_second_ctrl_c_kills() {
    let desk = Desk::new();
    let signal_twice = |signals: &[c_int], grain: &str| {
        let line = format!("phold --grain {grain} --engine sequential --wall-limit 20 --json");
        let child = start(&mut desk.command(XWARP, &line));
        for _ in 0..2 {
            signals.iter().for_each(|&signal| send(&child, signal));
            thread::sleep(Duration::from_millis(200));
        }
        finish(child)
    };
    let ran = signal_twice(&[SIGINT], "10s");
    assert_eq!((ran.code, &*ran.stdout), (Some(130), ""));
    let ran = signal_twice(&[SIGUSR1, SIGTERM], "1s");
    assert_eq!(ran.json()["stop_reason"], "interrupted");
}

#[test]
fn under_nohup_a_hangup_changes_nothing() {
    let desk = Desk::new();
    let line = format!("{MODEL} --engine sequential --until inf --wall-limit 1 --json");
    let child = start(desk.command("nohup", "").arg(XWARP).args(line.split(' ')));
    send(&child, SIGHUP);
    assert_eq!(finish(child).json()["stop_reason"], "wall-limit");
}

#[test]
fn a_killed_run_goes_on_from_its_last_periodic_save() {
    let desk = Desk::new();
    let line = format!("{MODEL} {ENDLESS} --engine time-warp --save cut --save-every 30ms");
    let child = spawn(&mut desk.command(XWARP, &line));
    let saved = || fs::read(desk.path("cut")).ok();
    wait_until("saved", || saved().is_some());
    let first = saved();
    wait_until("saved again", || saved() != first);
    send(&child, libc::SIGKILL);
    assert_eq!(finish(child).code, None);
    assert!(assert_resumes(&desk).1 > 0.0);
}
