//! RDF terms as XQuery values, and the way back.

use std::ops::Deref;
use std::sync::Arc;

use oxrdf::{Literal, NamedNode, Term};

use super::{Atomic, AtomicType, Item, Node, namespace};
use crate::error::{Code, Result, bail};

/// A term as an item.
#[derive(Clone, Debug)]
pub struct TermItem {
    term: Arc<Term>,
    is_computed: bool,
}

impl TermItem {
    /// A term that the script made. Unlike one that is copied from a source, it must have a valid lexical form.
    pub fn computed(term: Term) -> Self {
        Self { term: Arc::new(term), is_computed: true }
    }

    pub fn is_computed(&self) -> bool {
        self.is_computed
    }
}

impl From<Term> for TermItem {
    #[inline]
    fn from(term: Term) -> Self {
        Self { term: Arc::new(term), is_computed: false }
    }
}

impl Deref for TermItem {
    type Target = Term;

    fn deref(&self) -> &Term {
        &self.term
    }
}

impl PartialEq for TermItem {
    fn eq(&self, other: &Self) -> bool {
        self.term == other.term
    }
}

/// The IRI, the blank node's label, or the lexical form.
#[inline]
pub fn string_value(term: &Term) -> &str {
    match term {
        Term::NamedNode(iri) => iri.as_str(),
        Term::BlankNode(node) => node.as_str(),
        Term::Literal(literal) => literal.value(),
    }
}

/// The XSD type that a datatype IRI names, if its lexical forms can be checked without a context.
pub fn atomic_type(datatype: &str) -> Option<AtomicType> {
    use AtomicType::{AnyAtomic, Error, Notation, Numeric, QName, UntypedAtomic};
    AtomicType::from_local_name(datatype.strip_prefix(namespace::XSD)?)
        .filter(|found| !matches!(found, AnyAtomic | UntypedAtomic | Numeric | Error | QName | Notation))
}

/// The datatype IRI of an XSD type.
pub fn datatype(of: AtomicType) -> NamedNode {
    NamedNode::new_unchecked(of.iri())
}

/// The literal for a value from a database.
#[inline]
pub fn natural_literal(lexical: &str, of: AtomicType) -> Term {
    match of {
        AtomicType::String => Literal::new_simple_literal(lexical).into(),
        _ => Literal::new_typed_literal(lexical, datatype(of)).into(),
    }
}

pub fn typed_value(term: &Term) -> Atomic {
    let text = string_value(term);
    let typed = match term {
        Term::NamedNode(_) => Some(Atomic::AnyUri(text.into())),
        Term::BlankNode(_) => None,
        Term::Literal(literal) => atomic_type(literal.datatype().as_str())
            .filter(|declared| !declared.derives_from(AtomicType::String))
            .and_then(|declared| Atomic::parse(text, declared).ok()),
    };
    typed.unwrap_or_else(|| Atomic::Untyped(text.into()))
}

/// Booleans, numbers and strings count by their value; any other term is true, so `if ($date)` tests for one.
pub fn effective_boolean(term: &Term) -> bool {
    !matches!(term, Term::Literal(_)) || typed_value(term).effective_boolean().unwrap_or(true)
}

/// The language tag that an element gives its text.
#[inline]
pub fn own_language(node: &Node) -> Option<&str> {
    node.borrowed().own_language()
}

/// The term that an item stands for in a pattern. Nothing is validated.
pub fn from_item(item: &Item) -> Result<Term> {
    Ok(match item {
        Item::Term(term) => Term::clone(term),
        Item::Node(node) => match own_language(node) {
            Some(tag) => Literal::new_language_tagged_literal_unchecked(node.string_value(), tag.to_ascii_lowercase()),
            None => Literal::new_simple_literal(node.string_value()),
        }
        .into(),
        Item::Atomic(Atomic::AnyUri(iri)) => NamedNode::new_unchecked(iri.as_str()).into(),
        Item::Atomic(Atomic::Untyped(text) | Atomic::String(text, _)) => {
            Literal::new_simple_literal(text.as_str()).into()
        }
        Item::Atomic(atomic) => Literal::new_typed_literal(atomic.to_string(), datatype(atomic.type_of())).into(),
        other => bail!(Code::XPTY0004, "{} cannot be an RDF term", other.describe()),
    })
}

/// The warning for a blank node whose key is empty.
pub const EMPTY_KEY: &str = "the key of a blank node is empty, so all records without a key share one node; \
    an empty sequence gives no node, and `[]` a new one each time";

/// Appends the label of the one blank node that `name` and `key` stand for in a whole run.
///
/// Different pairs give different labels, and none is a label of a loaded or a fresh blank node.
pub fn push_keyed_label(label: &mut String, name: &str, key: &str) {
    fn push_encoded(label: &mut String, text: &str) {
        for byte in text.bytes() {
            if byte.is_ascii_alphanumeric() {
                label.push(byte.into());
            } else {
                label.push('-');
                label.extend([byte >> 4, byte & 15].into_iter().filter_map(|digit| char::from_digit(digit.into(), 16)));
            }
        }
    }
    label.push('k');
    push_encoded(label, name);
    label.push('_');
    push_encoded(label, key);
}
