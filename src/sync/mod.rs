//! The seam between the workers and the machine: atomics, locks, waiting, and the data that crosses.
//!
//! In a normal build all of it is `std`'s or nothing. `loom` replaces the atomics when it checks a
//! model, and with the feature `virtual-cores` all of it reports to a [`Machine`](machine::Machine).

#[cfg(feature = "virtual-cores")]
pub mod machine;
#[cfg(feature = "virtual-cores")]
mod reporting;

#[cfg(not(any(loom, feature = "virtual-cores")))]
pub(crate) use std::sync::atomic;
#[cfg(not(feature = "virtual-cores"))]
pub(crate) use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

#[cfg(all(loom, not(feature = "virtual-cores")))]
pub(crate) use loom::sync::atomic;

#[cfg(feature = "virtual-cores")]
pub(crate) use self::reporting::{Mutex, MutexGuard, atomic};

/// What virtual cores do not hear of: a word on a line whose crossing is reported as a whole, and a wait
/// for a store that follows at once, before which a virtual core never loses its turn.
pub(crate) mod unreported {
    #[cfg(not(loom))]
    pub(crate) use std::{
        sync::atomic::{AtomicPtr, AtomicU64, fence},
        thread::yield_now,
    };

    #[cfg(loom)]
    pub(crate) use loom::{
        sync::atomic::{AtomicPtr, AtomicU64, fence},
        thread::yield_now,
    };
}

/// How a thread lets time pass while it waits for another.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "virtual-cores"), expect(dead_code))]
pub enum Idling {
    /// It sees a change at once.
    Spin,
    /// It sees a change when a system call has returned.
    Yield,
    /// It has found a lock taken so often in a row, and looks again after a pause that doubles each time.
    BackOff(u32),
    /// It sees nothing for this long.
    Sleep(Duration),
}

/// Work that a virtual machine can count, where it does not measure time.
#[derive(Clone, Copy)]
pub enum Work {
    /// A handler or an init has run.
    Event,
    /// An event or an output has been put into a queue, moved or looked at.
    Item,
    /// An engine has done a piece of upkeep of some two hundred instructions, such as posting a bag.
    Chore,
}

pub(crate) const LINE_BYTES: usize = 64;

/// Calls `really`, which idles in the way given. A virtual core lets the others run instead.
#[inline(always)]
pub(crate) fn idle(_how: Idling, really: impl FnOnce()) {
    #[cfg(feature = "virtual-cores")]
    if let Some(machine) = machine::current() {
        return machine.idle(_how);
    }
    really();
}

/// Says that this thread reads so many bytes in one piece, which another has used last.
#[inline(always)]
#[cfg_attr(feature = "virtual-cores", track_caller)]
pub(crate) fn crossing(_bytes: usize) {
    #[cfg(feature = "virtual-cores")]
    if let (1.., Some(machine)) = (_bytes, machine::current()) {
        machine.crossing(_bytes, std::panic::Location::caller());
    }
}

/// Says that a leg of the engine with this name begins.
#[inline(always)]
pub(crate) fn leg(_engine: &'static str) {
    #[cfg(feature = "virtual-cores")]
    machine::current().inspect(|machine| machine.leg(_engine));
}

/// Says that the workers that are woken next will run events, and are no helpers.
#[inline(always)]
pub(crate) fn events_follow() {
    #[cfg(feature = "virtual-cores")]
    machine::current().inspect(|machine| machine.events_follow());
}

/// Whether this thread's simulations run on virtual cores. The engines that share one queue cannot.
#[inline(always)]
pub(crate) fn has_virtual_cores() -> bool {
    #[cfg(feature = "virtual-cores")]
    return machine::current().is_some();
    #[cfg(not(feature = "virtual-cores"))]
    false
}

/// Starts to fetch the line of an atomic that is about to be read.
#[inline(always)]
#[cfg_attr(feature = "virtual-cores", track_caller)]
pub(crate) fn prefetch<T>(shared: &T) {
    crate::memory::prefetch(shared);
    #[cfg(feature = "virtual-cores")]
    machine::access(shared, machine::Access::Prefetch);
}

/// The same for one that is about to be written.
#[inline(always)]
#[cfg_attr(feature = "virtual-cores", track_caller)]
pub(crate) fn prefetch_to_write<T>(shared: &T) {
    crate::memory::prefetch_to_write(shared);
    #[cfg(feature = "virtual-cores")]
    machine::access(shared, machine::Access::PrefetchToWrite);
}

/// Says that this thread has done `work` so many times.
#[inline(always)]
pub(crate) fn count(_work: Work, _times: usize) {
    #[cfg(feature = "virtual-cores")]
    machine::count(_work, _times);
}
