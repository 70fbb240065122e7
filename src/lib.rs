//! Parallel discrete event simulation.

#![cfg_attr(xwarp_rtm_unstable, feature(stdarch_x86_rtm, rtm_target_feature))]

mod engine;
mod memory;
mod model;
pub mod models;
pub mod queue;
pub mod rtm;
mod simulation;
mod sync;

pub use {rand, rand_distr};

pub use crate::engine::{HtmStats, WorkerStats};
pub use crate::model::{Cause, Context, LpId, LpRng, Model, Time, Timer};
pub use crate::simulation::{
    Config, Engine, Error, Fallback, InterruptHandle, Phase, Progress, Report, Simulation,
    StopReason, limits,
};
