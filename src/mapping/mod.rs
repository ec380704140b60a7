//! R2RML and the Direct Mapping, compiled to the plan that scripts compile to.

mod compile;
mod direct;
mod distinct;
mod graph;
mod keys;
mod model;
mod read;
mod table;
mod turtle;

use oxrdf::NamedNode;

pub use self::graph::MappingGraph;
use crate::error::{Code, Result, bail};
use crate::plan::Program;
use crate::sources::Sources;
use crate::sources::database::{Database, Expected, TableFilter};

/// Checks a mapping, against the database too, and compiles it. Without `base`, the mapping's own is used.
pub fn r2rml(graph: &MappingGraph, base: Option<&str>, sources: &Sources) -> Result<Program> {
    let mut mapping = read::read(graph)?;
    if let Some(base) = base {
        if NamedNode::new(base).is_err() {
            bail!(Code::Mapping, "the base `{base}` is not an absolute IRI");
        }
        mapping.base = Some(base.to_owned());
    }
    sources.run.warnings.extend(read::warnings(graph));
    for read in mapping.maps.iter().flat_map(|map| map.table.reads()) {
        sources.databases.expect(None, read);
    }
    compile::compile(&mapping, sources.database(None)?)
}

/// Finds the mistakes in a mapping that show without a database, and gives the warnings.
pub fn check(graph: &MappingGraph) -> Result<Vec<String>> {
    read::read(graph).map(|_| read::warnings(graph).collect())
}

pub fn direct(base: &str, tables: &TableFilter, sources: &Sources) -> Result<Program> {
    let database = published_database(tables, sources)?;
    compile::compile(&direct::direct_mapping(database, base, tables)?, database)
}

/// The Direct Mapping as an R2RML document.
pub fn direct_as_r2rml(base: &str, tables: &TableFilter, sources: &Sources) -> Result<String> {
    let database = published_database(tables, sources)?;
    let mapping = direct::direct_mapping(database, base, tables)?;
    Ok(turtle::Turtle { mapping: &mapping, dialect: database.dialect() }.to_string())
}

fn published_database<'s>(tables: &TableFilter, sources: &'s Sources) -> Result<&'s Database> {
    sources.databases.expect(None, Expected::Published(tables.clone()));
    sources.database(None)
}
