//! The flags that every model's command has.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use xwarp::{Config, Engine, Time};

use crate::units;

pub const DEFAULT_SEED: u64 = 1;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Run")]
pub struct Args {
    /// The engine; all give the same result [default: htm, or share-everything without RTM]
    #[arg(long, value_name = "NAME", value_parser = engine_parser())]
    pub engine: Option<Engine>,
    /// Worker threads [default: one for each usable CPU]
    #[arg(long, value_name = "N", value_parser = units::parse_threads)]
    pub threads: Option<usize>,
    /// The seed of the random streams [default: 1]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Run the events before this simulated time, or inf [default: set by the model]
    #[arg(long, value_name = "T", value_parser = units::parse_time)]
    pub until: Option<Time>,
    /// End early after this much real time, such as 30, 500ms or 5min
    #[arg(long, value_name = "LENGTH", value_parser = units::parse_seconds, allow_hyphen_values = true)]
    wall_limit: Option<Duration>,
    /// Fail if more events than this are pending [default: 20 million]
    #[arg(long, value_name = "N")]
    max_pending: Option<usize>,
    /// Pin each worker to a CPU
    #[arg(long)]
    pin: bool,
    /// Fail where htm would fall back to a software engine
    #[arg(long)]
    require_rtm: bool,
    /// Switch off htm's throttle, to see what it gains
    #[arg(long)]
    no_throttle: bool,
    /// Run each event twice, sequentially, and fail at the first that behaves differently
    #[arg(long)]
    pub check: bool,
    /// Print the report as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Args {
    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(DEFAULT_SEED)
    }

    pub fn config(&self, until: Time) -> Config {
        let mut config = Config::new()
            .engine(self.engine.unwrap_or_default())
            .until(until)
            .pin(self.pin)
            .require_rtm(self.require_rtm)
            .throttle(!self.no_throttle);
        if let Some(threads) = self.threads {
            config = config.threads(threads);
        }
        if let Some(limit) = self.wall_limit {
            config = config.wall_limit(limit);
        }
        if let Some(events) = self.max_pending {
            config = config.max_pending(events);
        }
        config
    }
}

pub fn engine_parser() -> impl TypedValueParser<Value = Engine> {
    PossibleValuesParser::new(Engine::ALL.iter().map(|engine| engine.name()))
        .try_map(|name| name.parse::<Engine>())
}
