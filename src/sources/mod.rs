//! All access to files, URLs and databases.

mod access;
mod archive;
mod binary;
mod compression;
pub mod csv;
pub mod database;
pub mod documents;
pub mod encoding;
pub mod html;
pub mod http;
pub mod json_array;
pub mod lines;
pub mod memory;
mod metered;
mod panics;
pub mod parquet;
mod pipes;
pub mod rdf;
pub mod resolver;
pub mod rows;
pub mod sheet;
mod stored;
pub mod table;
pub mod text;
mod tls;
mod weak_trees;
pub mod xml;

use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use self::access::Access;
use self::database::{Database, Databases};
use self::documents::Documents;
use self::rdf::RdfSources;
use self::resolver::{Location, Resolver};
use self::rows::Tables;
use self::weak_trees::WeakTrees;
use crate::error::{Code, Error, Result, bail};
use crate::model::{Node, Sequence, Text, uri};
use crate::run::RunState;

/// What one run reads from, shared by its threads.
pub struct Sources {
    pub run: Arc<RunState>,
    pub resolver: Resolver,
    pub documents: Documents,
    pub json_trees: WeakTrees<Location>,
    /// By the page, and the encoding that the script names for it.
    pub html_trees: WeakTrees<(Location, Option<Text>)>,
    pub tables: Tables,
    pub rdf: RdfSources,
    pub databases: Databases,
    /// Collections that the caller supplied, by URI. The default one has the empty URI.
    pub collections: FxHashMap<String, Sequence>,
    /// Environment variables to show in place of those of the process.
    pub environment: Option<Vec<(String, String)>>,
}

pub enum Collection {
    Supplied(Sequence),
    Files(Vec<Location>),
}

impl Default for Sources {
    fn default() -> Self {
        Self::new(Resolver::default())
    }
}

impl Sources {
    /// The sources of the run that the resolver serves, with nothing loaded and no database.
    pub fn new(resolver: Resolver) -> Self {
        Self {
            run: Arc::clone(&resolver.run),
            resolver,
            documents: Documents::default(),
            json_trees: WeakTrees::default(),
            html_trees: WeakTrees::default(),
            tables: Tables::default(),
            rdf: RdfSources::default(),
            databases: Databases::default(),
            collections: FxHashMap::default(),
            environment: None,
        }
    }

    pub fn rdf_environment(&self) -> rdf::Environment<'_> {
        rdf::Environment::new(&self.resolver, &self.rdf)
    }

    /// The database of this name or else the default database, with its snapshot taken.
    #[inline]
    pub fn database(&self, name: Option<&str>) -> Result<&Database> {
        self.databases.started(name, &self.resolver.access)
    }

    /// What `fn:collection` gives, before any file is read.
    pub fn collection(&self, reference: Option<&str>, base: Option<&str>) -> Result<Collection> {
        let resolved = reference.zip(base).and_then(|(reference, base)| uri::resolve(reference, base));
        let supplied = self.collections.get(reference.unwrap_or_default()).or_else(|| self.collections.get(&resolved?));
        match (supplied, reference) {
            (Some(items), _) => Ok(Collection::Supplied(items.clone())),
            (None, None) => bail!(Code::FODC0002, "there is no default collection; name a folder or a glob"),
            (None, Some(reference)) => {
                let recode =
                    |error: Error| if error.has_code(Code::FODC0005) { error.with_code(Code::FODC0004) } else { error };
                self.resolver.list(reference, base).map(Collection::Files).map_err(recode)
            }
        }
    }

    /// What `fn:doc` gives.
    pub fn document(&self, reference: &str, base: Option<&str>) -> Result<Node> {
        self.documents.get(&self.resolver, &self.resolver.locate(reference, base)?)
    }
}
