//! The worker threads. They outlive a run, so that a short one costs a wake-up and not a spawn.
//!
//! All simulations of a process share them: a run borrows a [`Team`] and gives it back, so there
//! are only as many teams as there have been runs at once. A thread ends when it has been idle for
//! a while, or when the last simulation that has used any is dropped.

mod team;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

#[cfg(feature = "virtual-cores")]
pub use self::team::starters;
use self::team::{Refusal, Running, Task, Team};
use crate::model::Model;

/// As much stack as a main thread usually has, so that a handler that works on `sequential` works
/// on every engine. Only the pages that are touched take memory.
const STACK: usize = 8 << 20;
/// Room for the engine's own copies of states and events, of which a debug build makes many.
const COPIES: usize = 32;

pub(super) fn stack_bytes<M: Model>() -> usize {
    stack_for(size_of::<M::State>() + size_of::<M::Event>())
}

/// For work on values of so many bytes.
pub(super) fn stack_for(bytes: usize) -> usize {
    STACK + COPIES * bytes
}

/// The teams that no run has.
type Idle = Mutex<Vec<Team>>;

/// One simulation's access to the threads.
#[derive(Default)]
pub(crate) struct Pool(Mutex<Loan>);

#[derive(Default)]
struct Loan {
    idle: Option<Arc<Idle>>,
    /// From [`Pool::hold`] to [`Pool::release`].
    held: Option<Team>,
}

impl Pool {
    /// Has `count` threads ready until [`release`](Self::release), so that no [`run`](Self::run) on
    /// so many can fail. After a refusal none is held, and their stacks are free again.
    pub(crate) fn hold<M: Model>(&self, count: usize) -> Result<(), Refusal> {
        if crate::sync::has_virtual_cores() {
            return Ok(());
        }
        let mut loan = lock(&self.0);
        loan.held = Some(loan.take_team(count, stack_bytes::<M>())?);
        Ok(())
    }

    /// Lets other simulations have the threads.
    pub(crate) fn release(&self) {
        let mut loan = lock(&self.0);
        if let Some(team) = loan.held.take() {
            loan.give_back(team);
        }
    }

    /// Runs `task` on `count` threads with stacks of `stack` bytes, and `meanwhile` on this one.
    pub(super) fn run(
        &self,
        count: usize,
        stack: usize,
        task: Task<'_>,
        meanwhile: &mut dyn FnMut(&Running<'_>),
    ) -> std::io::Result<()> {
        #[cfg(feature = "virtual-cores")]
        if let Some(machine) = crate::sync::machine::current() {
            machine.run(count, stack, task, &mut |ends| meanwhile(&Running(ends)));
            return Ok(());
        }
        let mut loan = lock(&self.0);
        let was_held = loan.held.is_some();
        let mut team = (loan.take_team(count, stack)).map_err(|refusal| refusal.error)?;
        team.run(count, task, meanwhile);
        if was_held {
            loan.held = Some(team);
        } else {
            loan.give_back(team);
        }
        Ok(())
    }
}

impl Loan {
    fn take_team(&mut self, count: usize, stack: usize) -> Result<Team, Refusal> {
        let held = self.held.take().filter(|team| team.has_stacks_of(stack));
        let mut team = held.unwrap_or_else(|| self.borrow(stack));
        team.muster(count)?;
        Ok(team)
    }

    /// A new team takes the place of an idle one that does not suit.
    fn borrow(&mut self, stack: usize) -> Team {
        let mut idle = lock(self.idle());
        if let Some(place) = idle.iter().rposition(|team| team.suits(stack)) {
            return idle.remove(place);
        }
        let unsuitable = idle.pop();
        drop(idle);
        drop(unsuitable);
        Team::new(stack)
    }

    fn give_back(&mut self, mut team: Team) {
        team.dismiss();
        lock(self.idle()).push(team);
    }

    fn idle(&mut self) -> &Idle {
        static IDLE: Mutex<Weak<Idle>> = Mutex::new(Weak::new());
        self.idle.get_or_insert_with(|| {
            let mut known = lock(&IDLE);
            let idle = known.upgrade().unwrap_or_default();
            *known = Arc::downgrade(&idle);
            idle
        })
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(all(test, not(loom)))]
mod tests;
