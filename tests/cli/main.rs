//! The `xwarp` command, as its users see it. Every test passes with and without RTM.

mod bench;
mod explaining;
mod features;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod mpi;
mod phold;
#[cfg(target_os = "linux")]
mod process;
mod rtm;
#[cfg(target_os = "linux")]
mod signals;
mod snapshots;
mod support;
mod tcar;
mod usage;
