//! A compiled script, and running it.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::compile::sparql::{QueryForm, QueryPlan, compile_query};
use crate::compile::{Environment, compile};
use crate::error::{Error, Result, error};
use crate::eval::sparql::{self, QueryRun};
use crate::eval::{self, Input, Inputs, Notice, Observer, Sink};
use crate::model::{Atomic, QName, Sequence, StaticContext};
use crate::optimize::{Refusal, optimize};
use crate::options::Options;
use crate::output::solutions::{SolutionWriter, write_boolean};
use crate::output::{Output, RdfSettings, Report, Totals};
use crate::plan::{Program, SourceMap};
use crate::serialize::Parameters;
use crate::sources::resolver::Resolver;
use crate::sources::{Access, Sources, memory, text};
use crate::syntax::sparql::parse_query;
use crate::syntax::xquery::parse_module;

/// The share of the memory limit that deduplication may take.
const DEDUPLICATION_SHARE: u64 = 3;

/// An XSPARQL script or a SPARQL query, ready to run any number of times and from any thread.
pub struct Script {
    pub(crate) plan: Plan,
    /// Where relative paths are tried first.
    pub(crate) folder: Option<PathBuf>,
    /// Why loops over documents do not stream.
    pub(crate) refusals: Vec<Refusal>,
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
        Self::from_text(text, "script", Resolver::default()).map(Self::optimized)
    }

    /// Compiles a file. Its relative paths are tried beside it, and then in the current folder.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::load(&path.as_ref().to_string_lossy(), Resolver::default()).map(Self::optimized)
    }

    /// Runs it and writes the result. `fn:trace` writes to standard error.
    pub fn run(&self, options: &Options, writer: impl Write) -> Result<Summary> {
        let mut trace = |notice: &Notice| {
            if let Notice::Trace(line) = notice {
                let _ = writeln!(std::io::stderr(), "{line}");
            }
            Ok(())
        };
        self.run_with(options, &options.sources(self.folder.as_deref())?, writer, &mut trace)
    }

    /// Compiles what a path, a URL or `-` names.
    pub(crate) fn load(reference: &str, resolver: Resolver) -> Result<Self> {
        // A sandbox holds for what the script reads, and not for the script.
        let mut unconfined = resolver.clone();
        if let Access::Folder(_) = resolver.access {
            unconfined.access = Access::Everything;
        }
        let location = unconfined.locate(reference, None)?;
        let text = text::read_script(&unconfined, &location)?;
        if reference == "-" {
            return Self::from_text(&text, "standard input", resolver);
        }
        let script = Self::new(&text, reference, &environment(location.uri(), resolver))?;
        Ok(Self { folder: location.path().and_then(Path::parent).map(Path::to_owned), ..script })
    }

    pub(crate) fn from_text(text: &str, name: &str, resolver: Resolver) -> Result<Self> {
        let here = match resolver.access {
            Access::Nothing => memory::BASE.to_owned(),
            _ => format!("{}/", Resolver::default().locate(".", None)?.uri().trim_end_matches('/')),
        };
        Self::new(text, name, &environment(&here, resolver))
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
        Ok(Self { plan, folder: None, refusals: Vec::new() })
    }

    pub(crate) fn from_program(program: Program) -> Self {
        Self { plan: Plan::Program(Box::new(program)), folder: None, refusals: Vec::new() }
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
        let rdf = |prefixes: &[_]| RdfSettings {
            prefixes: prefixes.to_vec(),
            keeps_duplicates: options.keeps_duplicates,
            memory: options.memory_limit.and_then(|limit| usize::try_from(limit / DEDUPLICATION_SHARE).ok()),
            progress: Arc::clone(&sources.resolver.progress),
        };
        let (mut report, mut warnings) = (Report::default(), Vec::new());
        let totals =
            match &self.plan {
                Plan::Query(query, _) => {
                    warnings.extend(options.variables.iter().map(|(name, _)| {
                        format!("a SPARQL query has no external variables, so `{name}=…` is not used")
                    }));
                    run_query(query, options, sources, writer, &rdf(&query.prefixes))
                }
                Plan::Program(program) => {
                    let inputs = inputs(program, options, &mut warnings)?;
                    let rdf = rdf(&program.prefixes);
                    let mut output = Output::new(writer, options.wish, &program.serialization, &rdf);
                    let mut observer = |notice: Notice| {
                        observer(&notice)?;
                        if let Notice::Reject(reject) = notice {
                            report.add(*reject);
                        }
                        Ok(())
                    };
                    self.evaluate(sources, &inputs, &mut output, &mut observer)
                        .and_then(|()| output.finish(program.seems_to_give_triples()))
                }
            };
        // Something that tolerates errors, such as `doc-available`, may have swallowed the reason for stopping.
        sources.resolver.progress.check()?;
        let totals = totals.map_err(|error| self.texts().locate(error))?;
        warnings.extend(options.wish.unmet_by_triples().filter(|_| totals.triples > 0));
        warnings.extend(sources.rdf.take_warnings());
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
                Err(error!("XPST0003", "a library module cannot be run, only imported"))
            }
            Plan::Program(program) => {
                eval::run(program, sources, inputs, sink, observer).map_err(|error| program.texts.locate(error))
            }
            Plan::Query(..) => Err(error!("XPST0003", "this is a SPARQL query")),
        }
    }
}

fn environment(base: &str, resolver: Resolver) -> Environment {
    let statics = StaticContext { base_uri: Some(base.into()), ..StaticContext::default() };
    Environment { statics, sources: Sources { resolver, ..Sources::default() }, ..Environment::default() }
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
            Some(name) => variables.push((name, Sequence::from(Atomic::Untyped(value.into())))),
            None => {
                let unknown = error!("XPST0008", "the script has no external variable `${written}`");
                let unknown = unknown.suggesting(written, externals.iter().map(ToString::to_string));
                warnings.push(
                    [Some(unknown.message()), unknown.help()].into_iter().flatten().collect::<Vec<_>>().join("; "),
                );
            }
        }
    }
    let context = options.input.as_ref().map(|source| options.resolver(None).locate(source, None)).transpose()?;
    Ok(Inputs {
        context: context.map(Input::Document),
        variables,
        on_invalid: options.on_invalid,
        threads: options.thread_count(),
    })
}

fn run_query(
    query: &QueryPlan,
    options: &Options,
    sources: &Sources,
    writer: impl Write,
    rdf: &RdfSettings,
) -> Result<Totals> {
    let run = QueryRun::new(query, sparql::Environment { resolver: &sources.resolver, sources: &sources.rdf })?;
    match query.form {
        QueryForm::Ask => write_boolean(options.wish.for_solutions()?, writer, run.ask()?)
            .map(|()| Totals { items: 1, ..Totals::default() }),
        QueryForm::Select => {
            let (mut writer, mut items) =
                (SolutionWriter::new(options.wish.for_solutions()?, writer, &query.variables)?, 0);
            let _ = run.solutions(&mut |solution| {
                items += 1;
                writer.write(solution).map(ControlFlow::Continue)
            })?;
            writer.finish().map(|_| Totals { items, ..Totals::default() })
        }
        QueryForm::Construct(_) | QueryForm::Describe(_) => {
            let parameters = Parameters::default();
            let mut output = Output::new(writer, options.wish, &parameters, rdf);
            let triples = output.triples()?;
            run.triples(&mut |triple| triples.quad(triple.as_ref().in_graph(oxrdf::GraphNameRef::DefaultGraph)))?;
            output.finish(true)
        }
    }
}
