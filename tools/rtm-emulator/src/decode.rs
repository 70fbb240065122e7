//! Translates each instruction, once, into what the emulator does for it.

use std::fs::File;
use std::io::Read;
use std::ops::Range;

use iced_x86::{
    Code, ConditionCode, CpuidFeature, Decoder, DecoderOptions, Encoder, FlowControl, Instruction,
    InstructionInfoFactory, Mnemonic, OpAccess, OpKind, Register, UsedMemory,
};
use rustc_hash::FxHashMap;

use crate::native::{self, Stub, Stubs};
use crate::patch;
use crate::sys::PAGE;
use crate::transaction::Abort;

const LONGEST_INSTRUCTION: usize = 15;

pub struct Step {
    pub action: Action,
    /// The address of the instruction after it.
    pub next: u64,
}

pub enum Action {
    Run(Plain),
    /// A string instruction with a prefix. A comparing one goes on while the condition holds.
    Repeat(Plain, ConditionCode),
    Jump(Target, ConditionCode),
    Call(Target),
    Return,
    /// `rdtscp` also says which CPU it ran on.
    ReadClock {
        with_cpu: bool,
    },
    Begin,
    End,
    Test,
    Abort(Abort),
}

pub enum Target {
    Fixed(u64),
    Register(usize),
    Memory(UsedMemory),
}

/// An instruction that the real CPU can run elsewhere.
pub struct Plain {
    pub stub: Stub,
    pub uses_vectors: bool,
    pub accesses: Box<[Access]>,
    /// A register, and the address that it holds in the stub in place of one relative to `rip`.
    pub borrowed: Option<(usize, u64)>,
}

pub struct Access {
    pub place: UsedMemory,
    pub bytes: u64,
    pub writes: bool,
}

pub struct Translator {
    steps: FxHashMap<u64, &'static Step>,
    stubs: Stubs,
    info: InstructionInfoFactory,
    encoder: Encoder,
    executable: Vec<Range<u64>>,
    /// Room for the text of `/proc/self/maps`.
    maps: String,
}

impl Translator {
    pub fn new() -> Self {
        Self {
            steps: FxHashMap::default(),
            stubs: Stubs::new(),
            info: InstructionInfoFactory::new(),
            encoder: Encoder::new(64),
            executable: Vec::new(),
            maps: String::new(),
        }
    }

    /// Fails where fetching the instruction would fault.
    #[inline]
    pub fn step_at(&mut self, address: u64) -> Result<&'static Step, Abort> {
        match self.steps.get(&address) {
            Some(step) => Ok(step),
            None => self.translate(address).ok_or(Abort::Other),
        }
    }

    #[cold]
    fn translate(&mut self, address: u64) -> Option<&'static Step> {
        if !self.is_executable(address) {
            return None;
        }
        let mut bytes = [0; LONGEST_INSTRUCTION];
        let on_page = LONGEST_INSTRUCTION.min((PAGE - address % PAGE) as usize);
        let length = [LONGEST_INSTRUCTION, on_page]
            .into_iter()
            .find(|&length| native::read(address, &mut bytes[..length]))?;
        if let Some(original) = patch::original(address) {
            bytes[..2].copy_from_slice(&original);
        }
        let instruction =
            Decoder::with_ip(64, &bytes[..length], address, DecoderOptions::NONE).decode();
        let action = self.action(instruction, &bytes[..instruction.len()]);
        let step = Box::leak(Box::new(Step {
            action: action.unwrap_or(Action::Abort(Abort::Other)),
            next: instruction.next_ip(),
        }));
        self.steps.insert(address, step);
        Some(step)
    }

    fn is_executable(&mut self, address: u64) -> bool {
        let known = |ranges: &[Range<u64>]| ranges.iter().any(|range| range.contains(&address));
        if !known(&self.executable) {
            self.maps.clear();
            if File::open("/proc/self/maps")
                .and_then(|mut file| file.read_to_string(&mut self.maps))
                .is_err()
            {
                crate::sys::die("/proc/self/maps cannot be read");
            }
            self.executable.clear();
            self.executable.extend(self.maps.lines().filter_map(|line| {
                let (range, rest) = line.split_once(' ')?;
                let (start, end) = range.split_once('-')?;
                let hex = |digits| u64::from_str_radix(digits, 16).ok();
                (rest.get(2..3)? == "x").then_some(hex(start)?..hex(end)?)
            }));
        }
        known(&self.executable)
    }

    /// `None` for what aborts. Hardware may abort on any instruction, so that is also the answer for
    /// the few that are not worth emulating.
    fn action(&mut self, instruction: Instruction, bytes: &[u8]) -> Option<Action> {
        use Mnemonic as M;
        Some(match (instruction.mnemonic(), instruction.flow_control()) {
            (M::Xbegin, _) => Action::Begin,
            (M::Xend, _) => Action::End,
            (M::Xtest, _) => Action::Test,
            (M::Xabort, _) => Action::Abort(Abort::Explicit(instruction.immediate8())),
            (M::Int3, _) => Action::Abort(Abort::Breakpoint),
            (M::Rdtsc, _) => Action::ReadClock { with_cpu: false },
            (M::Rdtscp, _) => Action::ReadClock { with_cpu: true },
            (M::Pause | M::Vzeroupper | M::Cpuid | M::Popf | M::Popfq, _) => return None,
            (M::Wrfsbase | M::Wrgsbase | M::Wrpkru | M::Enter | M::Clzero, _) => return None,
            _ if instruction.code() == Code::Retnq => Action::Return,
            _ if instruction.is_call_near() || instruction.is_call_near_indirect() => {
                Action::Call(self.target(&instruction)?)
            }
            _ if instruction.is_jcc_short_or_near()
                || instruction.is_jmp_short_or_near()
                || instruction.is_jmp_near_indirect() =>
            {
                Action::Jump(self.target(&instruction)?, instruction.condition_code())
            }
            (_, FlowControl::Next) if !instruction.is_privileged() => {
                return self.straight(instruction, bytes);
            }
            _ => return None,
        })
    }

    fn target(&mut self, instruction: &Instruction) -> Option<Target> {
        Some(match instruction.op0_kind() {
            OpKind::NearBranch64 => Target::Fixed(instruction.near_branch64()),
            OpKind::Register => Target::Register(instruction.op0_register().number()),
            _ => {
                let places = self.info.info(instruction).used_memory();
                Target::Memory(*places.iter().find(|it| it.access() == OpAccess::Read)?)
            }
        })
    }

    fn straight(&mut self, mut instruction: Instruction, bytes: &[u8]) -> Option<Action> {
        let (until_unequal, until_equal) =
            (instruction.has_rep_prefix(), instruction.has_repne_prefix());
        if !(instruction.is_string_instruction() && (until_unequal || until_equal)) {
            return self.plain(instruction, Some(bytes)).map(Action::Run);
        }
        let condition = match instruction.rflags_modified() {
            0 => ConditionCode::None,
            _ if until_equal => ConditionCode::ne,
            _ => ConditionCode::e,
        };
        instruction.set_has_rep_prefix(false);
        instruction.set_has_repne_prefix(false);
        Some(Action::Repeat(self.plain(instruction, None)?, condition))
    }

    /// `bytes` is the encoding of `instruction`, if that is unchanged.
    fn plain(&mut self, mut instruction: Instruction, bytes: Option<&[u8]>) -> Option<Plain> {
        let info = self.info.info(&instruction);
        let mut accesses = Vec::new();
        for &place in info.used_memory() {
            let bytes = place.memory_size().size() as u64;
            let writes = !matches!(place.access(), OpAccess::Read | OpAccess::CondRead);
            // Each of these can write elsewhere than its operand says.
            let far_bit = matches!(
                instruction.mnemonic(),
                Mnemonic::Bts | Mnemonic::Btr | Mnemonic::Btc
            ) && instruction.op1_kind() == OpKind::Register;
            if bytes == 0 || place.vsib_size() != 0 || far_bit {
                return None;
            }
            accesses.push(Access {
                place,
                bytes,
                writes,
            });
        }
        let used = info.used_registers();
        let writes_segment = |it: &iced_x86::UsedRegister| {
            it.register().is_segment_register()
                && !matches!(it.access(), OpAccess::Read | OpAccess::CondRead)
        };
        if used.iter().any(writes_segment) {
            return None;
        }

        let mut borrowed = None;
        if instruction.is_ip_rel_memory_operand() {
            // None of these needs a REX prefix, which would rule out `ah` as the other operand.
            let spare = [Register::RSI, Register::RDI, Register::RBX, Register::RBP]
                .into_iter()
                .find(|&spare| used.iter().all(|it| it.register().full_register() != spare))?;
            borrowed = Some((spare.number(), instruction.ip_rel_memory_address()));
            instruction.set_memory_base(spare);
            instruction.set_memory_displacement64(0);
            instruction.set_memory_displ_size(1);
        }
        let stub = match bytes.filter(|_| borrowed.is_none()) {
            Some(bytes) => self.stubs.add(bytes),
            None => {
                let encoded = self.encoder.encode(&instruction, 0);
                let bytes = self.encoder.take_buffer();
                encoded.ok()?;
                self.stubs.add(&bytes)
            }
        };
        Some(Plain {
            stub,
            uses_vectors: !instruction.cpuid_features().iter().all(is_integer),
            accesses: accesses.into(),
            borrowed,
        })
    }
}

/// Whether instructions with this feature leave all but the general registers alone.
fn is_integer(feature: &CpuidFeature) -> bool {
    use CpuidFeature::*;
    matches!(
        feature,
        INTEL8086
            | INTEL186
            | INTEL286
            | INTEL386
            | INTEL486
            | X64
            | CMOV
            | BMI1
            | BMI2
            | LZCNT
            | POPCNT
            | MULTIBYTENOP
            | CET_IBT
    )
}
