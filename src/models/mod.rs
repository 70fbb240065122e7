//! The built-in models, written against the public API alone.

mod buffered_phold;
mod digest;
#[cfg(feature = "serde")]
mod persist;
mod phold;
mod require;
mod tcar;

pub use self::buffered_phold::{BufferedPhold, BufferedPholdEvent, BufferedPholdState};
pub use self::digest::digest;
pub use self::phold::{Phold, PholdEvent, PholdParams, PholdState};
pub use self::tcar::{Tcar, TcarEvent, TcarParams, TcarStart, TcarState};
