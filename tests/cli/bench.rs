//! `xwarp bench`, on runs far too short to mean anything.

use serde_json::Value;

use crate::support::Desk;

const TINY: &str = "bench --seconds 0.002 --repeats 2";

#[test]
fn without_rtm_it_says_so_and_labels_no_row_htm() {
    let desk = Desk::new();
    let ran = desk.without_rtm(&format!(
        "{TINY} --workloads zero,tcar --grains 0,2us --engines htm,time-warp --threads 1,2 \
         --json rows.json --csv rows.csv --plots plots"
    ));
    assert!(ran.fact("RTM").starts_with("not available"));
    assert!(ran.stderr.contains("htm is not measured"));
    assert!(ran.stdout.contains("\ntcar, grain 2 us\n") && !ran.stdout.contains("htm"));
    assert_eq!(ran.stdout.matches("\ntime-warp ").count(), 8);
    assert_eq!(desk.files(), ["plots", "rows.csv", "rows.json"]);

    let json: Value = desk.read("rows.json").parse().unwrap();
    assert_eq!(json["rtm_status"], "disabled");
    assert_eq!(json["cpu"], xwarp::rtm::cpu_name());
    let (rows, csv) = (json["rows"].as_array().unwrap(), desk.read("rows.csv"));
    assert_eq!((rows.len(), csv.lines().count()), (12, 13));
    assert!(csv.starts_with("workload,grain_ns,state_bytes,engine,threads,speedup,"));
    for (row, line) in rows.iter().zip(csv.lines().skip(1)) {
        assert_ne!(row["engine"], "htm");
        let speedups =
            ["speedup_min", "speedup", "speedup_max"].map(|key| row[key].as_f64().unwrap());
        assert!(speedups[0] > 0.0 && speedups.is_sorted(), "{row}");
        assert!(
            line.contains(row["digest"].as_str().unwrap()) && line.contains(",false,disabled,")
        );
    }

    for (plot, panel) in [
        ("grain", "zero, 2 threads"),
        ("threads", "tcar, grain 2 us"),
    ] {
        let svg = desk.read(&format!("plots/speedup-by-{plot}.svg"));
        assert!(svg.contains(panel) && svg.contains("time-warp") && !svg.contains("htm"));
    }
    assert!(
        desk.read("plots/aborts-by-cause.svg")
            .contains("Nothing was measured")
    );
}

#[test]
fn a_row_can_be_replayed_and_no_file_is_written_unasked() {
    let desk = Desk::new();
    let flags = "--workloads hot --grains 500ns --state-bytes 256 --engines undo --threads 2";
    let row = desk.json(&format!("{TINY} {flags}"))["rows"][1].take();
    assert_eq!(
        (row["engine"].as_str(), row["grain_ns"].as_u64()),
        (Some("undo"), Some(500))
    );
    let replay = desk.json(&format!(
        "phold --workload hot --state-bytes 256 --until {}",
        row["until"]
    ));
    assert_eq!(replay["digest"], row["digest"]);
    assert_eq!(replay["committed"], row["committed"]);
    assert_eq!(desk.files(), [""; 0]);
}
