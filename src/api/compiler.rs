//! Compiling with custom functions, and compiling mappings.

use std::error::Error as StdError;
use std::path::Path;
use std::sync::Arc;

use super::node::detached;
use super::options::reference;
use super::{Options, Script, Value};
use crate::compile::Environment;
use crate::error::{Code, Result, error};
use crate::functions::{Args, Host, Native};
use crate::mapping::{self, MappingGraph};
use crate::model::types::{SequenceType, Signature};
use crate::model::{Function, QName};
use crate::plan::Program;
use crate::rewrite::{Alignment, Findings};
use crate::sources::Sources;
use crate::sources::database::TableFilter;

/// Makes the scripts that [`Script::compile`] cannot: those that call your functions, those that are rewritten, and
/// those that publish a database.
///
/// ```
/// use xsparql::{Compiler, Options, Value};
///
/// let compiler = Compiler::new().function("urn:mine", "initials", 1, |arguments| {
///     let words = arguments[0].iter().filter_map(Value::string_value);
///     Ok(vec![words.filter_map(|word| word.chars().next()).collect::<String>().into()])
/// });
/// let script = compiler.compile("prefix my: <urn:mine> my:initials(tokenize('Mary Wollstonecraft Shelley'))")?;
///
/// let mut output = Vec::new();
/// script.run(&Options::new(), &mut output)?;
/// assert_eq!(output, b"MWS");
/// # Ok::<(), xsparql::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Compiler {
    options: Options,
    base: Option<String>,
    functions: Vec<Function>,
    alignment_files: Vec<String>,
    included_tables: Vec<String>,
    excluded_tables: Vec<String>,
}

impl Compiler {
    /// A compiler with no custom functions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets where modules, mappings and alignments are found and may be read from, and the database that a mapping is for.
    #[must_use]
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Sets the IRI against which a script's relative IRIs resolve, until the script declares a `base` of its own.
    #[must_use]
    pub fn base(self, iri: impl Into<String>) -> Self {
        Self { base: Some(iri.into()), ..self }
    }

    /// Adds a function for XQuery expressions to call, in any module. A script that declares it `external` has its
    /// arguments and result converted to the declared types.
    ///
    /// `body` gets a sequence for each argument. It is called from several threads, in no fixed order, and not where
    /// its result is not needed. The nodes that it gives are copied. Its error ends the run with the code `XSPF0001`,
    /// unless the script catches it, and is the [`source`](StdError::source) of the run's error.
    #[must_use]
    pub fn function<F>(mut self, namespace: &str, local_name: &str, arity: usize, body: F) -> Self
    where
        F: Fn(Vec<Vec<Value>>) -> Result<Vec<Value>, Box<dyn StdError + Send + Sync>> + Send + Sync + 'static,
    {
        let name = QName::new("", namespace, local_name);
        let title = format!("{local_name}#{arity}");
        let call = move |host: &mut dyn Host, arguments: Args<'_>| {
            let arguments = arguments.iter().map(Value::of_sequence).collect::<Result<_>>()?;
            let failed = |cause| error!(Code::CustomFunction, "{title} failed: {cause}").caused_by(cause);
            Value::into_sequence(body(arguments).map_err(failed)?, &mut |node| detached(&node, host.new_origin()))
        };
        let signature = Signature { parameters: vec![SequenceType::ANY; arity], result: SequenceType::ANY };
        self.functions.retain(|earlier| (earlier.name(), earlier.arity()) != (Some(&name), arity));
        self.functions.push(Function::new(Some(name), Arc::new(signature), Native(Box::new(call))));
        self
    }

    /// Adds a file to the alignment by which the SPARQL in scripts is rewritten, as `--mappings` does.
    #[must_use]
    pub fn mappings(mut self, source: impl AsRef<Path>) -> Self {
        self.alignment_files.push(reference(source));
        self
    }

    /// Confines [`direct`](Self::direct) to the tables that match one of these patterns, such as `sales.*`.
    #[must_use]
    pub fn include_tables(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.included_tables.extend(patterns.into_iter().map(Into::into));
        self
    }

    /// Has [`direct`](Self::direct) leave out the tables that match one of these patterns.
    #[must_use]
    pub fn exclude_tables(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.excluded_tables.extend(patterns.into_iter().map(Into::into));
        self
    }

    /// Compiles a text. Its relative paths start in the current folder.
    pub fn compile(&self, text: &str) -> Result<Script> {
        self.finish(Script::from_text(text, "script", self.environment()?)?)
    }

    /// Compiles a file. Its relative paths are tried beside it, and then in the current folder.
    pub fn compile_file(&self, path: impl AsRef<Path>) -> Result<Script> {
        self.finish(Script::load(&reference(path), self.environment()?)?)
    }

    /// Compiles the R2RML mapping that some documents make together, for the tables that the database has now.
    ///
    /// `base` goes before generated IRIs that are not absolute. Without it, the mapping's own is used.
    pub fn r2rml(&self, sources: impl IntoIterator<Item = impl AsRef<Path>>, base: Option<&str>) -> Result<Script> {
        let graph = MappingGraph::load(sources.into_iter().map(reference), &self.options.resolver(None))?;
        self.compile_mapping(|sources| mapping::r2rml(&graph, base, sources))
    }

    /// Compiles the Direct Mapping of the tables that the database has now.
    pub fn direct(&self, base: &str) -> Result<Script> {
        let tables = TableFilter::new(&self.included_tables, &self.excluded_tables)?;
        self.compile_mapping(|sources| mapping::direct(base, &tables, sources))
    }

    fn compile_mapping(&self, compile: impl FnOnce(&Sources) -> Result<Program>) -> Result<Script> {
        let sources = self.options.sources(None)?;
        let script = Script::from_program(compile(&sources)?).optimized();
        Ok(Script { warnings: sources.run.warnings.take(), ..script })
    }

    fn environment(&self) -> Result<Environment> {
        let options = Options { base: self.base.clone(), ..self.options.clone() };
        Ok(Environment { functions: self.functions.clone(), ..options.environment()? })
    }

    fn finish(&self, mut script: Script) -> Result<Script> {
        if !self.alignment_files.is_empty() {
            let alignment = Alignment::load(&self.alignment_files, &self.options.resolver(None))?;
            let mut findings = Findings::default();
            script.rewrite(&alignment, &mut findings)?;
            script.warnings.extend(findings.warnings);
        }
        Ok(script.optimized())
    }
}
