//! Commands and options.

use std::borrow::Cow;
use std::io::Write;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand};

use super::database::DatabaseOptions;
use super::mapping::{DirectArguments, MappingFlags, R2rmlArguments};
use super::rewrite::RewriteArguments;
use crate::api::facade::Named;
use crate::api::{Format, OnBadInput, OnInvalid, Options, Semantics};
use crate::error::without_passwords;

/// Runs XSPARQL, XQuery and SPARQL: reads XML, RDF and databases, and writes validated RDF or XML.
#[derive(Parser)]
#[command(name = "xsparql", version, args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(arg_required_else_help = true, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub run: RunArguments,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one per process")]
pub enum Command {
    /// Run a script; this is the default command
    Run(RunArguments),
    /// Publish a database as RDF under an R2RML mapping
    R2rml(R2rmlArguments),
    /// Publish a database as RDF under the Direct Mapping
    Direct(DirectArguments),
    /// Print a SPARQL query in the terms of another ontology
    Rewrite(RewriteArguments),
    /// Find the static errors in scripts, without reading any data
    Check {
        /// Scripts, queries, library modules, R2RML mappings in .ttl files, or mapping rules in .rules files
        #[arg(required = true, value_name = "FILE")]
        files: Vec<String>,
        #[command(flatten)]
        maps: Maps,
        /// Resolve the scripts' relative IRIs against this one, unless they declare a base
        #[arg(long, value_name = "IRI", value_parser = absolute_iri)]
        base: Option<String>,
        /// Import no module from the network, or from outside this folder
        #[arg(long, value_name = "DIR", value_parser = folder)]
        sandbox: Option<PathBuf>,
    },
    /// Show how a script will run: what streams, which joins are used, and the SQL that is sent
    Explain(ExplainArguments),
    /// Start a SPARQL endpoint, with a playground for scripts
    #[cfg(all(unix, feature = "server"))]
    Serve(super::serve::ServeArguments),
    /// Print a script that completes this command in a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Manual {
        /// Write a page for each command into this folder instead
        #[arg(long, value_name = "DIR")]
        into: Option<PathBuf>,
    },
}

#[derive(Args)]
pub struct ExplainArguments {
    #[command(flatten)]
    pub script: ScriptArguments,
    /// What to show: the plan, or a query with its data and rules as a program for clingo
    #[arg(long = "as", value_name = "FORM", value_parser = ["plan", "datalog"], default_value = "plan")]
    pub form: String,
    /// Rewrite the script's SPARQL first, as `run` would; repeatable
    #[arg(long = "mappings", value_name = "FILE", help_heading = "Sources")]
    pub alignment: Vec<String>,
    #[command(flatten)]
    pub sources: SourceOptions,
    #[command(flatten)]
    pub execution: ExecutionOptions,
}

#[derive(Args)]
pub struct RunArguments {
    #[command(flatten)]
    pub script: ScriptArguments,
    #[command(flatten)]
    pub sources: SourceOptions,
    /// Rewrite the script's SPARQL by rules that define its terms by those of the data; repeatable
    #[arg(long = "mappings", value_name = "FILE", help_heading = "Sources", conflicts_with_all = ["r2rml", "dm"])]
    pub alignment: Vec<String>,
    #[command(flatten)]
    pub mapping: MappingFlags,
    #[command(flatten)]
    pub output: OutputOptions,
    #[command(flatten)]
    pub execution: ExecutionOptions,
}

#[derive(Args)]
pub struct ScriptArguments {
    /// A file, a URL, or - for standard input
    #[arg(required_unless_present = "instead")]
    script: Option<String>,
    /// Values for the script's external variables
    #[arg(value_name = "NAME=VALUE")]
    variables: Vec<String>,
    /// The script itself, in place of a file
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true, group = "instead")]
    expression: Option<String>,
    /// An XML document as the value of an external variable; repeatable
    #[arg(long = "doc", value_name = "NAME=FILE", value_parser = first_pair)]
    documents: Vec<(String, String)>,
    /// Resolve the script's relative IRIs against this one, unless it declares a base
    #[arg(long, value_name = "IRI", value_parser = absolute_iri)]
    pub base: Option<String>,
}

pub enum ScriptSource<'a> {
    Text(&'a str),
    Reference(&'a str),
}

impl ScriptArguments {
    pub fn source(&self) -> ScriptSource<'_> {
        match &self.expression {
            Some(text) => ScriptSource::Text(text),
            None => ScriptSource::Reference(self.script.as_deref().unwrap_or("-")),
        }
    }

    /// Adds what the script is compiled with. Ends the process as a usage error if a variable is given twice.
    pub fn add_to(&self, options: Options) -> Options {
        let mut names: Vec<_> = self.variables().into_iter().map(|(name, _)| name).collect();
        let mut options = self.base.iter().fold(options, Options::base);
        for (name, source) in &self.documents {
            if names.contains(name) {
                usage_error(&format!("the variable '{name}' is given twice"));
            }
            names.push(name.clone());
            options = options.document(name, source);
        }
        options
    }

    /// Ends the process as a usage error if one is malformed.
    pub fn variables(&self) -> Vec<(String, String)> {
        // With `-e`, what was taken for the script is the first variable.
        let first = if self.expression.is_some() { self.script.as_ref() } else { None };
        let parse = |written: &String| match written.split_once('=') {
            Some((name, value)) if !name.is_empty() => (name.to_owned(), value.to_owned()),
            _ => usage_error(&format!("expected NAME=VALUE, found '{written}'")),
        };
        first.into_iter().chain(&self.variables).map(parse).collect()
    }
}

pub fn usage_error(message: &str) -> ! {
    exit_with(&Cli::command().error(ErrorKind::InvalidValue, message))
}

/// A usage error repeats the word at fault, which may be a URL with a password.
pub fn exit_with(error: &clap::Error) -> ! {
    let message = error.to_string();
    if let Cow::Owned(hidden) = without_passwords(&message)
        && error.use_stderr()
    {
        let _ = write!(std::io::stderr(), "{hidden}");
        std::process::exit(error.exit_code());
    }
    error.exit()
}

#[derive(Args)]
#[command(next_help_heading = "Sources")]
pub struct SourceOptions {
    /// An XML document as the context item; - is standard input
    #[arg(short, long, value_name = "FILE")]
    pub input: Option<String>,
    /// RDF for the default graph; repeatable
    #[arg(long, value_name = "FILE", visible_alias = "default-graph-uri")]
    pub data: Vec<String>,
    /// RDF for a named graph; repeatable
    #[arg(long, value_name = "IRI=FILE", value_parser = last_pair)]
    pub graph: Vec<(String, String)>,
    /// A named graph that is read from its own name; repeatable
    #[arg(long, value_name = "IRI")]
    pub named_graph_uri: Vec<String>,
    /// CONSTRUCT queries to apply as rules to the default graph; repeatable
    #[arg(long, value_name = "FILE")]
    pub rules: Vec<String>,
    /// Add what follows from subclasses, subproperties, domains and ranges
    #[arg(long, value_name = "REGIME", value_parser = ["rdfs"])]
    pub entailment: Option<String>,
    /// What recursion through negation means
    #[arg(long, default_value_t, value_parser = one_of::<Semantics>())]
    pub semantics: Semantics,
    /// Read the external DTD of an XML document, from local files only
    #[arg(long)]
    pub load_dtd: bool,
    /// Read the contexts that JSON-LD refers to, from files or from the web
    #[arg(long)]
    pub load_contexts: bool,
    /// What to do with a statement, row, line or file of a collection that cannot be read
    #[arg(long, value_name = "WHAT", default_value_t, value_parser = one_of::<OnBadInput>())]
    pub on_bad_input: OnBadInput,
    /// Only warn if a SPARQL endpoint gives an incomplete answer
    #[arg(long)]
    pub allow_partial: bool,
    #[command(flatten)]
    pub maps: Maps,
    #[command(flatten)]
    pub database: DatabaseOptions,
}

#[derive(Args)]
pub struct Maps {
    /// Read the URLs that start so from a local place; repeatable
    #[arg(long = "map", value_name = "URL=PATH", value_parser = |text: &str| last_pair(text).map(|(url, path)| (url, PathBuf::from(path))))]
    pub maps: Vec<(String, PathBuf)>,
    /// Send an HTTP header to the URLs that start so, with ${VAR} from the environment; repeatable
    #[arg(long = "header", value_name = "URL=NAME: VALUE")]
    pub headers: Vec<String>,
}

/// An IRI is likelier than a path to hold a `=` of its own.
fn last_pair(text: &str) -> Result<(String, String), &'static str> {
    owned_pair(text.rsplit_once('='))
}

fn first_pair(text: &str) -> Result<(String, String), &'static str> {
    owned_pair(text.split_once('='))
}

fn owned_pair(pair: Option<(&str, &str)>) -> Result<(String, String), &'static str> {
    match pair {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => Ok((name.to_owned(), value.to_owned())),
        _ => Err("expected two parts with = between them"),
    }
}

fn absolute_iri(text: &str) -> Result<String, &'static str> {
    oxiri::Iri::parse(text)
        .map(|_| text.to_owned())
        .map_err(|_| "expected an absolute IRI, such as http://example.org/")
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputOptions {
    /// Write to a file, which appears only when it is complete; its extension gives format and compression
    #[arg(short, long, short_alias = 'f', value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// The format of the result
    #[arg(long, ignore_case = true, value_parser = one_of::<Format>())]
    pub format: Option<Format>,
    /// What to do with a triple that RDF does not allow: skip it and warn, stop, or keep it if only a literal is ill-typed
    #[arg(long, value_name = "WHAT", value_parser = one_of::<OnInvalid>())]
    pub on_invalid: Option<OnInvalid>,
    /// List every skipped triple and record in a file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    pub rejects: Option<PathBuf>,
    /// Write a triple as often as it is made
    #[arg(long)]
    pub keep_duplicates: bool,
}

fn one_of<T: Named>() -> impl TypedValueParser<Value = T> {
    let choices = T::NAMES.iter().map(|(name, choice)| PossibleValue::new(name).hide(choice.name() != *name));
    PossibleValuesParser::new(choices).try_map(|name| T::named(&name))
}

#[derive(Args)]
#[command(next_help_heading = "Execution")]
pub struct ExecutionOptions {
    /// How many threads do the work [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZero<usize>>,
    /// The most memory to use, such as 512MB [default: 80% of what is available]
    #[arg(long, value_name = "SIZE")]
    pub memory_limit: Option<ByteSize>,
    /// Do part I of N of the work, counted from 0; the results of all parts together are the whole
    #[arg(long, value_name = "I/N", value_parser = shard)]
    pub shard: Option<(usize, usize)>,
    /// Give up after this long, such as 90, 30s, 5m or 1h
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub timeout: Option<Duration>,
    /// Allow no network, no environment variables, and no file outside this folder
    #[arg(long, value_name = "DIR", value_parser = folder)]
    pub sandbox: Option<PathBuf>,
    /// Run the plan as written: no streaming, joins or threads
    #[arg(long)]
    pub no_optimize: bool,
    /// End with counts, time and peak memory
    #[arg(long)]
    pub stats: bool,
    /// Show no warnings and no progress
    #[arg(short, long)]
    pub quiet: bool,
}

/// A bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let seconds = match unit {
        "ms" => Some(0.001),
        "" | "s" => Some(1.0),
        "m" | "min" => Some(60.0),
        "h" => Some(3600.0),
        _ => None,
    };
    let seconds = seconds.zip(number.trim().parse::<f64>().ok()).map(|(unit, number)| unit * number);
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a time above zero, such as 90, 30s, 5m or 1h")
}

fn shard(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    numbers.filter(|(index, count)| index < count).ok_or("expected I/N with I from 0 to N - 1, such as 0/4")
}

fn folder(text: &str) -> Result<PathBuf, &'static str> {
    Some(PathBuf::from(text)).filter(|path| path.is_dir()).ok_or("there is no such folder")
}
