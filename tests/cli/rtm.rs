//! `xwarp doctor`, and the fallback from `htm`.

use crate::support::Desk;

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
