//! Text in aligned columns.

/// Each is a label and what there is to say about it.
pub type Facts = Vec<(&'static str, String)>;

/// Lays out `rows` under `header`. The first `labels` columns align left, the others right.
pub fn table(header: &[&str], labels: usize, rows: impl Iterator<Item = Vec<String>>) -> String {
    let header = header.iter().map(|&name| name.to_owned()).collect();
    let rows: Vec<Vec<String>> = std::iter::once(header).chain(rows).collect();
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|column| rows.iter().fold(0, |most, row| most.max(row[column].len())))
        .collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate();
        let cells = cells.map(|(column, (cell, &width))| {
            if column < labels {
                format!("{cell:<width$}")
            } else {
                format!("{cell:>width$}")
            }
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// Lays out one labelled fact a line.
pub fn facts(facts: &[(&str, String)]) -> String {
    let width = facts
        .iter()
        .fold(0, |most, (label, _)| most.max(label.len()));
    let lines = facts
        .iter()
        .map(|(label, fact)| format!("{label:<width$}  {fact}"));
    lines.collect::<Vec<_>>().join("\n")
}
