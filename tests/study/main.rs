//! What a study needs beyond a run: statistics, replications, the analysis and the timeline.

mod analysis;
mod model;
mod replicate;
mod stats;
mod timeline;
#[path = "../engines/support/watchdog.rs"]
mod watchdog;
