//! `--save` and `--resume`.

use crate::support::{Desk, result};

#[test]
fn a_resumed_run_equals_an_unbroken_one() {
    let desk = Desk::new();
    for (command, model, half, end) in [
        ("phold", "--lps 50", 10, 20),
        ("phold", "--lps 50 --buffers 2", 10, 20),
        ("tcar", "--width 12 --height 9", 1000, 2000),
    ] {
        let fresh = format!("{command} {model} --grain 0 --seed 7");
        let unbroken = desk.json(&format!("{fresh} --until {end} --engine sequential"));
        desk.json(&format!("{fresh} --until {half} --engine undo --save half"));
        let resumed = desk.json(&format!(
            "{command} --resume half --until {end} --engine time-warp"
        ));
        assert_eq!(result(&resumed), result(&unbroken), "{fresh}");
        assert_eq!(resumed["seed"], 7);
        assert_eq!(resumed["parameters"], unbroken["parameters"]);
    }
    assert_eq!(desk.files(), ["half"]);
}

#[test]
fn without_until_a_resumed_run_goes_one_default_length_further() {
    let desk = Desk::new();
    desk.json("phold --lps 100 --lookahead 1 --until 8 --save s");
    assert_eq!(
        desk.json("phold --resume s --wall-limit 0")["until"],
        10_007.0
    );
    let ran = desk.xwarp("phold --resume s --until 3");
    assert!(ran.fact("committed").starts_with("0 ") && ran.stderr.contains("already at time 7"));
}

#[test]
fn unwritable_paths_are_found_before_the_run() {
    let desk = Desk::new();
    for line in [
        "phold --until inf --wall-limit 5 --save missing/s",
        "phold --until inf --wall-limit 5 --save .",
        "tcar --svg missing/map.svg",
        "bench --csv missing/rows.csv",
    ] {
        desk.xwarp(line).assert_fails(1, "cannot write");
    }
}

#[test]
fn the_wrong_file_is_refused() {
    let desk = Desk::new();
    desk.write("text", "no snapshot at all");
    desk.json("tcar --until 0 --save robots");
    for (file, reason) in [
        ("missing", "snapshot missing"),
        ("text", "not an xwarp snapshot"),
        ("robots", "holds the model \"tcar\""),
    ] {
        desk.xwarp(&format!("phold --resume {file}"))
            .assert_fails(1, reason);
    }
}

#[test]
fn a_failed_run_leaves_the_files_alone() {
    let desk = Desk::new();
    desk.write("old", "as it was");
    for file in ["old", "new"] {
        let ran = desk.xwarp(&format!("phold --max-pending 1 --save {file}"));
        ran.assert_fails(1, "--max-pending");
    }
    assert_eq!(desk.files(), ["old"]);
    assert_eq!(desk.read("old"), "as it was");
}
