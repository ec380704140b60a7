//! Watches a run from a thread of its own: shows its progress, and stops it before it takes too much memory or time.

use std::path::Path;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use std::{fs, thread};

use bytesize::ByteSize;
use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::messages;
use crate::error::{Error, code, error};
use crate::output::remove_unfinished_files;
use crate::sources::{Counts, Progress};

const TICK: Duration = Duration::from_millis(10);

/// A shorter run would only make the bar flicker.
const BAR_AFTER: Duration = Duration::from_millis(500);

pub struct Monitor<'m> {
    pub progress: &'m Progress,
    pub memory_limit: Option<u64>,
    pub timeout: Option<Duration>,
    pub shows_bar: bool,
}

impl Monitor<'_> {
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        let (running, ended) = channel::<()>();
        thread::scope(|threads| {
            // If no thread can be had, the run goes on unwatched.
            let _ = thread::Builder::new().spawn_scoped(threads, move || {
                let (start, mut bar) = (Instant::now(), None);
                while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                    if let Some(error) = self.lack_of_memory().or_else(|| self.lack_of_time(start)) {
                        bar.iter().for_each(ProgressBar::finish_and_clear);
                        end_process(&error);
                    }
                    if self.shows_bar && start.elapsed() > BAR_AFTER {
                        show(bar.get_or_insert_with(new_bar), self.progress.counts(), start.elapsed());
                    }
                }
                bar.iter().for_each(ProgressBar::finish_and_clear);
            });
            let _running = running;
            work()
        })
    }

    fn lack_of_memory(&self) -> Option<Error> {
        let limit = self.memory_limit.filter(|&limit| process_memory("RssAnon:").is_some_and(|used| used > limit))?;
        let holdings = match self.progress.holdings() {
            holdings if holdings.is_empty() => "the values that the script has built".to_owned(),
            holdings => holdings.join(", and "),
        };
        let limit = ByteSize(limit).display().si();
        let error = error!(code::LIMIT, "the memory limit of {limit} is used up; the run holds {holdings}");
        Some(error.with_help("raise --memory-limit, or ask `xsparql explain` what keeps the input from streaming"))
    }

    fn lack_of_time(&self, start: Instant) -> Option<Error> {
        let timeout = self.timeout.filter(|&timeout| start.elapsed() > timeout)?;
        Some(error!(code::STOPPED, "the run timed out after {timeout:?}").with_help("raise --timeout"))
    }
}

/// The run itself may be stuck in a read, or in one large allocation.
fn end_process(error: &Error) -> ! {
    let _no_more_files = remove_unfinished_files();
    messages::error(error);
    std::process::exit(1);
}

fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:24} {wide_msg}").unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr_with_hz(8)).with_style(style)
}

fn show(bar: &ProgressBar, counts: Counts, elapsed: Duration) {
    let mut parts = describe(counts, elapsed);
    if (1..counts.total_bytes).contains(&counts.bytes) {
        let left = elapsed.as_secs_f64() * (counts.total_bytes - counts.bytes) as f64 / counts.bytes as f64;
        parts.push(format!("{} left", HumanDuration(Duration::try_from_secs_f64(left).unwrap_or_default())));
    }
    bar.set_length(counts.total_bytes.max(1));
    bar.set_position(counts.bytes.min(counts.total_bytes));
    bar.set_message(parts.join(", "));
}

fn describe(Counts { bytes, rows, triples, .. }: Counts, elapsed: Duration) -> Vec<String> {
    let rate = |count: u64| (count as f64 / elapsed.as_secs_f64()) as u64;
    let counted = |count, what| format!("{} {what} ({}/s)", HumanCount(count), HumanCount(rate(count)));
    let read = format!("{} ({}/s)", ByteSize(bytes).display().si(), ByteSize(rate(bytes)).display().si());
    let parts = [(bytes, read), (rows, counted(rows, "rows")), (triples, counted(triples, "triples"))];
    parts.into_iter().filter(|(count, _)| *count > 0).map(|(_, part)| part).collect()
}

/// A figure of `/proc/self/status`, in bytes. Only Linux has it.
pub fn process_memory(field: &str) -> Option<u64> {
    kilobytes(&fs::read_to_string("/proc/self/status").ok()?, field)
}

fn kilobytes(table: &str, field: &str) -> Option<u64> {
    let amount = table.lines().find_map(|line| line.strip_prefix(field))?;
    amount.trim().trim_end_matches(" kB").parse::<u64>().ok()?.checked_mul(1024)
}

/// Four fifths of what the machine and the process's control groups leave.
pub fn default_memory_limit() -> Option<u64> {
    let machine = kilobytes(&fs::read_to_string("/proc/meminfo").ok()?, "MemAvailable:");
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    machine
        .into_iter()
        .chain(group_limits(&groups, Path::new("/sys/fs/cgroup")))
        .min()
        .map(|available| available / 5 * 4)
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
