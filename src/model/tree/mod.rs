//! The one tree type, for parsed and constructed nodes alike: flat arrays in document order.
//!
//! An element is followed by its namespace declarations, its attributes and then its descendants, so a
//! subtree is a range of indices. Text nodes share one buffer, which makes every string value a slice.

mod axis;
mod borrowed;
mod builder;
mod event_log;
mod events;
mod excerpt;
mod handle;
mod node;

use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

pub use axis::Axis;
pub use borrowed::NodeRef;
pub use builder::{Mark, NameId, TreeBuilder};
pub use event_log::EventLog;
pub use events::{Binding, Delegate, NamespaceStack, Receiver, StartTag};
pub use excerpt::ExcerptNames;
pub use handle::OwnHandle;
pub use node::{Node, WeakNode};

use self::handle::TreeHandle;
use super::name::Fingerprint;
use super::{QName, Text};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NodeKind {
    Document,
    Element,
    Attribute,
    Text,
    Comment,
    ProcessingInstruction,
    Namespace,
}

impl NodeKind {
    /// The name of its kind test.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Document => "document-node",
            Self::Element => "element",
            Self::Attribute => "attribute",
            Self::Text => "text",
            Self::Comment => "comment",
            Self::ProcessingInstruction => "processing-instruction",
            Self::Namespace => "namespace-node",
        }
    }

    /// Whether its string value lies in the buffer that text nodes share.
    fn has_text_in_common(self) -> bool {
        matches!(self, Self::Document | Self::Element | Self::Text)
    }

    /// Whether such a node belongs to an element without being its child.
    fn is_attached(self) -> bool {
        matches!(self, Self::Attribute | Self::Namespace)
    }
}

/// Where a tree comes from. It orders trees among each other, the same way in every run.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    pub document_uri: Option<Text>,
    /// Tells apart constructed trees, and the batches of a streamed document.
    pub number: u128,
    pub base_uri: Option<Text>,
    /// The file's name as messages give it.
    pub file: Option<Text>,
}

/// What a document type declaration says of an attribute's value, or a database of an element's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Plain,
    /// The element stands for a column, whose value has this type.
    Column(super::AtomicType),
    Id,
    IdRefs,
}

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Entry {
    kind: NodeKind,
    role: Role,
    inherits_namespaces: bool,
    name: u32,
    parent: u32,
    /// The index after the subtree.
    end: u32,
    value_start: u32,
    value_end: u32,
    /// 0 for a constructed node.
    line: u32,
}

#[derive(Clone, Default)]
struct Tree {
    origin: Origin,
    entries: Vec<Entry>,
    names: Vec<QName>,
    /// Of each name, where a step can compare it without following a pointer.
    fingerprints: Vec<Fingerprint>,
    /// Whether any name is in a namespace.
    has_namespaces: bool,
    /// The content of text nodes.
    text: String,
    /// The values of attributes, namespaces, comments and processing instructions.
    values: String,
    /// The ID and IDREF attributes by the identifiers they hold, built when first asked for.
    identifiers: OnceLock<FxHashMap<Text, Vec<u32>>>,
    /// If it is a batch whose records may have to wait on disk, their indices.
    records: OnceLock<Box<[u32]>>,
    /// If it has come back from there.
    provenance: Option<Box<excerpt::Provenance>>,
}

impl Tree {
    #[inline]
    fn entry(&self, index: u32) -> &Entry {
        &self.entries[index as usize]
    }

    #[inline]
    fn name(&self, index: u32) -> Option<&QName> {
        self.names.get(self.entry(index).name as usize)
    }

    #[inline]
    fn value(&self, index: u32) -> &str {
        let entry = self.entry(index);
        let buffer = if entry.kind.has_text_in_common() { &self.text } else { &self.values };
        &buffer[entry.value_start as usize..entry.value_end as usize]
    }

    #[inline]
    fn parent(&self, index: u32) -> Option<u32> {
        Some(self.entry(index).parent).filter(|&parent| parent != NONE)
    }

    /// The namespace declarations and attributes of an element.
    #[inline]
    fn attached(&self, index: u32) -> Range<u32> {
        let end = self.entry(index).end;
        index + 1..(index + 1..end).find(|&next| !self.entry(next).kind.is_attached()).unwrap_or(end)
    }

    #[inline]
    fn attribute(&self, element: u32, namespace: &str, local: &str) -> Option<&str> {
        let named = |&index: &u32| self.name(index).is_some_and(|name| name.is(namespace, local));
        let is_attribute = |&index: &u32| self.entry(index).kind == NodeKind::Attribute;
        self.attached(element).filter(is_attribute).find(named).map(|index| self.value(index))
    }

    /// The prefix and URI of a namespace entry.
    fn binding(&self, index: u32) -> Binding {
        let prefix = self.name(index).map(|name| name.local().clone()).unwrap_or_default();
        Binding { prefix, uri: self.value(index).into() }
    }
}
