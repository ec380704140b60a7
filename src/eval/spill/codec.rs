//! Tuples as bytes, and back. What has no form as bytes, or is shared by many tuples, stays in memory and is referred to.

use std::sync::Arc;

use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term, TermRef};
use rustc_hash::FxHashMap;

use super::damaged;
use super::nodes::NodeCodec;
use crate::error::Result;
use crate::model::bytes::{Bytes, put_count, put_number, put_text};
use crate::model::map::PackedTexts;
use crate::model::{Atomic, AtomicType, Item, Map, Node, RowSource, Sequence, TermItem, with_stack};

/// The first byte of an item. Any smaller byte is an atomic type, and the lexical form follows.
mod tag {
    pub const INTEGER: u8 = 100;
    pub const DOUBLE: u8 = 101;
    pub const TERM: u8 = 102;
    pub const QUAD: u8 = 103;
    pub const NODE: u8 = 104;
    pub const ROW: u8 = 105;
    pub const MAP: u8 = 106;
    pub const ARRAY: u8 = 107;
    pub const KEPT: u8 = 108;
}

#[derive(Default)]
pub struct Codec {
    kept: Vec<Sequence>,
    row_sources: Vec<Arc<RowSource>>,
    row_source_numbers: FxHashMap<(usize, crate::model::Text), usize>,
    nodes: NodeCodec,
}

impl Codec {
    pub fn write_tuple(&mut self, tuple: &[Sequence], bytes: &mut Vec<u8>) {
        tuple.iter().for_each(|value| self.write_sequence(value, tuple, bytes));
    }

    /// Appends the values of a tuple.
    pub fn read_tuple(&self, bytes: &[u8], values: &mut Vec<Sequence>) -> Result<()> {
        let mut bytes = Bytes(bytes);
        while !bytes.0.is_empty() {
            values.push(self.read_sequence(&mut bytes).ok_or_else(damaged)?);
        }
        Ok(())
    }

    /// To be called when the tuples that were written have been dropped.
    pub fn forget_dropped_trees(&mut self) {
        self.nodes.forget_dropped_trees();
    }

    /// A sequence starts with its length plus one, or with 0 if it is kept in memory.
    fn write_sequence(&mut self, value: &Sequence, tuple: &[Sequence], bytes: &mut Vec<u8>) {
        match value.as_slice() {
            Some(items) if !value.is_long_and_shared() => {
                put_count(bytes, 1 + items.len());
                items.iter().for_each(|item| self.write_item(item, tuple, bytes));
            }
            _ => self.keep(0, value.clone(), bytes),
        }
    }

    fn read_sequence(&self, bytes: &mut Bytes<'_>) -> Option<Sequence> {
        match bytes.count()? {
            0 => self.kept.get(bytes.count()?).cloned(),
            2 => self.read_item(bytes).map(Sequence::from),
            length => (1..length).map(|_| self.read_item(bytes)).collect(),
        }
    }

    fn keep(&mut self, tag: u8, value: Sequence, bytes: &mut Vec<u8>) {
        if !self.kept.last().is_some_and(|last| last.is_same(&value)) {
            self.kept.push(value);
        }
        bytes.push(tag);
        put_count(bytes, self.kept.len() - 1);
    }

    fn write_item(&mut self, item: &Item, tuple: &[Sequence], bytes: &mut Vec<u8>) {
        match item {
            Item::Atomic(Atomic::QName(_)) | Item::Function(_) | Item::Handle(_) => {
                self.keep(tag::KEPT, item.clone().into(), bytes)
            }
            Item::Map(map) if map.is_long_and_shared() => self.keep(tag::KEPT, item.clone().into(), bytes),
            Item::Array(array) if array.is_long_and_shared() => self.keep(tag::KEPT, item.clone().into(), bytes),
            Item::Atomic(atomic) => write_atomic(atomic, bytes),
            Item::Term(term) => {
                bytes.extend([tag::TERM, term.is_computed().into()]);
                write_term(Some(term.as_ref()), bytes);
            }
            Item::Quad(quad) => {
                let graph = match &quad.graph_name {
                    GraphName::NamedNode(name) => Some(name.into()),
                    GraphName::BlankNode(name) => Some(name.into()),
                    GraphName::DefaultGraph => None,
                };
                bytes.push(tag::QUAD);
                let terms = [
                    Some(quad.subject.as_ref().into()),
                    Some((&quad.predicate).into()),
                    Some(quad.object.as_ref()),
                    graph,
                ];
                terms.into_iter().for_each(|term| write_term(term, bytes));
            }
            Item::Node(node) => match top_for(node, tuple) {
                Some(top) => {
                    bytes.push(tag::NODE);
                    self.nodes.write(node, &top, bytes);
                }
                None => self.keep(tag::KEPT, item.clone().into(), bytes),
            },
            Item::Map(map) => with_stack(|| self.write_map(map, tuple, bytes)),
            Item::Array(array) => {
                bytes.push(tag::ARRAY);
                put_count(bytes, array.len());
                with_stack(|| array.members().iter().for_each(|member| self.write_sequence(member, tuple, bytes)));
            }
        }
    }

    fn read_item(&self, bytes: &mut Bytes<'_>) -> Option<Item> {
        Some(match bytes.byte()? {
            tag::INTEGER => bytes.number()?.cast_signed().into(),
            tag::DOUBLE => f64::from_bits(bytes.number()?).into(),
            tag::TERM if bytes.byte()? == 1 => Item::Term(TermItem::computed(read_term(bytes)??)),
            tag::TERM => read_term(bytes)??.into(),
            tag::QUAD => read_quad(bytes)?.into(),
            tag::NODE => self.nodes.read(bytes)?.into(),
            tag::ROW => {
                let (source, line) = self.read_place(bytes)??;
                Map::of_packed_texts(source, line, PackedTexts::from_packed(bytes.text()?)).into()
            }
            tag::MAP => with_stack(|| self.read_map(bytes))?.into(),
            tag::ARRAY => Item::Array(with_stack(|| {
                (0..bytes.count()?).map(|_| self.read_sequence(bytes)).collect::<Option<_>>()
            })?),
            tag::KEPT => self.kept.get(bytes.count()?)?.get(0)?,
            kind => read_atomic(*AtomicType::ALL.get(usize::from(kind))?, bytes.text()?)?.into(),
        })
    }

    fn write_map(&mut self, map: &Map, tuple: &[Sequence], bytes: &mut Vec<u8>) {
        bytes.push(if map.packed_texts().is_some() { tag::ROW } else { tag::MAP });
        match map.row() {
            Some((source, line)) => {
                put_count(bytes, 1 + self.number_of(source));
                put_count(bytes, line);
            }
            None => put_count(bytes, 0),
        }
        if let Some(texts) = map.packed_texts() {
            return put_text(bytes, texts.as_str());
        }
        put_count(bytes, map.len());
        for (key, value) in map.iter() {
            self.write_item(&key.into_owned().into(), tuple, bytes);
            self.write_sequence(&value, tuple, bytes);
        }
    }

    fn read_map(&self, bytes: &mut Bytes<'_>) -> Option<Map> {
        let (place, size) = (self.read_place(bytes)?, bytes.count()?);
        let entries =
            (0..size).map(|_| Some((self.read_item(bytes)?.as_atomic()?.clone(), self.read_sequence(bytes)?)));
        let map = Map::of_distinct(entries.collect::<Option<_>>()?);
        Some(match place {
            Some((source, line)) => map.read_from(source, line),
            None => map,
        })
    }

    fn number_of(&mut self, source: &RowSource) -> usize {
        let identity = (source.keys().as_ptr().addr(), source.file.clone());
        *self.row_source_numbers.entry(identity).or_insert_with(|| {
            self.row_sources.push(Arc::new(source.clone()));
            self.row_sources.len() - 1
        })
    }

    fn read_place(&self, bytes: &mut Bytes<'_>) -> Option<Option<(&Arc<RowSource>, usize)>> {
        let Some(number) = bytes.count()?.checked_sub(1) else { return Some(None) };
        Some(Some((self.row_sources.get(number)?, bytes.count()?)))
    }
}

/// An ancestor of records has no excerpt of its own, but is in that of a record in the same tuple.
fn top_for(node: &Node, tuple: &[Sequence]) -> Option<Node> {
    let below = || tuple.iter().filter_map(|value| value.as_single()?.as_node()).filter(|other| node.contains(other));
    node.top_of_excerpt().or_else(|| below().find_map(Node::top_of_excerpt))
}

fn write_atomic(atomic: &Atomic, bytes: &mut Vec<u8>) {
    let (tag, bits) = match (atomic, atomic.to_i64()) {
        (Atomic::Integer(_, AtomicType::Integer), Some(integer)) => (tag::INTEGER, integer.cast_unsigned()),
        (Atomic::Double(number), _) => (tag::DOUBLE, number.to_bits()),
        _ => {
            bytes.push(atomic.type_of() as u8);
            return put_text(bytes, &atomic.to_text());
        }
    };
    bytes.push(tag);
    put_number(bytes, bits);
}

fn read_atomic(kind: AtomicType, text: &str) -> Option<Atomic> {
    match kind {
        AtomicType::UntypedAtomic => Some(Atomic::Untyped(text.into())),
        AtomicType::AnyUri => Some(Atomic::AnyUri(text.into())),
        _ if kind.derives_from(AtomicType::String) => Some(Atomic::String(text.into(), kind)),
        _ => Atomic::parse(text, kind).ok(),
    }
}

fn write_term(term: Option<TermRef<'_>>, bytes: &mut Vec<u8>) {
    let (kind, text, more) = match term {
        None => (b' ', "", ""),
        Some(TermRef::NamedNode(iri)) => (b'<', iri.as_str(), ""),
        Some(TermRef::BlankNode(node)) => (b'_', node.as_str(), ""),
        Some(TermRef::Literal(literal)) => match literal.language() {
            Some(tag) => (b'@', literal.value(), tag),
            None => (b'^', literal.value(), literal.datatype().as_str()),
        },
    };
    bytes.push(kind);
    put_text(bytes, text);
    put_text(bytes, more);
}

fn read_term(bytes: &mut Bytes<'_>) -> Option<Option<Term>> {
    let (kind, text, more) = (bytes.byte()?, bytes.text()?, bytes.text()?);
    Some(match kind {
        b'<' => Some(NamedNode::new_unchecked(text).into()),
        b'_' => Some(BlankNode::new_unchecked(text).into()),
        b'@' => Some(Literal::new_language_tagged_literal_unchecked(text, more).into()),
        b'^' => Some(Literal::new_typed_literal(text, NamedNode::new_unchecked(more)).into()),
        _ => None,
    })
}

fn read_quad(bytes: &mut Bytes<'_>) -> Option<Quad> {
    let (subject, predicate, object) = (read_term(bytes)??, read_term(bytes)??, read_term(bytes)??);
    let graph_name = match read_term(bytes)? {
        Some(name) => NamedOrBlankNode::try_from(name).ok()?.into(),
        None => GraphName::DefaultGraph,
    };
    Some(Quad { subject: subject.try_into().ok()?, predicate: predicate.try_into().ok()?, object, graph_name })
}
