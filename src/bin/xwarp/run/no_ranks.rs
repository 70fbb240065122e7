//! Stands in for `ranks.rs` in a build without MPI.

use super::{Args, Ending};
use crate::built_in::BuiltIn;
use crate::failure::{Failure, Result};

pub struct Ranks;

impl Ranks {
    pub fn join() -> Result<Self> {
        Ok(Self)
    }

    pub fn is_first(&self) -> bool {
        true
    }

    pub fn run<M: BuiltIn>(&self, _: &M, _: &Args) -> Result<Option<Ending<M>>> {
        Err(Failure::Usage(
            "--mpi needs a build with MPI: install an MPI library and libclang (on Debian: \
             libopenmpi-dev openmpi-bin libclang-dev), then `cargo build --release --features mpi`"
                .into(),
        ))
    }
}
