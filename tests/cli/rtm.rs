//! `xwarp doctor`, and the fallback from `htm`.

use std::io::Write;

use crate::support::{Desk, Ran, XWARP, result};

const RUN: &str = "phold --workload zero --until 5 --threads 2";

#[test]
fn doctor_and_the_default_engine_agree_with_the_hardware() {
    let (desk, status) = (Desk::new(), xwarp::rtm::status());
    let doctor = desk.json("doctor");
    assert_eq!(doctor["rtm"], status.is_working());
    assert_eq!(doctor["rtm_status"], status.name());

    let report = desk.json(RUN);
    assert_eq!(
        report["htm"]["aborts"]["conflict"].is_u64(),
        status.is_working()
    );
    if !status.is_working() {
        assert_eq!(report["fallback"], doctor["reason"]);
    }
}

#[test]
fn doctor_says_why_and_what_to_do() {
    let desk = Desk::new();
    assert_eq!(desk.without_rtm("doctor --json").json()["rtm"], false);
    let ran = desk.without_rtm("doctor");
    assert_eq!(ran.fact("RTM"), "not available: XWARP_RTM=off is set");
    assert!(ran.stdout.contains("Unset XWARP_RTM"));
}

#[test]
fn without_rtm_the_reports_name_the_fallback() {
    let desk = Desk::new();
    let report = desk.without_rtm(&format!("{RUN} --json")).json();
    assert_eq!(report["engine"], "share-everything");
    assert_eq!(report["fallback"], "XWARP_RTM=off is set");
    assert!(report["htm"].is_null());
    assert!(
        desk.without_rtm(RUN)
            .fact("fallback")
            .contains("XWARP_RTM=off")
    );
}

#[test]
fn require_rtm_forbids_the_fallback() {
    let ran = Desk::new().without_rtm(&format!("{RUN} --require-rtm"));
    ran.assert_fails(1, "XWARP_RTM=off");

    let ran = Desk::new().without_rtm(&format!("{RUN} --require-rtm --engine undo"));
    assert_eq!(ran.fact("engine"), "undo");
    assert!(ran.stderr.contains("only where htm runs"));
}

/// Says so on stderr, which the harness does not capture, if the test has to be skipped.
fn runs_if(possible: bool, test: &str) -> bool {
    if !possible {
        let _ = writeln!(std::io::stderr(), "skipped without the emulator: {test}");
    }
    possible
}

#[test]
fn transactions_commit_with_the_digest_of_sequential() {
    if !runs_if(xwarp::rtm::status().is_working(), "transactions_commit") {
        return;
    }
    let (desk, run) = (Desk::new(), "phold --workload zero --until 10");
    let expected = desk.json(&format!("{run} --engine sequential"));
    // On a busy machine the workers of one short run may never meet.
    let committed = (0..100).any(|_| {
        let report = desk.json(&format!("{run} --threads 2 --require-rtm"));
        assert_eq!(result(&report), result(&expected));
        report["htm"]["commits"].as_u64().unwrap() > 0
    });
    assert!(committed);
}

#[test]
fn emulated_timing_is_not_shown_as_a_speed() {
    if !runs_if(xwarp::rtm::is_emulated(), "emulated_timing") {
        return;
    }
    let desk = Desk::new();
    assert_eq!(desk.xwarp("doctor").fact("RTM"), "emulated");
    assert_eq!(desk.json("doctor")["rtm_emulated"], true);
    assert!(desk.json(RUN)["events_per_second"].is_null());
    let ran = desk.xwarp(&format!("{RUN} --engine auto"));
    assert!(ran.fact("rate").contains("emulated"));
    assert!(ran.stdout.matches("emulated").count() >= 2, "{ran:?}");
    desk.xwarp("bench").assert_fails(1, "emulated");
}

#[test]
fn with_errata_doctor_warns_and_htm_runs_only_when_asked_for() {
    if !runs_if(xwarp::rtm::is_emulated(), "with_errata") {
        return;
    }
    let desk = Desk::new();
    let on = |cpu, line: &str| Ran::of(desk.command(XWARP, line).env("RTM_EMULATOR_CPU", cpu));
    assert!(on("55.5", "doctor").fact("warning").contains("errata"));
    assert_eq!(on("55.5", "doctor --json").json()["rtm_errata"], true);
    assert_eq!(on("3f.4", "doctor --json").json()["rtm_errata"], false);
    let asked = on("55.5", &format!("{RUN} --require-rtm"));
    assert_eq!(asked.fact("engine"), "htm");
    let auto = "phold --workload zero --until 300 --threads 2 --engine auto --json";
    assert!(on("55.5", auto).json()["htm"].is_null());
}
