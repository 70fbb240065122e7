//! The lead times with their intervals, against queueing theory.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;

use crate::{Estimate, LEVEL, REPLICATIONS, line};

const SIMULATED: RGBColor = RGBColor(0x00, 0x72, 0xb2);
const THEORY: RGBColor = RGBColor(0x88, 0x88, 0x88);

pub fn draw(path: &Path, lead_times: &[(f64, Estimate)]) -> Result<(), Box<dyn Error>> {
    let (slowest, fastest) = (lead_times[0].0, lead_times[lead_times.len() - 1].0);
    let top = lead_times
        .iter()
        .map(|(_, time)| time.high)
        .fold(0.0, f64::max);

    let page = SVGBackend::new(path, (720, 440)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption(
            "Lead time by the speed of the bottleneck",
            ("sans-serif", 24),
        )
        .margin(16)
        .x_label_area_size(48)
        .y_label_area_size(60)
        .build_cartesian_2d(slowest - 0.4..fastest + 0.4, 0.0..1.1 * top)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style(("sans-serif", 16))
        .x_desc("jobs an hour at the bottleneck")
        .y_desc("mean lead time, hours")
        .draw()?;

    let rates = (0..=100).map(|step| slowest + (fastest - slowest) * f64::from(step) / 100.0);
    let theory = rates.map(|rate| (rate, line(rate).predicted_lead_time()));
    chart
        .draw_series(LineSeries::new(theory, THEORY))?
        .label("queueing theory")
        .legend(|(x, y)| PathElement::new([(x, y), (x + 20, y)], THEORY));
    let style = SIMULATED.filled().stroke_width(2);
    let bar = |(rate, time): &(f64, Estimate)| {
        PathElement::new([(*rate, time.low), (*rate, time.high)], style)
    };
    let dot = |(rate, time): &(f64, Estimate)| Circle::new((*rate, time.mean), 3, style);
    chart.draw_series(lead_times.iter().map(bar))?;
    let percent = 100.0 * LEVEL;
    chart
        .draw_series(lead_times.iter().map(dot))?
        .label(format!(
            "mean of {REPLICATIONS} runs, with its {percent}% interval"
        ))
        .legend(move |(x, y)| Circle::new((x + 10, y), 3, style));
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 16))
        .background_style(WHITE)
        .draw()?;
    Ok(page.present()?)
}
