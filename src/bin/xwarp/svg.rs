//! What all pictures share: a white page with a heading, and the styles of text.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub const INK: RGBColor = RGBColor(0x22, 0x22, 0x22);
pub const GREY: RGBColor = RGBColor(0x66, 0x66, 0x66);
pub const MARGIN: i32 = 24;
const HEADING: u32 = 92;

/// Text whose anchor is half way up, at the given end.
pub fn font(size: u32, colour: RGBColor, end: HPos) -> TextStyle<'static> {
    let font = ("sans-serif", size).into_font();
    font.color(&colour).pos(Pos::new(end, VPos::Center))
}

/// An SVG document with a title and two lines of small print, above a body of the given size.
pub fn page(
    [title, first, second]: [&str; 3],
    (width, height): (u32, u32),
    body: impl FnOnce(&Area<'_>) -> Drawn,
) -> String {
    let mut svg = String::new();
    let draw = |page: Area<'_>| {
        page.fill(&WHITE)?;
        page.draw_text(title, &font(26, INK, HPos::Left), (MARGIN, 30))?;
        page.draw_text(first, &font(16, GREY, HPos::Left), (MARGIN, 56))?;
        page.draw_text(second, &font(16, GREY, HPos::Left), (MARGIN, 75))?;
        body(&page.margin(HEADING, 0, 0, 0))?;
        page.present()
    };
    draw(SVGBackend::with_string(&mut svg, (width, HEADING + height)).into_drawing_area())
        .expect("drawing into a string does no I/O");
    svg
}
