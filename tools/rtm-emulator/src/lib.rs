//! Runs a program's RTM instructions on any x86-64 Linux machine. It is for testing, and is loaded
//! by `LD_PRELOAD`: see `run` beside `Cargo.toml`.
//!
//! A committed transaction is one that ran at an instant. So at an `xbegin` the emulator stops all
//! other threads wherever they are, steps through the body with an undo log, and lets them go.
//!
//! | Module | Job |
//! |---|---|
//! | `patch` | Makes each `xbegin` and `cpuid` of the program trap, whatever the CPU |
//! | `signals` | Receives the traps |
//! | `cpuid` | Says that there is RTM, and that it is emulated |
//! | `threads`, `interpose` | Stop, stall and resume the other threads |
//! | `transaction` | Steps through one transaction, and decides its fate |
//! | `decode`, `native`, `memory` | Translate an instruction, run it, and undo its writes |
//!
//! Nearly all of it runs in signal handlers, while stopped threads may hold any lock. It therefore
//! has its own allocator, and makes its own system calls.

#![cfg(all(target_arch = "x86_64", target_os = "linux"))]

mod arena;
mod counts;
mod cpuid;
mod decode;
mod interpose;
mod memory;
mod native;
mod patch;
mod settings;
mod signals;
mod sys;
mod threads;
mod transaction;

#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = start;

#[used]
#[unsafe(link_section = ".fini_array")]
static FINISH: extern "C" fn() = counts::write;

/// Runs before the program's `main`, and so before Rust's runtime claims the signals for faults.
extern "C" fn start() {
    if !is_x86_feature_detected!("xsave") {
        sys::die("this CPU has no XSAVE");
    }
    settings::get();
    threads::start();
    signals::install();
    patch::program();
    // SAFETY: the handler touches only the emulator's own atomics.
    unsafe { libc::pthread_atfork(None, None, Some(after_fork)) };
}

extern "C" fn after_fork() {
    threads::after_fork();
    counts::reset();
}
