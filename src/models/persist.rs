//! The names of the built-in models in snapshots.
//!
//! Their parameters, states and events are part of the snapshot format: a field that is added,
//! removed or moved makes the files of earlier releases unreadable.

use super::{BufferedPhold, Phold, Tcar};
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
