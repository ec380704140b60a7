//! What a server publishes. It is made once, before any worker.

use indexmap::IndexMap;

use super::Limits;
use crate::api::facade::{Addresses, Alignment};
use crate::api::{Dataset, Options, Script, Semantics};

pub struct Site {
    pub dataset: Dataset,
    /// For the rules that requests bring.
    pub semantics: Semantics,
    pub databases: Addresses,
    /// Rewrites the SPARQL of each request that brings no alignment of its own.
    pub alignment: Option<Alignment>,
    /// The published scripts, by name.
    pub transformations: IndexMap<String, Script>,
    /// What only the published scripts run with.
    pub transformation_options: Options,
    /// Whether the scripts that clients send may read the database.
    pub allows_sql: bool,
    /// Whether the scripts that clients send may read the samples' databases.
    pub allows_samples: bool,
    pub limits: Limits,
}
