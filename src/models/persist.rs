//! The built-in models in snapshots.
//!
//! Their parameters, states and events are part of the snapshot format: a field that is added,
//! removed or moved makes the files of earlier releases unreadable.
//!
//! Reading a model does not ask whether its LPs would fit in memory: `save` reads it back while they
//! are there already, and `load` watches memory itself.

use serde::de::{Deserialize, Deserializer, Error};

use super::{BufferedPhold, Phold, PholdParams, Tcar, TcarParams};
use crate::Persist;

impl Persist for Phold {
    const NAME: &'static str = "phold";
}

impl Persist for BufferedPhold {
    const NAME: &'static str = "buffered-phold";
}

impl Persist for Tcar {
    const NAME: &'static str = "tcar";
}

impl<'de> Deserialize<'de> for Phold {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::of_any_size(PholdParams::deserialize(deserializer)?).map_err(Error::custom)
    }
}

impl<'de> Deserialize<'de> for Tcar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::of_any_size(TcarParams::deserialize(deserializer)?).map_err(Error::custom)
    }
}
