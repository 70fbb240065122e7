//! Starts each worker on a CPU of its own. Linux often starts two on one, and takes tens of
//! milliseconds to part them, which is longer than many legs and than the trials of `auto`.

mod machine;

use std::cell::RefCell;
use std::time::Instant;

use core_affinity::CoreId;

use self::machine::{Machine, Reservation};

#[cfg(all(target_os = "linux", not(miri)))]
pub(super) use linux::Cpus;
#[cfg(not(all(target_os = "linux", not(miri))))]
pub(super) use other::Cpus;

/// The CPUs that this thread may use. The quota of a control group takes longer to read than a small
/// run takes, so an answer is kept for a second, or until the thread's affinity changes.
pub(crate) fn usable_cpus() -> usize {
    #[cfg(feature = "virtual-cores")]
    if let Some(machine) = crate::sync::machine::current() {
        return machine.cores();
    }
    thread_local! {
        static KNOWN: RefCell<Option<(Instant, Cpus, usize)>> = const { RefCell::new(None) };
    }
    let count = KNOWN.try_with(|known| {
        let mut known = known.borrow_mut();
        known.take_if(|(since, cpus, _)| since.elapsed().as_secs() > 0 || !cpus.are_current());
        let count = || std::thread::available_parallelism().map_or(1, usize::from);
        known
            .get_or_insert_with(|| (Instant::now(), Cpus::new(), count()))
            .2
    });
    // A simulation may be dropped with the locals of its thread.
    count.unwrap_or(1)
}

/// The CPUs to which the workers of one leg are bound.
pub(super) struct Pins(Reservation);

impl Pins {
    pub(super) fn new(workers: usize) -> Self {
        let allowed = core_affinity::get_core_ids().unwrap_or_default();
        let allowed: Vec<_> = allowed.iter().map(|cpu| cpu.id).collect();
        Self(Machine::this().reserve(&allowed, workers))
    }

    /// Binds this thread, which is the worker with that number.
    pub(super) fn bind(&self, worker: usize) {
        if let Some(&id) = self.0.cpus.get(worker) {
            core_affinity::set_for_current(CoreId { id });
        }
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
mod linux {
    use std::sync::{Mutex, MutexGuard, PoisonError};

    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    use super::Machine;

    /// A refusal by the system costs only speed, so none is reported.
    pub(in crate::engine) struct Cpus {
        allowed: Option<CpuSet>,
        claimed: Mutex<Vec<usize>>,
    }

    /// A thread's claim to a CPU, if one was left.
    pub(in crate::engine) struct Seat<'a>(&'a Cpus, Option<usize>);

    impl Cpus {
        pub(in crate::engine) fn new() -> Self {
            let allowed = sched_getaffinity(None).ok();
            Self {
                allowed,
                claimed: Mutex::default(),
            }
        }

        /// Whether these are still the CPUs that this thread may use.
        pub(in crate::engine) fn are_current(&self) -> bool {
            sched_getaffinity(None).ok() == self.allowed
        }

        fn claimed(&self) -> MutexGuard<'_, Vec<usize>> {
            self.claimed.lock().unwrap_or_else(PoisonError::into_inner)
        }

        /// Binds this thread to one of the best CPUs that no other has claimed, if one is left. That is the
        /// one which the system has put it on, if possible, as the system knows what else is running.
        pub(in crate::engine) fn claim(&self) -> Seat<'_> {
            let (allowed, here) = (self.allowed.unwrap_or_default(), current_cpu().unwrap_or(0));
            let mut claimed = self.claimed();
            let is_free = |cpu: &usize| allowed.is_set(*cpu) && !claimed.contains(cpu);
            let free: Vec<_> = (0..CpuSet::MAX_CPU).filter(is_free).collect();
            let best = Machine::this().best(&free, &claimed);
            let seat = Seat(
                self,
                best.into_iter().min_by_key(|cpu| cpu.wrapping_sub(here)),
            );
            claimed.extend(seat.1);
            // Moving takes long, and other threads are starting.
            drop(claimed);
            seat.resume();
            seat
        }

        /// Lets the system move this thread again.
        pub(in crate::engine) fn release(&self) {
            if let Some(allowed) = &self.allowed {
                _ = sched_setaffinity(None, allowed);
            }
        }
    }

    impl Seat<'_> {
        /// Binds this thread to its CPU again.
        pub(in crate::engine) fn resume(&self) {
            if let Some(cpu) = self.1 {
                let mut own = CpuSet::new();
                own.set(cpu);
                _ = sched_setaffinity(None, &own);
            }
        }
    }

    impl Drop for Seat<'_> {
        fn drop(&mut self) {
            self.0.claimed().retain(|&cpu| Some(cpu) != self.1);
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
    pub(in crate::engine) struct Seat;

    impl Cpus {
        pub(in crate::engine) fn new() -> Self {
            Self
        }

        pub(in crate::engine) fn are_current(&self) -> bool {
            true
        }

        pub(in crate::engine) fn claim(&self) -> Seat {
            Seat
        }

        pub(in crate::engine) fn release(&self) {}
    }

    impl Seat {
        pub(in crate::engine) fn resume(&self) {}
    }
}
