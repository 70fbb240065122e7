//! What the engines in which each worker owns its LPs share: who owns which, and the mail.

mod blocks;
pub(super) mod inbox;

pub(crate) use self::blocks::{block, owner};
