//! The command line. It is public only so that the binary and the Python package can call it.

mod arguments;
mod database;
mod documentation;
mod execute;
mod explain;
mod header;
mod mapping;
mod messages;
mod monitor;
mod options;
mod rewrite;
mod run;
#[cfg(all(unix, feature = "server"))]
mod serve;
#[cfg(unix)]
mod signals;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use self::arguments::{Cli, Command};
use crate::api::{Options, facade};
use crate::error::Result;

/// Deep scripts then rarely need the stack to grow. Pages that are never touched cost nothing.
const STACK: usize = 64 << 20;

/// Runs a command line, whose first word is the program's name.
pub fn main(words: impl IntoIterator<Item = OsString>) -> ExitCode {
    let cli = Cli::try_parse_from(words).unwrap_or_else(|error| arguments::exit_with(&error));
    stacker::grow(STACK, || match cli.command.unwrap_or(Command::Run(cli.run)) {
        Command::Run(arguments) if arguments.mapping.are_given() => status(mapping::run_flags(arguments)),
        Command::Run(arguments) => status(run::run(&arguments)),
        Command::R2rml(arguments) => status(mapping::r2rml(&arguments)),
        Command::Direct(arguments) => status(mapping::direct(&arguments)),
        Command::Rewrite(arguments) => status(rewrite::rewrite(&arguments)),
        Command::Explain(arguments) => status(explain::explain(&arguments)),
        #[cfg(all(unix, feature = "server"))]
        Command::Serve(arguments) => status(serve::serve(&arguments)),
        Command::Completions { shell } => status(documentation::completions(shell)),
        Command::Manual { into } => status(documentation::manual(into.as_deref())),
        Command::Check { files, maps, base, sandbox } => {
            let options = base.into_iter().fold(maps.add_to(Options::new()), Options::base);
            check(&files, &sandbox.into_iter().fold(options, Options::sandbox))
        }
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

/// Goes on after a file with an error, so that all of them are reported.
fn check(files: &[String], options: &Options) -> ExitCode {
    let mut status = ExitCode::SUCCESS;
    for file in files {
        let mut warnings = Vec::new();
        let outcome = facade::check(file, options, &mut warnings);
        messages::warnings(&warnings, false);
        if let Err(error) = outcome {
            messages::error(&error);
            status = ExitCode::FAILURE;
        }
    }
    status
}
