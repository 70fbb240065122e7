//! Makes each `xbegin` and `cpuid` of the program trap, by writing `ud2` over it in memory.
//!
//! Left alone, `xbegin` traps only on a CPU that never had TSX: on others it runs, or aborts at
//! once. And few CPUs can make `cpuid` trap. This way is the same on all of them. Shared libraries
//! are left as they are.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use iced_x86::{Code, Decoder, DecoderOptions};

use crate::sys::{self, PAGE};

pub const XBEGIN: [u8; 2] = [0xc7, 0xf8];
pub const CPUID: [u8; 2] = [0x0f, 0xa2];
const UD2: [u8; 2] = [0x0f, 0x0b];

/// The addresses that were patched, ascending, and what stood there.
static SITES: OnceLock<Vec<(u64, [u8; 2])>> = OnceLock::new();

unsafe extern "C" {
    /// The start of the function that a return address lies in, by the unwinder's tables, or 0.
    safe fn _Unwind_FindEnclosingFunction(address: u64) -> u64;
}

/// The two bytes that stood at `address`, if it was patched.
pub fn original(address: u64) -> Option<[u8; 2]> {
    let sites = SITES.get()?;
    let place = sites.binary_search_by_key(&address, |site| site.0).ok()?;
    Some(sites[place].1)
}

/// Call it before the program runs.
pub fn program() {
    let mut sites = Vec::new();
    for code in code_segments() {
        let start = sys::address(code);
        // SAFETY: the loader has mapped the segment, and nothing writes to it meanwhile.
        let code = unsafe { &*code };
        for (address, pair) in (start..).zip(code.windows(2)) {
            let pair = [pair[0], pair[1]];
            if (pair == XBEGIN || pair == CPUID) && is_instruction(code, start, address) {
                sites.push((address, pair));
            }
        }
    }
    sites.sort_unstable();
    for &(address, _) in SITES.get_or_init(|| sites) {
        protect(address, libc::PROT_WRITE);
        // SAFETY: these bytes start an instruction that has not run, and whose trap is handled.
        unsafe { (address as *mut [u8; 2]).write(UD2) };
        protect(address, 0);
    }
}

/// The same bytes also occur within other instructions, so decode from the start of the function.
fn is_instruction(code: &[u8], start: u64, address: u64) -> bool {
    let function = _Unwind_FindEnclosingFunction(address + 1);
    let Some(offset) = function.checked_sub(start) else {
        return false;
    };
    Decoder::with_ip(64, &code[offset as usize..], function, DecoderOptions::NONE)
        .into_iter()
        .find(|instruction| instruction.ip() >= address)
        .is_some_and(|it| {
            it.ip() == address && matches!(it.code(), Code::Xbegin_rel32 | Code::Cpuid)
        })
}

fn protect(address: u64, also: c_int) {
    let page = address / PAGE * PAGE;
    let protection = (libc::PROT_READ | libc::PROT_EXEC | also) as u64;
    // SAFETY: the code stays readable and executable.
    if unsafe { sys::call(libc::SYS_mprotect, [page, address + 2 - page, protection]) } != 0 {
        sys::die("the program's code cannot be made writable");
    }
}

fn code_segments() -> Vec<*const [u8]> {
    unsafe extern "C" fn first(info: *mut libc::dl_phdr_info, _: usize, out: *mut c_void) -> c_int {
        // SAFETY: the loader describes an object, and `out` is the vector below.
        let (base, headers, segments) = unsafe {
            let headers = std::slice::from_raw_parts((*info).dlpi_phdr, (*info).dlpi_phnum.into());
            ((*info).dlpi_addr, headers, &mut *out.cast::<Vec<_>>())
        };
        let code = headers
            .iter()
            .filter(|it| it.p_type == libc::PT_LOAD && it.p_flags & libc::PF_X != 0);
        segments.extend(code.map(|it| {
            std::ptr::slice_from_raw_parts((base + it.p_vaddr) as *const u8, it.p_memsz as usize)
        }));
        // The first object is the program, so stop here.
        1
    }
    let mut segments: Vec<*const [u8]> = Vec::new();
    // SAFETY: `first` expects just such a vector.
    unsafe { libc::dl_iterate_phdr(Some(first), (&raw mut segments).cast()) };
    segments
}
