//! The terms of a mapping, which are made straight from the text of a row's columns.

use oxrdf::NamedNode;

use crate::model::{AtomicType, Text};

/// The graph name that stands for no name.
pub const DEFAULT_GRAPH: &str = "http://www.w3.org/ns/r2rml#defaultGraph";

/// It has no value if one of its columns is NULL.
#[derive(Debug)]
pub struct RowTerm {
    pub pieces: Vec<RowPiece>,
    pub shape: Shape,
    /// The term map, as messages name it.
    pub origin: String,
    /// The logical table, as messages name it.
    pub table: String,
    /// The columns by which messages name the row.
    pub key: Vec<RowColumn>,
}

#[derive(Debug)]
pub enum RowPiece {
    Text(String),
    Column(RowColumn),
}

/// A column in the current row of the mapping's SQL clause, which is no variable.
#[derive(Clone, Debug)]
pub struct RowColumn {
    pub name: Text,
    /// Its position in the select list.
    pub position: usize,
}

#[derive(Debug)]
pub enum Shape {
    /// An IRI with its columns percent-encoded, which is known to be valid whatever they hold.
    SafeIri,
    /// An IRI to check. `base` goes before it if it is not absolute.
    Iri {
        escapes: bool,
        base: Option<String>,
    },
    BlankNode,
    /// A literal of the column's own type.
    Natural,
    Tagged(Text),
    /// With the XSD type to check the lexical form against, if any.
    Typed(NamedNode, Option<AtomicType>),
}
