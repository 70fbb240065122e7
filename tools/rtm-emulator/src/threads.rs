//! Stops all threads but one, wherever they are, and stalls them at random.
//!
//! The thread that runs a transaction closes the gate and then reads the others' states. A thread
//! that changes its state then reads the gate. All of that is `SeqCst`, so one sees the other.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use crate::settings::{self, Dice};
use crate::{signals, sys};

/// The last real-time signal but one. Valgrind takes the last.
pub const STOP: c_int = 63;
const MOST_THREADS: usize = 8192;
/// A stall begins within this many nanoseconds, which span a few events, and lasts up to this many,
/// which span a few emulated transactions.
const STALL_WITHIN: u64 = 30_000;
const LONGEST_STALL: u64 = 150_000;
/// Looks at the gate before a sleep: about as long as a short transaction takes.
const SPINS: u32 = 500;

// The states of a slot.
const FREE: u32 = 0;
/// It may be running the program's code.
const RUNNING: u32 = 1;
/// It will handle `STOP` before it runs any more.
const SIGNALLED: u32 = 2;
/// It will pass the gate before it runs any more.
const ASIDE: u32 = 3;
/// It is in the C library's last rites, which block signals and still call `free`.
const EXITING: u32 = 4;

// The states of the gate.
const OPEN: u32 = 0;
const CLOSED: u32 = 1;
const CLOSED_ON_SLEEPERS: u32 = 2;

#[repr(align(64))]
struct Slot {
    state: AtomicU32,
    thread: AtomicU32,
    /// The signal stack, which passes to the slot's next thread.
    stack: AtomicU64,
}

static SLOTS: [Slot; MOST_THREADS] = [const {
    Slot {
        state: AtomicU32::new(FREE),
        thread: AtomicU32::new(0),
        stack: AtomicU64::new(0),
    }
}; MOST_THREADS];
/// No slot from here on has been used.
static USED: AtomicUsize = AtomicUsize::new(0);
static GATE: AtomicU32 = AtomicU32::new(OPEN);
/// Its destructor tells of a thread's end, however that comes.
static FAREWELL: OnceLock<libc::pthread_key_t> = OnceLock::new();

thread_local! {
    static SLOT: Cell<Option<&'static Slot>> = const { Cell::new(None) };
    static TIMER: Cell<Option<c_int>> = const { Cell::new(None) };
    /// For delays and stalls. How many numbers are drawn from it depends on the schedule.
    pub static DICE: Dice = const { Dice::new() };
    /// For conflicts alone, so that a seed fixes which of a thread's transactions meet one.
    pub static CONFLICT_DICE: Dice = const { Dice::new() };
}

pub fn start() {
    sys::membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
    enrol();
}

/// Makes the calling thread one that can be stopped.
pub fn enrol() {
    static ENROLLED: AtomicU64 = AtomicU64::new(0);
    let ordinal = ENROLLED.fetch_add(1, SeqCst);
    DICE.with(|dice| dice.seed(2 * ordinal));
    CONFLICT_DICE.with(|dice| dice.seed(2 * ordinal + 1));
    let claim = |slot: &Slot| !slot.is_taken() && slot.change(FREE, ASIDE);
    let Some(place) = SLOTS.iter().position(claim) else {
        sys::die("there are too many threads");
    };
    USED.fetch_max(place + 1, SeqCst);
    let slot = &SLOTS[place];
    slot.thread.store(sys::thread_id(), SeqCst);
    if slot.stack.load(SeqCst) == 0 {
        let stack = sys::map(signals::STACK_BYTES, libc::PROT_READ | libc::PROT_WRITE);
        slot.stack.store(stack, SeqCst);
    }
    SLOT.set(Some(slot));
    // SAFETY: the slot's last thread is gone, and with it the last use of the stack.
    unsafe { signals::use_stack(slot.stack.load(SeqCst)) };
    slot.resume(RUNNING);
    let key = FAREWELL.get_or_init(|| {
        let mut key = 0;
        // SAFETY: it writes `key`.
        unsafe { libc::pthread_key_create(&mut key, Some(farewell)) };
        key
    });
    // SAFETY: the key exists, and any value but null has its destructor called.
    unsafe { libc::pthread_setspecific(*key, std::ptr::dangling()) };
}

extern "C" fn farewell(_: *mut c_void) {
    if let Some(slot) = SLOT.take() {
        slot.resume(EXITING);
    }
    if let Some(timer) = TIMER.take() {
        // SAFETY: the timer is this thread's.
        unsafe { sys::call(libc::SYS_timer_delete, [timer as u64]) };
    }
}

/// The child has one thread, and no timer.
pub fn after_fork() {
    used().for_each(|slot| slot.state.store(FREE, SeqCst));
    GATE.store(OPEN, SeqCst);
    TIMER.set(None);
    start();
}

fn used() -> impl Iterator<Item = &'static Slot> {
    SLOTS[..USED.load(SeqCst)].iter()
}

impl Slot {
    fn change(&self, from: u32, to: u32) -> bool {
        let changed = self.state.compare_exchange(from, to, SeqCst, SeqCst);
        changed.is_ok()
    }

    /// Frees the slot if its thread is gone.
    fn is_taken(&self) -> bool {
        let thread = self.thread.load(SeqCst);
        // It is 0 while another thread is freeing the slot.
        let gone = thread != 0 && self.state.load(SeqCst) == EXITING && !sys::signal(thread, 0);
        if gone
            && self
                .thread
                .compare_exchange(thread, 0, SeqCst, SeqCst)
                .is_ok()
        {
            self.state.store(FREE, SeqCst);
        }
        self.state.load(SeqCst) != FREE
    }

    /// Takes on `state`, at a moment when no transaction is running.
    fn resume(&self, state: u32) {
        loop {
            self.state.store(state, SeqCst);
            if GATE.load(SeqCst) == OPEN {
                return;
            }
            self.state.store(ASIDE, SeqCst);
            await_gate();
        }
    }
}

fn await_gate() {
    for _ in 0..SPINS {
        if GATE.load(SeqCst) == OPEN {
            return;
        }
        std::hint::spin_loop();
    }
    while GATE.compare_exchange(CLOSED, CLOSED_ON_SLEEPERS, SeqCst, SeqCst) != Err(OPEN) {
        sys::wait(&GATE, CLOSED_ON_SLEEPERS);
    }
}

/// Runs `work`, which touches none of the program's memory, without holding up any transaction.
pub fn aside<R>(work: impl FnOnce() -> R) -> R {
    let Some(slot) = SLOT.get() else {
        return work();
    };
    slot.state.store(ASIDE, SeqCst);
    let result = work();
    slot.resume(RUNNING);
    result
}

/// Handles `STOP`, which comes from a transaction or from the thread's own timer.
pub fn on_signal(from_timer: bool) {
    if from_timer {
        let length = DICE.with(|dice| dice.below(LONGEST_STALL));
        aside(|| sys::sleep(Duration::from_nanos(length)));
    } else {
        aside(|| ());
        plan_stall();
    }
}

/// A trap takes longer than an event, so the others would seldom be caught in mid-handler by
/// themselves. A timer does catch them there.
pub fn plan_stall() {
    if SLOT.get().is_none() || !DICE.with(|dice| dice.chance(settings::get().stalls)) {
        return;
    }
    let delay = DICE.with(|dice| 1 + dice.below(STALL_WITHIN));
    let setting = libc::itimerspec {
        it_interval: sys::timespec(Duration::ZERO),
        it_value: sys::timespec(Duration::from_nanos(delay)),
    };
    let timer = TIMER.get().unwrap_or_else(new_timer);
    TIMER.set(Some(timer));
    let arguments = [timer as u64, 0, sys::address(&setting)];
    // SAFETY: the kernel only reads `setting`.
    unsafe { sys::call(libc::SYS_timer_settime, arguments) };
}

fn new_timer() -> c_int {
    let mut timer: c_int = 0;
    // SAFETY: zero is valid for each field of `event`, and the kernel writes only `timer`.
    let result = unsafe {
        let mut event: libc::sigevent = std::mem::zeroed();
        event.sigev_notify = libc::SIGEV_THREAD_ID;
        event.sigev_signo = STOP;
        event.sigev_notify_thread_id = sys::thread_id() as c_int;
        let (event, timer) = (sys::address(&event), sys::address(&raw mut timer));
        let clock = libc::CLOCK_MONOTONIC as u64;
        sys::call(libc::SYS_timer_create, [clock, event, timer])
    };
    if result != 0 {
        sys::die("no timer can be made; RTM_EMULATOR_STALLS=0 needs none");
    }
    timer
}

/// Proof that no other thread runs the program's code. Dropping it lets them go.
pub struct Stopped(());

/// Stops the others. It fails while one is exiting, and on a thread that never enrolled. The caller
/// must be [`aside`].
pub fn stop_others() -> Option<Stopped> {
    SLOT.get()?;
    while GATE.compare_exchange(OPEN, CLOSED, SeqCst, SeqCst).is_err() {
        await_gate();
    }
    let stopped = Stopped(());
    let mut exiting = false;
    for slot in used() {
        if slot.change(RUNNING, SIGNALLED) {
            sys::signal(slot.thread.load(SeqCst), STOP);
        }
        exiting |= slot.is_taken() && slot.state.load(SeqCst) == EXITING;
    }
    // Once each core has been interrupted, a signalled thread runs its handler next, whenever that
    // is. So there is no need to wait for those that have no core.
    let signalled = || used().any(|slot| slot.state.load(SeqCst) == SIGNALLED);
    while signalled() && !sys::membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
        sys::sleep(Duration::from_micros(1));
    }
    (!exiting).then_some(stopped)
}

impl Drop for Stopped {
    fn drop(&mut self) {
        if GATE.swap(OPEN, SeqCst) == CLOSED_ON_SLEEPERS {
            sys::wake_all(&GATE);
        }
    }
}
