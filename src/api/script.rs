//! A compiled script, and running it.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::api::options::Given;
use crate::api::{Compiler, Options, Value};
use crate::compile::sparql::compile_query;
use crate::compile::{Environment, compile};
use crate::error::{Code, Error, Result, SourceMap, error};
use crate::eval::sparql::QueryRun;
use crate::eval::{self, Input, Inputs, Notice, Observer, Sink};
use crate::host::default_memory_limit;
use crate::model::{Atomic, QName};
use crate::optimize::{Refusal, optimize, shards};
use crate::output::{Consumer, RdfSettings, Report, Totals, Written};
use crate::plan::sparql::QueryPlan;
use crate::plan::{Program, Shard};
use crate::rewrite::{Alignment, Findings};
use crate::sources::resolver::Resolver;
use crate::sources::{Access, Sources, memory, text};
use crate::syntax::sparql::parse_query;
use crate::syntax::xquery::parse_module;

/// The share of the memory limit that deduplication may take.
const DEDUPLICATION_SHARE: u64 = 3;

/// An XSPARQL script, a SPARQL query or a mapping of a database, ready to run any number of times and from any thread.
pub struct Script {
    pub(crate) plan: Plan,
    /// Where relative paths are tried first.
    pub(crate) folder: Option<PathBuf>,
    /// Why loops over documents do not stream.
    pub(crate) refusals: Vec<Refusal>,
    /// From compiling. Every run repeats them.
    pub(crate) warnings: Vec<String>,
}

impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Script").finish_non_exhaustive()
    }
}

pub(crate) enum Plan {
    Program(Box<Program>),
    Query(Box<QueryPlan>, SourceMap),
}

/// What a run did.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub(crate) totals: Totals,
    pub(crate) skipped: u64,
    pub(crate) warnings: Vec<String>,
}

impl Summary {
    /// How many triples were written.
    pub fn triples(&self) -> u64 {
        self.totals.triples
    }

    /// How many were left out as invalid.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// What the user should know, such as why triples were left out.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Script {
    /// Compiles a text. Its relative paths start in the current folder.
    pub fn compile(text: &str) -> Result<Self> {
        Compiler::new().compile(text)
    }

    /// Compiles a file. Its relative paths are tried beside it, and then in the current folder.
    pub fn compile_file(path: impl AsRef<Path>) -> Result<Self> {
        Compiler::new().compile_file(path)
    }

    /// Runs it and writes the result. However a script is run, `fn:trace` writes to standard error.
    pub fn run(&self, options: &Options, writer: impl Write) -> Result<Summary> {
        self.run_with(options, &options.sources(self.folder.as_deref())?, writer, &mut show_traces)
    }

    /// Makes it one of `count` scripts, counted from 0, that each do about an equal part of the work. The union of
    /// their results is the whole result, and they may run in different processes.
    ///
    /// It fails with the code `XSPS0001` if the script needs all of its input in one place, to sort or aggregate it.
    ///
    /// ```
    /// use xsparql::{Options, Script};
    ///
    /// let mut output = Vec::new();
    /// Script::compile("for $n in 1 to 6 return $n")?.into_shard(1, 3)?.run(&Options::new(), &mut output)?;
    /// assert_eq!(output, b"3 4");
    /// # Ok::<(), xsparql::Error>(())
    /// ```
    pub fn into_shard(mut self, index: usize, count: usize) -> Result<Self> {
        let shard = Shard::new(index, count)?;
        let divided = match &mut self.plan {
            Plan::Program(program) if program.shard.is_some() => Err(error!(Code::Shard, "it is a shard already")),
            Plan::Program(program) => shards::divide(program, shard),
            Plan::Query(query, _) => Err(shards::refusal("it is a plain SPARQL query", query.span)
                .with_help("write it as `for * from … where { … } construct { … }`")),
        };
        divided.map_err(|error| self.texts().locate(error))?;
        Ok(self)
    }

    /// Compiles what a path, a URL or `-` names.
    pub(crate) fn load(reference: &str, environment: impl Into<Environment>) -> Result<Self> {
        let mut environment = environment.into();
        // A sandbox holds for what the script reads, and not for the script.
        let mut unconfined = environment.sources.resolver.clone();
        if let Access::Folder(_) = unconfined.access {
            unconfined.access = Access::Everything;
        }
        let location = unconfined.locate(reference, None)?;
        let text = text::read_script(&unconfined, &location)?;
        if reference == "-" {
            return Self::from_text(&text, "standard input", environment);
        }
        environment.statics.base_uri = Some(location.uri().into());
        let script = Self::new(&text, reference, &environment)?;
        Ok(Self { folder: location.path().and_then(Path::parent).map(Path::to_owned), ..script })
    }

    pub(crate) fn from_text(text: &str, name: &str, environment: impl Into<Environment>) -> Result<Self> {
        let mut environment = environment.into();
        environment.statics.base_uri = Some(match environment.sources.resolver.access {
            Access::Nothing => memory::BASE.into(),
            _ => format!("{}/", Resolver::default().locate(".", None)?.uri().trim_end_matches('/')).into(),
        });
        Self::new(text, name, &environment)
    }

    /// Compiles without optimising. Text that is SPARQL is SPARQL.
    pub(crate) fn new(text: &str, name: &str, environment: &Environment) -> Result<Self> {
        let mut texts = SourceMap::default();
        let (text, start) = texts.add(name, text);
        let plan = match parse_query(text, start) {
            Ok(query) => {
                let plan = compile_query(&query, environment.statics.base_uri.as_deref());
                let plan = plan.and_then(|plan| plan.clause.unknown_function.clone().map_or(Ok(plan), Err));
                Plan::Query(Box::new(plan.map_err(|error| texts.locate(error))?), texts)
            }
            Err(as_sparql) => {
                let module = parse_module(text, start).map_err(|as_xquery| further(as_xquery, as_sparql));
                let program = module.and_then(|module| compile(module, environment, &mut texts));
                let program = program.map_err(|error| texts.locate(error))?;
                Plan::Program(Box::new(Program { texts, ..program }))
            }
        };
        Ok(Self::of(plan))
    }

    pub(crate) fn from_program(program: Program) -> Self {
        Self::of(Plan::Program(Box::new(program)))
    }

    fn of(plan: Plan) -> Self {
        Self { plan, folder: None, refusals: Vec::new(), warnings: Vec::new() }
    }

    /// Rewrites all its SPARQL, if any files of rules are given, and gives the warnings. It must not be optimised yet.
    pub(crate) fn rewrite(&mut self, files: &[String], options: &Options) -> Result<Vec<String>> {
        if files.is_empty() {
            return Ok(Vec::new());
        }
        let (mappings, mut findings) = (Alignment::load(files, &options.resolver(None))?, Findings::default());
        self.rewrite_by(&mappings, &mut findings)?;
        Ok(findings.warnings.into_iter().collect())
    }

    pub(crate) fn rewrite_by(&mut self, mappings: &Alignment, findings: &mut Findings) -> Result<()> {
        match &mut self.plan {
            Plan::Query(query, texts) => mappings.rewrite_query(query, findings).map_err(|error| texts.locate(error)),
            Plan::Program(program) => mappings.rewrite_program(program, findings),
        }
    }

    pub(crate) fn optimized(mut self) -> Self {
        if let Plan::Program(program) = &mut self.plan {
            self.refusals = optimize(program);
        }
        self
    }

    pub(crate) fn texts(&self) -> &SourceMap {
        match &self.plan {
            Plan::Program(program) => &program.texts,
            Plan::Query(_, texts) => texts,
        }
    }

    pub(crate) fn run_with(
        &self,
        options: &Options,
        sources: &Sources,
        writer: impl Write,
        observer: &mut dyn FnMut(&Notice) -> Result<()>,
    ) -> Result<Summary> {
        let rdf = self.rdf_settings(options, sources);
        self.run_into(options, sources, Written { writer, requested_format: options.requested_format, rdf }, observer)
    }

    pub(super) fn rdf_settings(&self, options: &Options, sources: &Sources) -> RdfSettings {
        let memory_limit = options.memory_limit.or_else(default_memory_limit);
        RdfSettings {
            prefixes: match &self.plan {
                Plan::Program(program) => program.prefixes.clone(),
                Plan::Query(query, _) => query.prefixes.clone(),
            },
            keeps_duplicates: options.keeps_duplicates,
            memory: memory_limit.and_then(|limit| usize::try_from(limit / DEDUPLICATION_SHARE).ok()),
            run: Arc::clone(&sources.run),
        }
    }

    pub(crate) fn run_into(
        &self,
        options: &Options,
        sources: &Sources,
        consumer: impl Consumer,
        observer: &mut dyn FnMut(&Notice) -> Result<()>,
    ) -> Result<Summary> {
        let (mut report, mut warnings) = (Report::default(), [&self.warnings[..], &options.warnings].concat());
        let totals = match &self.plan {
            Plan::Query(query, _) => {
                let unused =
                    |(name, _): &_| format!("a SPARQL query has no external variables, so `{name}=…` is not used");
                warnings.extend(options.variables.iter().map(unused));
                let environment = sources.rdf_environment();
                QueryRun::new(query, environment).and_then(|run| consumer.answers(query, &run))
            }
            Plan::Program(program) => {
                let inputs = inputs(program, options, &mut warnings)?;
                program
                    .projection
                    .iter()
                    .for_each(|projection| _ = sources.documents.projection.set(Arc::clone(projection)));
                let mut observer = |notice: Notice| {
                    observer(&notice)?;
                    if let Notice::Reject(reject) = notice {
                        report.add(*reject);
                    }
                    Ok(())
                };
                consumer.items(program, |sink| self.evaluate(sources, &inputs, sink, &mut observer))
            }
        };
        // Something that tolerates errors, such as `doc-available`, may have swallowed the reason for stopping.
        sources.run.cancellation.check()?;
        let totals = totals.map_err(|error| self.texts().locate(error))?;
        warnings.extend(options.requested_format.unmet_by_triples().filter(|_| totals.triples > 0));
        warnings.extend(sources.run.warnings.take());
        warnings.extend(report.warnings(self.texts()));
        Ok(Summary { totals, skipped: report.skipped(), warnings })
    }

    /// Pushes the result of a script that is no plain query into a sink.
    pub(crate) fn evaluate(
        &self,
        sources: &Sources,
        inputs: &Inputs,
        sink: &mut dyn Sink,
        observer: &mut Observer<'_>,
    ) -> Result<()> {
        match &self.plan {
            Plan::Program(program) if program.is_library => {
                Err(error!(Code::XPST0003, "a library module cannot be run, only imported"))
            }
            Plan::Program(program) => {
                eval::run(program, sources, inputs, sink, observer).map_err(|error| program.texts.locate(error))
            }
            Plan::Query(..) => Err(error!(Code::XPST0003, "this is a SPARQL query")),
        }
    }
}

pub(crate) fn show_traces(notice: &Notice) -> Result<()> {
    if let Notice::Trace(line) = notice {
        let _ = writeln!(std::io::stderr(), "{line}");
    }
    Ok(())
}

fn further(first: Error, second: Error) -> Error {
    let reached = |error: &Error| error.span().map(|span| span.start);
    if reached(&second) > reached(&first) { second } else { first }
}

fn inputs(program: &Program, options: &Options, warnings: &mut Vec<String>) -> Result<Inputs> {
    let externals: Vec<&QName> =
        program.globals.iter().filter(|global| global.is_external).map(|global| &global.name).collect();
    let mut variables = Vec::new();
    for (written, value) in &options.variables {
        let expanded = program.statics.resolve_eqname(written.trim_start_matches('$'), "").ok();
        match expanded.filter(|name| externals.contains(&name)) {
            Some(name) => variables.push(match value {
                Given::Text(text) => (name, Atomic::Untyped(text.into()).into()),
                Given::Values(values) => (name, Value::into_sequence(values.clone(), &mut Ok)?),
            }),
            None => {
                let unknown = error!(Code::XPST0008, "the script has no external variable `${written}`");
                let unknown = unknown.suggesting(written, externals.iter().map(ToString::to_string));
                warnings.push(
                    [Some(unknown.message()), unknown.help()].into_iter().flatten().collect::<Vec<_>>().join("; "),
                );
            }
        }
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
    })
}
