//! Finds values that a snapshot, or the way to another rank, would change without an error.

use std::any::type_name;
use std::cell::Cell;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::twin::{Value, differ};
use crate::model::{Cause, Model};
use crate::simulation::snapshot::value::round_trip;
use crate::simulation::{Config, Error, Persist, Report, Simulation};

impl<M: Model<State: PartialEq, Event: PartialEq, Output: PartialEq>> Simulation<M> {
    /// As [`check`](Self::check), and also finds what would not survive a snapshot. Each state and
    /// each event is encoded, decoded and compared with itself, and the twin runs on a model that
    /// has been encoded and decoded.
    ///
    /// A field with `#[serde(skip)]` is found once it differs from its default. If it is a cache
    /// that changes no result, leave it out of `PartialEq` too.
    ///
    /// # Errors
    ///
    /// As for `check`. A state or an event that does not survive is an [`Error::Fault`] with
    /// [`Cause::Encoding`], and a model that cannot be read back at all is [`Error::Invalid`].
    pub fn check_encoding(&mut self, config: &Config) -> Result<Report, Error>
    where
        M: Persist,
    {
        let restored = round_trip(&self.model, &mut Vec::new())
            .map_err(|why| Error::Invalid(format!("the model does not survive encoding: {why}")))?;
        let shape = |model: &M| (model.lp_count(), model.lookahead());
        if shape(&restored) != shape(&self.model) {
            return Err(Error::Invalid(
                "the model does not survive encoding: its number of LPs or its lookahead changes"
                    .to_owned(),
            ));
        }
        let bytes = Cell::default();
        self.run_beside_twin(config, Some(&restored), &|value| match value {
            Value::State(state) => survives("its state", state, &bytes),
            Value::Event(event) => survives("an event", event, &bytes),
            Value::Output(_) => Ok(()),
        })
    }

    /// As [`check_encoding`](Self::check_encoding), for what passes between the ranks of a cluster:
    /// events and outputs. It runs in one process, and needs no MPI.
    ///
    /// # Errors
    ///
    /// As for [`check`](Self::check). An event or an output that does not survive is an
    /// [`Error::Fault`] with [`Cause::Encoding`].
    pub fn check_transfer(&mut self, config: &Config) -> Result<Report, Error>
    where
        M::Event: Serialize + DeserializeOwned,
        M::Output: Serialize + DeserializeOwned,
    {
        let bytes = Cell::default();
        self.run_beside_twin(config, None, &|value| match value {
            Value::State(_) => Ok(()),
            Value::Event(event) => survives("an event", event, &bytes),
            Value::Output(output) => survives("an output", output, &bytes),
        })
    }
}

fn survives<T: Serialize + DeserializeOwned + PartialEq>(
    what: &str,
    value: &T,
    buffer: &Cell<Vec<u8>>,
) -> Result<(), Cause> {
    let mut bytes = buffer.take();
    let copy = round_trip(value, &mut bytes);
    buffer.set(bytes);
    let why = match copy {
        Ok(copy) if !differ(value, &copy) => return Ok(()),
        Ok(_) => format!(
            "a {} came back as another value; look for a field with serde's skip",
            type_name::<T>()
        ),
        Err(why) => why,
    };
    Err(Cause::Encoding(format!(
        "{what} does not survive encoding: {why}"
    )))
}
