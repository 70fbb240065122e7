//! Steps through one transaction, and decides its fate.

use std::sync::Mutex;
use std::time::Duration;

use iced_x86::{ConditionCode, Register, UsedMemory};
use libc::mcontext_t;

use crate::decode::{Action, Plain, Target, Translator};
use crate::memory::Memory;
use crate::native::{
    CARRY_FLAG, OVERFLOW_FLAG, PARITY_FLAG, RAX, RCX, RDX, RSP, Registers, SIGN_FLAG, STATUS_FLAGS,
    ZERO_FLAG,
};
use crate::threads::{self, CONFLICT_DICE, DICE, Stopped};
use crate::{counts, settings, signals, sys};

// A transaction has a clock of its own, in ticks of the time-stamp counter. It runs about as it
// would on hardware, but leaps when it is read, so that a busy wait takes few steps.
const TICKS_PER_STEP: u64 = 1;
const TICKS_PER_READING: u64 = 200;
/// An interrupt comes at this age: some 200 us, which few transactions reach on hardware.
const LONGEST: u64 = 500_000;
/// An invented conflict comes by this age, or else at the end.
const CONFLICT_WITHIN: u64 = 2000;
/// Intel's CPUs abort a transaction that is nested more deeply.
const DEEPEST: u32 = 7;
/// The others get up to this many ticks between the `xbegin` and the instant of the transaction.
const LONGEST_HEAD_START: u64 = 30_000;

#[derive(Clone, Copy)]
pub enum Abort {
    Explicit(u8),
    Conflict,
    Capacity,
    Breakpoint,
    /// An interrupt, a fault, a system call or a forbidden instruction.
    Other,
}

impl Abort {
    /// What it leaves in eax.
    fn status(self, nested: bool) -> u32 {
        const MAY_RETRY: u32 = 1 << 1;
        let cause = match self {
            Self::Explicit(code) => u32::from(code) << 24 | 1,
            Self::Conflict => 1 << 2 | MAY_RETRY,
            Self::Capacity => 1 << 3,
            Self::Breakpoint => 1 << 4,
            Self::Other => 0,
        };
        cause | u32::from(nested) << 5
    }
}

struct Machine {
    registers: Registers,
    memory: Memory,
    translator: Translator,
    /// Where the fault of a stepped instruction is handled.
    fault_stack: u64,
    depth: u32,
    began: u64,
    age: u64,
}

/// Only the thread that has stopped the others takes it, so nobody waits for it.
static MACHINE: Mutex<Option<Machine>> = Mutex::new(None);

/// Runs the transaction that starts at `body`. The thread goes on after its end, or at `fallback`
/// with the registers that it had.
pub fn run(context: &mut mcontext_t, body: u64, fallback: u64) {
    let began = sys::ticks();
    let status = threads::aside(|| {
        give_head_start();
        let Some(stopped) = threads::stop_others() else {
            counts::add(Err(Abort::Other));
            return Some(Abort::Other.status(false));
        };
        let mut machine = MACHINE.lock().expect("a panic ends the process");
        let machine = machine.get_or_insert_with(Machine::new);
        machine.registers.load(context);
        (machine.registers.rip, machine.began) = (body, began);
        let outcome = machine.run(&stopped);
        // An empty one is a probe for RTM, and would pass for work.
        if outcome.is_err() || machine.age > TICKS_PER_STEP {
            counts::add(outcome);
        }
        if let Err(abort) = outcome {
            machine.memory.roll_back();
            return Some(abort.status(machine.depth > 1));
        }
        machine.memory.commit();
        machine.registers.store(context);
        None
    });
    if let Some(status) = status {
        context.gregs[libc::REG_RAX as usize] = status.into();
        context.gregs[libc::REG_RIP as usize] = fallback as i64;
    }
    threads::plan_stall();
}

/// On hardware the others work while a transaction runs. Here they do that work first. A sleep lets
/// even those run that have no core of their own.
fn give_head_start() {
    DICE.with(|dice| match dice.below(4) {
        0 => {}
        1 => sys::sleep(Duration::from_nanos(1)),
        _ => {
            let end = sys::ticks() + dice.below(LONGEST_HEAD_START);
            while sys::ticks() < end {}
        }
    });
}

impl Machine {
    fn new() -> Self {
        Self {
            registers: Registers::new(),
            memory: Memory::new(),
            translator: Translator::new(),
            fault_stack: sys::map(signals::STACK_BYTES, libc::PROT_READ | libc::PROT_WRITE),
            depth: 0,
            began: 0,
            age: 0,
        }
    }

    /// Steps up to the outermost `xend`.
    fn run(&mut self, _: &Stopped) -> Result<(), Abort> {
        // SAFETY: only the thread that holds the machine can fault onto this stack.
        unsafe { signals::use_stack(self.fault_stack) };
        let conflict = CONFLICT_DICE.with(|dice| {
            let doomed = dice.chance(settings::get().conflicts);
            doomed.then(|| dice.below(CONFLICT_WITHIN))
        });
        (self.depth, self.age) = (1, 0);
        while self.depth > 0 && self.age < conflict.unwrap_or(LONGEST) {
            self.step()?;
        }
        match conflict {
            Some(_) => Err(Abort::Conflict),
            None if self.depth > 0 => Err(Abort::Other),
            None => Ok(()),
        }
    }

    fn step(&mut self) -> Result<(), Abort> {
        let at = self.registers.rip;
        let step = self.translator.step_at(at)?;
        self.registers.rip = step.next;
        self.age += TICKS_PER_STEP;
        match &step.action {
            Action::Run(plain) => self.run_plain(plain)?,
            Action::Repeat(..) if self.registers.general[RCX] == 0 => {}
            Action::Repeat(plain, condition) => {
                self.run_plain(plain)?;
                self.registers.general[RCX] -= 1;
                if self.holds(*condition) {
                    self.registers.rip = at;
                }
            }
            Action::Jump(_, condition) if !self.holds(*condition) => {}
            Action::Jump(target, _) => self.registers.rip = self.resolve(target)?,
            Action::Call(target) => {
                self.registers.rip = self.resolve(target)?;
                let top = self.registers.general[RSP].wrapping_sub(8);
                // SAFETY: this is the call's own push.
                unsafe { self.memory.write(top, step.next)? };
                self.registers.general[RSP] = top;
            }
            Action::Return => {
                self.registers.rip = self.memory.read(self.registers.general[RSP])?;
                self.registers.general[RSP] += 8;
            }
            Action::ReadClock { with_cpu } => self.read_clock(*with_cpu),
            Action::Begin if self.depth == DEEPEST => return Err(Abort::Other),
            Action::Begin => self.depth += 1,
            Action::End => self.depth -= 1,
            Action::Test => self.registers.flags &= !STATUS_FLAGS,
            Action::Abort(abort) => return Err(*abort),
        }
        Ok(())
    }

    fn run_plain(&mut self, plain: &Plain) -> Result<(), Abort> {
        for access in &plain.accesses {
            let address = self.address(&access.place)?;
            self.memory.touch(address, access.bytes, access.writes)?;
        }
        let general = &mut self.registers.general;
        let lent = (plain.borrowed)
            .map(|(register, value)| (register, std::mem::replace(&mut general[register], value)));
        // SAFETY: `run` has stopped the others, and the program has got to this instruction.
        let done = unsafe { plain.stub.run(&mut self.registers, plain.uses_vectors) };
        if let Some((register, value)) = lent {
            self.registers.general[register] = value;
        }
        done.then_some(()).ok_or(Abort::Other)
    }

    fn read_clock(&mut self, with_cpu: bool) {
        self.age += TICKS_PER_READING;
        // The real clock must not seem to run backwards afterwards.
        let now = sys::ticks().min(self.began + self.age);
        self.registers.general[RAX] = now & 0xffff_ffff;
        self.registers.general[RDX] = now >> 32;
        if with_cpu {
            self.registers.general[RCX] = 0;
        }
    }

    fn resolve(&mut self, target: &Target) -> Result<u64, Abort> {
        match target {
            Target::Fixed(address) => Ok(*address),
            Target::Register(number) => Ok(self.registers.general[*number]),
            Target::Memory(place) => self.memory.read(self.address(place)?),
        }
    }

    fn address(&self, place: &UsedMemory) -> Result<u64, Abort> {
        let value = |register: Register, _, _| match register {
            Register::FS => Some(thread_pointer()),
            Register::ES | Register::CS | Register::SS | Register::DS => Some(0),
            _ if register.is_gpr64() || register.is_gpr32() => {
                Some(self.registers.general[register.number()])
            }
            _ => None,
        };
        place.virtual_address(0, value).ok_or(Abort::Other)
    }

    fn holds(&self, condition: ConditionCode) -> bool {
        let [carry, parity, zero, sign, overflow] =
            [CARRY_FLAG, PARITY_FLAG, ZERO_FLAG, SIGN_FLAG, OVERFLOW_FLAG]
                .map(|flag| self.registers.flags & flag != 0);
        match condition {
            ConditionCode::None => true,
            ConditionCode::o => overflow,
            ConditionCode::no => !overflow,
            ConditionCode::b => carry,
            ConditionCode::ae => !carry,
            ConditionCode::e => zero,
            ConditionCode::ne => !zero,
            ConditionCode::be => carry || zero,
            ConditionCode::a => !carry && !zero,
            ConditionCode::s => sign,
            ConditionCode::ns => !sign,
            ConditionCode::p => parity,
            ConditionCode::np => !parity,
            ConditionCode::l => sign != overflow,
            ConditionCode::ge => sign == overflow,
            ConditionCode::le => zero || sign != overflow,
            ConditionCode::g => !zero && sign == overflow,
        }
    }
}

/// The base of `fs`.
fn thread_pointer() -> u64 {
    let base;
    // SAFETY: the ABI keeps the base itself in the first word there.
    unsafe { std::arch::asm!("mov {}, fs:0", out(reg) base, options(nostack, readonly)) };
    base
}
