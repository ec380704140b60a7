//! What a run is given.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::Result;
use crate::eval::OnInvalid;
use crate::output::{Format, Wish};
use crate::rules::{Inference, Semantics};
use crate::sources::database::Database;
use crate::sources::documents::Documents;
use crate::sources::memory::MemorySources;
use crate::sources::rdf::{RdfSources, SharedDataset};
use crate::sources::resolver::{Resolver, Timeouts};
use crate::sources::{Access, Cancellation, Progress, Sources};

/// The inputs and settings of a run. A source is named by a path or a URL.
#[derive(Clone, Default)]
pub struct Options {
    pub(crate) variables: Vec<(String, String)>,
    pub(crate) input: Option<String>,
    pub(crate) data: Vec<String>,
    pub(crate) graphs: Vec<(String, String)>,
    /// Loaded beforehand. `data` and `graphs` add to it.
    pub(crate) dataset: Option<SharedDataset>,
    pub(crate) inference: Inference,
    pub(crate) database: Option<String>,
    pub(crate) maps: Vec<(String, PathBuf)>,
    pub(crate) memory: MemorySources,
    pub(crate) access: Access,
    pub(crate) cancellation: Option<Cancellation>,
    /// The files that the result will replace.
    pub(crate) outputs: Vec<PathBuf>,
    pub(crate) wish: Wish,
    pub(crate) on_invalid: OnInvalid,
    pub(crate) threads: Option<NonZero<usize>>,
    pub(crate) memory_limit: Option<u64>,
    pub(crate) keeps_duplicates: bool,
}

impl Options {
    /// No inputs, the default format, invalid triples skipped, and a thread for each core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets an external variable. The value is cast to the variable's declared type.
    pub fn variable(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    /// Gives content a name, under which it is read in place of a file or URL: XML, RDF, JSON, CSV or text.
    pub fn source(mut self, name: impl Into<String>, content: impl AsRef<[u8]>) -> Self {
        self.memory.insert(name.into(), content.as_ref().into());
        self
    }

    /// Makes an XML document the context item.
    pub fn input(self, source: impl Into<String>) -> Self {
        Self { input: Some(source.into()), ..self }
    }

    /// Adds RDF to the dataset of the SPARQL that names none.
    pub fn data(mut self, source: impl Into<String>) -> Self {
        self.data.push(source.into());
        self
    }

    /// Adds a named graph.
    pub fn graph(mut self, iri: impl Into<String>, source: impl Into<String>) -> Self {
        self.graphs.push((iri.into(), source.into()));
        self
    }

    /// Adds a file of CONSTRUCT queries as rules over the default graph.
    pub fn rules(mut self, source: impl Into<String>) -> Self {
        self.inference.rules.push(source.into());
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
    pub fn database(self, address: impl Into<String>) -> Self {
        Self { database: Some(address.into()), ..self }
    }

    /// Sets the format. A result that it cannot hold is an error.
    pub fn format(self, format: Format) -> Self {
        Self { wish: Wish::Demanded(format), ..self }
    }

    /// Sets what happens to a triple that RDF does not allow.
    pub fn on_invalid(self, on_invalid: OnInvalid) -> Self {
        Self { on_invalid, ..self }
    }

    /// Sets the number of threads. The output does not depend on it.
    pub fn threads(self, threads: NonZero<usize>) -> Self {
        Self { threads: Some(threads), ..self }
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
        let mut resolver = Resolver::new(self.maps.clone(), folders, Timeouts::default());
        (resolver.access, resolver.memory) = (self.access.clone(), self.memory.clone());
        resolver.progress = Arc::new(Progress::new(self.cancellation.clone().unwrap_or_default()));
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
        Ok(Sources {
            resolver: self.resolver(folder),
            documents: Documents::new(self.thread_count()),
            rdf: RdfSources::new(self.data.iter().map(from_here).collect(), graphs, self.thread_count())
                .with_reasoner(inference)
                .with_shared(self.dataset.clone()),
            database: self.database.as_deref().map(Database::open).transpose()?,
            ..Sources::default()
        })
    }
}
