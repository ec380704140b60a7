//! A part of a tree that can wait on disk: one subtree, with the names and attributes of its ancestors.
//!
//! A script that streams can see no more than that from a record, so it cannot tell the copy from the original.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::{Axis, Entry, NameId, Node, NodeKind, Origin, Role, Tree, TreeBuilder};
use crate::model::bytes::{Bytes, put_count, put_number, put_optional_text, put_text};
use crate::model::{AtomicType, QName, Text};

/// A constructed tree with more nodes is taken to be shared by many tuples, each of which would get a copy.
const LARGEST_COPIED: usize = 256;

const KINDS: [NodeKind; 7] = {
    use NodeKind::*;
    [Document, Element, Attribute, Text, Comment, ProcessingInstruction, Namespace]
};

/// Where the nodes of a copy were in their tree.
#[derive(Clone)]
pub(super) struct Provenance {
    /// Those of the ancestors, each followed by its namespaces and attributes.
    above: Vec<u32>,
    top: u32,
}

/// The names in the excerpts of one file. Two names that differ only in their prefixes are equal, so it has those too.
#[derive(Default)]
pub struct ExcerptNames(IndexSet<(QName, Text), FxBuildHasher>);

impl Tree {
    /// The index that a node had in the tree that this one was copied from.
    pub(super) fn original_index(&self, index: u32) -> u32 {
        let Some(Provenance { above, top }) = self.provenance.as_deref() else { return index };
        above.get(index as usize).copied().unwrap_or_else(|| index - above.len() as u32 + top)
    }

    /// Orders the copies of one tree's parts.
    pub(super) fn original_top(&self) -> u32 {
        self.provenance.as_ref().map_or(0, |provenance| provenance.top)
    }

    fn above(&self, top: u32) -> Vec<u32> {
        let mut indices: Vec<u32> = self.walk(top, Axis::Ancestor).flat_map(|at| at..self.attached(at).end).collect();
        indices.sort_unstable();
        indices
    }
}

impl Node {
    /// Notes the records of a batch. `is_record` gets the depth of an element, from 1, and its local name.
    pub fn mark_records(&self, is_record: impl Fn(usize, &str) -> bool) {
        let (tree, mut records, mut open) = (&*self.tree, Vec::new(), Vec::new());
        let mut index = 1;
        while let Some(entry) = tree.entries.get(index as usize) {
            while open.pop_if(|end| *end <= index).is_some() {}
            match tree.name(index).filter(|_| entry.kind == NodeKind::Element) {
                Some(name) if is_record(open.len() + 1, name.local()) => {
                    records.push(index);
                    index = entry.end;
                }
                _ => {
                    open.push(entry.end);
                    index += 1;
                }
            }
        }
        let _ = tree.records.set(records.into());
    }

    /// The top of the excerpt that holds this node: its record, or the root of a small constructed tree.
    pub fn top_of_excerpt(&self) -> Option<Self> {
        let top = match self.tree.records.get() {
            Some(records) => *records[..records.partition_point(|&record| record <= self.index)].last()?,
            None if self.tree.origin.document_uri.is_none() && self.tree.entries.len() <= LARGEST_COPIED => 0,
            None => return None,
        };
        (self.index < self.tree.entry(top).end).then(|| Self { tree: self.tree.clone(), index: top })
    }

    /// The bytes that its tree takes, if the tree can leave memory in excerpts.
    pub fn weight_of_tree(&self) -> Option<usize> {
        let Tree { entries, text, values, names, records, .. } = &*self.tree;
        let weight = size_of::<Tree>() + size_of::<Entry>() * entries.capacity() + text.capacity() + values.capacity();
        (records.get().is_some() || self.top_of_excerpt().is_some()).then(|| weight + 64 * names.len())
    }

    /// The node that had this index in the original tree, if this tree is that one or a copy that holds the node.
    pub fn with_original_index(&self, original: u32) -> Option<Self> {
        let index = match self.tree.provenance.as_deref() {
            None => original,
            Some(Provenance { above, top }) if original >= *top => original - top + above.len() as u32,
            Some(Provenance { above, .. }) => above.binary_search(&original).ok()? as u32,
        };
        ((index as usize) < self.tree.entries.len()).then(|| Self { tree: self.tree.clone(), index })
    }

    /// Its index in the tree that it was read into, which a copy from the disk does not change.
    pub fn original_index(&self) -> u32 {
        self.tree.original_index(self.index)
    }

    /// Writes the excerpt of which this node is the top.
    pub fn write_excerpt(&self, bytes: &mut Vec<u8>, names: &mut ExcerptNames) {
        let (tree, above) = (&*self.tree, self.tree.above(self.index));
        let Origin { document_uri, number, base_uri, file } = &tree.origin;
        [document_uri, base_uri, file].into_iter().for_each(|text| put_optional_text(bytes, text.as_deref()));
        [*number as u64, (number >> u64::BITS) as u64].into_iter().for_each(|half| put_number(bytes, half));
        bytes.push(tree.records.get().is_some().into());
        put_count(bytes, above.len());
        above.iter().chain([&self.index]).for_each(|&index| put_number(bytes, tree.original_index(index).into()));
        let mut open = Vec::new();
        for index in above.into_iter().chain(self.index..tree.entry(self.index).end) {
            let (entry, depth) = (tree.entry(index), open.len());
            while open.pop_if(|innermost| *innermost != entry.parent).is_some() {}
            put_count(bytes, depth - open.len());
            bytes.extend([entry.kind as u8, role_code(entry.role), entry.inherits_namespaces.into()]);
            put_count(
                bytes,
                tree.name(index).map_or(0, |name| 1 + names.0.insert_full((name.clone(), name.prefix().clone())).0),
            );
            put_number(bytes, entry.line.into());
            match entry.kind {
                NodeKind::Document | NodeKind::Element => open.push(index),
                _ => put_text(bytes, tree.value(index)),
            }
        }
    }

    /// The root of a new tree.
    pub fn read_excerpt(mut bytes: Bytes<'_>, names: &ExcerptNames) -> Option<Self> {
        let mut text = || bytes.optional_text().map(|text| text.map(Text::from));
        let (document_uri, base_uri, file) = (text()?, text()?, text()?);
        let number = u128::from(bytes.number()?) | u128::from(bytes.number()?) << u64::BITS;
        let (is_record, count) = (bytes.byte()? == 1, bytes.count()?);
        let mut above = (0..=count).map(|_| u32::try_from(bytes.number()?).ok()).collect::<Option<Vec<_>>>()?;
        let mut builder = TreeBuilder::new(Origin { document_uri, number, base_uri, file });
        while let Some(closed) = bytes.count() {
            (0..closed).for_each(|_| builder.close());
            let (kind, role, inherits) =
                (*KINDS.get(usize::from(bytes.byte()?))?, role_of(bytes.byte()?)?, bytes.byte()? == 1);
            let name = match bytes.count()?.checked_sub(1) {
                Some(index) => builder.intern(&names.0.get_index(index)?.0),
                None => NameId::NONE,
            };
            builder.set_line(bytes.count()?);
            match kind {
                NodeKind::Document | NodeKind::Element => builder.open(kind, name),
                _ => builder.leaf(kind, name, bytes.text()?),
            }
            builder.set_role(role);
            builder.set_inherits_namespaces(inherits);
        }
        let mut root = builder.finish().ok()?;
        let tree = root.tree.get_mut()?;
        tree.provenance = Some(Box::new(Provenance { top: above.pop()?, above }));
        if is_record {
            tree.records = Box::<[u32]>::from([count as u32]).into();
        }
        Some(root)
    }
}

fn role_code(role: Role) -> u8 {
    match role {
        Role::Plain => 0,
        Role::Id => 1,
        Role::IdRefs => 2,
        Role::Column(kind) => 3 + kind as u8,
    }
}

fn role_of(code: u8) -> Option<Role> {
    Some(match code {
        0 => Role::Plain,
        1 => Role::Id,
        2 => Role::IdRefs,
        _ => Role::Column(*AtomicType::ALL.get(usize::from(code) - 3)?),
    })
}
