//! What every command that writes a result shares: the files, the monitor and the closing messages.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use bytesize::ByteSize;
use indicatif::HumanCount;

use super::arguments::{ExecutionOptions, OutputOptions, usage_error};
use super::messages;
use super::monitor::Monitor;
use crate::api::facade::{Counts, Destination, Draft, Event, ResultKind, Run, process_memory, unwritable};
use crate::api::{Script, Summary};
use crate::error::{Code, Error, Result, error};

/// Optimises a draft and takes a shard of it, as the flags say.
pub fn finish(draft: Draft, execution: &ExecutionOptions) -> Result<Script> {
    let script = if execution.no_optimize { draft.unoptimized() } else { draft.optimized() };
    match execution.shard {
        Some((index, count)) => script.into_shard(index, count),
        None => Ok(script),
    }
}

/// Runs a script, and tells the user how it went.
pub fn execute(script: &Script, run: &Run, output: &OutputOptions, execution: &ExecutionOptions) -> Result<()> {
    let start = Instant::now();
    if let (Some(result), Some(rejects)) = (output.file(), &output.rejects)
        && real_path(result) == real_path(rejects)
    {
        usage_error("the result and the rejects cannot go to the same file");
    }
    let mut result = destination(output.file())?;
    let mut rejects = output.rejects.as_deref().map(|file| destination(Some(file))).transpose()?;
    let shows_bar = !execution.quiet && !output.is_on_screen() && io::stderr().is_terminal();
    let monitor = Monitor {
        run,
        memory_limit: run.memory_limit(),
        timeout: execution.timeout,
        shows_bar,
        expected_rows: if shows_bar { run.expected_rows(script) } else { None },
    };
    let mut observe = |event: Event<'_>| match (event, &mut rejects) {
        (Event::Trace(line), _) => {
            messages::line(line);
            Ok(())
        }
        (Event::Reject(reject), Some(file)) => reject.write_json_line(file).map_err(rejects_unwritable),
        (Event::Skipped(record), Some(file)) => record.write_json_line(file).map_err(rejects_unwritable),
        (Event::Reject(_) | Event::Skipped(_), None) => Ok(()),
    };
    let summary = monitor.during(|| run.write(script, &mut result, &mut observe));
    // A warning may be what explains the failure.
    let summary = summary.inspect_err(|_| messages::warnings(&run.take_warnings(), execution.quiet))?;
    // Items end in no line feed, and the shell's prompt would follow on their last line.
    if output.is_on_screen() && summary.items() > 0 && matches!(script.result_kind(), ResultKind::Sequence(_)) {
        writeln!(result).map_err(unwritable)?;
    }
    if let Some(rejects) = &mut rejects {
        rejects.flush().map_err(rejects_unwritable)?;
    }
    Destination::commit_all(rejects.into_iter().chain([result]))?;
    messages::warnings(summary.warnings(), execution.quiet);
    if execution.stats {
        show_statistics(&summary, run.counts(), start);
    }
    Ok(())
}

/// Writes a text that is whole already to a file, or else to standard output.
pub fn write_text(text: &str, file: Option<&Path>) -> Result<()> {
    let mut destination = destination(file)?;
    destination.write_all(text.as_bytes()).map_err(unwritable)?;
    destination.commit()
}

/// A closed pipe is a failure here, since it is not the result that it carries.
fn rejects_unwritable(cause: io::Error) -> Error {
    error!(Code::Output, "cannot write the rejects: {cause}").uncatchable()
}

/// The path with its links followed, as far as it exists.
fn real_path(path: &Path) -> PathBuf {
    let beside = || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().filter(|real| real.is_file()).or_else(beside).unwrap_or_else(|| path.to_owned())
}

/// A file, or else standard output.
fn destination(file: Option<&Path>) -> Result<Destination> {
    let Some(file) = file else { return Ok(Destination::stdout()) };
    #[cfg(unix)]
    super::signals::clean_up_on_signals();
    Destination::file(file)
}

fn show_statistics(summary: &Summary, read: Counts, start: Instant) {
    let counts = [
        ("bytes read", read.bytes),
        ("rows read", read.rows),
        ("items", summary.items()),
        ("triples", summary.triples()),
        ("duplicates", summary.duplicates()),
        ("skipped", summary.skipped()),
        ("bad records", summary.skipped_records()),
    ];
    let counts =
        counts.into_iter().filter(|(_, count)| *count > 0).map(|(name, count)| (name, HumanCount(count).to_string()));
    let time = ("time", format!("{:.3} s", start.elapsed().as_secs_f64()));
    let memory = process_memory("VmHWM:").map(|peak| ("peak memory", ByteSize(peak).display().si().to_string()));
    for (name, value) in counts.chain([time]).chain(memory) {
        messages::line(format_args!("{name:<12}{value:>14}"));
    }
}
