//! The comparison for programs. JSON and CSV have the same fields.

use serde_json::{Value, json};

use super::row::{Results, Row};
use crate::report::by_cause;
use crate::units;

/// Columns are added at the end, so that the others keep their places from release to release.
const LAST_COLUMNS: [&str; 5] = [
    "rtm_emulated",
    "rtm_errata",
    "steal",
    "repeated_pairs",
    "disturbed_pairs",
];

pub fn json(results: &Results) -> String {
    let mut object = setting(results);
    object["rows"] = results.rows.iter().map(record).collect();
    format!("{object:#}")
}

/// Each line holds the setting, so that files from several machines can be joined.
pub fn csv(results: &Results) -> String {
    let setting = setting(results);
    let mut lines = Vec::new();
    for record in results.rows.iter().map(record) {
        let objects = [&record, &setting].into_iter().filter_map(Value::as_object);
        let mut fields: Vec<_> = objects.flatten().collect();
        fields.sort_by_key(|(name, _)| LAST_COLUMNS.iter().position(|last| last == name));
        let (names, cells): (Vec<_>, Vec<_>) = fields
            .into_iter()
            .map(|(name, value)| (name.as_str(), cell(value)))
            .unzip();
        if lines.is_empty() {
            lines.push(names.join(","));
        }
        lines.push(cells.join(","));
    }
    lines.join("\n")
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.contains([',', '"', '\n']) => {
            format!("\"{}\"", text.replace('"', "\"\""))
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn setting(results: &Results) -> Value {
    let mut object = results.machine.json();
    object["repeats"] = results.repeats.into();
    object
}

fn record(row: &Row) -> Value {
    let mut object = json!({
        "workload": row.case.subject.to_string(),
        "grain_ns": row.case.grain.as_nanos() as u64,
        "state_bytes": row.case.state_bytes,
        "engine": row.contender.engine.name(),
        "threads": row.contender.threads,
        "speedup": row.speedup.median,
        "speedup_min": row.speedup.least,
        "speedup_max": row.speedup.most,
        "events_per_second": row.rate,
        "sequential_events_per_second": row.sequential_rate,
        "efficiency": row.efficiency,
        "transaction_share": row.transaction_share,
        "until": row.until,
        "committed": row.events,
        "digest": units::digest(row.digest),
        "steal": row.steal.worst,
        "repeated_pairs": row.steal.repeated,
        "disturbed_pairs": row.steal.disturbed,
        "htm_commits": row.htm.map(|htm| htm.commits),
    });
    for (cause, aborts) in by_cause(row.htm.unwrap_or_default().aborts) {
        object[format!("aborts_{cause}")] = row.htm.map(|_| aborts).into();
    }
    object
}
