//! Sequence types and node tests.

use super::{Name, Qualifier};
use crate::error::Span;
use crate::model::types::Occurrence;
use crate::model::{NodeKind, Text};

#[derive(Clone, Debug)]
pub struct SequenceType {
    pub item: ItemType,
    pub occurrence: Occurrence,
}

#[derive(Clone, Debug)]
pub enum ItemType {
    Any,
    Atomic(Name),
    Node(KindTest),
    Function(Vec<Name>, Option<Box<(Vec<SequenceType>, SequenceType)>>),
    Map(Option<Box<(Name, SequenceType)>>),
    Array(Option<Box<SequenceType>>),
}

#[derive(Clone, Debug)]
pub enum KindTest {
    Any,
    Kind(NodeKind),
    Document(Box<KindTest>),
    /// `element(name, type)` or `attribute(name, type)`
    Named {
        kind: NodeKind,
        name: Option<Name>,
        annotation: Option<Name>,
    },
    /// `schema-element(name)` or `schema-attribute(name)`
    Schema(Name),
    ProcessingInstruction(Text, Span),
}

#[derive(Clone, Debug)]
pub enum NameTest {
    Any,
    Exact(Name),
    InNamespace(Qualifier, Span),
    WithLocalName(Text),
}

#[derive(Clone, Debug)]
pub enum NodeTest {
    Name(NameTest),
    Kind(KindTest),
}

/// The target of `cast as` and `castable as`.
#[derive(Clone, Debug)]
pub struct SingleType {
    pub name: Name,
    pub allows_empty: bool,
}
