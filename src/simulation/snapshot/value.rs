//! Turns values of the model's own types into bytes and back. Their `serde` code may fail or panic,
//! and an error is then the reason, in words.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::panics;

/// Decodes a value that must use up `bytes`.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    match panics::contain(|| postcard::take_from_bytes(bytes))? {
        Ok((value, [])) => Ok(value),
        Ok(_) => Err("bytes are left over".to_owned()),
        Err(postcard::Error::SerdeDeCustom) => Err("the type refuses its value".to_owned()),
        Err(error) => Err(error.to_string()),
    }
}

/// Replaces `bytes` with the encoding of `value`, and returns what they decode to.
pub(in crate::simulation) fn round_trip<T: Serialize + DeserializeOwned>(
    value: &T,
    bytes: &mut Vec<u8>,
) -> Result<T, String> {
    bytes.clear();
    *bytes = panics::contain(|| postcard::to_extend(value, std::mem::take(bytes)))
        .and_then(|encoded| encoded.map_err(|error| error.to_string()))
        .map_err(|reason| complaint(type_name::<T>(), "serialised", &reason))?;
    decode(bytes).map_err(|reason| complaint(type_name::<T>(), "read back", &reason))
}

fn complaint(name: &str, done: &str, reason: &str) -> String {
    format!(
        "a {name} could not be {done} ({reason}); fields are stored by position, which rules out \
         serde's flatten, untagged, tag and skip_serializing_if"
    )
}
