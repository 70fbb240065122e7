//! The real clocks, and the virtual one that takes their place for `Instant`.

use std::cell::Cell;
use std::sync::LazyLock;

use libc::{
    CLOCK_MONOTONIC, CLOCK_MONOTONIC_COARSE, CLOCK_THREAD_CPUTIME_ID, c_int, clockid_t, timespec,
};

/// Nanoseconds.
pub type Nanos = u64;

const SECOND: Nanos = 1_000_000_000;
/// Nothing shorter has been off the CPU. Asking the system takes a thirtieth of this.
const SUSPECT: Nanos = 10_000;

type GetTime = unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int;

// SAFETY: the name ends in a zero, and the C library's function of that name has this signature.
static REAL: LazyLock<GetTime> = LazyLock::new(|| unsafe {
    let function = libc::dlsym(libc::RTLD_NEXT, c"clock_gettime".as_ptr());
    std::mem::transmute::<*mut libc::c_void, Option<GetTime>>(function).expect("libc has a clock")
});

thread_local! {
    /// What this thread's clocks show, if they are virtual.
    pub static VIRTUAL: Cell<Option<fn() -> Nanos>> = const { Cell::new(None) };
}

/// The linker prefers this to the C library's, so all of the engines' decisions follow virtual time.
/// A virtual core is never taken from its thread, so its CPU time is the same.
///
/// # Safety
///
/// `time` must be valid to write.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
    let Some(now) = VIRTUAL.get().map(|now| now()) else {
        // SAFETY: the contract is the same.
        return unsafe { REAL(clock, time) };
    };
    // SAFETY: the caller vouches for the pointer.
    unsafe { ((*time).tv_sec, (*time).tv_nsec) = ((now / SECOND) as _, (now % SECOND) as _) };
    0
}

#[inline]
fn read(clock: clockid_t) -> Nanos {
    // SAFETY: a `timespec` is plain numbers, and the call writes to nothing else.
    let time = unsafe {
        let mut time = std::mem::zeroed();
        REAL(clock, &mut time);
        time
    };
    time.tv_sec as Nanos * SECOND + time.tv_nsec as Nanos
}

fn page_faults() -> libc::c_long {
    // SAFETY: a `rusage` is plain numbers, and the call writes to nothing else.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage.ru_minflt
    }
}

pub fn real_now() -> Nanos {
    read(CLOCK_MONOTONIC)
}

/// Times stretches of this thread's work, less its own cost and the time that other programs had the CPU.
pub struct Stopwatch {
    /// The last reading.
    at: Nanos,
    /// By how much the CPU time was behind the clock, when last asked.
    off_cpu: Nanos,
    own_cost: Nanos,
    /// The time of the system's last tick.
    tick: Nanos,
    /// Whether the system's tick, or another program, had the CPU in the last stretch.
    pub was_interrupted: bool,
    /// The thread's page faults, when last asked, and whether a long last stretch may have had some.
    faults: libc::c_long,
    pub had_faults: bool,
}

impl Stopwatch {
    pub fn new() -> Self {
        let mut watch = Self {
            at: 0,
            off_cpu: 0,
            own_cost: 0,
            tick: 0,
            was_interrupted: false,
            faults: 0,
            had_faults: false,
        };
        let mut laps: Vec<_> = (0..1000).map(|_| watch.lap()).collect();
        laps.sort_unstable();
        watch.own_cost = laps[..900].iter().sum::<Nanos>() / 900;
        watch
    }

    /// The time since the last call.
    #[inline]
    pub fn lap(&mut self) -> Nanos {
        let before = std::mem::replace(&mut self.at, real_now());
        let mut lap = self.at - before;
        let tick = read(CLOCK_MONOTONIC_COARSE);
        self.was_interrupted = std::mem::replace(&mut self.tick, tick) != tick;
        self.had_faults = false;
        if lap > SUSPECT {
            let faults = page_faults();
            self.had_faults = std::mem::replace(&mut self.faults, faults) != faults;
            let on_cpu = read(CLOCK_THREAD_CPUTIME_ID);
            self.at = real_now();
            let known = std::mem::replace(&mut self.off_cpu, self.at - on_cpu);
            let away = self.off_cpu.saturating_sub(known);
            lap = lap.saturating_sub(away);
            self.was_interrupted |= away > SUSPECT;
        }
        lap.saturating_sub(self.own_cost)
    }
}
