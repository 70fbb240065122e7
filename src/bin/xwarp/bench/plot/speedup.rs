//! Speedup as a line for each engine, in a panel for each setting.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;
use xwarp::Engine;

use super::super::plan::distinct;
use super::super::row::{Results, Row};
use super::{COLOURS, GRID, LEGEND, empty_page, legend, page};
use crate::svg::{Area, Drawn, GREY, INK, font};
use crate::units;

const PANEL_HEIGHT: u32 = 340;

/// The quantity along the bottom. Its values are evenly spaced, since a grain may be zero.
struct Axis {
    title: &'static str,
    name: &'static str,
    /// A row's place in the order of values, and its label.
    value: fn(&Row) -> (u128, String),
    /// The title of the panel that a row belongs in.
    panel: fn(&Row) -> String,
}

pub fn by_grain(results: &Results) -> String {
    let axis = Axis {
        title: "Speedup by grain",
        name: "grain (length of an event)",
        value: |row| (row.case.grain.as_nanos(), units::duration(row.case.grain)),
        panel: |row| {
            let threads = units::counted(row.contender.threads, "thread");
            format!("{}, {threads}", row.case.model_name())
        },
    };
    render(results, &axis)
}

pub fn by_threads(results: &Results) -> String {
    let axis = Axis {
        title: "Speedup by threads",
        name: "threads",
        value: |row| {
            (
                row.contender.threads as u128,
                row.contender.threads.to_string(),
            )
        },
        panel: |row| row.case.to_string(),
    };
    render(results, &axis)
}

struct Panel<'r> {
    title: String,
    /// In the order of `values`.
    rows: Vec<&'r Row>,
    values: Vec<(u128, String)>,
}

/// Panels with one value show no trend, so they are kept only if there are no others.
fn panels<'r>(results: &'r Results, axis: &Axis) -> Vec<Panel<'r>> {
    let parallel = || {
        results
            .rows
            .iter()
            .filter(|row| row.contender.engine != Engine::Sequential)
    };
    let panel = |title: String| {
        let mut rows: Vec<_> = parallel()
            .filter(|row| (axis.panel)(row) == title)
            .collect();
        rows.sort_by_key(|row| (axis.value)(row));
        let values = distinct(rows.iter().map(|row| (axis.value)(row)));
        Panel {
            title,
            rows,
            values,
        }
    };
    let mut panels: Vec<_> = distinct(parallel().map(axis.panel))
        .into_iter()
        .map(panel)
        .collect();
    if panels.iter().any(|panel| panel.values.len() > 1) {
        panels.retain(|panel| panel.values.len() > 1);
    }
    panels
}

fn render(results: &Results, axis: &Axis) -> String {
    let explanation = format!(
        "Committed events per second over those of sequential (dashed): median and range of {} of runs",
        units::counted(results.repeats.into(), "pair")
    );
    let heading = [axis.title, &explanation];
    let panels = panels(results, axis);
    if panels.is_empty() {
        return empty_page(results, heading, "no parallel engine ran");
    }
    let rows = || panels.iter().flat_map(|panel| &panel.rows);
    let engines = distinct(rows().map(|row| row.contender.engine));
    let top = 1.08 * rows().fold(1.0, |top, row| row.speedup.most.max(top));
    let grid = (panels.len().div_ceil(2), panels.len().min(2));
    page(
        results,
        heading,
        LEGEND + PANEL_HEIGHT * grid.0 as u32,
        |area| {
            let names: Vec<_> = engines.iter().map(Engine::to_string).collect();
            legend(area, &names, |index, (x, y)| {
                let stroke = colour(engines[index]).stroke_width(2);
                area.draw(&PathElement::new([(x - 12, y), (x + 12, y)], stroke))?;
                area.draw(&marker(engines[index], (x, y)))
            })?;
            let cells = area.margin(LEGEND, 0, 8, 8).split_evenly(grid);
            std::iter::zip(&panels, cells)
                .try_for_each(|(panel, cell)| panel.draw(&cell, axis, &engines, top))
        },
    )
}

impl Panel<'_> {
    fn draw(&self, area: &Area<'_>, axis: &Axis, engines: &[Engine], top: f64) -> Drawn {
        let (left, right) = (-0.4, self.values.len() as f64 - 0.6);
        let mut chart = ChartBuilder::on(area)
            .margin(12)
            .margin_top(38)
            .x_label_area_size(48)
            .y_label_area_size(52)
            .build_cartesian_2d(left..right, 0.0..top)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .x_labels(0)
            .y_labels(8)
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GREY)
            .label_style(font(15, GREY, HPos::Center))
            .x_desc(axis.name)
            .y_desc("speedup")
            .draw()?;
        let plot = chart.plotting_area();
        let text = |text: &str, at, down, style| {
            plot.draw(&(EmptyElement::at(at) + Text::new(text.to_owned(), (0, down), style)))
        };
        text(&self.title, (left, top), -16, font(18, INK, HPos::Left))?;
        for (place, (_, label)) in self.values.iter().enumerate() {
            text(label, (place as f64, 0.0), 15, font(15, GREY, HPos::Center))?;
        }
        chart.draw_series(DashedLineSeries::new(
            [(left, 1.0), (right, 1.0)],
            6,
            5,
            GREY.into(),
        ))?;

        for (index, &engine) in engines.iter().enumerate() {
            // Side by side, so that one engine's range does not hide another's.
            let shift = (index as f64 - (engines.len() - 1) as f64 / 2.0) * (right - left) / 70.0;
            let rows = self
                .rows
                .iter()
                .filter(|row| row.contender.engine == engine);
            let points = rows.map(|row| {
                let place = self
                    .values
                    .partition_point(|value| *value < (axis.value)(row));
                (place as f64 + shift, row.speedup)
            });
            let medians = points.clone().map(|(x, speedup)| (x, speedup.median));
            chart.draw_series(points.map(|(x, speedup)| {
                PathElement::new(
                    [(x, speedup.least), (x, speedup.most)],
                    colour(engine).mix(0.7),
                )
            }))?;
            chart.draw_series(LineSeries::new(
                medians.clone(),
                colour(engine).stroke_width(2),
            ))?;
            chart.draw_series(medians.map(|at| EmptyElement::at(at) + marker(engine, (0, 0))))?;
        }
        Ok(())
    }
}

/// Each engine has the same colour and shape in every plot.
fn look(engine: Engine) -> usize {
    let parallel = Engine::ALL
        .iter()
        .filter(|&&other| other != Engine::Sequential);
    parallel.take_while(|&&other| other != engine).count()
}

fn colour(engine: Engine) -> RGBColor {
    COLOURS[look(engine) % COLOURS.len()]
}

fn marker(engine: Engine, (x, y): (i32, i32)) -> Polygon<(i32, i32)> {
    const SHAPES: [&[(i32, i32)]; 6] = [
        &[
            (-2, -5),
            (2, -5),
            (5, -2),
            (5, 2),
            (2, 5),
            (-2, 5),
            (-5, 2),
            (-5, -2),
        ],
        &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
        &[(0, -6), (5, 4), (-5, 4)],
        &[(0, -6), (5, 0), (0, 6), (-5, 0)],
        &[(0, 6), (5, -4), (-5, -4)],
        &[(6, 0), (-4, 5), (-4, -5)],
    ];
    let corners = SHAPES[look(engine) % SHAPES.len()].iter();
    let corners: Vec<_> = corners.map(|(dx, dy)| (x + dx, y + dy)).collect();
    Polygon::new(corners, colour(engine).filled())
}
