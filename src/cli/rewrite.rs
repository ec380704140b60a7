//! `xsparql rewrite`.

use std::path::PathBuf;

use clap::Args;

use super::arguments::{Maps, ScriptArguments};
use super::execute::write_text;
use super::{messages, run};
use crate::api::Options;
use crate::api::facade::Alignment;
use crate::error::Result;

#[derive(Args)]
pub struct RewriteArguments {
    #[command(flatten)]
    query: ScriptArguments,
    /// Rules that define the query's terms by those of the data; repeatable
    #[arg(long = "mappings", required = true, value_name = "FILE")]
    alignment: Vec<String>,
    /// Start with comments that show the rule used at each step, and why branches were pruned
    #[arg(long)]
    explain: bool,
    /// Write to a file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Show no warnings
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    maps: Maps,
}

pub fn rewrite(arguments: &RewriteArguments) -> Result<()> {
    let mut options = arguments.maps.add_to(Options::new());
    if let Some(path) = &arguments.output {
        options = options.output_file(path);
    }
    let mut query = run::load(&arguments.query, &options)?;
    let alignment = Alignment::load(&arguments.alignment, &options)?;
    let rewriting = query.rewrite(&alignment, arguments.explain)?;
    let rewritten = query.to_sparql(&alignment)?;
    messages::warnings(&rewriting.warnings, arguments.quiet);
    write_text(&(rewriting.derivation.unwrap_or_default() + &rewritten), arguments.output.as_deref())
}
