//! Watches a run from a thread of its own: shows its progress, and stops it before it takes too much memory or time.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::messages;
use crate::api::facade::{Counts, Run, process_memory, remove_unfinished_files};
use crate::error::{Code, Error, error};

const TICK: Duration = Duration::from_millis(10);

/// A shorter run would only make the bar flicker.
const BAR_AFTER: Duration = Duration::from_millis(500);

pub struct Monitor<'m> {
    pub run: &'m Run,
    pub memory_limit: Option<u64>,
    pub timeout: Option<Duration>,
    pub shows_bar: bool,
    pub expected_rows: Option<u64>,
}

impl Monitor<'_> {
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        let (running, ended) = channel::<()>();
        thread::scope(|threads| {
            // If no thread can be had, the run goes on unwatched.
            let _ = thread::Builder::new().spawn_scoped(threads, move || self.watch(&ended));
            let _running = running;
            work()
        })
    }

    /// Returns when the sender of `ended` is dropped.
    fn watch(&self, ended: &Receiver<()>) {
        let start = Instant::now();
        let mut bar = None;
        let mut failure = None;
        while failure.is_none() && ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
            if self.shows_bar && start.elapsed() > BAR_AFTER {
                show(bar.get_or_insert_with(new_bar), self.run.counts(), self.expected_rows, start.elapsed());
            }
            failure = self.lack_of_memory().or_else(|| self.lack_of_time(start));
        }
        if let Some(bar) = bar {
            bar.finish_and_clear();
        }
        if let Some(error) = failure {
            end_process(&error);
        }
    }

    fn lack_of_memory(&self) -> Option<Error> {
        let limit = self.memory_limit.filter(|&limit| process_memory("RssAnon:").is_some_and(|used| used > limit))?;
        let holdings = match self.run.held_in_memory() {
            holdings if holdings.is_empty() => "the values that the script has built".to_owned(),
            holdings => holdings.join(", and "),
        };
        let limit = ByteSize(limit).display().si();
        let error = error!(Code::Limit, "the memory limit of {limit} is used up; the run holds {holdings}");
        Some(error.with_help("raise --memory-limit, or ask `xsparql explain` what keeps the input from streaming"))
    }

    fn lack_of_time(&self, start: Instant) -> Option<Error> {
        let timeout = self.timeout.filter(|&timeout| start.elapsed() > timeout)?;
        Some(error!(Code::Stopped, "the run timed out after {timeout:?}").with_help("raise --timeout"))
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

fn show(bar: &ProgressBar, counts: Counts, expected_rows: Option<u64>, elapsed: Duration) {
    let (done, total) = expected_rows.map_or((counts.bytes, counts.total_bytes), |rows| (counts.rows, rows));
    let mut parts = describe(counts, elapsed);
    if (1..total).contains(&done) {
        let left = elapsed.as_secs_f64() * (total - done) as f64 / done as f64;
        parts.push(format!("{} left", HumanDuration(Duration::try_from_secs_f64(left).unwrap_or_default())));
    }
    bar.set_length(total.max(1));
    bar.set_position(done.min(total));
    bar.set_message(parts.join(", "));
}

fn describe(Counts { bytes, rows, triples, .. }: Counts, elapsed: Duration) -> Vec<String> {
    let rate = |count: u64| (count as f64 / elapsed.as_secs_f64()) as u64;
    let counted = |count, what| format!("{} {what} ({}/s)", HumanCount(count), HumanCount(rate(count)));
    let read = format!("{} ({}/s)", ByteSize(bytes).display().si(), ByteSize(rate(bytes)).display().si());
    let parts = [(bytes, read), (rows, counted(rows, "rows")), (triples, counted(triples, "triples"))];
    parts.into_iter().filter(|(count, _)| *count > 0).map(|(_, part)| part).collect()
}
