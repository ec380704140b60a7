//! Watches a run from a thread of its own: shows its progress, and stops it before it takes too much memory or time.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::messages;
use crate::api::Script;
use crate::api::script::Plan;
use crate::error::{Code, Error, error};
use crate::host::process_memory;
use crate::output::remove_unfinished_files;
use crate::plan::{Clause, ExprKind, Shard};
use crate::run::{Counts, RunState};
use crate::sources::Sources;

const TICK: Duration = Duration::from_millis(10);

/// A shorter run would only make the bar flicker.
const BAR_AFTER: Duration = Duration::from_millis(500);

pub struct Monitor<'m> {
    pub run: &'m RunState,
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
            let _ = thread::Builder::new().spawn_scoped(threads, move || {
                let (start, mut bar) = (Instant::now(), None);
                while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                    if let Some(error) = self.lack_of_memory().or_else(|| self.lack_of_time(start)) {
                        bar.iter().for_each(ProgressBar::finish_and_clear);
                        end_process(&error);
                    }
                    if self.shows_bar && start.elapsed() > BAR_AFTER {
                        show(
                            bar.get_or_insert_with(new_bar),
                            self.run.progress.counts(),
                            self.expected_rows,
                            start.elapsed(),
                        );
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
        let holdings = match self.run.ledger.entries() {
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

/// How many rows a mapping will read, if it reads only tables.
pub fn expected_rows(script: &Script, sources: &Sources) -> Option<u64> {
    let (Plan::Program(program), mut tables) = (&script.plan, Vec::new()) else { return None };
    program.descend(&mut |expression| {
        let ExprKind::Flwor(flwor) = &*expression.kind else { return };
        tables.extend(flwor.clauses.iter().filter_map(|clause| match clause {
            Clause::Sql(sql) => Some(sql.plan.first_table()),
            _ => None,
        }));
    });
    let estimates = tables.into_iter().map(|table| sources.database.as_ref()?.estimated_rows(&table?.name));
    let rows = estimates.reduce(|sum, more| sum?.checked_add(more?))??;
    Some(rows / program.shard.map_or(1, Shard::count) as u64)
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
