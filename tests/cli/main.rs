//! The `xwarp` command, as its users see it. Every test passes with and without RTM.

mod bench;
#[cfg(feature = "mpi")]
mod mpi;
mod phold;
#[cfg(target_os = "linux")]
mod process;
mod rtm;
mod snapshots;
mod support;
mod tcar;
mod usage;
