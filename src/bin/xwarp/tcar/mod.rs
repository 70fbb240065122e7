//! `xwarp tcar`.

mod map;

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Map, json};
use xwarp::models::{Tcar, TcarParams, TcarState};
use xwarp::{Model, Time};

use crate::built_in::{BuiltIn, Description, Findings};
use crate::failure::Result;
use crate::run::{self, Ranks, Start};
use crate::{files, units};

/// A move, and the news of it to six neighbours.
const EVENTS_PER_VISIT: f64 = 7.0;

/// About how many events run when a covered terrain is resumed: a second or two of work.
const PATROL_EVENTS: f64 = 3e5;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    run: run::Args,
    /// Draw the map of visits
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArgs,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Model (the defaults are those of --preset thesis)")]
struct ModelArgs {
    /// The settings to start from; the flags below override them
    #[arg(long, value_name = "NAME")]
    preset: Option<Preset>,
    /// Cells in a row [default: 45]
    #[arg(long, value_name = "N")]
    width: Option<usize>,
    /// Rows of cells [default: 45]
    #[arg(long, value_name = "N")]
    height: Option<usize>,
    /// Robots [default: 16]
    #[arg(long, value_name = "N")]
    robots: Option<usize>,
    /// Mean stay of a robot in a cell, in simulated seconds [default: 300]
    #[arg(long, value_name = "T")]
    mean_stay: Option<Time>,
    /// Least stay, which is the true lookahead [default: 30]
    #[arg(long, value_name = "T")]
    least_stay: Option<Time>,
    /// Share of the true lookahead that is declared to the engine, from 0 to 1 [default: 1]
    #[arg(long, value_name = "P")]
    lookahead_share: Option<f64>,
    /// How long each event spins, such as 0, 500ns, 2us or 1ms [default: 6us]
    #[arg(long, value_name = "LENGTH", value_parser = units::parse_grain, allow_hyphen_values = true)]
    grain: Option<Duration>,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum Preset {
    /// 45 x 45 cells, 16 robots that start on two opposed borders
    #[default]
    Thesis,
    /// 32 x 32 cells, 15% of them occupied
    Sparse,
    /// 32 x 32 cells, 30% of them occupied
    Dense,
}

impl ModelArgs {
    fn model(&self) -> Result<Tcar> {
        let mut p = match self.preset.unwrap_or_default() {
            Preset::Thesis => TcarParams::thesis(),
            Preset::Sparse => TcarParams::sparse(),
            Preset::Dense => TcarParams::dense(),
        };
        p.width = self.width.unwrap_or(p.width);
        p.height = self.height.unwrap_or(p.height);
        p.robots = self.robots.unwrap_or(p.robots);
        p.mean_stay = self.mean_stay.unwrap_or(p.mean_stay);
        p.least_stay = self.least_stay.unwrap_or(p.least_stay);
        p.lookahead_share = self.lookahead_share.unwrap_or(p.lookahead_share);
        p.grain = self.grain.unwrap_or(p.grain);
        Ok(Tcar::new(p)?)
    }
}

/// The thesis's preset with another grain.
pub fn thesis(grain: Duration) -> Result<Tcar> {
    let grain = Some(grain);
    ModelArgs {
        grain,
        ..ModelArgs::default()
    }
    .model()
}

pub fn main(args: &Args, ranks: &Ranks) -> Result {
    args.run.validate(args.model != ModelArgs::default())?;
    let start = match &args.run.resume {
        Some(path) => Start::resume(path, ranks)?,
        None => Start::Fresh(args.model.model()?),
    };
    let svg = args.svg.as_deref().filter(|_| ranks.is_first());
    if let Some(path) = svg {
        map::check_size(start.model())?;
        files::check_writable(path)?;
    }
    run::main(start, &args.run, ranks, |model, cells| {
        svg.map_or(Ok(()), |path| {
            files::write(path, &map::render(model, cells))
        })
    })
}

fn visited(cells: &[TcarState]) -> usize {
    cells.iter().filter(|cell| cell.visits() > 0).count()
}

/// The coverage time, or how far the robots have got.
fn coverage(cells: &[TcarState]) -> String {
    match Tcar::coverage_time(cells) {
        Some(time) => format!(
            "{} s ({} h)",
            units::time(time),
            units::number(time / 3600.0, 3)
        ),
        None => format!(
            "not reached, {} of {} visited",
            units::count(visited(cells) as u64),
            units::counted(cells.len(), "cell")
        ),
    }
}

impl BuiltIn for Tcar {
    type Residue = TcarState;

    fn residue(cell: &TcarState) -> TcarState {
        cell.clone()
    }

    fn lp_digest(cell: &TcarState) -> u64 {
        cell.digest()
    }

    fn describe(&self) -> Description {
        let p = self.params();
        Description {
            name: "tcar",
            title: format!(
                "TCAR: {} x {} cells, {}, lookahead {}",
                p.width,
                p.height,
                units::counted(p.robots, "robot"),
                units::time(self.lookahead())
            ),
            grain: p.grain,
            parameters: json!({
                "width": p.width,
                "height": p.height,
                "robots": p.robots,
                "mean_stay": p.mean_stay,
                "least_stay": p.least_stay,
                "lookahead_share": p.lookahead_share,
            }),
        }
    }

    fn findings(cells: &[TcarState]) -> Findings {
        let visits: u64 = cells.iter().map(TcarState::visits).sum();
        Findings {
            facts: vec![
                ("coverage time", coverage(cells)),
                ("visits", units::count(visits)),
            ],
            fields: Map::from_iter([
                ("coverage_time".into(), Tcar::coverage_time(cells).into()),
                ("cells_visited".into(), visited(cells).into()),
                ("visits".into(), visits.into()),
            ]),
        }
    }

    fn time_for(&self, events: f64) -> Time {
        let p = self.params();
        p.mean_stay * (events / EVENTS_PER_VISIT / p.robots as f64)
    }

    /// The model stops itself.
    fn default_length(&self) -> Time {
        Time::INFINITY
    }

    /// It stops only once, and the robots then patrol for ever.
    fn further_length(&self, cells: &[TcarState]) -> Time {
        match Tcar::coverage_time(cells) {
            Some(_) => units::round(self.time_for(PATROL_EVENTS), 1),
            None => Time::INFINITY,
        }
    }
}
