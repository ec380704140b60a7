//! `xsparql run`.

use super::arguments::{RunArguments, ScriptArguments, ScriptSource};
use super::execute::{execute, finish};
use super::messages;
use crate::api::facade::{Alignment, Draft, RequestedFormat, ResultKind, Run};
use crate::api::{Format, Options};
use crate::error::Result;

pub fn run(arguments: &RunArguments) -> Result<()> {
    let RunArguments { script, sources, alignment, output, execution, .. } = arguments;
    let variables = script.variables();
    let mut options = sources.database.add_to(sources.options_without_database())?;
    options = execution.add_to(output.add_to(options));
    for (name, value) in variables {
        options = options.variable(name, value);
    }
    let script = finish(compile(script, alignment, &options, execution.quiet)?, execution)?;
    let is_tabular = matches!(script.result_kind(), ResultKind::Solutions | ResultKind::Boolean);
    if is_tabular && output.format.is_none() && output.is_on_screen() {
        options = options.request_format(RequestedFormat::Suggested(Format::Table));
    }
    execute(&script, &Run::new(&script, options)?, output, execution)
}

/// Loads a script, and rewrites it if the files of an alignment are given.
pub fn compile(script: &ScriptArguments, alignment: &[String], options: &Options, is_quiet: bool) -> Result<Draft> {
    let mut draft = load(script, options)?;
    if let Some(alignment) = Alignment::load_if_any(alignment, options)? {
        messages::warnings(&draft.rewrite(&alignment, false)?.warnings, is_quiet);
    }
    Ok(draft)
}

pub fn load(script: &ScriptArguments, options: &Options) -> Result<Draft> {
    let options = &script.add_to(options.clone());
    match script.source() {
        ScriptSource::Text(text) => Draft::from_text(text, "-e", options),
        ScriptSource::Reference(reference) => Draft::load(reference, options),
    }
}
