//! `xsparql r2rml` and `xsparql direct`.

use std::io::Write;

use clap::{Args, ValueEnum};

use super::arguments::{ExecutionOptions, Maps, OutputOptions, RunArguments};
use super::database::DatabaseOptions;
use super::run::{destination, execute, with_settings};
use crate::api::{Options, Script};
use crate::error::Result;
use crate::mapping::{self, MappingGraph};
use crate::output::unwritable;
use crate::plan::Program;
use crate::sources::Sources;

#[derive(Args)]
pub struct R2rmlArguments {
    /// R2RML documents, which together make one mapping
    #[arg(required = true, value_name = "MAPPING")]
    mappings: Vec<String>,
    /// What to put before a generated IRI that is not absolute [default: the mapping's @base]
    #[arg(long, value_name = "IRI")]
    base: Option<String>,
    #[command(flatten)]
    maps: Maps,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Args)]
pub struct DirectArguments {
    /// The IRI that table names are resolved against
    #[arg(long, value_name = "IRI")]
    base: String,
    /// Print an equivalent mapping instead of the triples
    #[arg(long, value_name = "LANGUAGE")]
    emit: Option<Language>,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Clone, Copy, ValueEnum)]
enum Language {
    R2rml,
}

#[derive(Args)]
struct Settings {
    #[command(flatten)]
    database: DatabaseOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    execution: ExecutionOptions,
}

/// Java XSPARQL's spelling of the two commands.
#[derive(Args)]
#[command(next_help_heading = "Database")]
pub struct MappingFlags {
    /// The same as `xsparql r2rml FILE`
    #[arg(long, value_name = "FILE", group = "instead", conflicts_with = "script", hide_short_help = true)]
    r2rml: Option<String>,
    /// The same as `xsparql direct --base BASE`
    #[arg(long, value_name = "BASE", group = "instead", conflicts_with = "script", hide_short_help = true)]
    dm: Option<String>,
}

impl MappingFlags {
    pub fn are_given(&self) -> bool {
        self.r2rml.is_some() || self.dm.is_some()
    }
}

pub fn run_flags(RunArguments { mapping, sources, output, execution, .. }: RunArguments) -> Result<()> {
    let settings = Settings { database: sources.database, output, execution };
    match mapping.dm {
        Some(base) => direct(&DirectArguments { base, emit: None, settings }),
        None => {
            r2rml(&R2rmlArguments { mappings: Vec::from_iter(mapping.r2rml), base: None, maps: sources.maps, settings })
        }
    }
}

pub fn r2rml(arguments: &R2rmlArguments) -> Result<()> {
    let options = Options { maps: arguments.maps.maps.clone(), ..arguments.settings.options()? };
    let graph = MappingGraph::load(&arguments.mappings, &options.resolver(None))?;
    arguments.settings.run(options, |sources| mapping::r2rml(&graph, arguments.base.as_deref(), sources))
}

pub fn direct(DirectArguments { base, emit, settings }: &DirectArguments) -> Result<()> {
    let options = settings.options()?;
    let Some(Language::R2rml) = emit else { return settings.run(options, |sources| mapping::direct(base, sources)) };
    let turtle = mapping::direct_as_r2rml(base, &options.sources(None)?)?;
    let mut destination = destination(settings.output.output.as_deref())?;
    destination.write_all(turtle.as_bytes()).map_err(unwritable)?;
    destination.commit()
}

pub fn check(file: &String, options: &Options) -> Result<()> {
    mapping::check(&MappingGraph::load([file], &options.resolver(None))?).map_err(|fault| fault.within(file))
}

impl Settings {
    fn options(&self) -> Result<Options> {
        let options = Options { database: self.database.address()?, ..Options::default() };
        Ok(with_settings(options, &self.output, &self.execution))
    }

    fn run(&self, options: Options, compile: impl FnOnce(&Sources) -> Result<Program>) -> Result<()> {
        let sources = options.sources(None)?;
        execute(Script::from_program(compile(&sources)?), options, &sources, &self.output, &self.execution)
    }
}
