//! The time in which a hypervisor kept this machine's CPUs from it. One worker that is held up
//! holds up the others, so that costs a parallel engine far more than it costs `sequential`.

/// The share of stolen time from which speedups fall by more than their usual noise.
pub const TOLERATED: f64 = 0.03;

/// The ticks of all CPUs since the machine started.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ticks {
    pub used: u64,
    pub stolen: u64,
}

impl Ticks {
    /// Zeros where the system does not tell, as on any but Linux.
    pub fn now() -> Self {
        let stat = std::fs::read_to_string("/proc/stat").ok();
        stat.as_deref().and_then(Self::parse).unwrap_or_default()
    }

    fn parse(stat: &str) -> Option<Self> {
        let fields = stat
            .lines()
            .next()?
            .strip_prefix("cpu ")?
            .split_whitespace();
        let fields: Vec<u64> = fields.map_while(|field| field.parse().ok()).collect();
        let &[user, nice, system, _idle, _io, irq, soft_irq, stolen, ..] = &fields[..] else {
            return None;
        };
        Some(Self {
            used: user + nice + system + irq + soft_irq,
            stolen,
        })
    }

    /// The share of the time that the CPUs wanted since `earlier`, and did not get. Idle CPUs do
    /// not water it down. One tick is let off, as the least steal may turn the counter over.
    pub fn stolen_since(self, earlier: Self) -> f64 {
        let stolen = self.stolen.saturating_sub(earlier.stolen);
        let wanted = stolen + self.used.saturating_sub(earlier.used);
        stolen.saturating_sub(1) as f64 / wanted.max(1) as f64
    }
}

#[cfg(test)]
mod tests;
