//! The signal handlers: for the instructions that trap, for faults, and for stopping a thread.

use std::ffi::{c_int, c_void};

use libc::{REG_EFL, REG_RAX, REG_RBX, REG_RCX, REG_RDX, REG_RIP, mcontext_t, siginfo_t};

use crate::native::ZERO_FLAG;
use crate::{cpuid, native, patch, sys, threads, transaction};

const FAULTS: [c_int; 4] = [libc::SIGILL, libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE];
/// Room for a signal's frame and for the decoder.
pub const STACK_BYTES: u64 = 512 << 10;
/// Lets a handler that runs on a signal stack install another.
const SS_AUTODISARM: c_int = 1 << 31;

type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

pub fn install() {
    for signal in FAULTS {
        handle(signal, on_fault, libc::SA_ONSTACK | libc::SA_NODEFER);
    }
    handle(threads::STOP, on_stop, libc::SA_RESTART);
}

/// Only faults can interrupt the handler.
fn handle(signal: c_int, handler: Handler, flags: c_int) {
    // SAFETY: zero is valid for each field, and the handler has the type that `SA_SIGINFO` asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = libc::SA_SIGINFO | flags;
        libc::sigfillset(&mut action.sa_mask);
        for fault in FAULTS {
            libc::sigdelset(&mut action.sa_mask, fault);
        }
        libc::sigaction(signal, &action, std::ptr::null_mut());
    }
}

/// Has this thread's next fault handled on the stack at `start`, since a transaction goes on using
/// the thread's own. Within a handler, the choice lasts until that returns.
///
/// # Safety
///
/// `STACK_BYTES` from `start` are the thread's alone for that long.
pub unsafe fn use_stack(start: u64) {
    let stack = libc::stack_t {
        ss_sp: start as *mut c_void,
        ss_flags: SS_AUTODISARM,
        ss_size: STACK_BYTES as usize,
    };
    // SAFETY: the caller vouches for the memory.
    if unsafe { sys::call(libc::SYS_sigaltstack, [sys::address(&stack)]) } != 0 {
        sys::die("the kernel has no SS_AUTODISARM, which came with Linux 4.7");
    }
}

extern "C" fn on_stop(_: c_int, info: *mut siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel describes the signal.
    threads::on_signal(unsafe { (*info).si_code } == libc::SI_TIMER);
}

extern "C" fn on_fault(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel describes the signal and the interrupted thread.
    let (from_cpu, context) = unsafe {
        let context = &mut *context.cast::<libc::ucontext_t>();
        ((*info).si_code > 0, &mut context.uc_mcontext)
    };
    if from_cpu && native::recover(context) {
        return;
    }
    let fatal = match signal {
        libc::SIGILL if from_cpu => emulate(context).err(),
        _ => Some(signal),
    };
    if let Some(signal) = fatal {
        // SAFETY: the default action ends the process, as it would have without the emulator.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
        sys::signal(sys::thread_id(), signal);
    }
}

/// Carries out the instruction that trapped, or returns the signal that it deserves.
fn emulate(context: &mut mcontext_t) -> Result<(), c_int> {
    let registers = &mut context.gregs;
    let at = registers[REG_RIP as usize] as u64;
    // SAFETY: the CPU has fetched the instruction, and no match below reads past its end.
    let byte = |offset| unsafe { ((at + offset) as *const u8).read() };
    let length = match patch::original(at).unwrap_or_else(|| [byte(0), byte(1)]) {
        patch::XBEGIN => {
            let offset = i32::from_le_bytes([2, 3, 4, 5].map(byte));
            let body = at + 6;
            transaction::run(context, body, body.wrapping_add_signed(offset.into()));
            return Ok(());
        }
        patch::CPUID => {
            let [leaf, subleaf] = [REG_RAX, REG_RCX].map(|it| registers[it as usize] as u32);
            let places = [REG_RAX, REG_RBX, REG_RCX, REG_RDX];
            for (place, word) in places.into_iter().zip(cpuid::answer(leaf, subleaf)) {
                registers[place as usize] = word.into();
            }
            2
        }
        // Outside a transaction `xabort` does nothing, `xtest` says so, and `xend` faults.
        [0xc6, 0xf8] => 3,
        [0x0f, 0x01] if byte(2) == 0xd6 => {
            let flags = &mut registers[REG_EFL as usize];
            *flags = (*flags as u64 & !native::STATUS_FLAGS | ZERO_FLAG) as i64;
            3
        }
        [0x0f, 0x01] if byte(2) == 0xd5 => return Err(libc::SIGSEGV),
        _ => return Err(libc::SIGILL),
    };
    registers[REG_RIP as usize] += length;
    Ok(())
}
