//! The settings in the environment, and the random numbers that follow from them.

use std::cell::Cell;
use std::sync::OnceLock;

use crate::sys;

pub struct Settings {
    pub seed: u64,
    /// The chance that a transaction meets an invented conflict.
    pub conflicts: f64,
    /// The chance that a thread, on resuming, is stalled again a moment later.
    pub stalls: f64,
    /// The model and stepping of the Intel CPU to pose as.
    pub cpu: Option<(u8, u8)>,
}

pub fn get() -> &'static Settings {
    static SETTINGS: OnceLock<Settings> = OnceLock::new();
    SETTINGS.get_or_init(|| {
        let chance = |name| {
            let parse = |text: &str| text.parse().ok().filter(|p| (0.0..=1.0).contains(p));
            read(name, "a chance from 0 to 1", parse)
        };
        let cpu = |text: &str| {
            let (model, stepping) = text.split_once('.')?;
            let hex = |digits| u8::from_str_radix(digits, 16).ok();
            Some((hex(model)?, hex(stepping).filter(|&it| it < 16)?))
        };
        Settings {
            seed: read("SEED", "a whole number", |text| text.parse().ok()).unwrap_or(0),
            conflicts: chance("CONFLICTS").unwrap_or(0.02),
            stalls: chance("STALLS").unwrap_or(0.1),
            cpu: read("CPU", "a model and stepping in hex, such as 55.4", cpu),
        }
    })
}

fn read<T>(name: &str, wanted: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
    let name = format!("RTM_EMULATOR_{name}");
    let value = std::env::var_os(&name)?;
    let parsed = value.to_str().and_then(parse);
    parsed.or_else(|| sys::die(&format!("{name} must be {wanted}")))
}

/// A stream of SplitMix64.
pub struct Dice(Cell<u64>);

impl Dice {
    pub const fn new() -> Self {
        Self(Cell::new(0))
    }

    /// Starts the seed's stream of this number.
    pub fn seed(&self, stream: u64) {
        self.0.set(get().seed);
        self.0.set(self.next() ^ stream);
    }

    fn next(&self) -> u64 {
        self.0.set(self.0.get().wrapping_add(0x9e37_79b9_7f4a_7c15));
        let word = self.0.get();
        let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        word ^ word >> 31
    }

    pub fn below(&self, end: u64) -> u64 {
        self.next() % end
    }

    pub fn chance(&self, chance: f64) -> bool {
        ((self.next() >> 11) as f64) < chance * (1_u64 << 53) as f64
    }
}
