//! Runs a copy of one instruction on the real CPU, with the transaction's registers, and survives
//! its faults. The trap flag would do the same, but costs microseconds in a virtual machine.

use std::arch::global_asm;
use std::mem::offset_of;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use libc::mcontext_t;

use crate::sys;

pub const CARRY_FLAG: u64 = 1;
pub const PARITY_FLAG: u64 = 1 << 2;
pub const ZERO_FLAG: u64 = 1 << 6;
pub const SIGN_FLAG: u64 = 1 << 7;
pub const OVERFLOW_FLAG: u64 = 1 << 11;
pub const STATUS_FLAGS: u64 = 0x8d5;

// Numbers of general registers.
pub const RAX: usize = 0;
pub const RCX: usize = 1;
pub const RDX: usize = 2;
pub const RSP: usize = 4;

/// Where a signal's context keeps each general register.
const IN_CONTEXT: [i32; 16] = {
    use libc::*;
    [
        REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9,
        REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15,
    ]
};
/// The parts of the state for `xsave`: x87, SSE, AVX and AVX-512. They take 2,688 bytes.
const VECTOR_STATE: u32 = 0xe7;
/// Each stub takes at most 29 bytes.
const STUB_BYTES: u64 = 32;
const STUBS: u64 = 1 << 20;

#[repr(C, align(64))]
pub struct Registers {
    /// The vector registers, once an instruction has used them.
    vectors: [u8; 4096],
    /// The address of their current values: in the signal's context, or `vectors`.
    vectors_at: u64,
    pub general: [u64; 16],
    pub flags: u64,
    pub rip: u64,
}

/// What the assembly keeps while the stack pointer is the program's. One thread uses it at a time.
static mut OWN_STACK: u64 = 0;
static mut REGISTERS: u64 = 0;
static mut SCRATCH: u64 = 0;

static STUBS_AT: AtomicU64 = AtomicU64::new(0);

global_asm!(
    r#"
    .macro rtm_each_general operation
        .set rtm_number, 1
        .irp register, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
            \operation \register
            .set rtm_number, rtm_number + 1
        .endr
    .endm
    .macro rtm_load register
        mov \register, [rax + {general} + 8 * rtm_number]
    .endm
    .macro rtm_store register
        mov [rax + {general} + 8 * rtm_number], \register
    .endm
    .irp name, rtm_step, rtm_stepped, rtm_faulted, rtm_copy, rtm_copy_end, rtm_move_vectors
        .globl \name
        .hidden \name
    .endr

rtm_step:
    .irp register, rbx, rbp, r12, r13, r14, r15, rdx
        push \register
    .endr
    mov [rip + {own_stack}], rsp
    mov [rip + {registers}], rdi
    mov [rip + {scratch}], rsi
    test dl, dl
    jz 2f
    mov eax, {state}
    xor edx, edx
    mov rcx, [rdi + {vectors_at}]
    xrstor64 [rcx]
2:  mov rax, rdi
    push qword ptr [rax + {flags}]
    popfq
    rtm_each_general rtm_load
    mov rax, [rax + {general}]
    jmp qword ptr [rip + {scratch}]

rtm_stepped:
    mov [rip + {scratch}], rax
    mov rax, [rip + {registers}]
    rtm_each_general rtm_store
    mov rsp, [rip + {own_stack}]
    pushfq
    pop qword ptr [rax + {flags}]
    mov rdi, rax
    mov rax, [rip + {scratch}]
    mov [rdi + {general}], rax
    cmp byte ptr [rsp], 0
    je 3f
    mov eax, {state}
    xor edx, edx
    xsave64 [rdi]
    mov [rdi + {vectors_at}], rdi
3:  mov eax, 1
    jmp 4f

rtm_faulted:
    mov rsp, [rip + {own_stack}]
    xor eax, eax
4:  cld
    .irp register, rdx, r15, r14, r13, r12, rbp, rbx
        pop \register
    .endr
    ret

rtm_copy:
    sub rdx, 8
    jb 5f
    mov rax, [rsi + rdx]
    mov [rdi + rdx], rax
    jmp rtm_copy
5:  add rdx, 8
6:  sub rdx, 1
    jb rtm_copy_end
    mov al, [rsi + rdx]
    mov [rdi + rdx], al
    jmp 6b
rtm_copy_end:
    setb al
    ret

rtm_move_vectors:
    mov eax, {state}
    xor edx, edx
    xrstor64 [rsi]
    xsave64 [rdi]
    ret
    "#,
    general = const offset_of!(Registers, general),
    flags = const offset_of!(Registers, flags),
    vectors_at = const offset_of!(Registers, vectors_at),
    state = const VECTOR_STATE,
    own_stack = sym OWN_STACK,
    registers = sym REGISTERS,
    scratch = sym SCRATCH,
);

unsafe extern "C" {
    /// Returns false after a fault, and has then changed no register.
    fn rtm_step(registers: &mut Registers, stub: u64, uses_vectors: bool) -> bool;
    /// Where a stub goes on to.
    fn rtm_stepped();
    fn rtm_faulted();
    /// Returns false after a fault.
    fn rtm_copy(to: u64, from: u64, bytes: u64) -> bool;
    /// Returns the carry flag from `rtm_copy`.
    fn rtm_copy_end();
    fn rtm_move_vectors(to: u64, from: u64);
}

impl Registers {
    pub fn new() -> Self {
        Self {
            vectors: [0; 4096],
            vectors_at: 0,
            general: [0; 16],
            flags: 0,
            rip: 0,
        }
    }

    /// Takes the registers of an interrupted thread, but for `rip`.
    pub fn load(&mut self, context: &mcontext_t) {
        self.general = IN_CONTEXT.map(|place| context.gregs[place as usize] as u64);
        self.flags = context.gregs[libc::REG_EFL as usize] as u64;
        self.vectors_at = sys::address(context.fpregs);
    }

    /// Has the thread go on with these registers.
    pub fn store(&self, context: &mut mcontext_t) {
        for (place, word) in IN_CONTEXT.into_iter().zip(self.general) {
            context.gregs[place as usize] = word as i64;
        }
        context.gregs[libc::REG_EFL as usize] = self.flags as i64;
        context.gregs[libc::REG_RIP as usize] = self.rip as i64;
        if self.vectors_at != sys::address(context.fpregs) {
            // SAFETY: both areas were written by `xsave`, and a call may change any vector register.
            unsafe { rtm_move_vectors(sys::address(context.fpregs), self.vectors_at) };
        }
    }
}

/// A copy of an instruction, followed by a jump back to the emulator.
#[derive(Clone, Copy)]
pub struct Stub(u64);

impl Stub {
    /// Returns false if the instruction faults.
    ///
    /// # Safety
    ///
    /// The other threads are stopped, and the program has got to this instruction with these
    /// registers.
    pub unsafe fn run(self, registers: &mut Registers, uses_vectors: bool) -> bool {
        // SAFETY: it does what the program would, and the emulator's registers are put back.
        unsafe { rtm_step(registers, self.0, uses_vectors) }
    }
}

/// Executable memory for stubs. There is one.
pub struct Stubs {
    next: u64,
    end: u64,
}

impl Stubs {
    pub fn new() -> Self {
        let everything = libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC;
        let next = sys::map(STUBS * STUB_BYTES, everything);
        STUBS_AT.store(next, Relaxed);
        let end = next + STUBS * STUB_BYTES;
        Self { next, end }
    }

    /// `instruction` must not branch, or depend on its own address.
    pub fn add(&mut self, instruction: &[u8]) -> Stub {
        const JUMP_THROUGH_NEXT_WORD: [u8; 6] = [0xff, 0x25, 0, 0, 0, 0];
        if self.next == self.end {
            sys::die("transactions have run too many different instructions");
        }
        let back = sys::address(rtm_stepped as *const ()).to_le_bytes();
        let code = [instruction, &JUMP_THROUGH_NEXT_WORD, &back].concat();
        // SAFETY: the stub's room is mapped and unused, and an instruction has at most 15 bytes.
        unsafe { std::ptr::copy_nonoverlapping(code.as_ptr(), self.next as *mut u8, code.len()) };
        self.next += STUB_BYTES;
        Stub(self.next - STUB_BYTES)
    }
}

/// Fills `bytes` from any address. Returns false if that faults.
pub fn read(address: u64, bytes: &mut [u8]) -> bool {
    // SAFETY: only `bytes` is written, and `recover` deals with a fault.
    unsafe {
        rtm_copy(
            sys::address(bytes.as_mut_ptr()),
            address,
            bytes.len() as u64,
        )
    }
}

/// Returns false if it faults.
///
/// # Safety
///
/// The write is the program's own, or undoes one.
pub unsafe fn write(address: u64, bytes: &[u8]) -> bool {
    // SAFETY: the caller vouches for the write, and `recover` deals with a fault.
    unsafe { rtm_copy(address, sys::address(bytes), bytes.len() as u64) }
}

/// If the fault is in a stub or a copy, makes that fail and returns true.
pub fn recover(context: &mut mcontext_t) -> bool {
    let [copy, copy_end, faulted] = [
        rtm_copy as *const (),
        rtm_copy_end as *const (),
        rtm_faulted as *const (),
    ]
    .map(sys::address);
    let (at, stubs) = (
        context.gregs[libc::REG_RIP as usize] as u64,
        STUBS_AT.load(Relaxed),
    );
    let next = if (copy..copy_end).contains(&at) {
        copy_end
    } else if stubs != 0 && (stubs..stubs + STUBS * STUB_BYTES).contains(&at) {
        faulted
    } else {
        return false;
    };
    context.gregs[libc::REG_EFL as usize] &= !CARRY_FLAG as i64;
    context.gregs[libc::REG_RIP as usize] = next as i64;
    true
}
