//! Bad flags get one message that names them, and exit code 2.

use crate::support::Desk;

#[test]
fn a_bad_value_names_its_flag() {
    let desk = Desk::new();
    let counts = ["-1", "NaN", "1.5", "99999999999999999999"].as_slice();
    let reals = ["-1", "-0.5", "NaN", "many"].as_slice();
    for (command, flags, values) in [
        (
            "phold",
            "--lps --population --threads --seed --state-bytes --hot-lps",
            counts,
        ),
        ("phold", "--fan-out --buffers --max-pending", counts),
        (
            "phold",
            "--remote --mean --lookahead --hot-share --until --wall-limit --grain",
            reals,
        ),
        (
            "phold",
            "--lps --threads --mean --engine --workload",
            &["0"],
        ),
        (
            "phold",
            "--lps --threads --remote --lookahead --hot-lps",
            &["9999999999"],
        ),
        ("phold", "--until", &["-inf"]),
        ("phold", "--grain", &["2", "-1us", "NaNus", "1e30s"]),
        ("tcar", "--width --height --robots --preset", &["0", "-1"]),
        ("tcar", "--mean-stay --least-stay --lookahead-share", reals),
        (
            "bench",
            "--workloads --engines --threads --repeats --seconds",
            &["0", "-1", "NaN"],
        ),
        ("bench", "--grains --state-bytes", &["0,-1", "0,"]),
    ] {
        for flag in flags.split(' ') {
            for value in values {
                desk.xwarp(&format!("{command} {flag} {value}"))
                    .assert_fails(2, flag);
            }
        }
    }
}

#[test]
fn flags_that_clash_are_refused_with_the_reason() {
    let desk = Desk::new();
    for (line, reason) in [
        ("phold --resume x --seed 1", "restores the seed"),
        ("phold --resume x --lps 2048", "restores its parameters"),
        ("tcar --resume x --preset thesis", "restores its parameters"),
        ("tcar --width 600 --height 600 --svg x", "--svg has a limit"),
        ("phold --no-speculation --engine undo", "speculates"),
        ("phold --no-speculation --require-rtm", "speculates"),
        ("phold --analyze --check", "spoil its times"),
        ("phold --analyze --save x --save-every 1", "in one piece"),
        ("bench --json --csv", "the same place"),
    ] {
        desk.xwarp(line).assert_fails(2, reason);
    }
    assert_eq!(desk.files(), [""; 0]);
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_says_how_to_get_it() {
    let ran = Desk::new().xwarp("phold --engine time-warp --mpi");
    ran.assert_fails(2, "--features mpi");
}

#[test]
fn help_lists_the_commands() {
    let desk = Desk::new();
    let (asked, bare) = (desk.xwarp("--help"), desk.xwarp(""));
    assert_eq!((asked.code, bare.code), (Some(0), Some(2)));
    for command in ["phold", "tcar", "bench", "doctor"] {
        let entry = format!("\n  {command} ");
        assert!(asked.stdout.contains(&entry) && bare.stderr.contains(&entry));
    }
}
