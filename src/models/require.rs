//! Checks of a model's parameters, whose errors name the command's flags.

use std::fmt::Debug;

use crate::{Error, limits};

/// Refuses `value` unless `rule` holds.
pub(super) fn require(holds: bool, rule: &str, value: impl Debug) -> Result<(), Error> {
    holds
        .then_some(())
        .ok_or_else(|| Error::Invalid(format!("{rule}, not {value:?}")))
}

/// Refuses at once a model that would otherwise fill memory first. `flags` make it smaller.
pub(super) fn require_memory(model: &str, bytes: f64, flags: &str) -> Result<(), Error> {
    match (bytes > 32e6).then(limits::spare_memory).flatten() {
        Some(spare) if bytes > spare as f64 => Err(Error::Invalid(format!(
            "this {model} needs about {:.0} MB, but the memory limit leaves {} MB; lower {flags}",
            bytes / f64::from(1 << 20),
            spare >> 20
        ))),
        _ => Ok(()),
    }
}
