//! The functions of the C library through which the emulator learns what threads do.

use std::ffi::{c_int, c_void};

use crate::{sys, threads};

type Routine = unsafe extern "C-unwind" fn(*mut c_void) -> *mut c_void;
type Create = unsafe extern "C" fn(*mut c_void, *const c_void, Routine, *mut c_void) -> c_int;

/// Has the new thread enrol before it runs any of the program's code.
///
/// # Safety
///
/// That of the function that it replaces.
#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(
    thread: *mut c_void,
    attributes: *const c_void,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    unsafe extern "C-unwind" fn begin(task: *mut c_void) -> *mut c_void {
        threads::enrol();
        // SAFETY: the task is the box below, and the program vouches for its routine.
        unsafe {
            let (routine, argument) = *Box::from_raw(task.cast::<(Routine, *mut c_void)>());
            routine(argument)
        }
    }
    let task = Box::into_raw(Box::new((routine, argument)));
    // SAFETY: the next definition is the C library's, which has this type.
    unsafe {
        let create = libc::dlsym(libc::RTLD_NEXT, c"pthread_create".as_ptr());
        std::mem::transmute::<*mut c_void, Create>(create)(thread, attributes, begin, task.cast())
    }
}

/// Rust's locks, channels and `park` sleep in here. A thread that does needs no signal to stop it,
/// so a transaction does not have to wake every idle thread of the process.
///
/// # Safety
///
/// That of the function that it replaces. Arguments that the caller left out are ignored.
#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(number: i64, a: u64, b: u64, c: u64, d: u64, e: u64, f: u64) -> i64 {
    // SAFETY: the caller vouches for the call.
    let call = || unsafe { sys::call(number, [a, b, c, d, e, f]) };
    let operation = b as c_int & libc::FUTEX_CMD_MASK;
    let sleeps = matches!(operation, libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET);
    let result = if number == libc::SYS_futex && sleeps {
        threads::aside(call)
    } else {
        call()
    };
    if !(-4095..0).contains(&result) {
        return result;
    }
    // SAFETY: it is this thread's `errno`.
    unsafe { *libc::__errno_location() = -result as c_int };
    -1
}
