//! Which CPUs share a core or a NUMA node, and so the order in which to fill them: every core before
//! any second thread of one, and one node before the next.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// A CPU of which the system says nothing is a core of its own, on node 0.
pub(super) struct Machine {
    /// Laid out as `/sys/devices/system` is.
    root: PathBuf,
    /// For each CPU, the first of its core, and its node.
    cores: BTreeMap<usize, usize>,
    nodes: BTreeMap<usize, usize>,
}

/// A CPU for each worker. While this lives, other runs on the machine look elsewhere first.
pub(super) struct Reservation {
    pub(super) cpus: Vec<usize>,
    _locks: Vec<File>,
}

impl Machine {
    pub(super) fn this() -> &'static Self {
        static THIS: OnceLock<Machine> = OnceLock::new();
        THIS.get_or_init(|| Self::read(Path::new("/sys/devices/system")))
    }

    fn read(root: &Path) -> Self {
        let (mut cores, mut nodes) = (BTreeMap::new(), BTreeMap::new());
        for (cpu, folder) in numbered(root, "cpu") {
            if !cores.contains_key(&cpu) {
                let siblings = read_list(&folder.join("topology/thread_siblings_list"));
                cores.extend(siblings.iter().map(|&sibling| (sibling, siblings[0])));
            }
        }
        for (node, folder) in numbered(root, "node") {
            nodes.extend(
                read_list(&folder.join("cpulist"))
                    .into_iter()
                    .map(|cpu| (cpu, node)),
            );
        }
        let root = root.to_owned();
        Self { root, cores, nodes }
    }

    fn core(&self, cpu: usize) -> usize {
        self.cores.get(&cpu).copied().unwrap_or(cpu)
    }

    fn node(&self, cpu: usize) -> usize {
        self.nodes.get(&cpu).copied().unwrap_or(0)
    }

    /// Those of the `free` CPUs that are equally good for one more worker.
    #[cfg(any(test, all(target_os = "linux", not(miri))))]
    pub(super) fn best(&self, free: &[usize], taken: &[usize]) -> Vec<usize> {
        let (mut on_core, mut on_node) = (Tally::default(), Tally::default());
        for &cpu in taken {
            on_core.add(self.core(cpu));
            on_node.add(self.node(cpu));
        }
        let rank = |&cpu: &usize| {
            let company = std::cmp::Reverse(on_node.of(self.node(cpu)));
            (on_core.of(self.core(cpu)), company)
        };
        let best = free.iter().map(rank).min();
        let is_best = |cpu: &usize| Some(rank(cpu)) == best;
        free.iter().copied().filter(is_best).collect()
    }

    /// The first of the `allowed` CPUs that no other run has reserved. If those are too few, the
    /// first of the others follow, and then the workers share them all.
    pub(super) fn reserve(&self, allowed: &[usize], workers: usize) -> Reservation {
        let (mut order, mut on_core) = (allowed.to_vec(), Tally::default());
        order.sort_by_cached_key(|&cpu| (on_core.add(self.core(cpu)), self.node(cpu), cpu));
        let (mut cpus, mut locks, mut busy) = (Vec::new(), Vec::new(), Vec::new());
        for cpu in order {
            if cpus.len() == workers {
                break;
            }
            // A lock on the CPU's own folder needs no file, and ends with its process.
            let folder = File::open(self.root.join(format!("cpu/cpu{cpu}"))).ok();
            if folder.as_ref().is_none_or(try_lock) {
                cpus.push(cpu);
                locks.extend(folder);
            } else {
                busy.push(cpu);
            }
        }
        cpus.append(&mut busy);
        Reservation {
            cpus: cpus.iter().copied().cycle().take(workers).collect(),
            _locks: locks,
        }
    }
}

/// How often each number has come up.
#[derive(Default)]
struct Tally(BTreeMap<usize, usize>);

impl Tally {
    fn add(&mut self, number: usize) -> usize {
        let count = self.0.entry(number).or_default();
        *count += 1;
        *count
    }

    #[cfg(any(test, all(target_os = "linux", not(miri))))]
    fn of(&self, number: usize) -> usize {
        self.0.get(&number).copied().unwrap_or(0)
    }
}

/// False if another holds the lock.
#[cfg(target_os = "linux")]
fn try_lock(file: &File) -> bool {
    use rustix::fs::{FlockOperation::NonBlockingLockExclusive, flock};
    flock(file, NonBlockingLockExclusive) != Err(rustix::io::Errno::WOULDBLOCK)
}

#[cfg(not(target_os = "linux"))]
fn try_lock(_: &File) -> bool {
    true
}

/// The folders such as `cpu/cpu7`, with their numbers.
fn numbered(root: &Path, kind: &str) -> impl Iterator<Item = (usize, PathBuf)> {
    let entries = fs::read_dir(root.join(kind)).into_iter().flatten();
    entries.flatten().filter_map(move |entry| {
        let number = entry.file_name().to_str()?.strip_prefix(kind)?.parse();
        Some((number.ok()?, entry.path()))
    })
}

/// Reads a list such as `0-3,8`. What cannot be read is left out.
fn read_list(path: &Path) -> Vec<usize> {
    let text = fs::read_to_string(path).unwrap_or_default();
    let ranges = text.trim().split(',').filter_map(|range| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
    });
    ranges.flatten().map(usize::from).collect()
}

#[cfg(all(test, not(loom)))]
mod tests;
