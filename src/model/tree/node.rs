//! A node: a place in a tree.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Weak;

use rustc_hash::FxHashMap;

use super::{Axis, Binding, NodeKind, Origin, Receiver, Role, StartTag, Tree, TreeHandle};
use crate::error::Result;
use crate::model::atomic::trim_space;
use crate::model::name::{Fingerprint, is_ncname, is_xml_space};
use crate::model::types::NodeTest;
use crate::model::{Atomic, QName, Text, namespace, uri};

/// A node. Equality is identity, and the order is document order.
#[derive(Clone)]
pub struct Node {
    pub(super) tree: TreeHandle,
    pub(super) index: u32,
}

/// A node that does not keep its tree in memory.
#[derive(Default)]
pub struct WeakNode {
    tree: Weak<Tree>,
    index: u32,
}

impl WeakNode {
    /// The node, unless its tree has been dropped.
    pub fn upgrade(&self) -> Option<Node> {
        Some(Node { tree: TreeHandle::new(self.tree.upgrade()?), index: self.index })
    }
}

impl Node {
    pub fn downgrade(&self) -> WeakNode {
        WeakNode { tree: self.tree.downgrade(), index: self.index }
    }

    /// Tells its tree from all others that are in memory, or that a [`WeakNode`] is left of.
    pub fn address_of_tree(&self) -> usize {
        self.tree.address()
    }

    /// The same node in a copy of its whole tree.
    pub fn in_new_tree(&self, origin: Origin) -> Self {
        Self { tree: TreeHandle::new(Tree { origin, ..Tree::clone(&self.tree) }), index: self.index }
    }

    #[inline]
    fn at(&self, index: u32) -> Self {
        Self { tree: self.tree.clone(), index }
    }

    #[inline]
    pub fn kind(&self) -> NodeKind {
        self.tree.entry(self.index).kind
    }

    #[inline]
    pub fn name(&self) -> Option<&QName> {
        self.tree.name(self.index)
    }

    #[inline]
    pub fn string_value(&self) -> &str {
        self.tree.value(self.index)
    }

    /// Whether its typed value is untyped, rather than a string.
    #[inline]
    pub fn is_untyped(&self) -> bool {
        !matches!(self.kind(), NodeKind::Comment | NodeKind::ProcessingInstruction | NodeKind::Namespace)
    }

    #[inline]
    pub fn typed_value(&self) -> Atomic {
        if self.is_untyped() {
            Atomic::Untyped(self.string_value().into())
        } else {
            Atomic::string(self.string_value())
        }
    }

    pub fn origin(&self) -> &Origin {
        &self.tree.origin
    }

    /// Its place in document order within its tree.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// The file and line it was read from.
    pub fn source(&self) -> Option<(&str, u32)> {
        Some((self.tree.origin.file.as_deref()?, self.tree.entry(self.index).line))
    }

    /// Whether it is an ID or IDREF attribute.
    pub fn role(&self) -> Role {
        match self.name() {
            Some(name) if self.kind() == NodeKind::Attribute && name.is(namespace::XML, "id") => Role::Id,
            _ => self.tree.entry(self.index).role,
        }
    }

    /// The ID and IDREF attributes in its tree that hold `identifier`, in document order.
    pub fn attributes_holding(&self, identifier: &str) -> impl Iterator<Item = Self> + use<'_> {
        let index = self.tree.identifiers.get_or_init(|| {
            let mut index: FxHashMap<Text, Vec<u32>> = FxHashMap::default();
            for node in (0..self.tree.entry(0).end).map(|at| self.at(at)) {
                let tokens = match node.role() {
                    Role::Plain | Role::Column(_) => continue,
                    Role::Id => vec![trim_space(node.string_value())],
                    Role::IdRefs => node.string_value().split(is_xml_space).collect(),
                };
                for token in tokens.into_iter().filter(|token| is_ncname(token)) {
                    index.entry(token.into()).or_default().push(node.index);
                }
            }
            index
        });
        index.get(identifier).into_iter().flatten().map(|&at| self.at(at))
    }

    pub fn parent(&self) -> Option<Self> {
        self.tree.parent(self.index).map(|parent| self.at(parent))
    }

    pub fn root(&self) -> Self {
        self.at(0)
    }

    /// The nodes along an axis, nearest first.
    pub fn axis(&self, axis: Axis) -> impl Iterator<Item = Self> + '_ {
        self.tree.walk(self.index, axis).map(|index| self.at(index))
    }

    /// The nodes along an axis that pass a test, nearest first.
    #[inline]
    pub fn select<'a>(&'a self, axis: Axis, test: &'a NodeTest) -> impl Iterator<Item = Self> + 'a {
        let tree = &*self.tree;
        let passes = move |&index: &u32| match test {
            NodeTest::Named(kind, name) => {
                tree.entry(index).kind == *kind && tree.name(index).is_some_and(|actual| name.matches(actual))
            }
            NodeTest::Kind(kind) => tree.entry(index).kind == *kind,
            _ => test.matches(&self.at(index)),
        };
        tree.walk(self.index, axis).filter(passes).map(|index| self.at(index))
    }

    /// Visits what [`Self::select`] gives, with tight loops for the commonest steps.
    #[inline]
    pub fn for_each_selected(&self, axis: Axis, test: &NodeTest, mut visit: impl FnMut(Self)) {
        match self.borrowed().select_named(axis, test) {
            Some(nodes) => nodes.for_each(|node| visit(node.to_node())),
            None => self.select(axis, test).for_each(visit),
        }
    }

    pub fn children(&self) -> impl Iterator<Item = Self> + '_ {
        self.axis(Axis::Child)
    }

    pub fn attributes(&self) -> impl Iterator<Item = Self> + '_ {
        self.axis(Axis::Attribute)
    }

    /// The value of an attribute of this element.
    #[inline]
    pub fn attribute(&self, namespace: &str, local: &str) -> Option<&str> {
        self.tree.attribute(self.index, namespace, local)
    }

    /// The distinct names in its tree.
    pub fn names_in_tree(&self) -> &[QName] {
        &self.tree.names
    }

    #[inline]
    pub fn tree_has_namespaces(&self) -> bool {
        self.tree.has_namespaces
    }

    /// Whether `other` is this node or lies within it.
    #[inline]
    pub fn contains(&self, other: &Self) -> bool {
        self.tree.address() == other.tree.address()
            && (self.index..self.tree.entry(self.index).end).contains(&other.index)
    }

    /// The bindings in scope on an element, without the one for `xml`.
    pub fn in_scope_namespaces(&self) -> Vec<Binding> {
        let mut bindings: Vec<Binding> = Vec::new();
        for element in self.tree.walk(self.index, Axis::AncestorOrSelf) {
            for binding in self.declarations_at(element) {
                if bindings.iter().all(|nearer| nearer.prefix != binding.prefix) {
                    bindings.push(binding);
                }
            }
            if !self.tree.entry(element).inherits_namespaces {
                break;
            }
        }
        bindings.retain(|binding| !binding.uri.is_empty());
        bindings
    }

    fn declarations_at(&self, element: u32) -> impl Iterator<Item = Binding> + '_ {
        let is_namespace = |&index: &u32| self.tree.entry(index).kind == NodeKind::Namespace;
        self.tree.attached(element).take_while(is_namespace).map(|index| self.tree.binding(index))
    }

    /// The namespace that a prefix stands for on an element.
    pub fn namespace_for(&self, prefix: &str) -> Option<Text> {
        if prefix == "xml" {
            return Some(namespace::XML.into());
        }
        self.in_scope_namespaces().into_iter().find(|binding| binding.prefix == prefix).map(|binding| binding.uri)
    }

    /// The base URI, with the `xml:base` attributes above it applied.
    pub fn base_uri(&self) -> Option<Text> {
        if self.kind() == NodeKind::Namespace {
            return None;
        }
        let ancestry = self.tree.walk(self.index, Axis::AncestorOrSelf);
        let overrides: Vec<&str> = ancestry.filter_map(|at| self.tree.attribute(at, namespace::XML, "base")).collect();
        overrides.into_iter().rev().fold(self.tree.origin.base_uri.clone(), |base, reference| {
            Some(base.and_then(|base| uri::resolve(reference, &base)).map_or_else(|| reference.into(), Text::from))
        })
    }

    /// A name for this node alone, the same in every run.
    pub fn generated_id(&self) -> String {
        let Origin { document_uri, number, .. } = &self.tree.origin;
        match document_uri {
            Some(uri) => format!("d{:x}b{number}n{}", Fingerprint::of(uri, "").short(), self.original_index()),
            None => format!("t{number}n{}", self.original_index()),
        }
    }

    /// Sends the subtree to a receiver. A document gives its children; an attribute or namespace, nothing.
    pub fn replay(&self, receiver: &mut (impl Receiver + ?Sized)) -> Result<()> {
        let tree = &*self.tree;
        let mut open_until: Vec<u32> = Vec::new();
        let mut attributes = Vec::new();
        for index in tree.walk(self.index, Axis::DescendantOrSelf) {
            while open_until.pop_if(|end| *end <= index).is_some() {
                receiver.end_element()?;
            }
            let entry = tree.entry(index);
            match (entry.kind, tree.name(index)) {
                (NodeKind::Element, Some(name)) => {
                    let is_top = index == self.index;
                    let namespaces =
                        if is_top { self.in_scope_namespaces() } else { self.declarations_at(index).collect() };
                    let named_value = |at| Some((tree.name(at)?.clone_on_this_thread(), Text::from(tree.value(at))));
                    attributes.clear();
                    attributes.extend(tree.walk(index, Axis::Attribute).filter_map(named_value));
                    receiver.start_element(StartTag {
                        name,
                        namespaces: &namespaces,
                        attributes: &attributes,
                        inherits_namespaces: is_top || entry.inherits_namespaces,
                    })?;
                    open_until.push(entry.end);
                }
                (NodeKind::Text, _) => receiver.text(tree.value(index))?,
                (NodeKind::Comment, _) => receiver.comment(tree.value(index))?,
                (NodeKind::ProcessingInstruction, Some(target)) => {
                    receiver.processing_instruction(target.local(), tree.value(index))?;
                }
                _ => {}
            }
        }
        open_until.iter().try_for_each(|_| receiver.end_element())
    }
}

impl PartialEq for Node {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index && self.tree.address() == other.tree.address()
    }
}

impl Eq for Node {}

impl Hash for Node {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.tree.address(), self.index).hash(state);
    }
}

impl Ord for Node {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        fn rank(tree: &TreeHandle) -> impl Ord {
            let Origin { document_uri, number, .. } = &tree.origin;
            (document_uri.is_none(), document_uri, number, tree.original_top(), tree.address())
        }
        if self.tree.address() == other.tree.address() {
            self.index.cmp(&other.index)
        } else {
            rank(&self.tree).cmp(&rank(&other.tree))
        }
    }
}

impl PartialOrd for Node {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The kind test that describes it, such as `element(book)`.
impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", self.kind().keyword(), self.name().map(QName::to_string).unwrap_or_default())
    }
}
