//! What Linux tells of the machine and of this process.

use std::fs::read_to_string;

/// The ticks of all CPUs so far. They are 0 where there is no `/proc`.
pub struct CpuTimes {
    all: u64,
    stolen: u64,
}

impl CpuTimes {
    pub fn now() -> Self {
        let stat = read_to_string("/proc/stat").unwrap_or_default();
        // The first line is "cpu", then user, nice, system, idle, iowait, irq, softirq and steal.
        let columns = stat.split_whitespace().skip(1).take(8);
        let ticks: Vec<u64> = columns.filter_map(|ticks| ticks.parse().ok()).collect();
        Self {
            all: ticks.iter().sum(),
            stolen: ticks.get(7).copied().unwrap_or(0),
        }
    }

    /// The share of the CPUs that the hypervisor has taken since.
    pub fn steal_since(&self) -> f64 {
        let now = Self::now();
        now.stolen.saturating_sub(self.stolen) as f64
            / now.all.saturating_sub(self.all).max(1) as f64
    }
}

/// The most memory that this process has had resident.
pub fn peak_megabytes() -> Option<u64> {
    let status = read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? >> 10)
}
