//! What a run is given.

use std::fmt;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::api::{Dataset, Value};
use crate::error::Result;
use crate::eval::OnInvalid;
use crate::output::{Format, RequestedFormat};
use crate::rules::{Inference, Semantics};
use crate::run::{Cancellation, RunState};
use crate::sources::database::Database;
use crate::sources::documents::Documents;
use crate::sources::memory::MemorySources;
use crate::sources::rdf::{RdfSources, SharedDataset};
use crate::sources::resolver::{Links, Resolver, Timeouts};
use crate::sources::{Access, Sources};

/// The inputs and settings of a run. A source is named by a path or a URL.
#[derive(Clone, Default)]
#[must_use]
pub struct Options {
    pub(crate) variables: Vec<(String, Given)>,
    pub(crate) input: Option<String>,
    pub(crate) context: Option<Value>,
    pub(crate) data: Vec<String>,
    pub(crate) graphs: Vec<(String, String)>,
    /// Loaded beforehand. `data` and `graphs` add to it.
    pub(crate) dataset: Option<SharedDataset>,
    /// From loading it.
    pub(crate) warnings: Vec<String>,
    pub(crate) inference: Inference,
    pub(crate) database: Option<String>,
    pub(crate) maps: Vec<(String, PathBuf)>,
    pub(crate) memory: MemorySources,
    pub(crate) access: Access,
    pub(crate) links: Links,
    pub(crate) cancellation: Option<Cancellation>,
    /// The files that the result will replace.
    pub(crate) outputs: Vec<PathBuf>,
    pub(crate) requested_format: RequestedFormat,
    pub(crate) on_invalid: Option<OnInvalid>,
    pub(crate) threads: Option<NonZero<usize>>,
    pub(crate) memory_limit: Option<u64>,
    pub(crate) keeps_duplicates: bool,
    pub(crate) blank_node_prefix: String,
}

#[derive(Clone)]
pub(crate) enum Given {
    /// Untyped.
    Text(String),
    Values(Vec<Value>),
}

/// Shows no field, since a URL or a variable may hold a password.
impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").finish_non_exhaustive()
    }
}

/// A path, or a URL in the guise of one.
pub(crate) fn named(source: impl AsRef<Path>) -> String {
    source.as_ref().to_string_lossy().into_owned()
}

impl Options {
    /// No inputs, the default format, and a thread for each core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets an external variable to untyped text, as the command line does. It is cast to the variable's declared type.
    pub fn variable(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.variables.push((name.into(), Given::Text(value.into())));
        self
    }

    /// Sets an external variable to a sequence of values.
    pub fn bind(mut self, name: impl Into<String>, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        self.variables.push((
            name.into(),
            Given::Values(values.into_iter().map(|value| value.into().apart_from_fresh()).collect()),
        ));
        self
    }

    /// Sets the context item, in place of an [input](Self::input).
    pub fn context(self, value: impl Into<Value>) -> Self {
        Self { context: Some(value.into().apart_from_fresh()), ..self }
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
        Self { input: Some(named(source)), context: None, ..self }
    }

    /// Adds RDF to the dataset of the SPARQL that names none.
    pub fn data(mut self, source: impl AsRef<Path>) -> Self {
        self.data.push(named(source));
        self
    }

    /// Sets the dataset of the SPARQL that names none. [`data`](Self::data) and [`graph`](Self::graph) add to it.
    pub fn dataset(self, dataset: Dataset) -> Self {
        Self { dataset: Some(dataset.shared), warnings: dataset.warnings, ..self }
    }

    /// Adds a named graph.
    pub fn graph(mut self, iri: impl Into<String>, source: impl AsRef<Path>) -> Self {
        self.graphs.push((iri.into(), named(source)));
        self
    }

    /// Adds a file of CONSTRUCT queries as rules over the default graph.
    pub fn rules(mut self, source: impl AsRef<Path>) -> Self {
        self.inference.rules.push(named(source));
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
        Self { database: Some(named(address)), ..self }
    }

    /// Sets the format. A result that it cannot hold is an error.
    pub fn format(self, format: Format) -> Self {
        Self { requested_format: RequestedFormat::Demanded(format), ..self }
    }

    /// Sets what happens to a triple that RDF does not allow. By default, a script skips it and a mapping stops.
    pub fn on_invalid(self, on_invalid: OnInvalid) -> Self {
        Self { on_invalid: Some(on_invalid), ..self }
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

    /// Fetches the contexts that JSON-LD names, even those that are not [mapped](Self::map).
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

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get)
    }

    /// Relative paths are tried in `folder` first.
    pub(crate) fn resolver(&self, folder: Option<&Path>) -> Resolver {
        let folders = folder.map(Path::to_owned).into_iter().collect();
        let run = Arc::new(RunState::new(self.cancellation.clone().unwrap_or_default()));
        let mut resolver = Resolver::new(self.maps.clone(), folders, Timeouts::default()).for_run(run);
        (resolver.access, resolver.memory) = (self.access.clone(), self.memory.clone());
        resolver.links = self.links;
        self.outputs.iter().for_each(|output| resolver.protect(output));
        resolver
    }

    pub(crate) fn sources(&self, folder: Option<&Path>) -> Result<Sources> {
        // The caller names these from the current folder, whatever lies beside the script.
        let from_here = |source: &String| match std::path::absolute(source) {
            Ok(path) if path.exists() && folder.is_some_and(|folder| folder.join(source).exists()) => {
                path.display().to_string()
            }
            _ => source.clone(),
        };
        let graphs = self.graphs.iter().map(|(iri, source)| (iri.clone(), from_here(source))).collect();
        let inference = Inference { rules: self.inference.rules.iter().map(from_here).collect(), ..self.inference };
        let (resolver, database) = (self.resolver(folder), self.database.as_deref().map(Database::open).transpose()?);
        // These are inputs even if the script never gets to read them.
        let given = self.input.iter().chain(&self.data).chain(self.graphs.iter().map(|(_, source)| source));
        let mut files =
            given.chain(&self.inference.rules).map(Path::new).chain(database.as_ref().and_then(Database::file));
        files.try_for_each(|file| resolver.check_not_output(file))?;
        Ok(Sources {
            documents: Documents::new(self.thread_count()),
            rdf: RdfSources::new(self.data.iter().map(from_here).collect(), graphs, self.thread_count())
                .with_reasoner(inference)
                .with_blank_node_prefix(self.blank_node_prefix.clone())
                .with_shared(self.dataset.clone()),
            database,
            ..Sources::new(resolver)
        })
    }
}
