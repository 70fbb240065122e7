//! What `cargo bench --bench many_cores` plugs its virtual cores into. It is no part of the API.

use std::cell::Cell;
use std::panic::Location;
use std::time::Duration;

pub use super::{Idling, Work};
pub use crate::engine::starters;

/// Waits for at most so long, and returns whether all workers have finished.
pub type EndsWithin<'a> = &'a dyn Fn(Duration) -> bool;

/// The line of the library that reports.
pub type Site = &'static Location<'static>;

/// What a core does with a word that others use too.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Loads it.
    Read,
    /// Stores or exchanges it.
    Write,
    /// Asks for a copy to read, and does not wait for it.
    Prefetch,
    /// Asks for the only copy, and does not wait for it.
    PrefetchToWrite,
}

/// Cores that take turns on the calling thread. Any method may let other cores run before it returns.
pub trait Machine {
    /// How many there are.
    fn cores(&self) -> usize;

    /// Runs `task` on each of `workers` cores with stacks of `stack` bytes, and `meanwhile` beside them.
    /// It returns when all have.
    fn run(
        &self,
        workers: usize,
        stack: usize,
        task: &dyn Fn(usize),
        meanwhile: &mut dyn FnMut(EndsWithin<'_>),
    );

    /// A leg of the engine with this name begins.
    fn leg(&self, engine: &'static str);

    /// The workers of the next [`run`](Self::run) will run its events.
    fn events_follow(&self);

    /// The current core is about to access a shared word.
    fn access(&self, address: usize, access: Access, site: Site);

    /// It reads so many bytes in one piece, which another core has used last.
    fn crossing(&self, bytes: usize, site: Site);

    /// It has nothing to do.
    fn idle(&self, how: Idling);
}

thread_local! {
    static CURRENT: Cell<Option<&'static dyn Machine>> = const { Cell::new(None) };
    static COUNTS: [Cell<usize>; 3] = const { [const { Cell::new(0) }; 3] };
}

/// From now on, this thread's simulations run on `machine`, or on real threads.
pub fn install(machine: Option<&'static dyn Machine>) {
    CURRENT.set(machine);
}

/// How often this thread has done `work` since the last call.
pub fn take_count(work: Work) -> usize {
    COUNTS.with(|counts| counts[work as usize].take())
}

#[inline(always)]
pub(crate) fn current() -> Option<&'static dyn Machine> {
    CURRENT.get()
}

#[inline(always)]
#[track_caller]
pub(super) fn access<T>(shared: &T, access: Access) {
    if let Some(machine) = current() {
        machine.access(
            std::ptr::from_ref(shared).addr(),
            access,
            Location::caller(),
        );
    }
}

#[inline(always)]
pub(super) fn count(work: Work, times: usize) {
    COUNTS.with(|counts| counts[work as usize].update(|count| count.wrapping_add(times)));
}
