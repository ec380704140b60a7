//! `xsparql rewrite`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use super::arguments::{Maps, ScriptArguments};
use super::{messages, run};
use crate::api::Options;
use crate::api::script::Plan;
use crate::error::{Code, Result, error};
use crate::output::unwritable;
use crate::rewrite::{Alignment, Findings};

#[derive(Args)]
pub struct RewriteArguments {
    #[command(flatten)]
    query: ScriptArguments,
    /// Rules that define the query's terms by those of the data; repeatable
    #[arg(long, required = true, value_name = "FILE")]
    mappings: Vec<String>,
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
    let options = Options {
        maps: arguments.maps.maps.clone(),
        outputs: Vec::from_iter(arguments.output.clone()),
        ..Options::default()
    };
    let Plan::Query(mut query, texts) = run::load(&arguments.query, &options)?.plan else {
        let error = error!(Code::Rewriting, "only a SPARQL query can be printed rewritten, and this is a script");
        return Err(error.with_help("`xsparql run --mappings` rewrites the clauses of a script as it runs"));
    };
    let mappings = Alignment::load(&arguments.mappings, &options.resolver(None))?;
    let mut findings = Findings { explanation: arguments.explain.then(String::new), ..Findings::default() };
    let rewritten = mappings.rewrite_query(&mut query, &mut findings).and_then(|()| mappings.text(&query));
    let rewritten = rewritten.map_err(|error| texts.locate(error))?;
    messages::warnings(&findings.warnings, arguments.quiet);
    let text = findings.explanation.unwrap_or_default() + &rewritten;
    let mut destination = run::destination(arguments.output.as_deref())?;
    destination.write_all(text.as_bytes()).map_err(unwritable)?;
    destination.commit()
}

pub fn check(file: &String, options: &Options) -> Result<()> {
    Alignment::load(std::slice::from_ref(file), &options.resolver(None)).map(drop)
}
