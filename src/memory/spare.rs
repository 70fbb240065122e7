//! How much memory is left.

use std::path::Path;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::cgroup;

/// The bytes that this process can still allocate, or `None` where the system does not say.
///
/// On Linux this is the least of the machine's available memory, and of what `ulimit -v`,
/// `ulimit -d` and the control groups leave: the process's own and all above it, of either version.
pub fn spare_memory() -> Option<usize> {
    static MOUNTS: OnceLock<Vec<cgroup::Mount>> = OnceLock::new();
    let mounts = MOUNTS.get_or_init(|| cgroup::mounts(&read("/proc/self/mountinfo")));
    let limits = read("/proc/self/limits");
    let left = |limit, used| {
        let limit = number(&limits, limit)?;
        Some(limit.saturating_sub(kibibytes(&read("/proc/self/status"), used)?))
    };
    [
        kibibytes(&read("/proc/meminfo"), "MemAvailable:"),
        left("Max address space", "VmSize:"),
        left("Max data size", "VmData:"),
        cgroup::spare(mounts, &read("/proc/self/cgroup")),
    ]
    .into_iter()
    .flatten()
    .min()
}

/// A file that cannot be read says nothing.
pub(super) fn read(path: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

/// The number that follows `label` on the first line that starts with it.
pub(super) fn number(text: &str, label: &str) -> Option<usize> {
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}

fn kibibytes(text: &str, label: &str) -> Option<usize> {
    Some(number(text, label)?.saturating_mul(1024))
}

/// Watches memory while LPs or events are built one after another. What they own on the heap is
/// known only as it is allocated.
pub(crate) struct Gauge {
    spare: usize,
    last_look: Instant,
    built: usize,
}

impl Gauge {
    /// Fifty times what a look takes.
    const LOOK_EVERY: Duration = Duration::from_millis(5);
    /// What the C library maps at once for a thread's heap.
    const RESERVE: usize = 64 << 20;

    #[cfg(feature = "serde")]
    pub(crate) fn new() -> Self {
        Self::starting_at(spare_memory().unwrap_or(usize::MAX))
    }

    pub(crate) fn starting_at(spare: usize) -> Self {
        Self {
            spare,
            last_look: Instant::now(),
            built: 0,
        }
    }

    /// Called after each item, with the bytes of any buffer that may have to double. Returns the
    /// bytes that are needed to go on and those that are left, if they are too few.
    pub(crate) fn shortage(&mut self, buffer: usize) -> Option<(usize, usize)> {
        self.built += 1;
        // A few items may each be huge. Many are small, and the clock would cost as much as they do.
        let due = self.built < 256 || self.built.is_multiple_of(16);
        if !due || self.last_look.elapsed() < Self::LOOK_EVERY {
            return None;
        }
        self.last_look = Instant::now();
        let before = std::mem::replace(&mut self.spare, spare_memory()?);
        let needed = (before.saturating_sub(self.spare).max(buffer))
            .saturating_mul(2)
            .saturating_add(Self::RESERVE);
        (needed > self.spare).then_some((needed, self.spare))
    }
}
