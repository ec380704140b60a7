//! The command line. It is public only so that the binary and the Python package can call it.

mod arguments;
mod database;
mod documentation;
mod mapping;
mod messages;
mod monitor;
mod rewrite;
mod run;
#[cfg(unix)]
mod serve;
#[cfg(unix)]
mod signals;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use self::arguments::{Cli, Command, ExplainArguments};
use crate::api::Options;
use crate::api::Script;
use crate::api::script::Plan;
use crate::error::{Code, Result, bail};
use crate::output::unwritable;
use crate::rules::{self, datalog};
use crate::sources::Sources;

/// Deep scripts then rarely need the stack to grow. Pages that are never touched cost nothing.
const STACK: usize = 64 << 20;

/// Runs a command line, whose first word is the program's name.
pub fn main(words: impl IntoIterator<Item = OsString>) -> ExitCode {
    let cli = Cli::parse_from(words);
    stacker::grow(STACK, || match cli.command.unwrap_or(Command::Run(cli.run)) {
        Command::Run(arguments) if arguments.mapping.are_given() => status(mapping::run_flags(arguments)),
        Command::Run(arguments) => status(run::run(&arguments)),
        Command::R2rml(arguments) => status(mapping::r2rml(&arguments)),
        Command::Direct(arguments) => status(mapping::direct(&arguments)),
        Command::Rewrite(arguments) => status(rewrite::rewrite(&arguments)),
        Command::Explain(arguments) if arguments.form == "datalog" => status(explain_as_datalog(&arguments)),
        Command::Explain(arguments) => status(explain(&arguments)),
        #[cfg(unix)]
        Command::Serve(arguments) => status(serve::serve(&arguments)),
        Command::Completions { shell } => status(documentation::completions(shell)),
        Command::Manual { into } => status(documentation::manual(into.as_deref())),
        Command::Check { files, maps } => check(&files, &Options { maps: maps.maps, ..Options::default() }),
    })
}

fn status(outcome: Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads the result has all that they want.
        Err(error) if messages::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            messages::error(&error);
            ExitCode::FAILURE
        }
    }
}

fn explained_script(arguments: &ExplainArguments, options: &Options) -> Result<Script> {
    let mut script = run::load(&arguments.script, options)?;
    messages::warnings(&script.rewrite(&arguments.mappings, options)?, arguments.execution.quiet);
    Ok(script)
}

fn explain_as_datalog(arguments: &ExplainArguments) -> Result<()> {
    let options = run::source_options(&arguments.sources)?;
    let script = explained_script(arguments, &options)?;
    let Plan::Query(query, texts) = &script.plan else {
        bail!(Code::Rules, "only a SPARQL query can be shown as a logic program");
    };
    let sources = options.sources(script.folder.as_deref())?;
    let environment = sources.rdf_environment();
    let program = datalog::translate(query, &options.inference, environment).map_err(|error| texts.locate(error))?;
    std::io::stdout().write_all(program.as_bytes()).map_err(unwritable)
}

fn explain(arguments: &ExplainArguments) -> Result<()> {
    let options = Options { maps: arguments.sources.maps.maps.clone(), ..Options::default() };
    let script = run::prepare(explained_script(arguments, &options)?, &arguments.execution)?;
    std::io::stdout().write_all(crate::api::explain::explain(&script).as_bytes()).map_err(unwritable)
}

fn check_rules(file: &str, options: &Options) -> Result<()> {
    let sources = Sources::new(options.resolver(None));
    let outcome = rules::check(file, &sources.resolver);
    messages::warnings(&sources.run.warnings.take(), false);
    outcome
}

fn check(files: &[String], options: &Options) -> ExitCode {
    let faults = files.iter().filter_map(|file| match file.ends_with(".ttl") {
        true => mapping::check(file, options).err(),
        false if file.ends_with(".rules") => rewrite::check(file, options).err(),
        false if file.ends_with(".xttl") => check_rules(file, options).err(),
        false => Script::load(file, options.resolver(None)).err(),
    });
    if faults.inspect(messages::error).count() == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
