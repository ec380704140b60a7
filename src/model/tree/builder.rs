//! Builds a tree from front to back.

use rustc_hash::FxHashMap;

use super::{Axis, Entry, NONE, NamespaceStack, Node, NodeKind, Origin, Receiver, Role, StartTag, Tree, TreeHandle};
use crate::error::{Code, Result, bail};
use crate::model::name::Fingerprint;
use crate::model::{QName, Text};

/// A name in the table of the tree being built.
#[derive(Clone, Copy)]
pub struct NameId(u32);

impl NameId {
    pub const NONE: Self = Self(NONE);
}

/// Builds one tree. As a [`Receiver`] it declares namespaces as needed; the other methods take what they are given.
pub struct TreeBuilder {
    tree: Tree,
    open: u32,
    line: u32,
    namespaces: NamespaceStack,
    /// Names beyond the first few, which are quicker to scan.
    later_names: FxHashMap<(Fingerprint, Text), u32>,
}

/// How far a tree had been built at some moment.
#[derive(Clone, Copy)]
pub struct Mark {
    entries: usize,
    text: usize,
    values: usize,
    open: u32,
}

const SCANNED_NAMES: usize = 16;

impl TreeBuilder {
    pub fn new(origin: Origin) -> Self {
        let tree = Tree { origin, ..Tree::default() };
        Self { tree, open: NONE, line: 0, namespaces: NamespaceStack::default(), later_names: FxHashMap::default() }
    }

    /// A builder whose root is a document node.
    pub fn document(origin: Origin) -> Self {
        let mut builder = Self::new(origin);
        builder.open(NodeKind::Document, NameId::NONE);
        builder
    }

    /// Makes a tree of a single attribute, text, comment, processing instruction or namespace.
    pub fn single(origin: Origin, kind: NodeKind, name: Option<&QName>, value: &str) -> Result<Node> {
        let mut builder = Self::new(origin);
        let name = name.map_or(NameId::NONE, |name| builder.intern(name));
        builder.leaf(kind, name, value);
        builder.finish()
    }

    pub fn reserve(&mut self, nodes: usize, text: usize) {
        self.tree.entries.reserve(nodes);
        self.tree.text.reserve(text);
    }

    /// Makes room for what so many bytes of dense XML hold. Room costs nothing until it is used, and growing in steps
    /// would touch twice the memory.
    pub fn expect_text_of(&mut self, bytes: u64) {
        let bytes = bytes.min(NONE.into()) as usize;
        // It is only a guess, so it may fail.
        let _ = self.tree.entries.try_reserve(bytes / 6).or_else(|_| self.tree.entries.try_reserve(bytes / 12));
        let _ = self.tree.text.try_reserve(bytes);
        let _ = self.tree.values.try_reserve(bytes / 4);
    }

    /// Appends the content of a document that continues this one. Its first `reopened` elements stand for those that
    /// are open here, and the outermost `left_open` of those that end last are to stay open.
    pub fn graft(&mut self, document: &Node, reopened: usize, left_open: usize) {
        let part = &*document.tree;
        let names: Vec<u32> = part.names.iter().map(|name| self.intern(name).0).collect();
        let mut open_here: Vec<u32> =
            std::iter::successors(Some(self.open), |&index| self.tree.parent(index)).collect();
        open_here.reverse();
        // The document and the reopened elements, and the index after the last one's attributes.
        let copies: Vec<u32> = part.walk(0, Axis::DescendantOrSelf).take(reopened + 1).collect();
        let first = copies.last().map_or(1, |&last| part.attached(last).end);
        let shift = (self.tree.entries.len() as u32).wrapping_sub(first);
        let (text_shift, values_shift) = (self.tree.text.len() as u32, self.tree.values.len() as u32);
        let moved = |index: u32| {
            copies
                .binary_search(&index)
                .ok()
                .and_then(|depth| open_here.get(depth).copied())
                .unwrap_or(index.wrapping_add(shift))
        };
        for (&copy, &own) in copies.iter().zip(&open_here) {
            let (copy, own) = (part.entry(copy), &mut self.tree.entries[own as usize]);
            (own.end, own.value_end) = (copy.end.wrapping_add(shift), copy.value_end.wrapping_add(text_shift));
        }
        self.tree.entries.extend(part.entries[first as usize..].iter().map(|entry| {
            let value_shift = if entry.kind.has_text_in_common() { text_shift } else { values_shift };
            Entry {
                name: names.get(entry.name as usize).copied().unwrap_or(NONE),
                parent: if entry.parent < first { moved(entry.parent) } else { entry.parent.wrapping_add(shift) },
                end: entry.end.wrapping_add(shift),
                value_start: entry.value_start.wrapping_add(value_shift),
                value_end: entry.value_end.wrapping_add(value_shift),
                ..*entry
            }
        }));
        self.tree.text.push_str(&part.text);
        self.tree.values.push_str(&part.values);
        let last_children = std::iter::successors(Some(0), |&index| part.walk(index, Axis::Child).last());
        self.open = last_children.take(left_open + 1).last().map_or(self.open, moved);
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        let Tree { entries, text, values, .. } = &self.tree;
        Mark { entries: entries.len(), text: text.len(), values: values.len(), open: self.open }
    }

    /// Takes back the nodes and the text that were added after a mark. Their names stay known.
    #[inline]
    pub fn roll_back(&mut self, mark: Mark) {
        self.tree.entries.truncate(mark.entries);
        self.tree.text.truncate(mark.text);
        self.tree.values.truncate(mark.values);
        self.open = mark.open;
        if let Some(last) = self.tree.entries.last_mut().filter(|last| last.kind == NodeKind::Text) {
            last.value_end = mark.text as u32;
        }
    }

    /// Sets the source line of the nodes that follow.
    pub fn set_line(&mut self, line: usize) {
        self.line = u32::try_from(line).unwrap_or(u32::MAX);
    }

    pub fn intern(&mut self, name: &QName) -> NameId {
        let names = &mut self.tree.names;
        let same = |known: &QName| known == name && known.prefix() == name.prefix();
        if let Some(index) = names.iter().take(SCANNED_NAMES).position(same) {
            return NameId(index as u32);
        }
        let fresh = names.len() as u32;
        let index = if names.len() < SCANNED_NAMES {
            fresh
        } else {
            *self.later_names.entry((name.fingerprint(), name.prefix().clone())).or_insert(fresh)
        };
        if index == fresh {
            names.push(name.clone());
            self.tree.fingerprints.push(name.fingerprint());
            self.tree.has_namespaces |= !name.namespace().is_empty();
        }
        NameId(index)
    }

    /// Starts a document or an element.
    #[inline]
    pub fn open(&mut self, kind: NodeKind, name: NameId) {
        let start = self.tree.text.len();
        self.push(kind, name, start, start);
        self.open = self.tree.entries.len() as u32 - 1;
    }

    #[inline]
    pub fn close(&mut self) {
        let end = self.tree.entries.len() as u32;
        if let Some(entry) = self.tree.entries.get_mut(self.open as usize) {
            (entry.end, entry.value_end) = (end, self.tree.text.len() as u32);
            self.open = entry.parent;
        }
    }

    /// Adds a node that has no children.
    #[inline]
    pub fn leaf(&mut self, kind: NodeKind, name: NameId, value: &str) {
        let buffer = if kind == NodeKind::Text { &mut self.tree.text } else { &mut self.tree.values };
        let start = buffer.len();
        buffer.push_str(value);
        self.push(kind, name, start, start + value.len());
    }

    /// Adds text, joining it to the text just before it.
    #[inline]
    pub fn add_text(&mut self, text: &str) {
        match self.tree.entries.last_mut() {
            _ if text.is_empty() => {}
            Some(last) if last.kind == NodeKind::Text && last.parent == self.open => {
                self.tree.text.push_str(text);
                last.value_end = self.tree.text.len() as u32;
            }
            _ => self.leaf(NodeKind::Text, NameId::NONE, text),
        }
    }

    pub fn add_namespace(&mut self, prefix: &str, uri: &str) {
        let name = if prefix.is_empty() { NameId::NONE } else { self.intern(&QName::unqualified(prefix)) };
        self.leaf(NodeKind::Namespace, name, uri);
    }

    /// Gives the node just added its role.
    pub fn set_role(&mut self, role: Role) {
        if let Some(last) = self.tree.entries.last_mut() {
            last.role = role;
        }
    }

    pub(super) fn set_inherits_namespaces(&mut self, inherits: bool) {
        if let Some(last) = self.tree.entries.last_mut() {
            last.inherits_namespaces = inherits;
        }
    }

    #[inline]
    fn push(&mut self, kind: NodeKind, name: NameId, value_start: usize, value_end: usize) {
        let entries = &mut self.tree.entries;
        entries.push(Entry {
            kind,
            role: Role::Plain,
            inherits_namespaces: true,
            name: name.0,
            parent: self.open,
            end: (entries.len() + 1) as u32,
            value_start: value_start as u32,
            value_end: value_end as u32,
            line: self.line,
        });
    }

    /// Closes what is still open and gives the root.
    pub fn finish(mut self) -> Result<Node> {
        let Tree { entries, text, values, .. } = &self.tree;
        if entries.len().max(text.len()).max(values.len()) >= NONE as usize {
            bail!(Code::Limit, "a tree in memory holds at most 4 GiB of text and as many nodes");
        }
        if entries.is_empty() {
            self.open(NodeKind::Document, NameId::NONE);
        }
        while self.open != NONE {
            self.close();
        }
        Ok(Node { tree: TreeHandle::new(self.tree), index: 0 })
    }
}

impl Receiver for TreeBuilder {
    fn start_element(&mut self, tag: StartTag<'_>) -> Result<()> {
        let name = self.intern(tag.name);
        self.open(NodeKind::Element, name);
        self.tree.entries[self.open as usize].inherits_namespaces = tag.inherits_namespaces;
        for binding in self.namespaces.enter(tag).to_vec() {
            self.add_namespace(&binding.prefix, &binding.uri);
        }
        for (name, value) in tag.attributes {
            let name = self.intern(name);
            self.leaf(NodeKind::Attribute, name, value);
        }
        Ok(())
    }

    fn end_element(&mut self) -> Result<()> {
        self.namespaces.leave();
        self.close();
        Ok(())
    }

    fn text(&mut self, text: &str) -> Result<()> {
        self.add_text(text);
        Ok(())
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.leaf(NodeKind::Comment, NameId::NONE, text);
        Ok(())
    }

    fn processing_instruction(&mut self, target: &str, data: &str) -> Result<()> {
        let name = self.intern(&QName::unqualified(target));
        self.leaf(NodeKind::ProcessingInstruction, name, data);
        Ok(())
    }
}
