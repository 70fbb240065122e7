//! The atomics of the lock-free code: those of `std`, or those of `loom` when it checks a model.

#[cfg(loom)]
pub(crate) use loom::sync::atomic;
#[cfg(not(loom))]
pub(crate) use std::sync::atomic;
