//! Parallel discrete event simulation.

pub mod queue;
mod sync;
