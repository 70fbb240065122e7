//! Turns the model's values into bytes and back. Their `serde` code may fail or panic.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::panics;
use crate::simulation::Error;

/// Runs `work`, which encodes or decodes `what`, and turns either kind of failure into an error.
pub(super) fn guard<T>(what: &str, work: impl FnOnce() -> postcard::Result<T>) -> Result<T, Error> {
    panics::contain(work)
        .map_err(Error::Panic)?
        .map_err(|cause| {
            Error::Transfer(format!(
                "{what} did not survive serialisation ({cause}); its type must suit postcard, \
                 which rules out serde's flatten, untagged and skip_serializing_if"
            ))
        })
}

/// Adds `value` to the end of `bytes`.
pub(super) fn append(bytes: &mut Vec<u8>, value: &impl Serialize) -> postcard::Result<()> {
    postcard::to_io(value, bytes).map(drop)
}

/// Reads back a series of appended values, each of which must take at least a byte.
pub(super) fn read_all<T: DeserializeOwned>(
    mut bytes: &[u8],
    values: &mut Vec<T>,
) -> postcard::Result<()> {
    while !bytes.is_empty() {
        let (value, rest) = postcard::take_from_bytes(bytes)?;
        values.push(value);
        bytes = rest;
    }
    Ok(())
}
