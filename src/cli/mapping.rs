//! `xsparql r2rml` and `xsparql direct`.

use clap::{Args, ValueEnum};

use super::arguments::{ExecutionOptions, Maps, OutputOptions, RunArguments};
use super::database::DatabaseOptions;
use super::execute::{execute, finish, write_text};
use super::messages;
use crate::api::Options;
use crate::api::facade::{Draft, Run, TableFilter};
use crate::error::Result;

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
    /// Publish only the tables and views that match, such as 'order*' or 'sales.*'; repeatable
    #[arg(long, value_name = "PATTERN")]
    include: Vec<String>,
    /// Leave out the tables and views that match; repeatable
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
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

pub fn run_flags(RunArguments { script, mapping, sources, output, execution, .. }: RunArguments) -> Result<()> {
    let settings = Settings { database: sources.database, output, execution };
    match mapping.dm {
        Some(base) => direct(&DirectArguments { base, emit: None, include: Vec::new(), exclude: Vec::new(), settings }),
        None => r2rml(&R2rmlArguments {
            mappings: Vec::from_iter(mapping.r2rml),
            base: script.base,
            maps: sources.maps,
            settings,
        }),
    }
}

pub fn r2rml(R2rmlArguments { mappings, base, maps, settings }: &R2rmlArguments) -> Result<()> {
    let (draft, run) = Draft::r2rml(mappings, base.as_deref(), maps.add_to(settings.options()?))?;
    settings.execute(draft, &run)
}

pub fn direct(DirectArguments { base, emit, include, exclude, settings }: &DirectArguments) -> Result<()> {
    let tables = TableFilter::new(include, exclude)?;
    let options = settings.options()?;
    match emit {
        Some(Language::R2rml) => {
            let run = Run::without_script(options)?;
            let text = run.direct_mapping_as_r2rml(base, &tables);
            messages::warnings(&run.take_warnings(), settings.execution.quiet);
            write_text(&text?, settings.output.output.as_deref())
        }
        None => {
            let (draft, run) = Draft::direct_mapping(base, &tables, options)?;
            settings.execute(draft, &run)
        }
    }
}

impl Settings {
    fn options(&self) -> Result<Options> {
        let options = self.database.add_to(Options::new())?;
        Ok(self.execution.add_to(self.output.add_to(options)))
    }

    fn execute(&self, draft: Draft, run: &Run) -> Result<()> {
        execute(&finish(draft, &self.execution)?, run, &self.output, &self.execution)
    }
}
