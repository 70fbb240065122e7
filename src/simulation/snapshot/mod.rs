//! Saves a simulation to a file, and loads it again.

pub(super) mod file;
pub(super) mod load;
pub(super) mod periodic;
mod problem;
pub(super) mod records;
pub(super) mod save;
pub(super) mod stream;
pub(super) mod value;

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::problem::SnapshotProblem;
use super::{Error, Simulation};
use crate::model::Model;

/// A model whose simulations can be [saved](Simulation::save) and [loaded](Simulation::load).
///
/// The model, its states and its events are stored by position, without the names of fields. So
/// serde's `flatten`, `untagged`, `tag` and `skip_serializing_if` cannot be used in them, and a
/// field with `skip` comes back as its default. [`Simulation::check_encoding`] finds all of these.
///
/// ```
/// use xwarp::{Config, Context, Model, Persist, Simulation};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Clock {
///     period: f64,
/// }
///
/// impl Model for Clock {
///     // ...
/// #   type State = u64;
/// #   type Event = ();
/// #   type Output = ();
/// #   fn lp_count(&self) -> usize { 1 }
/// #   fn init(&self, cx: &mut Context<'_, Self>) -> u64 { cx.schedule(0.0, ()); 0 }
///     fn handle(&self, ticks: &mut u64, _: &(), cx: &mut Context<'_, Self>) {
///         *ticks += 1;
///         cx.schedule(self.period, ());
///     }
/// }
///
/// impl Persist for Clock {
///     const NAME: &'static str = "clock";
/// }
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("clock.xwarp");
/// let mut sim = Simulation::new(Clock { period: 2.0 }, 7)?;
/// sim.run(&Config::new().until(10.0))?;
/// sim.save(&path)?;
///
/// let mut sim = Simulation::<Clock>::load(&path)?;
/// sim.run(&Config::new().until(20.0))?;
/// assert_eq!(*sim.state(0), 10);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Persist:
    Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>
    + Serialize
    + DeserializeOwned
{
    /// Tells this model's snapshots from those of others. Change it whenever the types of the
    /// model, its state or its events change: loading notices most such changes, but not all.
    const NAME: &'static str;
}

impl<M: Persist> Simulation<M> {
    /// Writes the model, the seed, the LPs and the pending events to `path`. A file that is already
    /// there is replaced in one step, and only once the new one is whole and on the disk.
    ///
    /// # Errors
    ///
    /// [`Error::Snapshot`], if the file cannot be written, the simulation has failed, or the model,
    /// a state or an event would not load again.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        save::save(self, path).map_err(|problem| problem.at(path))
    }

    /// Reads what [`save`](Self::save) wrote, in this release or an earlier one. Running on, with
    /// any engine and number of threads, gives the result of an unbroken run.
    ///
    /// # Errors
    ///
    /// [`Error::Snapshot`], whose [`SnapshotProblem`] says what is wrong with the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        load::load(path).map_err(|problem| problem.at(path))
    }
}
