//! The threads of one run at a time.

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::engine::runtime::cpus::Cpus;
use crate::memory::{RESERVE, Spare};

/// Against a pause this long, starting the threads again costs nothing that can be measured.
pub(super) const LONGEST_IDLE: Duration = Duration::from_secs(1);
/// Stacks are multiples of this, so that most models can share a team.
const STACK_STEP: usize = 256 << 10;

/// What the worker with a given number does. It must not unwind.
pub(super) type Task<'a> = &'a (dyn Fn(usize) + Sync);

/// Of `count` threads, the caller starts so many, and those start the others.
pub fn starters(count: usize) -> usize {
    count.isqrt()
}

/// A thread could not be had.
#[derive(Debug)]
pub(crate) struct Refusal {
    pub(crate) error: io::Error,
    /// The number that is worth asking for instead. It is less than was asked for.
    pub(crate) affordable: usize,
}

pub(super) struct Team {
    shared: Arc<Shared>,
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
    /// The number of tasks posted so far, and the latest while it lasts, with its number of workers.
    serial: u64,
    task: Option<(Task<'static>, usize)>,
    /// The workers that have been mustered. None of them ends for being idle.
    kept: usize,
    /// The workers that have yet to arrive, or to finish the task.
    awaited: usize,
    /// Those that are alive. One that ends for being idle drops its own handle, or its stack would
    /// stay mapped until somebody joined it.
    handles: Vec<Option<JoinHandle<()>>>,
    closing: bool,
}

/// A task that is under way.
pub(in crate::engine::runtime) struct Running<'a>(pub(super) &'a dyn Fn(Duration) -> bool);

impl Running<'_> {
    /// Waits for at most `time`, and returns whether all workers have finished.
    pub(in crate::engine::runtime) fn ends_within(&self, time: Duration) -> bool {
        self.0(time)
    }
}

/// Dropping this waits for the end of the task.
struct Posted<'a>(&'a Shared);

impl Posted<'_> {
    fn ends_within(&self, time: Duration) -> bool {
        let busy = |orders: &mut Orders| orders.awaited > 0;
        let waited = self
            .0
            .answered
            .wait_timeout_while(self.0.lock(), time, busy);
        waited.unwrap_or_else(PoisonError::into_inner).0.awaited == 0
    }
}

impl Drop for Posted<'_> {
    fn drop(&mut self) {
        self.0.all_answers().task = None;
    }
}

impl Team {
    pub(super) fn new(stack: usize) -> Self {
        Self {
            shared: Arc::new(Shared {
                orders: Mutex::default(),
                posted: Condvar::new(),
                answered: Condvar::new(),
                cpus: Cpus::new(),
            }),
            stack: stack.next_multiple_of(STACK_STEP),
            process: std::process::id(),
        }
    }

    pub(super) fn has_stacks_of(&self, stack: usize) -> bool {
        self.stack >= stack
    }

    /// Whether this thread may use the team.
    pub(super) fn suits(&self, stack: usize) -> bool {
        self.has_stacks_of(stack)
            && self.process == std::process::id()
            && self.shared.cpus.are_current()
    }

    /// Starts those of the first `count` workers that are not alive, and keeps all of them until
    /// [`dismiss`](Self::dismiss).
    pub(super) fn muster(&mut self, count: usize) -> Result<(), Refusal> {
        let mut orders = self.shared.lock();
        let known = orders.handles.len().max(count);
        orders.handles.resize_with(known, || None);
        orders.kept = orders.kept.max(count);
        let starters = starters(count);
        let is_missing = |&index: &usize| orders.handles[index].is_none();
        let missing: Vec<_> = (starters..count).filter(is_missing).collect();
        drop(orders);
        // Where the address space is limited, each thread needs a look at what the last has left.
        if missing.len() > starters && Spare::to_map() == Spare::UNKNOWN {
            self.start_in_turn(starters)?;
            let start = |starter| {
                for &index in missing.iter().skip(starter).step_by(starters) {
                    self.start_if_allowed(index);
                }
            };
            self.post(starters, &start, &mut |_| {});
        }
        self.start_in_turn(count)
    }

    /// For a worker. The caller awaits the new thread with the task, and is left to meet a refusal.
    fn start_if_allowed(&self, index: usize) {
        self.shared.lock().awaited += 1;
        let handle = self.spawn(index, 0, Spare::UNKNOWN).ok();
        let mut orders = self.shared.lock();
        orders.awaited -= usize::from(handle.is_none());
        orders.handles[index] = handle;
    }

    /// Starts those of the first `count` that are not alive, from this thread.
    fn start_in_turn(&self, count: usize) -> Result<(), Refusal> {
        let (mut orders, mut room) = (self.shared.lock(), None);
        for index in 0..count {
            if orders.handles[index].is_some() {
                continue;
            }
            if room != Some(Spare::UNKNOWN) {
                // A thread maps more than its stack as it starts.
                drop(orders);
                orders = self.shared.all_answers();
                room = Some(Spare::to_map());
            }
            let alive = orders.handles[..count].iter().flatten().count();
            orders.handles[index] =
                Some(self.spawn(index, alive, room.unwrap_or(Spare::UNKNOWN))?);
            orders.awaited += 1;
        }
        drop(orders);
        // A worker that went ahead would spin on a core that the others need in order to arrive.
        drop(self.shared.all_answers());
        Ok(())
    }

    /// So many of those that are wanted are `alive`.
    fn spawn(&self, index: usize, alive: usize, room: Spare) -> Result<JoinHandle<()>, Refusal> {
        // A thread that gets the last of the address space aborts the process as it starts.
        if let Err(shortage) = room.afford(self.stack + RESERVE) {
            let message = format!("{} leaves no room for its stack", shortage.limit);
            return Err(Refusal {
                error: io::Error::new(io::ErrorKind::OutOfMemory, message),
                // The other half of the room is for the model.
                affordable: alive / 2,
            });
        }
        let shared = self.shared.clone();
        thread::Builder::new()
            .name(format!("xwarp-{index}"))
            .stack_size(self.stack)
            .spawn(move || shared.serve(index))
            .map_err(|error| Refusal {
                error,
                affordable: alive,
            })
    }

    /// Lets the workers end once they have been idle for a while.
    pub(super) fn dismiss(&mut self) {
        self.shared.lock().kept = 0;
    }

    /// Runs `task` on `count` workers that have been mustered, and `meanwhile` on this thread.
    pub(super) fn run(
        &mut self,
        count: usize,
        task: Task<'_>,
        meanwhile: &mut dyn FnMut(&Running<'_>),
    ) {
        self.post(count, task, meanwhile);
    }

    /// The caller must have the team to itself.
    fn post(&self, count: usize, task: Task<'_>, meanwhile: &mut dyn FnMut(&Running<'_>)) {
        let posted = Posted(&self.shared);
        let mut orders = self.shared.lock();
        assert!(count <= orders.kept, "the workers have been mustered");
        // SAFETY: only the lifetime changes. A worker uses the task before it counts `awaited`
        // down, and `posted` waits for zero and withdraws the task before this function is left.
        let task = unsafe { std::mem::transmute::<Task<'_>, Task<'static>>(task) };
        orders.task = Some((task, count));
        (orders.serial, orders.awaited) = (orders.serial + 1, count);
        drop(orders);
        self.shared.posted.notify_all();
        meanwhile(&Running(&|time| posted.ends_within(time)));
    }

    #[cfg(all(test, not(loom)))]
    pub(super) fn alive(&self) -> usize {
        self.shared.lock().handles.iter().flatten().count()
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            return std::mem::forget(self.shared.clone());
        }
        let mut orders = self.shared.lock();
        orders.closing = true;
        let handles = std::mem::take(&mut orders.handles);
        drop(orders);
        self.shared.posted.notify_all();
        for handle in handles.into_iter().flatten() {
            _ = handle.join();
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Orders> {
        super::lock(&self.orders)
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
            match orders.task {
                Some((task, count)) if index < count && orders.serial > done => return Some(task),
                _ if orders.closing => return None,
                _ if index >= orders.kept && idle_since.elapsed() >= LONGEST_IDLE => {
                    orders.handles[index] = None;
                    return None;
                }
                _ => {}
            }
            let waited = self.posted.wait_timeout(orders, LONGEST_IDLE);
            orders = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}
