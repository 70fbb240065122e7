//! Starts each worker on a CPU of its own. Linux often starts two on one, and takes tens of
//! milliseconds to part them, which is longer than many legs and than the trials of `auto`.

#[cfg(all(target_os = "linux", not(miri)))]
pub(in crate::engine) use linux::Cpus;
#[cfg(not(all(target_os = "linux", not(miri))))]
pub(in crate::engine) use other::Cpus;

#[cfg(all(target_os = "linux", not(miri)))]
mod linux {
    use std::sync::{Mutex, PoisonError};

    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    /// A refusal by the system costs only speed, so none is reported.
    pub(in crate::engine) struct Cpus {
        allowed: Option<CpuSet>,
        unclaimed: Mutex<CpuSet>,
    }

    impl Cpus {
        pub(in crate::engine) fn new() -> Self {
            let allowed = sched_getaffinity(None).ok();
            Self {
                allowed,
                unclaimed: Mutex::new(allowed.unwrap_or_default()),
            }
        }

        /// Binds this thread to a CPU that no other has claimed, if one is left. The system chooses
        /// which, as it knows what else is running.
        pub(in crate::engine) fn claim(&self) {
            let mut unclaimed = self
                .unclaimed
                .lock()
                .unwrap_or_else(PoisonError::into_inner);
            if sched_setaffinity(None, &unclaimed).is_ok()
                && let Some(cpu) = current_cpu()
            {
                let mut own = CpuSet::new();
                unclaimed.unset(cpu);
                own.set(cpu);
                _ = sched_setaffinity(None, &own);
            }
        }

        /// Lets the system move this thread again.
        pub(in crate::engine) fn release(&self) {
            if let Some(allowed) = &self.allowed {
                _ = sched_setaffinity(None, allowed);
            }
        }
    }

    /// Not rustix's, which looks for the vDSO where Valgrind has unmapped it, and crashes.
    fn current_cpu() -> Option<usize> {
        // SAFETY: the call takes no argument and has no precondition.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }
}

/// Other systems place their threads themselves.
#[cfg(not(all(target_os = "linux", not(miri))))]
mod other {
    pub(in crate::engine) struct Cpus;

    impl Cpus {
        pub(in crate::engine) fn new() -> Self {
            Self
        }

        pub(in crate::engine) fn claim(&self) {}

        pub(in crate::engine) fn release(&self) {}
    }
}
