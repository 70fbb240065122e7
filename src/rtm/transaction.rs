//! Running a closure in a hardware transaction.

use std::mem;

use super::abort::{CODE_CONFLICT, CODE_TOO_EARLY, CODE_UNWINDING};
use super::{Abort, Status, instructions, status};

/// Proof that this CPU runs transactions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rtm(());

impl Rtm {
    /// The proof, or the reason there is none.
    pub(crate) fn new() -> Result<Self, Status> {
        match status() {
            Status::Working => Ok(Self(())),
            reason => Err(reason),
        }
    }

    /// Whether `auto` may choose `htm`: not where TSX has [errata](super::has_errata).
    pub(crate) fn suits_auto(self) -> bool {
        !super::has_errata()
    }

    /// Runs `body` in a transaction, which commits if it returns true and otherwise aborts with
    /// [`Abort::TooEarly`].
    ///
    /// After an `Err` it is as if `body` had never been called, even if it panicked. Any attempt
    /// may abort, and some bodies always do, so the caller must bound its retries.
    ///
    /// Data that threads share under cover of the transaction must be borrowed inside `body`. A
    /// reference made earlier entitles the compiler to move accesses out of the transaction.
    #[inline(always)]
    pub(crate) fn transaction(self, body: impl FnOnce() -> bool) -> Result<(), Abort> {
        // SAFETY: `self` proves that the CPU has RTM.
        unsafe { self.run(body) }
    }

    /// Within a transaction, ends it with [`Abort::Conflict`].
    #[inline(always)]
    pub(crate) fn abort_as_conflict(self) {
        // SAFETY: `self` proves that the CPU has RTM.
        unsafe { instructions::abort::<CODE_CONFLICT>() };
    }

    /// The intrinsics are inlined only into a function that enables their target feature, which
    /// cannot itself be `inline(always)`. This way the one call lies outside the transaction.
    ///
    /// # Safety
    ///
    /// The CPU must have RTM.
    #[cfg_attr(xwarp_rtm_intrinsics, target_feature(enable = "rtm"), inline)]
    #[cfg_attr(not(xwarp_rtm_intrinsics), inline(always))]
    unsafe fn run(self, body: impl FnOnce() -> bool) -> Result<(), Abort> {
        // SAFETY: the CPU has RTM.
        let status = unsafe { instructions::begin() };
        if status != instructions::STARTED {
            return Err(Abort::from_status(status));
        }

        let guard = AbortOnUnwind(self);
        let safe = body();
        mem::forget(guard);

        if safe {
            // SAFETY: the CPU has RTM, and the transaction is still open: an abort would have
            // rewound to `begin`.
            unsafe { instructions::commit() };
            Ok(())
        } else {
            // SAFETY: the CPU has RTM.
            unsafe { instructions::abort::<CODE_TOO_EARLY>() };
            // Not reached: `begin` returns again, with a status that decodes to the same.
            Err(Abort::TooEarly)
        }
    }
}

/// Keeps a panic from carrying an open transaction out to whoever catches it.
struct AbortOnUnwind(Rtm);

impl Drop for AbortOnUnwind {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the field proves that the CPU has RTM.
        unsafe { instructions::abort::<CODE_UNWINDING>() };
    }
}

#[cfg(test)]
mod tests;
