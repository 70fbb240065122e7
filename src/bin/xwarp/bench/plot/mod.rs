//! The comparison as pictures.

mod aborts;
mod speedup;

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::Render;
use super::row::Results;
use crate::svg::{self, Area, Drawn, GREY, INK, MARGIN, font};
use crate::units;

pub const FILES: [(&str, Render); 3] = [
    ("speedup-by-grain.svg", speedup::by_grain),
    ("speedup-by-threads.svg", speedup::by_threads),
    ("aborts-by-cause.svg", aborts::by_cause),
];

const WIDTH: u32 = 920;
const LEGEND: u32 = 32;
const GRID: RGBColor = RGBColor(0xe4, 0xe4, 0xe4);

/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x56, 0xb4, 0xe9),
];

/// A page whose heading says what is shown, and on which machine it was measured.
fn page(
    results: &Results,
    [title, explanation]: [&str; 2],
    height: u32,
    body: impl FnOnce(&Area<'_>) -> Drawn,
) -> String {
    let machine = &results.machine;
    let cpus = units::counted(machine.cpus, "usable CPU");
    let setting = format!("{}, {cpus}; {}", machine.cpu, machine.rtm);
    svg::page([title, explanation, &setting], (WIDTH, height), body)
}

/// A page with a sentence in place of the plot.
fn empty_page(results: &Results, heading: [&str; 2], reason: &str) -> String {
    page(results, heading, 110, |area| {
        let text = format!("Nothing was measured: {reason}.");
        area.draw_text(&text, &font(20, GREY, HPos::Center), (WIDTH as i32 / 2, 48))
    })
}

/// Draws one line of labels. `key` draws the symbol of each, given its index and its centre.
fn legend(area: &Area<'_>, labels: &[String], key: impl Fn(usize, (i32, i32)) -> Drawn) -> Drawn {
    let (mut x, y) = (MARGIN, LEGEND as i32 / 2);
    for (index, label) in labels.iter().enumerate() {
        key(index, (x + 12, y))?;
        area.draw_text(label, &font(17, INK, HPos::Left), (x + 30, y))?;
        x += 56 + 7 * label.len() as i32;
    }
    Ok(())
}
