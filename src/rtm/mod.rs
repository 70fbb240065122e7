//! Intel's Restricted Transactional Memory (RTM): whether it works here, and why transactions abort.
//!
//! A hardware transaction takes effect at one instant or not at all, which gives the `htm` engine
//! its rollback without saving any state. Few CPUs have RTM and many that do have it switched off,
//! so the engine asks [`status`] first.
//!
//! ```
//! let status = xwarp::rtm::status();
//! if !status.is_working() {
//!     eprintln!("no RTM: {status}. {}", status.advice());
//! }
//! ```

mod abort;
pub(crate) mod clock;
mod detect;
mod instructions;
#[cfg(xwarp_x86_64)]
mod models;
mod transaction;

pub(crate) use abort::Abort;
pub use abort::Aborts;
pub use clock::Spin;
pub use detect::{Status, cpu_name, has_errata, is_emulated, status};
pub(crate) use transaction::Rtm;
