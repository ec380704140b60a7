//! R2RML and the Direct Mapping, compiled to the plan that scripts compile to.

mod compile;
mod direct;
mod graph;
mod model;
mod read;
mod table;
mod turtle;

use oxrdf::NamedNode;

pub use self::graph::MappingGraph;
use crate::error::{Code, Result, bail};
use crate::plan::Program;
use crate::sources::Sources;

/// Checks a mapping, against the database too, and compiles it. Without `base`, the mapping's own is used.
pub fn r2rml(graph: &MappingGraph, base: Option<&str>, sources: &Sources) -> Result<Program> {
    let mut mapping = read::read(graph)?;
    if let Some(base) = base {
        if NamedNode::new(base).is_err() {
            bail!(Code::Mapping, "the base `{base}` is not an absolute IRI");
        }
        mapping.base = Some(base.to_owned());
    }
    compile::compile(&mapping, sources.database()?)
}

/// Finds the mistakes in a mapping that show without a database.
pub fn check(graph: &MappingGraph) -> Result<()> {
    read::read(graph).map(drop)
}

pub fn direct(base: &str, sources: &Sources) -> Result<Program> {
    let database = sources.database()?;
    compile::compile(&direct::direct_mapping(database, base)?, database)
}

/// The Direct Mapping as an R2RML document.
pub fn direct_as_r2rml(base: &str, sources: &Sources) -> Result<String> {
    let database = sources.database()?;
    let mapping = direct::direct_mapping(database, base)?;
    Ok(turtle::Turtle { mapping: &mapping, dialect: database.dialect() }.to_string())
}
