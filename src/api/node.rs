//! XML nodes as the caller sees them.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::Result;
use crate::model::{self, NodeKind, Origin, TreeBuilder};
use crate::serialize::{self, Parameters};
use crate::sources::xml;

/// An XML node with all that it contains. It cannot be changed, and is cheap to clone and to share between runs.
///
/// Two nodes are equal if they are the same node.
#[derive(Clone, PartialEq, Eq)]
pub struct Node(pub(super) model::Node);

/// The identity of a tree that the caller holds. Its number counts down from the largest, which no run's trees reach.
pub(super) fn callers_origin() -> Origin {
    static MADE: AtomicU64 = AtomicU64::new(0);
    Origin { number: u128::MAX - u128::from(MADE.fetch_add(1, Relaxed)), ..Origin::default() }
}

impl Node {
    /// A node that leaves a run. Unless it is a root it is copied, since the run may have kept only part of its tree.
    pub(super) fn leaving(node: &model::Node) -> Result<Self> {
        if node.parent().is_none() { Ok(Self(node.clone())) } else { detached(node, callers_origin()).map(Self) }
    }

    /// Parses a document.
    pub fn parse(text: &str) -> Result<Self> {
        xml::parse_text(text, "the document", callers_origin()).map(Self)
    }

    /// Its text, without markup.
    pub fn string_value(&self) -> &str {
        self.0.string_value()
    }

    /// Its markup. An attribute or a namespace has none by itself.
    pub fn to_xml(&self) -> Result<String> {
        serialize::to_string(&self.0.clone().into(), &Parameters::default())
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A copy without a parent.
pub(super) fn detached(node: &model::Node, origin: Origin) -> Result<model::Node> {
    let mut builder = match node.kind() {
        NodeKind::Document => TreeBuilder::document(origin),
        NodeKind::Element => TreeBuilder::new(origin),
        kind => return TreeBuilder::single(origin, kind, node.name(), node.string_value()),
    };
    node.replay(&mut builder)?;
    builder.finish()
}
