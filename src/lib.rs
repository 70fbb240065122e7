//! Parallel discrete event simulation.

#![cfg_attr(xwarp_rtm_unstable, feature(stdarch_x86_rtm, rtm_target_feature))]

pub mod queue;
pub mod rtm;
mod sync;
