//! The fate of `htm`'s transactions, as a stacked bar for each of its rows.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;
use xwarp::{Engine, HtmStats};

use super::super::row::Results;
use super::{COLOURS, GRID, LEGEND, empty_page, legend, page};
use crate::report::{self, CAUSES};
use crate::svg::{Area, Drawn, GREY, INK, font};
use crate::units;

const HEADING: [&str; 2] = [
    "Aborts by cause",
    "The share of the htm engine's transactions that aborted",
];
const BAR_PITCH: u32 = 28;
/// Indices into `COLOURS`, so that neighbouring causes contrast.
const FILLS: [usize; 4] = [2, 0, 3, 4];

pub fn by_cause(results: &Results) -> String {
    let rows = results
        .rows
        .iter()
        .filter(|row| row.contender.engine == Engine::Htm);
    let bars: Vec<_> = rows
        .filter_map(|row| {
            let threads = units::counted(row.contender.threads, "thread");
            Some((format!("{}, {threads}", row.case), row.htm?))
        })
        .collect();
    if bars.is_empty() {
        let reason = if results.machine.rtm.is_working() {
            "the htm engine has no row".into()
        } else {
            results.machine.rtm.to_string()
        };
        return empty_page(results, HEADING, &reason);
    }
    let height = LEGEND + BAR_PITCH * bars.len() as u32 + 60;
    page(results, HEADING, height, |area| {
        legend(
            area,
            &CAUSES.map(|cause| cause.replace('_', " ")),
            |cause, (x, y)| {
                area.draw(&Rectangle::new(
                    [(x - 8, y - 7), (x + 10, y + 7)],
                    fill(cause),
                ))
            },
        )?;
        draw_bars(&area.margin(LEGEND, 0, 0, 0), &bars)
    })
}

fn fill(cause: usize) -> ShapeStyle {
    COLOURS[FILLS[cause]].filled()
}

fn tried(htm: &HtmStats) -> u64 {
    htm.commits + htm.aborts.total()
}

fn share(aborts: u64, htm: &HtmStats) -> f64 {
    aborts as f64 / tried(htm).max(1) as f64
}

fn draw_bars(area: &Area<'_>, bars: &[(String, HtmStats)]) -> Drawn {
    let aborted = |htm: &HtmStats| share(htm.aborts.total(), htm);
    let right = bars
        .iter()
        .fold(0.05, |most, (_, htm)| aborted(htm).max(most));
    let longest_label = bars
        .iter()
        .fold(0, |most, (label, _)| label.len().max(most));
    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .margin_left(36 + 13 * longest_label as u32 / 2)
        .margin_right(170)
        .x_label_area_size(32)
        .build_cartesian_2d(0.0..right, 0.0..bars.len() as f64)?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .x_labels(6)
        .x_label_formatter(&|share| format!("{:.0}%", 100.0 * share))
        .bold_line_style(GRID)
        .axis_style(GREY)
        .label_style(font(15, GREY, HPos::Center))
        .draw()?;
    let plot = chart.plotting_area();
    for (index, (label, htm)) in bars.iter().enumerate() {
        let y = (bars.len() - index) as f64 - 0.5;
        let mut x = 0.0;
        for (cause, (_, aborts)) in report::by_cause(htm.aborts).into_iter().enumerate() {
            let start = x;
            x += share(aborts, htm);
            plot.draw(&Rectangle::new(
                [(start, y + 0.33), (x, y - 0.33)],
                fill(cause),
            ))?;
        }
        let total = match tried(htm) {
            0 => "no transactions".into(),
            tried => format!(
                "{} of {}",
                units::percent(aborted(htm)),
                units::count(tried)
            ),
        };
        let label = Text::new(label.clone(), (-10, 0), font(16, INK, HPos::Right));
        let total = Text::new(total, (8, 0), font(15, GREY, HPos::Left));
        plot.draw(&(EmptyElement::at((0.0, y)) + label))?;
        plot.draw(&(EmptyElement::at((x, y)) + total))?;
    }
    Ok(())
}
