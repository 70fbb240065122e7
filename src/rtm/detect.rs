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

    /// What to do about it on this machine, in whole sentences.
    pub fn advice(self) -> &'static str {
        self.advice_given(facts)
    }

    fn advice_given(self, facts: impl Fn() -> Facts) -> &'static str {
        match self {
            Self::Working if cfg!(xwarp_stand_in) || facts().emulated => {
                "Transactions are emulated, for testing. Results are exact, but timings mean nothing."
            }
            Self::Working if facts().errata => {
                "This CPU has errata in TSX, for which glibc does not use it. The htm engine runs \
                 when it is asked for, and auto leaves it out. Check its results against those \
                 of sequential."
            }
            Self::Working => "Nothing to do: the htm engine can use hardware transactions.",
            Self::Absent => {
                "RTM needs an Intel CPU with TSX, in practice a Xeon from E7 v3 (Haswell) on; in \
                 a virtual machine the host must pass it through. The other engines give the same \
                 results without it."
            }
            Self::SwitchedOff if facts().forced_to_abort => {
                "Microcode has withdrawn TSX, and Linux then ignores tsx=on. Use another engine: \
                 the results are the same."
            }
            Self::SwitchedOff if facts().lacks_tsx_ctrl => {
                "Booting Linux with tsx=on does nothing here, because this CPU has no TSX_CTRL. \
                 In a virtual machine the host may be hiding TSX; otherwise microcode or firmware \
                 has withdrawn it. The other engines give the same results without it."
            }
            Self::SwitchedOff => {
                "Boot Linux with tsx=on, after weighing the TSX Asynchronous Abort side channel; \
                 that works only on CPUs with TSX_CTRL, such as Xeons from Cascade Lake on. In a \
                 virtual machine the host must enable TSX and pass it through. Where microcode \
                 has withdrawn it, use another engine: the results are the same."
            }
            Self::AlwaysAborts => {
                "Run outside any debugger or Valgrind, and check that the host of a virtual \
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
    static COMMITS: OnceLock<bool> = OnceLock::new();
    if cfg!(xwarp_stand_in) {
        return Status::Working;
    }
    let setting = env::var("XWARP_RTM").ok();
    decide(setting.as_deref(), || Facts {
        committed: *COMMITS.get_or_init(cpu::ever_commits),
        ..facts()
    })
}

/// Whether this CPU has errata in TSX for which glibc will not use it. If RTM works all the same,
/// `htm` runs when it is asked for, and `auto` leaves it out.
pub fn has_errata() -> bool {
    facts().errata
}

/// Whether transactions are not the CPU's own: under xwarp's RTM emulator, or in a build with its
/// stand-in. Results are then exact, but no timing is that of hardware.
pub fn is_emulated() -> bool {
    cfg!(xwarp_stand_in) || facts().emulated
}

/// All but `committed`, so this runs no RTM instruction.
fn facts() -> Facts {
    static FACTS: OnceLock<Facts> = OnceLock::new();
    *FACTS.get_or_init(cpu::facts)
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
    errata: bool,
    lacks_tsx_ctrl: bool,
    emulated: bool,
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
    use crate::rtm::models::Intel;

    // Flags in edx of CPUID leaf 7, which `raw_cpuid` has no methods for.
    const RTM_ALWAYS_ABORT: u32 = 1 << 11;
    const TSX_FORCE_ABORT: u32 = 1 << 13;
    const TSXLDTRK: u32 = 1 << 16;

    /// How `tools/rtm-emulator` begins the CPU's name.
    const EMULATED: &str = "Emulated RTM";

    pub fn facts() -> Facts {
        let cpu = CpuId::new();
        let Some(features) = cpu.get_extended_feature_info() else {
            return Facts::default();
        };
        let flags = cpuid!(7, 0).edx;
        let from_intel = cpu
            .get_vendor_info()
            .is_some_and(|vendor| vendor.as_str() == "GenuineIntel");
        let intel = cpu
            .get_feature_info()
            .filter(|id| from_intel && id.family_id() == 6)
            .map(|id| Intel {
                model: id.model_id(),
                stepping: id.stepping_id(),
            });
        let tsx_flags = features.has_hle() || flags & (TSX_FORCE_ABORT | TSXLDTRK) != 0;
        Facts {
            advertised: features.has_rtm(),
            forced_to_abort: flags & RTM_ALWAYS_ABORT != 0,
            built_with_tsx: intel.is_some_and(Intel::is_xeon_with_tsx)
                || (from_intel && (tsx_flags || kernel_disabled_tsx())),
            committed: false,
            errata: intel.is_some_and(Intel::has_errata),
            lacks_tsx_ctrl: intel.is_some_and(Intel::lacks_tsx_ctrl),
            emulated: name().is_some_and(|name| name.starts_with(EMULATED)),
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
    pub fn ever_commits() -> bool {
        if !super::facts().advertised {
            return false;
        }
        for _ in 0..4 {
            // SAFETY: CPUID advertises RTM.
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

    pub fn ever_commits() -> bool {
        false
    }
}

#[cfg(test)]
mod tests;
