//! A compiled script, and running it.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::inputs::inputs;
use super::{Compiler, Options, Summary};
use crate::compile::sparql::compile_query_with_base;
use crate::compile::{Environment, compile};
use crate::error::{Code, Error, Result, SourceMap, bail, error};
use crate::eval::sparql::QueryRun;
use crate::eval::{self, Inputs, Notice, Observer, Sink};
use crate::optimize::{optimize, shards};
use crate::output::{Consumer, RdfSettings, RejectTally, Written};
use crate::plan::sparql::QueryPlan;
use crate::plan::{Clause, Dataset, ExprKind, Program, Shard};
use crate::rewrite::{Alignment, Findings};
use crate::sources::resolver::Resolver;
use crate::sources::{Access, Sources, memory, text};
use crate::syntax::sparql::parse_query;
use crate::syntax::xquery::parse_module;

/// The share of the memory limit that deduplication may take.
const DEDUPLICATION_SHARE: u64 = 3;

/// An XSPARQL script, a SPARQL query or a mapping of a database, ready to run any number of times and from any thread.
pub struct Script {
    pub(super) plan: Plan,
    /// Where relative paths are tried first.
    pub(super) folder: Option<PathBuf>,
    /// The warnings from compiling. Every run repeats them.
    pub(super) warnings: Vec<String>,
}

impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Script").finish_non_exhaustive()
    }
}

pub(super) enum Plan {
    Program(Box<Program>),
    /// A plain SPARQL query, with its text.
    Query(Box<QueryPlan>, SourceMap),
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
        let warnings = divided.map_err(|error| self.texts().locate(error))?;
        self.warnings.extend(warnings);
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

    /// Compiles a text that has no location. `name` is what messages call it.
    pub(super) fn from_text(text: &str, name: &str, environment: impl Into<Environment>) -> Result<Self> {
        let mut environment = environment.into();
        environment.statics.base_uri = Some(match environment.sources.resolver.access {
            Access::Nothing => memory::BASE.into(),
            _ => format!("{}/", Resolver::default().locate(".", None)?.uri().trim_end_matches('/')).into(),
        });
        Self::new(text, name, &environment)
    }

    /// Compiles without optimising. A text that parses as a SPARQL query is compiled as one.
    pub(crate) fn new(text: &str, name: &str, environment: &Environment) -> Result<Self> {
        let mut texts = SourceMap::default();
        let (text, start) = texts.add(name, text);
        let plan = match parse_query(text, start) {
            Ok(query) => {
                if let Some((name, _)) = environment.documents.first() {
                    bail!(
                        Code::XPST0008,
                        "a SPARQL query has no external variables, so `${name}` cannot be a document"
                    );
                }
                let statics = &environment.statics;
                let plan = compile_query_with_base(&query, statics.base_uri.as_deref(), statics.term_base.as_deref());
                let plan = plan.and_then(|plan| match &plan.clause.unknown_function {
                    Some(error) => Err(error.clone()),
                    None => Ok(plan),
                });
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

    pub(super) fn from_program(program: Program) -> Self {
        Self::of(Plan::Program(Box::new(program)))
    }

    fn of(plan: Plan) -> Self {
        let mut script = Self { plan, folder: None, warnings: Vec::new() };
        script.warnings = script.doubts().into_iter().map(|doubt| script.texts().warning(doubt)).collect();
        script
    }

    /// What is valid SPARQL but cannot succeed here. An endpoint may understand more.
    fn doubts(&self) -> Vec<&Error> {
        let program = match &self.plan {
            Plan::Query(query, _) => return query.clause.warnings.iter().collect(),
            Plan::Program(program) => program,
        };
        let (mut doubts, mut has_endpoints) = (Vec::new(), false);
        program.descend(&mut |expression| {
            let ExprKind::Flwor(flwor) = &*expression.kind else { return };
            for clause in &flwor.clauses {
                let Clause::Sparql(sparql) = clause else { continue };
                has_endpoints |= sparql.plan.endpoint.is_some();
                let may_inherit_endpoint = has_endpoints && matches!(sparql.dataset, Dataset::Inherited(_));
                if sparql.plan.endpoint.is_none() && !may_inherit_endpoint {
                    doubts.extend(&sparql.plan.warnings);
                }
            }
        });
        doubts
    }

    /// Rewrites all its SPARQL by an alignment. The script must not be optimised yet.
    pub(super) fn rewrite(&mut self, alignment: &Alignment, findings: &mut Findings) -> Result<()> {
        match &mut self.plan {
            Plan::Query(query, texts) => alignment.rewrite_query(query, findings).map_err(|error| texts.locate(error)),
            Plan::Program(program) => alignment.rewrite_program(program, findings),
        }
    }

    pub(crate) fn optimized(mut self) -> Self {
        if let Plan::Program(program) = &mut self.plan {
            optimize(program);
        }
        self
    }

    pub(super) fn texts(&self) -> &SourceMap {
        match &self.plan {
            Plan::Program(program) => &program.texts,
            Plan::Query(_, texts) => texts,
        }
    }

    /// The prefixes that the script declares, each with its namespace.
    pub(crate) fn prefixes(&self) -> &[(String, String)] {
        match &self.plan {
            Plan::Program(program) => &program.prefixes,
            Plan::Query(query, _) => &query.prefixes,
        }
    }

    /// Writes the result of a run over sources that are open already.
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
        let memory_limit = options.effective_memory_limit();
        RdfSettings {
            prefixes: self.prefixes().to_vec(),
            keeps_duplicates: options.keeps_duplicates,
            memory: memory_limit.and_then(|limit| usize::try_from(limit / DEDUPLICATION_SHARE).ok()),
            run: Arc::clone(&sources.run),
        }
    }

    /// Every kind of run comes here. `observer` is told of each trace and each rejected triple as it happens.
    pub(super) fn run_into(
        &self,
        options: &Options,
        sources: &Sources,
        consumer: impl Consumer,
        observer: &mut dyn FnMut(&Notice) -> Result<()>,
    ) -> Result<Summary> {
        let mut rejects = RejectTally::default();
        let mut warnings = self.warnings.clone();
        if let Some(dataset) = &options.dataset {
            warnings.extend_from_slice(&dataset.warnings);
        }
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
                if let Some(projection) = &program.projection {
                    let _ = sources.documents.projection.set(Arc::clone(projection));
                }
                let mut observer = |notice: Notice| {
                    observer(&notice)?;
                    if let Notice::Reject(reject) = notice {
                        rejects.add(*reject);
                    }
                    Ok(())
                };
                consumer.items(program, |sink| self.evaluate(sources, &inputs, sink, &mut observer))
            }
        };
        // Something that tolerates errors, such as `doc-available`, may have swallowed the reason for stopping.
        sources.run.cancellation.check()?;
        let totals = totals.map_err(|error| self.texts().locate(error))?;
        if totals.triples > 0 {
            warnings.extend(options.requested_format.unmet_by_triples());
        }
        // A mapping has met its database before, when it was compiled.
        warnings.extend(sources.run.warnings.take().into_iter().filter(|warning| !self.warnings.contains(warning)));
        let bad_input = sources.run.bad_input.take_report();
        warnings.extend(bad_input.warnings);
        if options.lists_rejects {
            bad_input.records.into_iter().try_for_each(|record| observer(&Notice::Skipped(Box::new(record))))?;
        }
        warnings.extend(rejects.warnings(self.texts()));
        Ok(Summary { totals, skipped: rejects.skipped(), skipped_records: bad_input.count, warnings })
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

pub(super) fn show_traces(notice: &Notice) -> Result<()> {
    if let Notice::Trace(line) = notice {
        let _ = writeln!(std::io::stderr(), "{line}");
    }
    Ok(())
}

/// Of the errors of two parsers, the one further into the text tells which language the text was meant to be in.
fn further(first: Error, second: Error) -> Error {
    let reached = |error: &Error| error.span().map(|span| span.start);
    if reached(&second) > reached(&first) { second } else { first }
}
