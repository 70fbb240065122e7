//! What each worker did when.
//!
//! The driver opens a [`run`] on its thread, and hands the [`current`] lane to each worker, which
//! then records into a track of its own with no lock. With no timeline, each of the functions that
//! record costs one predictable branch.

mod entries;
mod record;
mod series;
mod trace;

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use self::entries::Lane;
pub(crate) use self::record::*;

/// A record of what each worker did when, for [Perfetto](https://ui.perfetto.dev) to show.
///
/// ```
/// use xwarp::models::{Phold, PholdParams};
/// use xwarp::{Config, Simulation, Timeline};
///
/// let timeline = Timeline::new();
/// let mut sim = Simulation::new(Phold::new(PholdParams::default())?, 1)?;
/// sim.run(&Config::new().until(2.0).timeline(&timeline))?;
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("timeline.json");
/// timeline.write(std::fs::File::create(path)?)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// It covers every run that it was given to, however long, in bounded space: as it fills up,
/// short neighbouring slices become one that holds their sums. A clone is a handle to the same
/// record. Runs that overlap, as in [`replicate`](crate::replicate), show side by side.
#[derive(Clone, Default)]
pub struct Timeline(Arc<Mutex<Record>>);

#[derive(Default)]
struct Record {
    /// The start of the first run, from which all times count.
    epoch: Option<Instant>,
    /// One for each of the runs that have been going at once.
    lanes: Vec<Lane>,
}

impl Timeline {
    /// An empty timeline.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes the timeline as JSON in the Trace Event Format, of at most 10 MB. It buffers `to`
    /// itself. The workers of a run that is still going may be missing.
    ///
    /// # Errors
    ///
    /// Those of `to`.
    pub fn write(&self, mut to: impl Write) -> io::Result<()> {
        let lanes = self.open().lanes.clone();
        let mut to = BufWriter::new(&mut to as &mut dyn Write);
        trace::write(lanes, &mut to)?;
        to.flush()
    }

    /// No code of the user's runs under the lock.
    fn open(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timeline").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests;
