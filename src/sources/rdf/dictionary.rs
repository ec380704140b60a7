//! Terms as small integers. Every lexical form and datatype is kept exactly as it came.

use std::hint::black_box;

use hashbrown::HashTable;
use indexmap::IndexSet;
use oxrdf::vocab::xsd;
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};
use rustc_hash::FxBuildHasher;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Code, Result, bail};

/// A term's number. Dictionaries can be stacked, each going on where the last one ends.
pub type Id = u32;

/// No term: an unbound variable, or any term in a probe.
pub const UNBOUND: Id = 0;

/// What a term is, apart from its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind<'a> {
    Iri,
    Blank,
    String,
    Tagged(&'a str),
    Typed(&'a str),
}

/// A term, taken apart and hashed. That much can be done on any thread.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub text: &'a str,
    pub kind: Kind<'a>,
    /// Of the text alone, so that terms can also be found by their text.
    pub hash: u32,
}

impl<'a> Key<'a> {
    pub fn new(text: &'a str, kind: Kind<'a>) -> Self {
        Self { text, kind, hash: xxh3_64(text.as_bytes()) as u32 }
    }
}

impl<'a> From<TermRef<'a>> for Key<'a> {
    fn from(term: TermRef<'a>) -> Self {
        match term {
            TermRef::NamedNode(iri) => Self::new(iri.as_str(), Kind::Iri),
            TermRef::BlankNode(node) => Self::new(node.as_str(), Kind::Blank),
            TermRef::Literal(literal) => {
                let kind = match (literal.language(), literal.datatype()) {
                    (Some(tag), _) => Kind::Tagged(tag),
                    (None, xsd::STRING) => Kind::String,
                    (None, datatype) => Kind::Typed(datatype.as_str()),
                };
                Self::new(literal.value(), kind)
            }
        }
    }
}

/// A [`Kind`] whose tag or datatype is an index into the dictionary's annotations.
#[derive(Clone, Copy)]
enum StoredKind {
    Iri,
    Blank,
    String,
    Tagged(u32),
    Typed(u32),
}

#[derive(Clone, Copy)]
struct Entry {
    /// Where its text ends, and the next one's starts.
    end: usize,
    kind: StoredKind,
}

#[derive(Clone)]
pub struct Dictionary {
    first: Id,
    texts: String,
    entries: Vec<Entry>,
    annotations: IndexSet<Box<str>, FxBuildHasher>,
    /// Indexes into `entries`, each with its hash, so that growing reads no text.
    table: HashTable<(u32, u32)>,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self::starting_at(UNBOUND + 1)
    }
}

impl Dictionary {
    pub fn starting_at(first: Id) -> Self {
        Self {
            first,
            texts: String::new(),
            entries: Vec::new(),
            annotations: IndexSet::default(),
            table: HashTable::new(),
        }
    }

    pub fn ids(&self) -> std::ops::Range<Id> {
        self.first..self.first + self.entries.len() as Id
    }

    pub fn get(&self, id: Id) -> Option<TermRef<'_>> {
        let (text, kind) = self.entry(id.checked_sub(self.first)?)?;
        Some(match kind {
            Kind::Iri => NamedNodeRef::new_unchecked(text).into(),
            Kind::Blank => BlankNodeRef::new_unchecked(text).into(),
            Kind::String => LiteralRef::new_simple_literal(text).into(),
            Kind::Tagged(tag) => LiteralRef::new_language_tagged_literal_unchecked(text, tag).into(),
            Kind::Typed(datatype) => LiteralRef::new_typed_literal(text, NamedNodeRef::new_unchecked(datatype)).into(),
        })
    }

    pub fn find(&self, key: Key) -> Option<Id> {
        let is_key = |&(index, hash): &(u32, u32)| hash == key.hash && self.entry(index) == Some((key.text, key.kind));
        self.table.find(spread(key.hash), is_key).map(|(index, _)| self.first + index)
    }

    /// Brings into the cache what finding the keys with these hashes will read. Here the waits for memory overlap,
    /// where within each search one follows the other.
    pub fn warm_up_searches(&self, hashes: &[u32]) {
        let likely = hashes.iter().filter_map(|&wanted| self.table.find(spread(wanted), |(_, hash)| *hash == wanted));
        self.warm_up(likely.map(|(index, _)| self.first + index).collect::<Vec<_>>());
    }

    /// Likewise, what getting these terms will read.
    #[inline]
    pub fn warm_up(&self, ids: impl IntoIterator<Item = Id>) {
        let entry = |id: Id| self.entries.get(id.wrapping_sub(self.first) as usize).map_or(0, |entry| entry.end);
        let byte = |at: usize| self.texts.as_bytes().get(at).copied().unwrap_or(0);
        black_box(ids.into_iter().fold(0, |sum, id| sum ^ byte(entry(id.wrapping_sub(1))) ^ byte(entry(id))));
    }

    /// The terms of any kind that have this text, in no particular order.
    pub fn with_text<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Id> + 'a {
        let similar = self.table.iter_hash(spread(Key::new(text, Kind::String).hash));
        similar
            .filter(move |(index, _)| self.entry(*index).is_some_and(|entry| entry.0 == text))
            .map(|(index, _)| self.first + index)
    }

    pub fn intern(&mut self, key: Key) -> Result<Id> {
        self.find(key).map_or_else(|| self.add(key), Ok)
    }

    /// Adds a term that is known to be new.
    pub fn add(&mut self, key: Key) -> Result<Id> {
        let id = self.ids().end;
        // The last two numbers are left for the end of the range and for the evaluator.
        if id >= Id::MAX - 1 {
            bail!(Code::Limit, "the dataset has more than {} different terms", Id::MAX - 2);
        }
        let kind = match key.kind {
            Kind::Iri => StoredKind::Iri,
            Kind::Blank => StoredKind::Blank,
            Kind::String => StoredKind::String,
            Kind::Tagged(tag) => StoredKind::Tagged(self.annotation(tag)),
            Kind::Typed(datatype) => StoredKind::Typed(self.annotation(datatype)),
        };
        self.texts.push_str(key.text);
        self.entries.push(Entry { end: self.texts.len(), kind });
        self.table.insert_unique(spread(key.hash), (id - self.first, key.hash), |(_, hash)| spread(*hash));
        Ok(id)
    }

    /// Forgets the terms from `end` on.
    pub fn truncate(&mut self, end: Id) {
        let kept = end.saturating_sub(self.first);
        self.entries.truncate(kept as usize);
        self.texts.truncate(self.entries.last().map_or(0, |entry| entry.end));
        self.table.retain(|(index, _)| *index < kept);
    }

    /// Whether some term has this language tag or datatype.
    pub fn has_annotation(&self, text: &str) -> bool {
        self.annotations.contains(text)
    }

    fn annotation(&mut self, text: &str) -> u32 {
        self.annotations.get_index_of(text).unwrap_or_else(|| self.annotations.insert_full(text.into()).0) as u32
    }

    #[inline]
    fn entry(&self, index: u32) -> Option<(&str, Kind<'_>)> {
        let entry = self.entries.get(index as usize)?;
        let start = index.checked_sub(1).map_or(0, |previous| self.entries[previous as usize].end);
        let kind = match entry.kind {
            StoredKind::Iri => Kind::Iri,
            StoredKind::Blank => Kind::Blank,
            StoredKind::String => Kind::String,
            StoredKind::Tagged(tag) => Kind::Tagged(&self.annotations[tag as usize]),
            StoredKind::Typed(datatype) => Kind::Typed(&self.annotations[datatype as usize]),
        };
        Some((&self.texts[start..entry.end], kind))
    }
}

/// The table reads both ends of a hash.
fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}
