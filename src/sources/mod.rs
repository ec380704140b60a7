//! All access to files, URLs and databases.

pub mod csv;
pub mod database;
pub mod documents;
pub mod http;
pub mod rdf;
pub mod resolver;
pub mod text;
pub mod xml;

use rustc_hash::FxHashMap;

use self::database::Database;
use self::documents::Documents;
use self::rdf::RdfSources;
use self::resolver::Resolver;
use crate::error::{Result, code, error};
use crate::model::{Node, Sequence};

/// What one run reads from, shared by its threads.
#[derive(Default)]
pub struct Sources {
    pub resolver: Resolver,
    pub documents: Documents,
    pub rdf: RdfSources,
    pub database: Option<Database>,
    /// Collections that the caller supplied, by URI. The default one has the empty URI.
    pub collections: FxHashMap<String, Sequence>,
}

impl Sources {
    pub fn database(&self) -> Result<&Database> {
        let missing =
            || error!(code::DATABASE, "no database was given").with_help("name one with --db or DATABASE_URL");
        self.database.as_ref().ok_or_else(missing)
    }

    /// What `fn:doc` gives.
    pub fn document(&self, reference: &str, base: Option<&str>) -> Result<Node> {
        self.documents.get(&self.resolver, &self.resolver.locate(reference, base)?)
    }
}
