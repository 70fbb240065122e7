//! The worker threads of a simulation. They outlive a leg, so that a short one costs a wake-up and
//! not a spawn, and end when they have been idle for a while or the simulation is dropped.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::cpus::Cpus;

/// Against a pause this long, starting the threads again costs nothing that can be measured.
const LONGEST_IDLE: Duration = Duration::from_secs(1);

/// What the worker with a given number does. It must not unwind.
type Task<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Default)]
pub(crate) struct Pool(Mutex<Option<Threads>>);

struct Threads {
    shared: Arc<Shared>,
    handles: Vec<Option<JoinHandle<()>>>,
    stack: usize,
    /// After a `fork`, the threads are another process's.
    process: u32,
}

struct Shared {
    orders: Mutex<Orders>,
    /// The workers wait on the one, and the caller on the other. One call wakes all workers: with
    /// a call for each, the first could take the caller's core before it had woken the second.
    posted: Condvar,
    answered: Condvar,
    cpus: Cpus,
}

#[derive(Default)]
struct Orders {
    /// The number of tasks posted so far, and the latest while it lasts.
    serial: u64,
    task: Option<Task<'static>>,
    /// The workers that the caller needs. None of them ends for being idle.
    wanted: usize,
    /// The workers that have yet to arrive, or to finish the task.
    awaited: usize,
    alive: Vec<bool>,
    closing: bool,
}

/// A task that is under way. Dropping this waits for its end.
pub(super) struct Running<'a>(&'a Shared);

impl Pool {
    /// Runs `task` on `count` threads with stacks of `stack` bytes, and `meanwhile` on this one.
    pub(super) fn run(
        &self,
        count: usize,
        stack: usize,
        task: Task<'_>,
        meanwhile: &mut dyn FnMut(&Running<'_>),
    ) -> std::io::Result<()> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        kept.take_if(|threads| !threads.suit(stack));
        let threads = kept.get_or_insert_with(|| Threads::new(stack));
        let spawned = threads.muster(count);
        let running = Running(&threads.shared);
        spawned?;
        // A worker that went ahead would spin on a core that the others need in order to arrive.
        let mut orders = threads.shared.all_answers();
        // SAFETY: only the lifetime changes. A worker uses the task before it counts `awaited`
        // down, and `running` waits for zero and withdraws the task before this function is left.
        orders.task = Some(unsafe { std::mem::transmute::<Task<'_>, Task<'static>>(task) });
        (orders.serial, orders.awaited) = (orders.serial + 1, count);
        drop(orders);
        threads.shared.posted.notify_all();
        meanwhile(&running);
        Ok(())
    }
}

impl Running<'_> {
    /// Waits for at most `time`, and returns whether all workers have finished.
    pub(super) fn ends_within(&self, time: Duration) -> bool {
        let busy = |orders: &mut Orders| orders.awaited > 0;
        let waited = self
            .0
            .answered
            .wait_timeout_while(self.0.lock(), time, busy);
        waited.unwrap_or_else(PoisonError::into_inner).0.awaited == 0
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let mut orders = self.0.all_answers();
        (orders.task, orders.wanted) = (None, 0);
    }
}

impl Threads {
    fn new(stack: usize) -> Self {
        Self {
            shared: Arc::new(Shared {
                orders: Mutex::default(),
                posted: Condvar::new(),
                answered: Condvar::new(),
                cpus: Cpus::new(),
            }),
            handles: Vec::new(),
            stack,
            process: std::process::id(),
        }
    }

    fn suit(&self, stack: usize) -> bool {
        self.stack == stack && self.process == std::process::id() && self.shared.cpus.are_current()
    }

    /// Starts those of the first `count` workers that are not alive.
    fn muster(&mut self, count: usize) -> std::io::Result<()> {
        let mut orders = self.shared.lock();
        let known = self.handles.len().max(count);
        self.handles.resize_with(known, || None);
        orders.alive.resize(known, false);
        orders.wanted = count;
        for index in 0..count {
            if !orders.alive[index] {
                let shared = self.shared.clone();
                let handle = thread::Builder::new()
                    .name(format!("xwarp-{index}"))
                    .stack_size(self.stack)
                    .spawn(move || shared.serve(index))?;
                self.handles[index] = Some(handle);
                orders.alive[index] = true;
                orders.awaited += 1;
            }
        }
        Ok(())
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            return self.handles.drain(..).for_each(std::mem::forget);
        }
        self.shared.lock().closing = true;
        self.shared.posted.notify_all();
        for handle in self.handles.drain(..).flatten() {
            _ = handle.join();
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Orders> {
        self.orders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn all_answers(&self) -> MutexGuard<'_, Orders> {
        self.answered
            .wait_while(self.lock(), |orders| orders.awaited > 0)
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// A worker's life. It sleeps bound to a CPU of its own, and so wakes there.
    fn serve(&self, index: usize) {
        let seat = self.cpus.claim();
        while let Some(task) = self.answer_and_wait(index) {
            self.cpus.release();
            task(index);
            seat.resume();
        }
    }

    /// Returns the next task, or `None` if the worker is to end.
    fn answer_and_wait(&self, index: usize) -> Option<Task<'static>> {
        let idle_since = Instant::now();
        let mut orders = self.lock();
        let done = orders.serial;
        orders.awaited -= 1;
        if orders.awaited == 0 {
            self.answered.notify_one();
        }
        loop {
            let wanted = index < orders.wanted;
            if wanted && orders.serial > done && orders.task.is_some() {
                return orders.task;
            } else if orders.closing || (!wanted && idle_since.elapsed() >= LONGEST_IDLE) {
                orders.alive[index] = false;
                return None;
            }
            let waited = self.posted.wait_timeout(orders, LONGEST_IDLE);
            orders = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
