//! What is known of TSX on each of Intel's CPUs.
//!
//! The errata are those for which glibc's `sysdeps/x86/cpu-features.c` masks RTM. Which CPUs the
//! kernel can switch follows from Linux's `arch/x86/kernel/cpu/tsx.c`.

/// A CPU of Intel's family 6, as CPUID numbers it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Intel {
    pub(super) model: u8,
    pub(super) stepping: u8,
}

impl Intel {
    /// Whether it is a server part, all of which were built with TSX. Of the client parts only some
    /// were, and the model does not say which.
    pub(super) fn is_xeon_with_tsx(self) -> bool {
        matches!(
            self.model,
            0x3f // Haswell
            | 0x4f | 0x56 // Broadwell
            | 0x55 // Skylake, Cascade Lake, Cooper Lake
            | 0x6a | 0x6c // Ice Lake
            | 0x8f | 0xcf // Sapphire Rapids, Emerald Rapids
            | 0xad | 0xae // Granite Rapids
        )
    }

    /// Whether its TSX has errata for which glibc will not use it.
    pub(super) fn has_errata(self) -> bool {
        match self.model {
            // Haswell, except for Xeon E7 v3
            0x3c | 0x45 | 0x46 => true,
            0x3f => self.stepping < 4,
            // Skylake clients
            0x4e | 0x5e => true,
            // Kaby Lake and its refreshes
            0x8e | 0x9e => self.stepping <= 0xc,
            // Skylake servers; Cascade Lake shares the number
            0x55 => self.stepping <= 5,
            _ => false,
        }
    }

    /// Whether it is too old for the register `IA32_TSX_CTRL`, without which Linux ignores `tsx=on`.
    /// That came with the fix for Microarchitectural Data Sampling, part way through Kaby Lake's
    /// model numbers, which are therefore left out.
    pub(super) fn lacks_tsx_ctrl(self) -> bool {
        match self.model {
            0x3c | 0x3f | 0x45 | 0x46 | 0x3d | 0x47 | 0x4f | 0x56 | 0x4e | 0x5e => true,
            0x55 => self.stepping <= 5,
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests;
