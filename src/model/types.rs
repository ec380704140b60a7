//! Sequence types: what matches them, and which is a subtype of which.

use std::fmt;
use std::sync::Arc;

use itertools::Itertools;

use super::{AtomicType, Item, Kinds, Node, NodeKind, QName, Sequence, Text, term};

#[derive(Clone, Debug, PartialEq)]
pub struct SequenceType {
    pub item: ItemType,
    pub occurrence: Occurrence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occurrence {
    /// `empty-sequence()`
    Zero,
    One,
    Optional,
    ZeroOrMore,
    OneOrMore,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ItemType {
    Any,
    Atomic(AtomicType),
    Node(NodeTest),
    Function(Option<Arc<Signature>>),
    Map(Option<Arc<(AtomicType, SequenceType)>>),
    Array(Option<Arc<SequenceType>>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Signature {
    pub parameters: Vec<SequenceType>,
    pub result: SequenceType,
}

#[derive(Clone, Debug, PartialEq)]
pub enum NodeTest {
    Any,
    Kind(NodeKind),
    Named(NodeKind, NameTest),
    /// `document-node(element(…))`
    Document(Box<NodeTest>),
    /// An element or attribute test with a type annotation.
    Annotated(Box<NodeTest>, Annotation),
}

#[derive(Clone, Debug, PartialEq)]
pub enum NameTest {
    Exact(QName),
    InNamespace(Text),
    WithLocalName(Text),
}

/// The schema types that a node test can name. Without a schema, nodes are all untyped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Annotation {
    AnyType,
    Untyped,
    AnySimpleType,
    List,
    Atomic(AtomicType),
}

impl Occurrence {
    /// The one that allows one item, and perhaps none or several.
    pub fn of(allows_none: bool, allows_several: bool) -> Self {
        match (allows_none, allows_several) {
            (false, false) => Self::One,
            (true, false) => Self::Optional,
            (false, true) => Self::OneOrMore,
            (true, true) => Self::ZeroOrMore,
        }
    }

    #[inline]
    pub fn allows(self, count: usize) -> bool {
        match self {
            Self::Zero => count == 0,
            Self::One => count == 1,
            Self::Optional => count <= 1,
            Self::ZeroOrMore => true,
            Self::OneOrMore => count >= 1,
        }
    }

    fn is_within(self, other: Self) -> bool {
        (0..3).all(|count| !self.allows(count) || other.allows(count))
    }
}

impl SequenceType {
    /// `item()*`
    pub const ANY: Self = Self { item: ItemType::Any, occurrence: Occurrence::ZeroOrMore };

    pub const fn one(item: ItemType) -> Self {
        Self { item, occurrence: Occurrence::One }
    }

    #[inline]
    pub fn is_any(&self) -> bool {
        matches!(self, Self { item: ItemType::Any, occurrence: Occurrence::ZeroOrMore })
    }

    pub fn matches(&self, value: &Sequence) -> bool {
        self.occurrence.allows(value.len())
            && (matches!(self.item, ItemType::Any)
                || value.is_known_to_hold_only(&self.item)
                || value.as_slice().map_or_else(
                    || self.item.matches(&0_i64.into()),
                    |items| items.iter().all(|item| self.item.matches(item)),
                ))
    }

    pub fn is_subtype_of(&self, other: &Self) -> bool {
        // No item is an `xs:error`, so at most the empty sequence matches.
        if self.item == ItemType::Atomic(AtomicType::Error) {
            return !self.occurrence.allows(0) || other.occurrence.allows(0);
        }
        self.occurrence.is_within(other.occurrence)
            && (self.occurrence == Occurrence::Zero || self.item.is_subtype_of(&other.item))
    }

    fn or_empty(&self) -> Self {
        let occurrence = match self.occurrence {
            Occurrence::One => Occurrence::Optional,
            Occurrence::OneOrMore => Occurrence::ZeroOrMore,
            other => other,
        };
        Self { item: self.item.clone(), occurrence }
    }
}

impl Signature {
    /// The signature of a map or an array, taken as a function.
    pub fn of_lookup(key: AtomicType, result: SequenceType) -> Self {
        Self { parameters: vec![SequenceType::one(ItemType::Atomic(key))], result }
    }

    fn is_subtype_of(&self, other: &Self) -> bool {
        self.parameters.len() == other.parameters.len()
            && self.result.is_subtype_of(&other.result)
            && other.parameters.iter().zip(&self.parameters).all(|(theirs, ours)| theirs.is_subtype_of(ours))
    }

    fn takes_key(&self, key: AtomicType) -> bool {
        matches!(&self.parameters[..], [only] if only.is_subtype_of(&SequenceType::one(ItemType::Atomic(key))))
    }
}

impl ItemType {
    #[inline]
    pub fn matches(&self, item: &Item) -> bool {
        match (self, item) {
            (Self::Any, _) => true,
            (Self::Atomic(wanted), Item::Atomic(atomic)) => atomic.type_of().derives_from(*wanted),
            (Self::Node(test), Item::Node(node)) => test.matches(node),
            _ => self.matches_other(item),
        }
    }

    fn matches_other(&self, item: &Item) -> bool {
        match (self, item) {
            // A term passes for what it atomises to, and for a string if that is untyped.
            (Self::Atomic(wanted), Item::Term(value)) => {
                let actual = term::typed_value(value).type_of();
                actual.derives_from(*wanted) || (actual, *wanted) == (AtomicType::UntypedAtomic, AtomicType::String)
            }
            (Self::Function(None), Item::Function(_) | Item::Map(_) | Item::Array(_))
            | (Self::Map(None), Item::Map(_))
            | (Self::Array(None), Item::Array(_)) => true,
            (Self::Function(Some(wanted)), Item::Function(function)) => function.signature().is_subtype_of(wanted),
            (Self::Function(Some(wanted)), Item::Map(map)) => {
                wanted.takes_key(AtomicType::AnyAtomic)
                    && wanted.result.occurrence.allows(0)
                    && map.iter().all(|(_, value)| wanted.result.matches(&value))
            }
            (Self::Function(Some(wanted)), Item::Array(array)) => {
                wanted.takes_key(AtomicType::Integer)
                    && array.members().iter().all(|value| wanted.result.matches(value))
            }
            (Self::Map(Some(wanted)), Item::Map(map)) => {
                let are_known = |(keys, values): (Kinds, Kinds)| {
                    keys.are_all(&Self::Atomic(wanted.0)) && values.are_all_members(&wanted.1)
                };
                map.kinds().is_some_and(are_known)
                    || map.iter().all(|(key, value)| key.type_of().derives_from(wanted.0) && wanted.1.matches(&value))
            }
            (Self::Array(Some(wanted)), Item::Array(array)) => {
                array.kinds().are_all_members(wanted) || array.members().iter().all(|value| wanted.matches(value))
            }
            _ => false,
        }
    }

    pub fn is_subtype_of(&self, other: &Self) -> bool {
        let any = SequenceType::ANY;
        match (self, other) {
            (_, Self::Any)
            | (Self::Atomic(AtomicType::Error), _)
            | (Self::Function(_) | Self::Map(_) | Self::Array(_), Self::Function(None))
            | (Self::Map(_), Self::Map(None))
            | (Self::Array(_), Self::Array(None)) => true,
            (Self::Atomic(ours), Self::Atomic(theirs)) => ours.derives_from(*theirs),
            (Self::Node(ours), Self::Node(theirs)) => ours.is_subtype_of(theirs),
            (Self::Function(Some(ours)), Self::Function(Some(theirs))) => ours.is_subtype_of(theirs),
            (Self::Map(ours), Self::Map(Some(theirs))) => {
                let (key, value) = ours.as_deref().map_or((AtomicType::AnyAtomic, &any), |(key, value)| (*key, value));
                key.derives_from(theirs.0) && value.is_subtype_of(&theirs.1)
            }
            (Self::Array(ours), Self::Array(Some(theirs))) => ours.as_deref().unwrap_or(&any).is_subtype_of(theirs),
            (Self::Map(ours), Self::Function(Some(theirs))) => {
                let value = ours.as_ref().map_or(any, |entry| entry.1.or_empty());
                Signature::of_lookup(AtomicType::AnyAtomic, value).is_subtype_of(theirs)
            }
            (Self::Array(ours), Self::Function(Some(theirs))) => {
                Signature::of_lookup(AtomicType::Integer, ours.as_deref().cloned().unwrap_or(any)).is_subtype_of(theirs)
            }
            _ => false,
        }
    }
}

impl NodeTest {
    /// The local name that its nodes have, if it asks for one.
    pub fn local_name(&self) -> Option<&Text> {
        match self {
            Self::Named(_, NameTest::Exact(name)) => Some(name.local()),
            Self::Named(_, NameTest::WithLocalName(local)) => Some(local),
            _ => None,
        }
    }

    pub fn matches(&self, node: &Node) -> bool {
        match self {
            Self::Any => true,
            Self::Kind(kind) => node.kind() == *kind,
            Self::Named(kind, test) => node.kind() == *kind && node.name().is_some_and(|name| test.matches(name)),
            Self::Document(test) => {
                let content =
                    node.children().filter(|child| matches!(child.kind(), NodeKind::Element | NodeKind::Text));
                node.kind() == NodeKind::Document && content.exactly_one().is_ok_and(|root| test.matches(&root))
            }
            Self::Annotated(test, wanted) => {
                let actual = match node.kind() {
                    NodeKind::Element => Annotation::Untyped,
                    _ => Annotation::Atomic(AtomicType::UntypedAtomic),
                };
                test.matches(node) && actual.derives_from(*wanted)
            }
        }
    }

    /// The kind of the nodes that pass, if they are all of one.
    pub fn kind(&self) -> Option<NodeKind> {
        match self {
            Self::Any => None,
            Self::Kind(kind) | Self::Named(kind, _) => Some(*kind),
            Self::Document(_) => Some(NodeKind::Document),
            Self::Annotated(test, _) => test.kind(),
        }
    }

    fn is_subtype_of(&self, other: &Self) -> bool {
        match (self, other) {
            (_, Self::Any) => true,
            (_, Self::Kind(kind)) => self.kind() == Some(*kind),
            (Self::Document(ours), Self::Document(theirs)) => ours.is_subtype_of(theirs),
            (Self::Annotated(ours, actual), Self::Annotated(theirs, wanted)) => {
                ours.is_subtype_of(theirs) && actual.derives_from(*wanted)
            }
            (Self::Annotated(ours, _), _) => ours.is_subtype_of(other),
            (_, Self::Annotated(theirs, Annotation::AnyType)) => self.is_subtype_of(theirs),
            _ => self == other,
        }
    }
}

impl NameTest {
    #[inline]
    pub fn matches(&self, name: &QName) -> bool {
        match self {
            Self::Exact(wanted) => wanted == name,
            Self::InNamespace(namespace) => name.namespace() == namespace,
            Self::WithLocalName(local) => name.local() == local,
        }
    }
}

impl Annotation {
    fn derives_from(self, other: Self) -> bool {
        match (self, other) {
            (_, Self::AnyType) | (Self::Atomic(_) | Self::List, Self::AnySimpleType) => true,
            (Self::Atomic(ours), Self::Atomic(theirs)) => ours.derives_from(theirs),
            _ => self == other,
        }
    }
}

impl fmt::Display for SequenceType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.occurrence {
            Occurrence::Zero => f.write_str("empty-sequence()"),
            Occurrence::One => write!(f, "{}", self.item),
            Occurrence::Optional => write!(f, "{}?", self.item),
            Occurrence::ZeroOrMore => write!(f, "{}*", self.item),
            Occurrence::OneOrMore => write!(f, "{}+", self.item),
        }
    }
}

impl fmt::Display for ItemType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("item()"),
            Self::Atomic(atomic) => write!(f, "{atomic}"),
            Self::Node(test) => write!(f, "{test}"),
            Self::Function(None) => f.write_str("function(*)"),
            Self::Function(Some(signature)) => {
                write!(f, "function({}) as {}", signature.parameters.iter().format(", "), signature.result)
            }
            Self::Map(None) => f.write_str("map(*)"),
            Self::Map(Some(entry)) => write!(f, "map({}, {})", entry.0, entry.1),
            Self::Array(None) => f.write_str("array(*)"),
            Self::Array(Some(member)) => write!(f, "array({member})"),
        }
    }
}

impl fmt::Display for NodeTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("node()"),
            Self::Kind(kind) => write!(f, "{}()", kind.keyword()),
            Self::Named(kind, name) => write!(f, "{}({name})", kind.keyword()),
            Self::Document(test) => write!(f, "document-node({test})"),
            Self::Annotated(test, _) => write!(f, "{test} with a type annotation"),
        }
    }
}

impl fmt::Display for NameTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(name) => write!(f, "{name}"),
            Self::InNamespace(namespace) => write!(f, "Q{{{namespace}}}*"),
            Self::WithLocalName(local) => write!(f, "*:{local}"),
        }
    }
}
