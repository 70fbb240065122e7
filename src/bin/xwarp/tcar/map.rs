//! The terrain, coloured by how often each cell was visited.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;
use xwarp::Model;
use xwarp::models::{Tcar, TcarState};

use crate::built_in::BuiltIn;
use crate::failure::{Failure, Result};
use crate::svg::{self, Area, Drawn, INK, MARGIN, font};

/// Each takes about 100 bytes of the file, and viewers give up on much more.
const MOST_CELLS: usize = 250_000;

/// The width of the terrain in pixels, unless that makes the cells too small or too large.
const WIDTH: usize = 760;
const LEGEND: i32 = 58;

const UNVISITED: RGBColor = RGBColor(0xd9, 0xd9, 0xd9);
/// From few visits to many. The lightness falls steadily, so the order survives in grey.
const RAMP: [RGBColor; 7] = [
    RGBColor(0xfd, 0xf3, 0xb0),
    RGBColor(0xc5, 0xe3, 0x98),
    RGBColor(0x7c, 0xcb, 0x9f),
    RGBColor(0x3b, 0xa8, 0xb0),
    RGBColor(0x25, 0x7d, 0xb0),
    RGBColor(0x28, 0x4f, 0x9a),
    RGBColor(0x1b, 0x23, 0x60),
];

pub fn check_size(model: &Tcar) -> Result {
    match model.lp_count() {
        ..=MOST_CELLS => Ok(()),
        cells => Err(Failure::Usage(format!(
            "--svg has a limit of {MOST_CELLS} cells, not {cells}; lower --width or --height"
        ))),
    }
}

/// Divides the counts that occur into classes of equal width, one for each colour at most.
struct Scale {
    least: u64,
    width: u64,
    classes: usize,
}

impl Scale {
    fn new(cells: &[TcarState]) -> Self {
        let counts = || {
            cells
                .iter()
                .map(TcarState::visits)
                .filter(|&visits| visits > 0)
        };
        let least = counts().min().unwrap_or(1);
        let span = counts().max().unwrap_or(1) - least + 1;
        let width = span.div_ceil(RAMP.len() as u64);
        Self {
            least,
            width,
            classes: span.div_ceil(width) as usize,
        }
    }

    fn colour(&self, visits: u64) -> RGBColor {
        visits.checked_sub(self.least).map_or(UNVISITED, |above| {
            RAMP[(above / self.width) as usize * (RAMP.len() - 1) / (self.classes - 1).max(1)]
        })
    }

    fn draw(&self, area: &Area<'_>) -> Drawn {
        let classes = (0..self.classes as u64).map(|class| self.least + class * self.width);
        for (index, first) in std::iter::once(0).chain(classes).enumerate() {
            let label = match first {
                0 => "never".into(),
                _ if self.width == 1 => first.to_string(),
                _ => format!("{first}-{}", first + self.width - 1),
            };
            let x = MARGIN + 90 * index as i32;
            area.draw(&Rectangle::new(
                [(x, 4), (x + 88, 20)],
                self.colour(first).filled(),
            ))?;
            area.draw_text(&label, &font(16, INK, HPos::Center), (x + 44, 33))?;
        }
        Ok(())
    }
}

pub fn render(model: &Tcar, cells: &[TcarState]) -> String {
    let (terrain, scale) = (model.terrain(), Scale::new(cells));
    // A hexagon is `2 * across` wide and `4 * down` high, in whole pixels so that edges meet.
    let across = (WIDTH / (2 * terrain.width().max(terrain.height()) + 1)).clamp(2, 28) as i32;
    let down = (f64::from(across) / 3f64.sqrt()).round() as i32;
    let width = (across * (2 * terrain.width() as i32 + 1)).max(WIDTH as i32 - 30) + 2 * MARGIN;
    let height = LEGEND + down * (3 * terrain.height() as i32 + 1) + MARGIN;

    let coverage = format!("Coverage time: {}", super::coverage(cells));
    let heading = ["Visits to each cell", &model.describe().title, &coverage];
    svg::page(heading, (width as u32, height as u32), |area| {
        scale.draw(area)?;
        cells.iter().enumerate().try_for_each(|(lp, cell)| {
            let (column, row) = terrain.position(lp);
            let x = MARGIN + across * (2 * column + row % 2 + 1) as i32;
            let y = LEGEND + down * (3 * row + 2) as i32;
            let corners = [(0, -2), (1, -1), (1, 1), (0, 2), (-1, 1), (-1, -1)]
                .map(|(dx, dy)| (x + dx * across, y + dy * down));
            area.draw(&Polygon::new(corners, scale.colour(cell.visits()).filled()))
        })
    })
}
