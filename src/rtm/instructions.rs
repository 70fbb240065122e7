//! The RTM instructions, in three builds that `build.rs` chooses among.
//!
//! `begin`, `commit` and `abort` are compiler barriers: no access to memory that another thread can
//! reach moves across them. That is why none of their `asm!` blocks says `nomem` or `readonly`.
//!
//! # Safety
//!
//! Each function needs a CPU that advertises RTM, and `commit` needs an open transaction.

pub(super) use build::{abort, begin, commit};

/// What `begin` returns inside the transaction. Anything else is the status word of an abort.
pub(super) const STARTED: u32 = u32::MAX;

/// Runs an empty transaction, and says whether it committed.
#[cfg(xwarp_x86_64)]
pub(super) unsafe fn probe() -> bool {
    let status: u32;
    // SAFETY: the caller vouches for RTM. The sequence closes the transaction that it opens, and
    // writes only eax.
    unsafe {
        core::arch::asm!(include_str!("../../asm/probe.s"), out("eax") status, options(nostack));
    }
    status == STARTED
}

#[cfg(all(xwarp_x86_64, not(xwarp_rtm_intrinsics)))]
mod build {
    use core::arch::asm;

    #[inline(always)]
    pub unsafe fn begin() -> u32 {
        let status;
        // SAFETY: the caller vouches for RTM. An abort undoes every write to registers and memory
        // since this block, so the program sees the block finish once, having written only eax.
        unsafe { asm!(include_str!("../../asm/xbegin.s"), out("eax") status, options(nostack)) };
        status
    }

    #[inline(always)]
    pub unsafe fn commit() {
        // SAFETY: the caller vouches for RTM and for an open transaction.
        unsafe { asm!(include_str!("../../asm/xend.s"), options(nostack)) };
    }

    #[inline(always)]
    pub unsafe fn abort<const CODE: u32>() {
        // SAFETY: the caller vouches for RTM. This either does nothing or rewinds to `begin`.
        unsafe { asm!(include_str!("../../asm/xabort.s"), code = const CODE, options(nostack)) };
    }
}

#[cfg(xwarp_rtm_intrinsics)]
mod build {
    pub use core::arch::x86_64::{_xabort as abort, _xbegin as begin, _xend as commit};
}

/// No transaction ever begins on other targets.
#[cfg(not(xwarp_x86_64))]
mod build {
    pub unsafe fn begin() -> u32 {
        0
    }

    pub unsafe fn commit() {}

    pub unsafe fn abort<const CODE: u32>() {}
}
