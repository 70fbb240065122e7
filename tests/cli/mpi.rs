//! `--mpi`, with all ranks on this machine.

use crate::support::{Desk, Ran, XWARP, result};

fn mpirun(desk: &Desk, ranks: usize, line: &str) -> Ran {
    let options = format!(
        "--allow-run-as-root --oversubscribe --mca btl self,vader --timeout 120 -np {ranks}"
    );
    let mut command = desk.command("mpirun", &options);
    Ran::of(
        command
            .arg(XWARP)
            .args(line.split_whitespace())
            .arg("--mpi"),
    )
}

#[test]
fn any_ranks_and_threads_give_the_sequential_result() {
    let desk = Desk::new();
    let model = "phold --workload zero --lps 50 --remote 0.5 --grain 0 --until 10";
    let expected = desk.json(&format!("{model} --engine sequential"));
    for ranks in 1..=4 {
        for (threads, flags) in [(1, ""), (2, "--engine time-warp --threads 2")] {
            let report = mpirun(&desk, ranks, &format!("{model} {flags} --json")).json();
            assert_eq!(result(&report), result(&expected), "{ranks} x {threads}");
            assert_eq!(report["committed"], expected["committed"]);
            assert_eq!(report["engine"], "time-warp");
            assert_eq!(report["ranks"], ranks);
            assert_eq!(report["threads"], ranks * threads);
        }
    }
}

#[test]
fn more_ranks_than_lps_give_the_sequential_result() {
    let desk = Desk::new();
    for model in [
        "phold --lps 2 --buffers 2 --until 30",
        "tcar --width 3 --height 1 --robots 1",
    ] {
        let expected = desk.json(&format!("{model} --engine sequential"));
        let ran = mpirun(&desk, 4, model);
        assert_eq!(ran.fact("digest"), expected["digest"], "{model}");
        assert_eq!(ran.stdout.matches("digest").count(), 1);
    }
}

#[test]
fn one_rank_tells_the_error() {
    let desk = Desk::new();
    for (line, code, words) in [
        ("phold --engine undo", 2, "only time-warp"),
        ("phold --save s", 2, "a rank has only its own"),
        ("phold --resume s", 2, "a rank has only its own"),
        ("phold --check", 2, "--check"),
        ("phold --lps many", 2, "--lps"),
        ("phold --max-pending 1", 1, "--max-pending"),
        ("tcar --svg missing/map.svg", 1, "cannot write"),
    ] {
        mpirun(&desk, 2, &format!("{line} --wall-limit 5")).assert_fails(code, words);
    }
}
