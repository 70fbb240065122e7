//! Whether RTM works here, and if not, why.

use std::sync::OnceLock;
use std::{env, fmt};

/// Whether hardware transactions can be used. Displays as a short reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// A transaction has committed on this CPU.
    Working,
    /// The CPU shows no sign of TSX, the extension that RTM belongs to.
    Absent,
    /// As far as can be told the CPU has TSX, but the kernel, microcode or hypervisor hides it.
    SwitchedOff,
    /// The CPU accepts the instructions but aborts every transaction.
    AlwaysAborts,
    /// The environment says `XWARP_RTM=off`.
    Disabled,
}

impl Status {
    /// Whether this is [`Status::Working`].
    pub fn is_working(self) -> bool {
        self == Self::Working
    }

    /// The variant's name in snake case, for machine-readable output.
    pub fn name(self) -> &'static str {
        match self {
            Self::Working => "working",
            Self::Absent => "absent",
            Self::SwitchedOff => "switched_off",
            Self::AlwaysAborts => "always_aborts",
            Self::Disabled => "disabled",
        }
    }

    /// What to do about it, in whole sentences.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Working => "Nothing to do: the htm engine can use hardware transactions.",
            Self::Absent => {
                "RTM needs an Intel CPU with TSX, in practice a Xeon; in a virtual machine the \
                 host must pass it through. The other engines give the same results without it."
            }
            Self::SwitchedOff => {
                "Boot Linux with tsx=on, after weighing the TSX Asynchronous Abort side channel. \
                 In a virtual machine the host must enable TSX and pass it through. Where \
                 microcode has withdrawn it, use another engine: the results are the same."
            }
            Self::AlwaysAborts => {
                "Run outside any debugger or emulator, and check that the host of a virtual \
                 machine has TSX on. Where microcode forces the aborts, use another engine: the \
                 results are the same."
            }
            Self::Disabled => "Unset XWARP_RTM to use RTM where the CPU has it.",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Working => "RTM works",
            Self::Absent => "this CPU has no TSX",
            Self::SwitchedOff => "TSX is switched off",
            Self::AlwaysAborts => "every transaction aborts",
            Self::Disabled => "XWARP_RTM=off is set",
        })
    }
}

/// Whether RTM works here.
///
/// The hardware is examined once per process. `XWARP_RTM` is read on every call, and while it is
/// `off` no RTM instruction runs.
pub fn status() -> Status {
    static FACTS: OnceLock<Facts> = OnceLock::new();
    let setting = env::var("XWARP_RTM").ok();
    decide(setting.as_deref(), || *FACTS.get_or_init(cpu::facts))
}

/// The CPU's name as it gives it, or else the name of its architecture.
pub fn cpu_name() -> String {
    cpu::name().unwrap_or_else(|| env::consts::ARCH.to_owned())
}

/// What the machine says about RTM.
#[derive(Clone, Copy, Debug, Default)]
struct Facts {
    /// CPUID has the RTM flag, so the instructions do not fault.
    advertised: bool,
    /// CPUID has the RTM_ALWAYS_ABORT flag.
    forced_to_abort: bool,
    /// The CPU was built with TSX, going by its model, its other flags or the kernel's word.
    built_with_tsx: bool,
    /// An empty transaction committed.
    committed: bool,
}

fn decide(setting: Option<&str>, facts: impl FnOnce() -> Facts) -> Status {
    if setting.is_some_and(|value| value.eq_ignore_ascii_case("off")) {
        return Status::Disabled;
    }
    let facts = facts();
    if facts.advertised && facts.committed && !facts.forced_to_abort {
        Status::Working
    } else if facts.advertised {
        Status::AlwaysAborts
    } else if facts.built_with_tsx || facts.forced_to_abort {
        Status::SwitchedOff
    } else {
        Status::Absent
    }
}

#[cfg(xwarp_x86_64)]
mod cpu {
    use std::{fs, thread};

    use raw_cpuid::{CpuId, cpuid};

    use super::Facts;
    use crate::rtm::instructions;

    // Flags in edx of CPUID leaf 7, which `raw_cpuid` has no methods for.
    const RTM_ALWAYS_ABORT: u32 = 1 << 11;
    const TSX_FORCE_ABORT: u32 = 1 << 13;
    const TSXLDTRK: u32 = 1 << 16;

    /// The Xeons of Intel's family 6 that were built with TSX.
    const XEON_MODELS: [u8; 9] = [
        0x4f, 0x56, // Broadwell
        0x55, // Skylake, Cascade Lake, Cooper Lake
        0x6a, 0x6c, // Ice Lake
        0x8f, 0xcf, // Sapphire Rapids, Emerald Rapids
        0xad, 0xae, // Granite Rapids
    ];

    pub fn facts() -> Facts {
        let cpu = CpuId::new();
        let Some(features) = cpu.get_extended_feature_info() else {
            return Facts::default();
        };
        let flags = cpuid!(7, 0).edx;
        let intel = cpu
            .get_vendor_info()
            .is_some_and(|vendor| vendor.as_str() == "GenuineIntel");
        let xeon = cpu
            .get_feature_info()
            .is_some_and(|id| id.family_id() == 6 && XEON_MODELS.contains(&id.model_id()));
        let tsx_flags = features.has_hle() || flags & (TSX_FORCE_ABORT | TSXLDTRK) != 0;
        Facts {
            advertised: features.has_rtm(),
            forced_to_abort: flags & RTM_ALWAYS_ABORT != 0,
            built_with_tsx: intel && (xeon || tsx_flags || kernel_disabled_tsx()),
            // SAFETY: CPUID advertises RTM.
            committed: features.has_rtm() && unsafe { ever_commits() },
        }
    }

    pub fn name() -> Option<String> {
        let brand = CpuId::new().get_processor_brand_string()?;
        Some(brand.as_str().trim().to_owned()).filter(|name| !name.is_empty())
    }

    fn kernel_disabled_tsx() -> bool {
        fs::read_to_string("/sys/devices/system/cpu/vulnerabilities/tsx_async_abort")
            .is_ok_and(|mitigation| mitigation.contains("TSX disabled"))
    }

    /// Tries in several bursts, so that no one disturbance spoils them all.
    ///
    /// # Safety
    ///
    /// The CPU must advertise RTM.
    unsafe fn ever_commits() -> bool {
        for _ in 0..4 {
            // SAFETY: the caller vouches for RTM.
            if (0..256).any(|_| unsafe { instructions::probe() }) {
                return true;
            }
            thread::yield_now();
        }
        false
    }
}

#[cfg(not(xwarp_x86_64))]
mod cpu {
    use super::Facts;

    pub fn facts() -> Facts {
        Facts::default()
    }

    pub fn name() -> Option<String> {
        None
    }
}

#[cfg(test)]
mod tests;
