//! The terms of a mapping, which are made straight from the text of a row's columns.

use oxrdf::NamedNode;

use super::Slot;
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
    /// The columns by which messages name the row.
    pub key: Vec<RowColumn>,
}

impl RowTerm {
    /// The columns that the term is made of, and those that name its row.
    pub fn columns(&self) -> impl Iterator<Item = &RowColumn> {
        let in_text = self.pieces.iter().filter_map(|piece| match piece {
            RowPiece::Column(column) => Some(column),
            RowPiece::Text(_) => None,
        });
        in_text.chain(&self.key)
    }
}

#[derive(Debug)]
pub enum RowPiece {
    Text(String),
    Column(RowColumn),
}

/// A variable that holds an [`Output::Lexical`](crate::plan::sql::Output::Lexical).
#[derive(Clone, Debug)]
pub struct RowColumn {
    pub name: Text,
    pub slot: Slot,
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
