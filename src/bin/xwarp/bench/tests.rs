//! The side of the comparison that needs RTM, on made-up rows.

use std::time::Duration;

use clap::Parser;
use xwarp::rtm::Status;
use xwarp::{Engine, HtmStats};

use super::plan::{self, Plan};
use super::row::{Results, Row};
use super::trial::Trial;
use super::{plot, records, text};
use crate::doctor::Machine;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    plan: plan::Args,
}

fn machine(rtm: Status, cpus: usize) -> Machine {
    let cpu = "Made-up \"CPU\", <rev 1>".into();
    Machine { cpu, cpus, rtm }
}

fn default_plan(machine: &Machine) -> Plan {
    Plan::new(&Flags::parse_from(["bench"]).plan, machine).unwrap()
}

/// The default comparison, in which each engine is twice as fast as `sequential`.
fn made_up_results() -> Results {
    let machine = machine(Status::Working, 2);
    let mut stats = HtmStats::default();
    stats.commits = 600;
    (stats.aborts.too_early, stats.aborts.conflict) = (250, 100);
    (stats.aborts.capacity, stats.aborts.other) = (30, 20);
    let mut rows = Vec::new();
    for comparison in default_plan(&machine).comparisons {
        rows.extend(comparison.contenders.iter().map(|&contender| {
            let trial = |seconds| Trial {
                committed: 1600,
                executed: 2000,
                wall: Duration::from_secs(seconds),
                htm: (contender.engine == Engine::Htm).then_some(stats),
                ..Trial::default()
            };
            Row::new(comparison.case, contender, 1.0, &[(trial(2), trial(1)); 5])
        }));
    }
    Results {
        machine,
        repeats: 5,
        rows,
    }
}

#[test]
fn the_default_plan_takes_about_a_minute_and_has_htm_only_with_rtm() {
    for (rtm, cpus) in [
        (Status::Working, 2),
        (Status::Working, 8),
        (Status::Absent, 2),
    ] {
        let plan = default_plan(&machine(rtm, cpus));
        assert!(
            (40..100).contains(&plan.length().as_secs()),
            "{:?}",
            plan.length()
        );
        for comparison in plan.comparisons {
            let has_htm = comparison
                .contenders
                .iter()
                .any(|one| one.engine == Engine::Htm);
            assert_eq!(has_htm, rtm.is_working());
        }
    }
}

#[test]
fn tables_show_the_share_in_transactions() {
    let rows = made_up_results().rows;
    let table = text::case(rows[0].case, &rows[..3]);
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    let lines: Vec<_> = table.lines().map(words).collect();
    assert_eq!(
        lines[4..],
        [
            "htm 2 1,600 2.00 2.00-2.00 80.0% 37.5%",
            "undo 2 1,600 2.00 2.00-2.00 80.0% -"
        ]
    );
}

#[test]
fn records_hold_the_aborts_and_the_machine() {
    let results = made_up_results();
    let json: serde_json::Value = records::json(&results).parse().unwrap();
    assert_eq!(json["rtm"], true);
    assert_eq!(json["rows"][1]["aborts_conflict"], 500);
    assert_eq!(json["rows"][1]["disturbed_pairs"], 0);
    assert!(json["rows"][2]["aborts_conflict"].is_null());
    let csv = records::csv(&results);
    assert!(csv.contains(",cpus,version,repeats,rtm_emulated,rtm_errata,steal,"));
    let htm = csv.lines().nth(2).unwrap();
    let expected = r#",3000,1250,500,150,100,true,working,"Made-up ""CPU"", <rev 1>",2,"#;
    assert!(
        htm.starts_with("fine,0,0,htm,2,") && htm.contains(expected),
        "{htm}"
    );
}

#[test]
fn plots_show_htm_and_its_aborts() {
    let results = made_up_results();
    let [by_grain, by_threads, aborts] = plot::FILES.map(|(_, render)| render(&results));
    let labelled = |svg: &str, label: &str| svg.lines().filter(|line| *line == label).count();
    assert_eq!(labelled(&by_grain, "htm"), 1);
    assert_eq!(labelled(&by_grain, "zero, 2 threads"), 1);
    assert_eq!(labelled(&by_grain, "zero, 1 thread"), 0);
    assert_eq!(labelled(&by_threads, "zero, grain 2 us"), 1);
    assert_eq!(labelled(&aborts, "fine, grain 500 ns, 2 threads"), 1);
    assert_eq!(labelled(&aborts, "40.0% of 5,000"), 10);
    assert!(aborts.contains("&lt;rev 1&gt;"));
}
