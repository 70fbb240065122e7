//! Which cores have which cache lines of locks and atomics, and what it takes to get one.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use xwarp::virtual_cores::Access;

use crate::clock::Nanos;

pub const LINE_BYTES: usize = 64;
pub const MOST_CORES: usize = 256;
/// The lines that a core can have under way at once. x86 CPUs have 10 to 24 buffers for that.
const IN_FLIGHT: u64 = 8;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct CoreSet([u64; MOST_CORES / 64]);

impl CoreSet {
    fn with(mut self, core: usize) -> Self {
        self.0[core / 64] |= 1 << (core % 64);
        self
    }

    pub fn for_each(self, mut visit: impl FnMut(usize)) {
        for (place, mut word) in self.0.into_iter().enumerate() {
            while word != 0 {
                visit(64 * place + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }
}

#[derive(Default)]
struct Line {
    holders: CoreSet,
    /// It is under way until then, and the next request queues.
    busy_until: Nanos,
    /// The core that asked for it last, and when it gets there.
    latest: (usize, Nanos),
}

pub struct Lines {
    lines: ByAddress<Line>,
    /// The time that one takes to cross.
    latency: Nanos,
}

impl Lines {
    pub fn new(latency: Nanos) -> Self {
        Self {
            lines: HashMap::default(),
            latency,
        }
    }

    pub fn clear(&mut self) {
        self.lines.clear();
    }

    /// The time that `bytes` in a row take to cross.
    pub fn stream(&self, bytes: usize) -> Nanos {
        let further = bytes.saturating_sub(1) / LINE_BYTES;
        self.latency + further as Nanos * self.latency / IN_FLIGHT
    }

    /// Returns when `core` can go on, and the cores that have lost the line.
    pub fn access(
        &mut self,
        line: usize,
        core: usize,
        access: Access,
        now: Nanos,
    ) -> (Nanos, CoreSet) {
        let (line, nobody) = (self.lines.entry(line).or_default(), CoreSet::default());
        let (start, turn) = (now.max(line.busy_until), self.latency / IN_FLIGHT);
        let waits = matches!(access, Access::Read | Access::Write);
        let reads = matches!(access, Access::Read | Access::Prefetch);
        let holders = if reads { line.holders } else { nobody }.with(core);
        if line.holders == holders {
            let is_awaited = waits && line.latest.0 == core;
            return (now.max(if is_awaited { line.latest.1 } else { 0 }), nobody);
        }
        line.latest = (core, start + self.latency);
        line.busy_until = if reads { start + turn } else { line.latest.1 };
        let before = std::mem::replace(&mut line.holders, holders);
        let done = if waits { line.latest.1 } else { now + turn };
        (done, if reads { nobody } else { before })
    }
}

pub type ByAddress<T> = HashMap<usize, T, BuildHasherDefault<AddressHasher>>;

/// The standard hash would take most of the harness's time.
#[derive(Default)]
pub struct AddressHasher(u64);

impl Hasher for AddressHasher {
    fn write(&mut self, _: &[u8]) {
        unreachable!("the keys are addresses")
    }

    fn write_usize(&mut self, address: usize) {
        self.0 = (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn finish(&self) -> u64 {
        self.0.rotate_left(26)
    }
}
