//! Items as the caller sees them.

use oxrdf::{BlankNode, GraphName, NamedNode, NamedOrBlankNode, Quad, Term};

use super::Node;
use crate::error::{Code, Result, bail};
use crate::model::{self, Array, Atomic, AtomicType, Item, Map, Sequence, TermItem, term, with_stack};

/// An item of a variable, of an argument or of a result. A sequence is a `Vec` of them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// An `xs:string`. An untyped value comes out as one too.
    String(String),
    /// An `xs:boolean`.
    Boolean(bool),
    /// An `xs:integer`.
    Integer(i64),
    /// An `xs:double`.
    Double(f64),
    /// An RDF term. A blank node in a variable is kept apart from those that the run makes, if need be by a new label.
    /// Any atomic value that has no variant here, such as a date or a decimal, is its typed literal.
    Term(Term),
    /// A triple, with its graph.
    Quad(Quad),
    /// An XML node. One that comes out of a run has no parent, since a run keeps only what it needs of a document.
    Node(Node),
    /// The entries of a map.
    Map(Vec<(Value, Vec<Value>)>),
    /// The members of an array.
    Array(Vec<Vec<Value>>),
}

/// Gives the node that a run sees in place of the caller's node: the same node, or a copy.
pub(super) type ImportNode<'a> = &'a mut dyn FnMut(model::Node) -> Result<model::Node>;

impl Value {
    /// What `fn:string` gives. A triple, a map and an array have none.
    pub fn string_value(&self) -> Option<String> {
        Some(self.clone().into_item(&mut Ok).ok()?.string_value().ok()?.into_owned())
    }

    pub(super) fn of_sequence(items: &Sequence) -> Result<Vec<Self>> {
        with_stack(|| items.iter().map(|item| Self::of_item(&item)).collect())
    }

    pub(super) fn of_item(item: &Item) -> Result<Self> {
        Ok(match item {
            Item::Atomic(atomic) => Self::of_atomic(atomic),
            Item::Node(node) => Self::Node(Node::leaving(node)?),
            Item::Term(term) => Self::Term(Term::clone(term)),
            Item::Quad(quad) => Self::Quad(Quad::clone(quad)),
            Item::Map(map) => {
                let entries = map.iter().map(|(key, value)| Ok((Self::of_atomic(&key), Self::of_sequence(&value)?)));
                Self::Map(entries.collect::<Result<_>>()?)
            }
            Item::Array(array) => Self::Array(array.members().iter().map(Self::of_sequence).collect::<Result<_>>()?),
            Item::Function(_) | Item::Handle(_) => bail!(Code::XPTY0004, "a function cannot leave the script"),
        })
    }

    fn of_atomic(atomic: &Atomic) -> Self {
        let as_literal = || Self::Term(term::natural_literal(&atomic.to_text(), atomic.type_of()));
        match atomic {
            Atomic::String(text, _) | Atomic::Untyped(text) => Self::String(text.to_string()),
            Atomic::AnyUri(text) => NamedNode::new(text.as_str()).map_or_else(|_| as_literal(), Self::from),
            Atomic::Boolean(flag) => Self::Boolean(*flag),
            Atomic::Integer(number, AtomicType::Integer) => number.to_i64().map_or_else(as_literal, Self::Integer),
            Atomic::Double(number) => Self::Double(*number),
            _ => as_literal(),
        }
    }

    /// Relabels each blank node that a run could take for one of its fresh nodes, such as a node from an earlier run.
    pub(super) fn with_safe_labels(self) -> Self {
        let all = |values: Vec<Self>| with_stack(|| values.into_iter().map(Self::with_safe_labels).collect());
        match self {
            Self::Term(Term::BlankNode(node)) => relabelled(node).into(),
            Self::Quad(mut quad) => {
                if let NamedOrBlankNode::BlankNode(node) = quad.subject {
                    quad.subject = relabelled(node).into();
                }
                if let Term::BlankNode(node) = quad.object {
                    quad.object = relabelled(node).into();
                }
                if let GraphName::BlankNode(node) = quad.graph_name {
                    quad.graph_name = relabelled(node).into();
                }
                quad.into()
            }
            Self::Map(entries) => Self::Map(entries.into_iter().map(|(key, value)| (key, all(value))).collect()),
            Self::Array(members) => Self::Array(members.into_iter().map(all).collect()),
            other => other,
        }
    }

    pub(super) fn into_sequence(values: Vec<Self>, import: ImportNode<'_>) -> Result<Sequence> {
        with_stack(|| values.into_iter().map(|value| value.into_item(import)).collect())
    }

    pub(super) fn into_item(self, import: ImportNode<'_>) -> Result<Item> {
        Ok(match self {
            Self::String(text) => text.into(),
            Self::Boolean(flag) => flag.into(),
            Self::Integer(number) => number.into(),
            Self::Double(number) => number.into(),
            Self::Term(term) => Item::Term(TermItem::computed(term)),
            Self::Quad(quad) => quad.into(),
            Self::Node(node) => import(node.0)?.into(),
            Self::Map(entries) => {
                let entry = |(key, value): (Self, _)| {
                    Ok((key.into_item(import)?.typed_value()?, Self::into_sequence(value, import)?))
                };
                entries.into_iter().map(entry).collect::<Result<Map>>()?.into()
            }
            Self::Array(members) => {
                members.into_iter().map(|member| Self::into_sequence(member, import)).collect::<Result<Array>>()?.into()
            }
        })
    }
}

/// The label of a run's fresh blank node starts with `b`, `g` or `q` and a digit, so such a label gets a `c` before it.
/// A label that has been given a `c` before gets another, so that different labels stay different.
fn relabelled(node: BlankNode) -> BlankNode {
    match node.as_str().trim_start_matches('c').as_bytes() {
        [b'b' | b'g' | b'q', b'0'..=b'9', ..] => BlankNode::new_unchecked(format!("c{}", node.as_str())),
        _ => node,
    }
}

macro_rules! values_from {
    ($($variant:ident: $($source:ty),+;)+) => {$($(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

values_from! {
    String: String, &str;
    Boolean: bool;
    Integer: i64, i32;
    Double: f64;
    Term: Term, NamedNode, BlankNode, oxrdf::Literal;
    Quad: Quad;
    Node: Node;
}
