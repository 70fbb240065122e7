//! The emulator's heap. A stopped thread may hold `malloc`'s lock, and an abort would undo it.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Nothing is freed, as only the tables of decoded instructions grow: by about 400 bytes for each.
/// Only the pages that are touched take memory.
const SIZE: usize = 128 << 20;

static mut BYTES: [u8; SIZE] = [0; SIZE];

#[global_allocator]
static ARENA: Arena = Arena(AtomicUsize::new(0));

/// The number of bytes that have been given out.
struct Arena(AtomicUsize);

// SAFETY: each call gets a range of `BYTES` to itself, with room to align it.
unsafe impl GlobalAlloc for Arena {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let room = layout.size() + layout.align();
        let used = self.0.fetch_add(room, Relaxed);
        if used + room > SIZE {
            return std::ptr::null_mut();
        }
        let start = (&raw mut BYTES).cast::<u8>().wrapping_add(used);
        start.map_addr(|address| address.next_multiple_of(layout.align()))
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}
