//! How much memory the process has taken, and may take.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

/// A figure of `/proc/self/status`, in bytes. Only Linux has it.
pub fn process_memory(field: &str) -> Option<u64> {
    kilobytes(&fs::read_to_string("/proc/self/status").ok()?, field)
}

fn kilobytes(table: &str, field: &str) -> Option<u64> {
    let amount = table.lines().find_map(|line| line.strip_prefix(field))?;
    amount.trim().trim_end_matches(" kB").parse::<u64>().ok()?.checked_mul(1024)
}

/// Four fifths of what the host and the process's control groups left when this was first asked.
pub fn default_memory_limit() -> Option<u64> {
    static LIMIT: LazyLock<Option<u64>> = LazyLock::new(|| Some(available_memory()? / 5 * 4));
    *LIMIT
}

fn available_memory() -> Option<u64> {
    let host = kilobytes(&fs::read_to_string("/proc/meminfo").ok()?, "MemAvailable:");
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    host.into_iter().chain(group_limits(&groups, Path::new("/sys/fs/cgroup"))).min()
}

/// The limits of the process's memory control group and of those above it, in either version of the interface.
fn group_limits(groups: &str, mount: &Path) -> Vec<u64> {
    let places = groups.lines().filter_map(|line| match line.split_once(':')?.1.split_once(':')? {
        ("", group) => Some((mount.to_owned(), group, "memory.max")),
        ("memory", group) => Some((mount.join("memory"), group, "memory.limit_in_bytes")),
        _ => None,
    });
    let files = places.flat_map(|(root, group, file)| {
        Path::new(group.trim_start_matches('/')).ancestors().map(move |each| root.join(each).join(file))
    });
    files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_are_found_up_the_hierarchy_of_control_groups() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in
            [("a/b/memory.max", "max"), ("a/memory.max", "5000"), ("memory/c/memory.limit_in_bytes", "7000")]
        {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{limit}\n")).unwrap();
        }
        assert_eq!(group_limits("0::/a/b\n", mount.path()), [5000]);
        assert_eq!(group_limits("5:cpu:/a\n4:memory:/c\n", mount.path()), [7000]);
    }
}
