//! `xsparql run`, and what every command that writes a result shares.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use bytesize::ByteSize;
use indicatif::HumanCount;

use super::arguments::{
    ExecutionOptions, OutputOptions, RunArguments, ScriptArguments, ScriptSource, SourceOptions, usage_error,
};
use super::messages;
use super::monitor::{Monitor, expected_rows};
use crate::api::script::Plan;
use crate::api::{Options, Script, Summary};
use crate::error::{Code, Error, Result, error};
use crate::eval::Notice;
use crate::host::{default_memory_limit, process_memory};
use crate::output::{Destination, Format, RequestedFormat, unwritable, write_reject};
use crate::plan::sparql::QueryForm;
use crate::rules::Inference;
use crate::sources::resolver::Links;
use crate::sources::{Access, Sources};

pub fn run(arguments: &RunArguments) -> Result<()> {
    let variables = arguments.script.variables().into_iter();
    let options =
        variables.fold(source_options(&arguments.sources)?, |options, (name, value)| options.variable(name, value));
    let options = with_settings(options, &arguments.output, &arguments.execution);
    let mut script = load(&arguments.script, &options)?;
    messages::warnings(&script.rewrite(&arguments.mappings, &options)?, arguments.execution.quiet);
    let sources = options.sources(script.folder.as_deref())?;
    execute(script, options, &sources, &arguments.output, &arguments.execution)
}

pub fn load(arguments: &ScriptArguments, options: &Options) -> Result<Script> {
    match arguments.source() {
        ScriptSource::Text(text) => Script::from_text(text, "-e", options.resolver(None)),
        ScriptSource::Reference(reference) => Script::load(reference, options.resolver(None)),
    }
}

pub fn source_options(sources: &SourceOptions) -> Result<Options> {
    let mut options = Options {
        input: sources.input.clone(),
        data: sources.data.clone(),
        maps: sources.maps.maps.clone(),
        links: Links { dtds: sources.load_dtd, json_ld_contexts: sources.load_contexts },
        inference: Inference {
            rules: sources.rules.clone(),
            rdfs: sources.entailment.is_some(),
            semantics: sources.semantics,
        },
        ..Options::default()
    };
    options.database = sources.database.address()?;
    options.graphs = sources.graph.clone();
    for source in &sources.named_graph_uri {
        options.graphs.push((
            options.resolver(None).locate(source, None).map_or_else(|_| source.clone(), |found| found.uri().to_owned()),
            source.clone(),
        ));
    }
    Ok(options)
}

pub fn with_settings(options: Options, output: &OutputOptions, execution: &ExecutionOptions) -> Options {
    let suggested = output.output.as_deref().and_then(Format::for_file).map(RequestedFormat::Suggested);
    Options {
        requested_format: output.format.map(RequestedFormat::Demanded).or(suggested).unwrap_or_default(),
        on_invalid: output.on_invalid,
        keeps_duplicates: output.keep_duplicates,
        threads: execution.threads,
        access: execution.sandbox.clone().map_or(Access::Everything, Access::Folder),
        outputs: output.output.iter().chain(&output.rejects).cloned().collect(),
        memory_limit: execution.memory_limit.map(|limit| limit.as_u64()).or_else(default_memory_limit),
        ..options
    }
}

pub fn prepare(script: Script, execution: &ExecutionOptions) -> Result<Script> {
    let script = if execution.no_optimize { script } else { script.optimized() };
    execution.shard.into_iter().try_fold(script, |script, (index, count)| script.into_shard(index, count))
}

/// Optimises and runs a script, and tells the user how it went.
pub fn execute(
    script: Script,
    mut options: Options,
    sources: &Sources,
    output: &OutputOptions,
    execution: &ExecutionOptions,
) -> Result<()> {
    let start = Instant::now();
    let script = prepare(script, execution)?;
    let file = output.output.as_deref().filter(|path| path.as_os_str() != "-");
    if file.zip(output.rejects.as_deref()).is_some_and(|(result, rejects)| real_path(result) == real_path(rejects)) {
        usage_error("the result and the rejects cannot go to the same file");
    }
    let is_on_screen = file.is_none() && io::stdout().is_terminal();
    if is_on_screen
        && matches!((&script.plan, options.requested_format), (Plan::Query(query, _), RequestedFormat::None) if matches!(query.form, QueryForm::Select | QueryForm::Ask))
    {
        options.requested_format = RequestedFormat::Suggested(Format::Table);
    }
    let mut destination = self::destination(file)?;
    let mut rejects = output.rejects.as_deref().map(|file| self::destination(Some(file))).transpose()?;
    let shows_bar = !execution.quiet && !is_on_screen && io::stderr().is_terminal();
    let monitor = Monitor {
        run: &sources.run,
        memory_limit: options.memory_limit,
        timeout: execution.timeout,
        shows_bar,
        expected_rows: shows_bar.then(|| expected_rows(&script, sources)).flatten(),
    };
    let mut observer = |notice: &Notice| match (notice, &mut rejects) {
        (Notice::Trace(line), _) => {
            messages::line(line);
            Ok(())
        }
        (Notice::Reject(reject), Some(file)) => write_reject(file, reject, script.texts()).map_err(rejects_unwritable),
        (Notice::Reject(_), None) => Ok(()),
    };
    let summary = monitor.during(|| script.run_with(&options, sources, &mut destination, &mut observer));
    // A hint may be what explains the failure.
    let summary = summary.inspect_err(|_| messages::warnings(&sources.run.warnings.take(), execution.quiet))?;
    if is_on_screen && summary.totals.items > 0 && matches!(script.plan, Plan::Program(_)) {
        writeln!(destination).map_err(unwritable)?;
    }
    if let Some(rejects) = &mut rejects {
        rejects.flush().map_err(rejects_unwritable)?;
    }
    Destination::commit_all(rejects.into_iter().chain([destination]))?;
    messages::warnings(summary.warnings(), execution.quiet);
    if execution.stats {
        show_statistics(&summary, sources, start);
    }
    Ok(())
}

/// A closed pipe is a failure here, since it is not the result that it carries.
fn rejects_unwritable(cause: io::Error) -> Error {
    error!(Code::Output, "cannot write the rejects: {cause}").uncatchable()
}

/// With its links followed, as far as it exists.
fn real_path(path: &Path) -> PathBuf {
    let beside = || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().filter(|real| real.is_file()).or_else(beside).unwrap_or_else(|| path.to_owned())
}

/// A file, or else standard output.
pub fn destination(file: Option<&Path>) -> Result<Destination> {
    let Some(file) = file else { return Ok(Destination::stdout()) };
    #[cfg(unix)]
    super::signals::clean_up_on_signals();
    Destination::file(file)
}

fn show_statistics(summary: &Summary, sources: &Sources, start: Instant) {
    let read = sources.run.progress.counts();
    let counts = [
        ("bytes read", read.bytes),
        ("rows read", read.rows),
        ("items", summary.totals.items),
        ("triples", summary.totals.triples),
        ("duplicates", summary.totals.duplicates),
        ("skipped", summary.skipped),
    ];
    let counts =
        counts.into_iter().filter(|(_, count)| *count > 0).map(|(name, count)| (name, HumanCount(count).to_string()));
    let time = ("time", format!("{:.3} s", start.elapsed().as_secs_f64()));
    let memory = process_memory("VmHWM:").map(|peak| ("peak memory", ByteSize(peak).display().si().to_string()));
    counts.chain([time]).chain(memory).for_each(|(name, value)| messages::line(format_args!("{name:<12}{value:>14}")));
}
