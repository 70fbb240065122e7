//! The ways in which saving and loading can fail.

use std::io;
use std::path::Path;

use super::file::VERSION;
use crate::simulation::Error;

/// Why a snapshot could not be saved or loaded. See [`Error::Snapshot`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum SnapshotProblem {
    /// The system could not read or write the file, or had no memory for it.
    #[error("{message}")]
    #[non_exhaustive]
    Io {
        /// The kind of the system's error.
        #[cfg_attr(feature = "mpi", serde(with = "by_number"))]
        kind: io::ErrorKind,
        /// Its text.
        message: String,
    },
    /// The file is of some other kind.
    #[error("it is not an xwarp snapshot")]
    NotASnapshot,
    /// The file is truncated, has been altered, or describes no possible simulation.
    #[error("it is truncated or damaged: {0}")]
    Damaged(String),
    /// A later release wrote the file.
    #[error(
        "it has format version {found}, and this release reads up to {VERSION}; use a newer xwarp"
    )]
    #[non_exhaustive]
    NewerVersion {
        /// The file's format version.
        found: u32,
    },
    /// The file is whole, and belongs to another model.
    #[error("it holds the model {found:?}, not {expected:?}")]
    #[non_exhaustive]
    OtherModel {
        /// The [name](super::Persist::NAME) in the file.
        found: String,
        /// The name of the model that was asked for.
        #[cfg_attr(feature = "mpi", serde(skip))]
        expected: &'static str,
    },
    /// The file has this model's name, but the model has changed since, or refuses what it reads.
    #[error("it does not fit the model as it is now: {0}; use the program that saved it")]
    Incompatible(String),
    /// The simulation has failed, or holds a value that would not load again. The text names its LP.
    #[error("the simulation cannot be saved: {0}")]
    Unsavable(String),
}

impl SnapshotProblem {
    pub(in crate::simulation) fn at(self, path: &Path) -> Error {
        Error::Snapshot {
            path: path.to_owned(),
            problem: self,
        }
    }

    pub(super) fn io(error: impl Into<io::Error>) -> Self {
        let error = error.into();
        Self::Io {
            kind: error.kind(),
            message: error.to_string(),
        }
    }
}

/// Reports damage unless `holds`.
pub(super) fn ensure(holds: bool, otherwise: &str) -> Result<(), SnapshotProblem> {
    holds
        .then_some(())
        .ok_or_else(|| SnapshotProblem::Damaged(otherwise.to_owned()))
}

/// Between ranks, the kind of an error travels as the number of a system error of that kind.
#[cfg(feature = "mpi")]
mod by_number {
    use std::io::{Error, ErrorKind};

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    fn kind_of(number: u8) -> ErrorKind {
        Error::from_raw_os_error(number.into()).kind()
    }

    pub(super) fn serialize<S: Serializer>(kind: &ErrorKind, to: S) -> Result<S::Ok, S::Error> {
        let number = (1..=u8::MAX).find(|&number| kind_of(number) == *kind);
        number.serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<ErrorKind, D::Error> {
        Ok(Option::deserialize(from)?.map_or(ErrorKind::Other, kind_of))
    }
}
