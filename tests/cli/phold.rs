//! `xwarp phold`: its flags and its reports.

use std::collections::HashSet;

use serde_json::json;
use xwarp::models::{Phold, PholdParams, PholdState, digest};
use xwarp::{Config, Engine, Simulation};

use crate::support::{Desk, ENGINES, result, sum};

const SMALL: &str = "phold --lps 64 --grain 0 --until 20";

#[test]
fn every_engine_gives_the_same_result() {
    let desk = Desk::new();
    for model in [
        "--workload zero",
        "--buffers 3 --state-bytes 64 --fan-out 1",
    ] {
        let expected = desk.json(&format!("{SMALL} {model} --check"));
        assert_eq!(expected["checked"], true);
        for engine in ENGINES {
            let flags = format!("--engine {engine} --threads 2 --pin --no-throttle");
            let report = desk.json(&format!("{SMALL} {model} {flags}"));
            assert_eq!(result(&report), result(&expected), "{model} {flags}");
            assert_eq!(report["committed"], expected["committed"]);
            assert_eq!(report["engine"] == engine, report["fallback"].is_null());
        }
    }
}

#[test]
fn the_json_report_agrees_with_the_library_and_with_itself() {
    let mut params = PholdParams::default();
    params.lps = 64;
    let mut sim = Simulation::new(Phold::new(params).unwrap(), 9).unwrap();
    let expected = sim
        .run(&Config::new().engine(Engine::Sequential).until(20.0))
        .unwrap();
    let digest = format!("{:016x}", digest(sim.states().map(PholdState::digest)));

    let report = Desk::new().json(&format!("{SMALL} --seed 9 --engine time-warp --threads 3"));
    let fixed = json!({
        "model": "phold", "engine": "time-warp", "fallback": null, "htm": null, "threads": 3,
        "seed": 9, "stop_reason": "until", "committed": expected.committed, "digest": digest,
    });
    for (key, value) in fixed.as_object().unwrap() {
        assert_eq!(report.get(key), Some(value), "{key}");
    }
    let number = |key: &str| report[key].as_f64().unwrap_or_else(|| panic!("no {key}"));
    for (key, value) in [
        ("end_time", expected.end_time),
        ("least_delay", expected.least_delay.unwrap()),
        ("executed", number("committed") + number("rolled_back")),
        ("efficiency", number("committed") / number("executed")),
        (
            "events_per_second",
            number("committed") / number("wall_seconds"),
        ),
        ("executed", sum(&report["workers"], "executed") as f64),
        ("coasted", sum(&report["workers"], "coasted") as f64),
        ("committed", sum(&report["phases"], "committed") as f64),
    ] {
        assert!(
            (number(key) - value).abs() <= 1e-12 * value,
            "{key}: {report}"
        );
    }
}

#[test]
fn the_readable_report_has_the_facts_and_the_tables() {
    let desk = Desk::new();
    let line = "phold --workload ties --lps 100 --until 21 --engine auto --threads 2";
    let ran = desk.xwarp(line);
    assert_eq!(ran.fact("engine"), "auto");
    assert_eq!(ran.fact("stop reason"), "until 21");
    assert_eq!(ran.fact("end time"), "20");
    assert!(ran.fact("committed").starts_with("2,000 events: "));
    assert!(ran.fact("least delay").starts_with("1 "));
    assert_eq!(ran.fact("digest"), desk.json(line)["digest"]);
    assert!(ran.fact("ran on").ends_with("events/s"));
    assert!(ran.fact("worker").ends_with("waiting") && ran.fact("1").ends_with('%'));
    assert_eq!(ran.stderr, "", "no bar without a terminal");
}

#[test]
fn each_flag_of_the_model_changes_the_digest() {
    let desk = Desk::new();
    let mut digests = HashSet::new();
    for flags in [
        "",
        "--seed 2",
        "--population 2",
        "--remote 0.9",
        "--mean 2",
        "--lookahead 0.5",
        "--state-bytes 100",
        "--hot-lps 2 --hot-share 0.5",
        "--hot-lps 3 --hot-share 0.5",
        "--hot-lps 3 --hot-share 0.9",
        "--fan-out 1",
        "--buffers 1",
    ] {
        let report = desk.json(&format!("{SMALL} --engine sequential {flags}"));
        assert!(digests.insert(report["digest"].to_string()), "{flags}");
    }
}

#[test]
fn workloads_stand_for_flags() {
    let desk = Desk::new();
    let parameters = |flags: &str| {
        desk.json(&format!("phold --engine sequential --until 0 {flags}"))["parameters"].take()
    };
    for (workload, flags) in [
        (
            "fine",
            "--lps 2048 --population 1 --remote 0.2 --mean 1 --lookahead 0.005",
        ),
        ("zero", "--lookahead 0"),
        (
            "hot",
            "--lps 1024 --remote 1 --lookahead 0 --hot-lps 10 --hot-share 0.5",
        ),
        (
            "large --lps 9",
            "--lps 9 --population 16 --remote 0.25 --lookahead 0.1",
        ),
        ("ties", "--lps 65536 --remote 0.25 --lookahead 1"),
    ] {
        assert_eq!(
            parameters(&format!("--workload {workload}")),
            parameters(flags)
        );
    }
}

#[test]
fn the_default_length_depends_on_the_model_alone() {
    let desk = Desk::new();
    for (flags, until) in [
        ("", 500.0),
        ("--grain 1ms --engine undo --threads 3", 500.0),
        ("--lps 1000 --mean 3", 3000.0),
    ] {
        let report = desk.json(&format!("phold --wall-limit 0.01 {flags}"));
        assert_eq!(report["until"], until, "{flags}");
        assert_eq!(report["stop_reason"], "wall-limit");
    }
    assert_eq!(
        desk.json("phold --population 0")["stop_reason"],
        "exhausted"
    );
}

#[test]
fn auto_is_suggested_for_events_that_are_too_short() {
    let desk = Desk::new();
    for (flags, suggested) in [
        ("--grain 0 --engine undo", true),
        ("--grain 0 --engine time-warp", true),
        ("--grain 2\u{b5}s --engine undo", false),
        ("--grain 0 --engine sequential", false),
        ("--grain 0 --engine auto", false),
    ] {
        let ran = desk.xwarp(&format!("phold --lps 16 --until 5 {flags}"));
        assert_eq!(ran.fact("stop reason"), "until 5");
        assert_eq!(ran.stderr.contains("--engine auto"), suggested, "{flags}");
    }
}

#[test]
fn too_many_pending_events_fail_the_run() {
    let ran = Desk::new().xwarp(&format!("{SMALL} --max-pending 10"));
    ran.assert_fails(1, "--max-pending");
}

#[test]
fn without_speculation_nothing_is_undone() {
    let desk = Desk::new();
    let expected = desk.json(&format!("{SMALL} --engine sequential"));
    for (flags, engine) in [("", "auto"), ("--engine conservative", "conservative")] {
        let report = desk.json(&format!("{SMALL} --threads 2 --no-speculation {flags}"));
        assert_eq!(report["digest"], expected["digest"]);
        assert_eq!(report["engine"], engine);
        assert_eq!(sum(&report["workers"], "speculated"), 0);
    }
}

#[test]
fn events_that_cross_between_workers_are_counted() {
    let desk = Desk::new();
    let line = |remote| {
        format!(
            "phold --lps 2 --lookahead 1 --remote {remote} --until 50 --engine conservative --threads 2"
        )
    };
    let report = desk.json(&line(1));
    let crossed = report["crossed"].as_u64().unwrap();
    assert!(
        crossed > 0 && crossed <= sum(&report["workers"], "remote_sends"),
        "{report}"
    );
    assert_eq!(crossed, sum(&report["workers"], "crossed"));
    assert!(report["moved_lps"].is_u64() && report["ragged"] == false);
    let ran = desk.xwarp(&line(0));
    assert!(
        ran.fact("crossed")
            .starts_with("0 events between workers (0.0%); ")
    );
}
