//! Turns the variables and the context item that the caller gives into the inputs of a program.

use super::options::VariableValue;
use super::{Options, Value};
use crate::error::{Code, Result, error};
use crate::eval::{Input, Inputs};
use crate::model::{Atomic, QName};
use crate::plan::Program;

/// A variable that the program does not declare is left out, with a warning.
pub(super) fn inputs(program: &Program, options: &Options, warnings: &mut Vec<String>) -> Result<Inputs> {
    let externals: Vec<&QName> =
        program.globals.iter().filter(|global| global.is_external).map(|global| &global.name).collect();
    let mut variables = Vec::new();
    for (written, value) in &options.variables {
        let expanded = program.statics.resolve_eqname(written.trim_start_matches('$'), "").ok();
        let Some(name) = expanded.filter(|name| externals.contains(&name)) else {
            warnings.push(undeclared(written, &externals));
            continue;
        };
        let value = match value {
            VariableValue::Text(text) => Atomic::Untyped(text.into()).into(),
            VariableValue::Values(values) => Value::into_sequence(values.clone(), &mut Ok)?,
        };
        variables.push((name, value));
    }
    let context = match (&options.context, &options.input) {
        (Some(value), _) => Some(Input::Item(value.clone().into_item(&mut Ok)?)),
        (None, Some(source)) => Some(Input::Document(options.resolver(None).locate(source, None)?)),
        (None, None) => None,
    };
    Ok(Inputs {
        context,
        variables,
        on_invalid: options.on_invalid.unwrap_or(program.on_invalid),
        threads: options.thread_count(),
        memory_limit: options.effective_memory_limit(),
    })
}

fn undeclared(written: &str, externals: &[&QName]) -> String {
    let error = error!(Code::XPST0008, "the script has no external variable `${written}`")
        .suggesting(written, externals.iter().map(ToString::to_string));
    match error.help() {
        Some(help) => format!("{}; {help}", error.message()),
        None => error.message().to_owned(),
    }
}
