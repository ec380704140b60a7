//! What a run is given.

use std::fmt;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use itertools::chain;

use super::{Dataset, Value};
use crate::compile::Environment;
use crate::error::{Code, Result, bail};
use crate::host::default_memory_limit;
use crate::model::named::named;
use crate::output::{Format, RequestedFormat};
use crate::plan::OnInvalid;
use crate::rules::{Inference, Semantics};
use crate::run::{Cancellation, RunState, Tolerance};
use crate::sources::database::{Database, Databases};
use crate::sources::documents::Documents;
use crate::sources::memory::MemorySources;
use crate::sources::rdf::RdfSources;
use crate::sources::resolver::{Header, HttpSettings, Links, Resolver};
use crate::sources::{Access, Sources};

/// The inputs and settings of a run. A source is named by a path or a URL.
#[derive(Clone, Default)]
#[must_use]
pub struct Options {
    pub(super) variables: Vec<(String, VariableValue)>,
    /// These two serve only for compiling.
    pub(super) documents: Vec<(String, String)>,
    pub(super) base: Option<String>,
    pub(super) input: Option<String>,
    pub(super) context: Option<Value>,
    pub(super) data: Vec<String>,
    pub(super) graphs: Vec<(String, String)>,
    /// RDF that was loaded beforehand. `data` and `graphs` add to it.
    pub(super) dataset: Option<Dataset>,
    pub(super) inference: Inference,
    pub(super) database: Option<String>,
    pub(super) named_databases: Vec<(String, String)>,
    pub(super) http: HttpSettings,
    pub(super) allows_partial_answers: bool,
    pub(super) maps: Vec<(String, PathBuf)>,
    pub(super) memory: MemorySources,
    pub(super) access: Access,
    pub(super) links: Links,
    pub(super) cancellation: Option<Cancellation>,
    /// The files that the result will replace.
    pub(super) outputs: Vec<PathBuf>,
    pub(super) requested_format: RequestedFormat,
    pub(super) on_invalid: Option<OnInvalid>,
    pub(super) on_bad_input: OnBadInput,
    /// Whether someone will list the records that are skipped.
    pub(super) lists_rejects: bool,
    pub(super) threads: Option<NonZero<usize>>,
    pub(super) memory_limit: Option<u64>,
    pub(super) keeps_duplicates: bool,
    pub(super) blank_node_prefix: String,
}

/// What to do with a statement, row, line or file of a collection that cannot be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnBadInput {
    /// Stop the run.
    #[default]
    Error,
    /// Leave it out, and count it in a warning.
    Skip,
}

named! {
    OnBadInput {
        "error" => Error,
        "skip" => Skip,
    }
}

/// What an external variable is set to.
#[derive(Clone)]
pub(super) enum VariableValue {
    /// An untyped value, which is cast to the variable's declared type.
    Text(String),
    Values(Vec<Value>),
}

/// Shows no field, since a URL or a variable may hold a password.
impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").finish_non_exhaustive()
    }
}

/// The API takes every source as a `Path`, even a URL. The resolver takes it as text.
pub(super) fn reference(source: impl AsRef<Path>) -> String {
    source.as_ref().to_string_lossy().into_owned()
}

impl Options {
    /// No inputs, the default format, and a thread for each core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets an external variable to untyped text, as the command line does. It is cast to the variable's declared type.
    pub fn variable(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.variables.push((name.into(), VariableValue::Text(value.into())));
        self
    }

    /// Sets an external variable to a sequence of values.
    pub fn bind(mut self, name: impl Into<String>, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        let values = values.into_iter().map(|value| value.into().with_safe_labels()).collect();
        self.variables.push((name.into(), VariableValue::Values(values)));
        self
    }

    /// Sets the context item, in place of an [input](Self::input).
    pub fn context(self, value: impl Into<Value>) -> Self {
        Self { context: Some(value.into().with_safe_labels()), ..self }
    }

    /// Reads the URLs that start with `prefix` from a file, a folder or another URL.
    pub fn map(mut self, prefix: impl Into<String>, place: impl Into<PathBuf>) -> Self {
        self.maps.push((prefix.into(), place.into()));
        self
    }

    /// Gives content a name, under which it is read in place of a file or URL: XML, RDF, JSON, CSV or text.
    pub fn source(mut self, name: impl Into<String>, content: impl AsRef<[u8]>) -> Self {
        self.memory.insert(name.into(), content.as_ref().into(), None);
        self
    }

    /// Makes an XML document the context item.
    pub fn input(self, source: impl AsRef<Path>) -> Self {
        Self { input: Some(reference(source)), context: None, ..self }
    }

    /// Adds RDF to the dataset of the SPARQL that names none.
    pub fn data(mut self, source: impl AsRef<Path>) -> Self {
        self.data.push(reference(source));
        self
    }

    /// Sets the dataset of the SPARQL that names none. [`data`](Self::data) and [`graph`](Self::graph) add to it.
    pub fn dataset(self, dataset: Dataset) -> Self {
        Self { dataset: Some(dataset), ..self }
    }

    /// Adds a named graph.
    pub fn graph(mut self, iri: impl Into<String>, source: impl AsRef<Path>) -> Self {
        self.graphs.push((iri.into(), reference(source)));
        self
    }

    /// Adds a file of CONSTRUCT queries as rules over the default graph.
    pub fn rules(mut self, source: impl AsRef<Path>) -> Self {
        self.inference.rules.push(reference(source));
        self
    }

    /// Adds what follows from subclasses, subproperties, domains and ranges.
    pub fn rdfs_entailment(mut self) -> Self {
        self.inference.rdfs = true;
        self
    }

    /// Sets what recursion through negation means.
    pub fn semantics(mut self, semantics: Semantics) -> Self {
        self.inference.semantics = semantics;
        self
    }

    /// Sets the database: an SQLite file, or a `sqlite:`, `postgres:` or `mysql:` URL.
    pub fn database(self, address: impl AsRef<Path>) -> Self {
        Self { database: Some(reference(address)), ..self }
    }

    /// Adds a database whose tables a script calls `name.table`.
    pub fn named_database(mut self, name: impl Into<String>, address: impl AsRef<Path>) -> Self {
        let name = name.into();
        self.named_databases.retain(|(earlier, _)| *earlier != name);
        self.named_databases.push((name, reference(address)));
        self
    }

    /// Sends an HTTP header with each request to a URL that starts with `prefix`. No message shows its value.
    pub fn header(mut self, prefix: impl Into<String>, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.http.headers.push(Header { prefix: prefix.into(), name: name.into(), value: value.into() });
        self
    }

    /// Sets how long an HTTP server may stay silent, which is 60 seconds by default.
    pub fn silence_limit(mut self, limit: Duration) -> Self {
        self.http.timeouts.read = limit;
        self
    }

    /// Makes it a warning, and no error, if a SPARQL endpoint says that its answer is incomplete.
    pub fn allow_partial(self) -> Self {
        Self { allows_partial_answers: true, ..self }
    }

    /// Sets the format. A result that it cannot hold is an error.
    pub fn format(self, format: Format) -> Self {
        Self { requested_format: RequestedFormat::Demanded(format), ..self }
    }

    /// Sets what happens to a triple that RDF does not allow. By default, a script skips it and a mapping stops.
    pub fn on_invalid(self, on_invalid: OnInvalid) -> Self {
        Self { on_invalid: Some(on_invalid), ..self }
    }

    /// Sets what happens to a record of the input that cannot be read. By default, it stops the run.
    pub fn on_bad_input(self, on_bad_input: OnBadInput) -> Self {
        Self { on_bad_input, ..self }
    }

    /// Writes a triple as often as it is made.
    pub fn keep_duplicates(self) -> Self {
        Self { keeps_duplicates: true, ..self }
    }

    /// Keeps the run's fresh blank nodes apart from those of runs with another scope, so that their results can be
    /// put end to end. Blank nodes that have a key, or that come from a source, stay the same in every scope.
    pub fn blank_node_scope(self, scope: impl AsRef<[u8]>) -> Self {
        Self { blank_node_prefix: format!("x{:032x}", xxhash_rust::xxh3::xxh3_128(scope.as_ref())), ..self }
    }

    /// Sets the bytes of memory that the run plans with: past a third of them, deduplication goes on on disk. On
    /// Linux, the default is four fifths of what is available. Unlike the command line, the library does not stop there.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: Some(bytes), ..self }
    }

    /// Sets the number of threads. The output does not depend on it.
    pub fn threads(self, threads: NonZero<usize>) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Reads a document's external DTD, from local files only.
    pub fn load_dtd(mut self) -> Self {
        self.links.dtds = true;
        self
    }

    /// Fetches the contexts that JSON-LD names, even those that [`map`](Self::map) does not cover.
    pub fn load_contexts(mut self) -> Self {
        self.links.json_ld_contexts = true;
        self
    }

    /// Allows no network, no environment variables, and no file outside a folder.
    pub fn sandbox(self, folder: impl Into<PathBuf>) -> Self {
        Self { access: Access::Folder(folder.into()), ..self }
    }

    /// Lets another thread stop the run.
    pub fn cancellation(self, cancellation: Cancellation) -> Self {
        Self { cancellation: Some(cancellation), ..self }
    }

    /// Says that the result will replace a file, which therefore must not be read. Unless a format is set, the file's
    /// extension suggests one.
    pub(crate) fn output_file(mut self, path: &Path) -> Self {
        self.outputs.push(path.to_owned());
        if let (RequestedFormat::None, Some(format)) = (self.requested_format, Format::for_file(path)) {
            self.requested_format = RequestedFormat::Suggested(format);
        }
        self
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get)
    }

    /// The limit that was set, or else the host's default.
    pub(super) fn effective_memory_limit(&self) -> Option<u64> {
        self.memory_limit.or_else(default_memory_limit)
    }

    /// A resolver for a new run. Relative paths are tried in `folder` first.
    pub(super) fn resolver(&self, folder: Option<&Path>) -> Resolver {
        let folders = folder.map(Path::to_owned).into_iter().collect();
        let tolerance = match self.on_bad_input {
            OnBadInput::Error => Tolerance::Stop,
            OnBadInput::Skip if self.lists_rejects => Tolerance::List,
            OnBadInput::Skip => Tolerance::Count,
        };
        let run = Arc::new(RunState::new(self.cancellation.clone().unwrap_or_default(), tolerance));
        let mut resolver = Resolver::new(self.maps.clone(), folders, self.http.clone()).for_run(run);
        resolver.access = self.access.clone();
        resolver.memory = self.memory.clone();
        resolver.links = self.links;
        resolver.allows_partial_answers = self.allows_partial_answers;
        for output in &self.outputs {
            resolver.protect(output);
        }
        resolver
    }

    /// What a script is compiled in.
    pub(super) fn environment(&self) -> Result<Environment> {
        if let Some(base) = &self.base
            && let Err(cause) = oxiri::Iri::parse(base.as_str())
        {
            bail!(Code::XPST0003, "the base <{base}> is not an absolute IRI: {cause}");
        }
        let mut environment = Environment { documents: self.documents.clone(), ..self.resolver(None).into() };
        environment.statics.term_base = self.base.as_deref().map(Into::into);
        Ok(environment)
    }

    /// The sources for a new run of a script that lies in `folder`.
    pub(super) fn sources(&self, folder: Option<&Path>) -> Result<Sources> {
        let resolver = self.resolver(folder);
        let databases = Databases::open(self.database.as_deref(), &self.named_databases, resolver.run())?;
        // These files are inputs even if the script never gets to read them.
        let graph_files = self.graphs.iter().map(|(_, source)| source);
        let files = chain!(&self.input, &self.data, graph_files, &self.inference.rules).map(Path::new);
        for file in files.chain(databases.iter().filter_map(Database::file)) {
            resolver.check_not_output(file)?;
        }
        Ok(Sources {
            documents: Documents::new(self.thread_count()),
            rdf: self.rdf_sources(folder),
            databases,
            ..Sources::new(resolver)
        })
    }

    fn rdf_sources(&self, folder: Option<&Path>) -> RdfSources {
        // The caller names these files from the current folder, so a file beside the script must not hide one.
        let unambiguous = |source: &String| match std::path::absolute(source) {
            Ok(path) if path.exists() && folder.is_some_and(|folder| folder.join(source).exists()) => {
                path.display().to_string()
            }
            _ => source.clone(),
        };
        let graphs = self.graphs.iter().map(|(iri, source)| (iri.clone(), unambiguous(source))).collect();
        let inference = Inference { rules: self.inference.rules.iter().map(unambiguous).collect(), ..self.inference };
        RdfSources::new(self.data.iter().map(unambiguous).collect(), graphs, self.thread_count())
            .with_reasoner(inference)
            .with_blank_node_prefix(self.blank_node_prefix.clone())
            .with_shared(self.dataset.as_ref().map(|dataset| dataset.shared.clone()))
    }
}
