//! The comparison for people.

use super::case::Case;
use super::plan::Plan;
use super::row::Row;
use super::steal::TOLERATED;
use crate::doctor::Machine;
use crate::table::{facts, table};
use crate::units;

const FOOT: &str = "
Every run gave the digest of sequential.
Speedup is the median over the pairs, and spread their least and greatest.
The sequential rows hold that engine against itself, so they show the noise.";

pub fn head(machine: &Machine, plan: &Plan) -> String {
    let mut lines = machine.facts();
    let pairs = units::counted(plan.repeats.into(), "pair");
    let seconds = units::round(plan.length().as_secs_f64(), 2);
    lines.extend([
        (
            "each row",
            format!("{pairs} of runs, in alternation with sequential"),
        ),
        ("will take", format!("about {seconds} s")),
    ]);
    facts(&lines)
}

pub fn case(case: Case, rows: &[Row]) -> String {
    let header = [
        "engine",
        "threads",
        "  events/s",
        "speedup",
        "spread",
        "efficiency",
        "in transactions",
    ];
    let rows = rows.iter().map(|row| {
        vec![
            row.contender.engine.to_string(),
            row.contender.threads.to_string(),
            units::rate(row.rate),
            format!("{}{:.2}", mark(row), row.speedup.median),
            format!("{:.2}-{:.2}", row.speedup.least, row.speedup.most),
            units::percent(row.efficiency),
            row.htm
                .map_or("-".into(), |_| units::percent(row.transaction_share)),
        ]
    });
    format!("\n{case}\n{}", table(&header, 1, rows))
}

fn mark(row: &Row) -> &'static str {
    if row.steal.disturbed > 0 { "*" } else { "" }
}

pub fn foot(rows: &[Row]) -> String {
    let mut foot = FOOT.to_owned();
    let repeated: u32 = rows.iter().map(|row| row.steal.repeated).sum();
    if repeated > 0 {
        foot += &format!(
            "\nThe hypervisor took over {:.0}% of the CPU time from some pairs, which cost {}.",
            100.0 * TOLERATED,
            units::counted(repeated as usize, "repeat")
        );
    }
    if rows.iter().any(|row| row.steal.disturbed > 0) {
        foot += "\n* No try of some pair was clean, so this figure is not to be trusted.";
    }
    foot
}

/// The warning for a row that has pairs of which no try was clean.
pub fn disturbance(row: &Row) -> Option<String> {
    (row.steal.disturbed > 0).then(|| {
        format!(
            "{}, {}: no clean try of {}, as the hypervisor took up to {} of the CPU time; \
             measure again later",
            row.case,
            row.contender,
            units::counted(row.steal.disturbed as usize, "pair"),
            units::percent(row.steal.worst)
        )
    })
}
