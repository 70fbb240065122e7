//! What Linux's control groups leave. A Slurm job, a systemd unit and a container are each one.
//!
//! The files are those of the kernel's "Control Group v2" and "Memory Resource Controller".

use std::path::{Component, Path, PathBuf};

use super::spare::{number, read};

/// Version 1 writes "no limit" as a number near 2<sup>63</sup>.
const UNLIMITED: u64 = 1 << 62;

#[derive(Clone, Copy, PartialEq)]
enum Version {
    One,
    Two,
}

/// Where a hierarchy that may limit memory can be seen.
pub(super) struct Mount {
    version: Version,
    /// The group that is mounted. In a container it may be below the hierarchy's root.
    root: PathBuf,
    folder: PathBuf,
}

/// Reads the text of `/proc/self/mountinfo`.
pub(super) fn mounts(mountinfo: &str) -> Vec<Mount> {
    let path = |field: &str| PathBuf::from(field.replace("\\040", " ").replace("\\134", "\\"));
    let mount = |line: &str| {
        let (place, system) = line.split_once(" - ")?;
        let version = match system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => Version::Two,
            ["cgroup", _, options] if lists_memory(options) => Version::One,
            _ => return None,
        };
        let mut fields = place.split(' ').skip(3);
        Some(Mount {
            version,
            root: path(fields.next()?),
            folder: path(fields.next()?),
        })
    };
    mountinfo.lines().filter_map(mount).collect()
}

/// The least that any group leaves, given the text of `/proc/self/cgroup`.
pub(super) fn spare(mounts: &[Mount], membership: &str) -> Option<usize> {
    let groups =
        membership
            .lines()
            .filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
                ["0", "", group] => Some((Version::Two, group)),
                [_, controllers, group] if lists_memory(controllers) => Some((Version::One, group)),
                _ => None,
            });
    let spares = groups.flat_map(|(version, group)| {
        let mounts = mounts.iter().filter(move |mount| mount.version == version);
        mounts.filter_map(move |mount| mount.spare(group.as_ref()))
    });
    spares.min()
}

fn lists_memory(list: &str) -> bool {
    list.split(',').any(|item| item == "memory")
}

impl Mount {
    /// The least that `group` and those above it leave, as far as they can be seen here.
    fn spare(&self, group: &Path) -> Option<usize> {
        let below = group.strip_prefix(&self.root).ok()?;
        // That is how a group outside the process's cgroup namespace reads.
        if below.components().any(|part| part == Component::ParentDir) {
            return None;
        }
        let spare_in = |level: &Path| self.spare_in(level);
        below.ancestors().filter_map(spare_in).min()
    }

    /// A group's use includes its other processes, and its file cache. The inactive part of that is
    /// given up before anything is killed.
    fn spare_in(&self, group: &Path) -> Option<usize> {
        let field = |file, label| number(&read(self.folder.join(group).join(file)), label);
        let (limit, usage, inactive) = match self.version {
            Version::Two => (field("memory.max", ""), "memory.current", "inactive_file "),
            Version::One => {
                // Only this shows the limit of a group above the mounted one.
                let is_top = group.as_os_str().is_empty() && self.root.parent().is_some();
                let inherited = is_top.then(|| field("memory.stat", "hierarchical_memory_limit "));
                let limit = inherited
                    .flatten()
                    .or_else(|| field("memory.limit_in_bytes", ""));
                (limit, "memory.usage_in_bytes", "total_inactive_file ")
            }
        };
        let limit = limit.filter(|&limit| (limit as u64) < UNLIMITED)?;
        let (usage, inactive) = (field(usage, ""), field("memory.stat", inactive));
        let used = usage.unwrap_or(0).saturating_sub(inactive.unwrap_or(0));
        Some(limit.saturating_sub(used))
    }
}

#[cfg(test)]
mod tests;
