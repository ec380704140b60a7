//! Maps: persistent, and in the order their keys were first put.

mod row;

use std::borrow::Cow;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use itertools::{Either, Itertools};
use rpds::HashTrieMapSync;

use self::row::Cells;
pub use self::row::{PackedTexts, RowSource, differ_only_in_case};
use super::atomic::{key_hash, same_key};
use super::{Atomic, Kinds, Sequence};

/// A map. Changing a clone leaves the original as it was, and takes logarithmic time.
#[derive(Clone, Debug, Default)]
pub struct Map(Arc<Content>);

#[derive(Clone, Debug, Default)]
struct Content {
    entries: Entries,
    /// The file and line, if it was read as a row.
    row: Option<(Arc<RowSource>, usize)>,
}

#[derive(Clone, Debug)]
enum Entries {
    Few(Vec<(Atomic, Sequence)>),
    Many(Box<Trie>),
    /// The keys are those of the row's source.
    Row(Cells),
}

#[derive(Clone, Debug)]
struct Trie {
    ranked: HashTrieMapSync<Key, (isize, Sequence)>,
    /// The ranks that have been given out. They grow at both ends.
    ranks: Range<isize>,
    kinds_of_keys: Kinds,
    kinds_of_values: Kinds,
}

impl Trie {
    fn of(entries: impl Iterator<Item = (Atomic, Sequence)>) -> Box<Self> {
        let (ranked, none) = (HashTrieMapSync::new_sync_with_degree(TRIE_DEGREE), Kinds::default());
        let mut trie = Box::new(Self { ranked, ranks: 0..0, kinds_of_keys: none, kinds_of_values: none });
        entries.for_each(|(key, value)| trie.insert(key, value));
        trie
    }

    fn insert(&mut self, key: Atomic, value: Sequence) {
        let key = Key(key);
        let rank = self.ranked.get(&key).map_or(self.ranks.end, |(rank, _)| *rank);
        self.ranks.end += 1;
        self.insert_at(rank, key, value);
    }

    fn insert_first(&mut self, key: Atomic, value: Sequence) {
        self.ranks.start -= 1;
        self.insert_at(self.ranks.start, Key(key), value);
    }

    fn insert_at(&mut self, rank: isize, key: Key, value: Sequence) {
        self.kinds_of_keys |= Kinds::atomic(key.0.type_of());
        self.kinds_of_values |= Kinds::of_member(&value);
        self.ranked.insert_mut(key, (rank, value));
    }
}

/// Up to this size, comparing keys one by one beats hashing them.
const FEW: usize = 16;
/// A map that is made at once and read a few times, as a row is, does not repay hashing before this size.
const FEW_AT_ONCE: usize = 256;
/// Each change copies a path through the trie, and narrow nodes are cheaper to copy.
const TRIE_DEGREE: u8 = 16;

impl Default for Entries {
    fn default() -> Self {
        Self::Few(Vec::new())
    }
}

impl Drop for Entries {
    fn drop(&mut self) {
        // Maps can nest deeper than the stack.
        if let Self::Few(entries) = self {
            super::with_stack(|| entries.clear());
        }
    }
}

#[derive(Clone, Debug)]
struct Key(Atomic);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        same_key(&self.0, &other.0)
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(key_hash(&self.0));
    }
}

impl Map {
    /// No two of the keys may be the same.
    pub fn of_distinct(entries: Vec<(Atomic, Sequence)>) -> Self {
        match entries.len() <= FEW_AT_ONCE {
            true => Self(Arc::new(Content { entries: Entries::Few(entries), row: None })),
            false => entries.into_iter().collect(),
        }
    }

    /// A row whose cells are untyped text, read from a line that has one byte between each two.
    #[inline]
    pub fn of_texts(source: &Arc<RowSource>, line: usize, texts: &[impl AsRef<str>], written: &str) -> Self {
        let untyped = |text: &str| Sequence::from((!text.is_empty()).then(|| Atomic::Untyped(text.into())));
        match PackedTexts::new(texts, written) {
            Some(packed) => Self::of_packed_texts(source, line, packed),
            None => Self::of_values(source, line, texts.iter().map(|text| untyped(text.as_ref())).collect()),
        }
    }

    #[inline]
    pub fn of_packed_texts(source: &Arc<RowSource>, line: usize, texts: PackedTexts) -> Self {
        Self(Arc::new(Content { entries: Entries::Row(Cells::Untyped(texts)), row: Some((Arc::clone(source), line)) }))
    }

    /// A row with a value for each column. An empty value is no entry.
    pub fn of_values(source: &Arc<RowSource>, line: usize, values: Box<[Sequence]>) -> Self {
        Self(Arc::new(Content { entries: Entries::Row(Cells::Typed(values)), row: Some((Arc::clone(source), line)) }))
    }

    pub fn packed_texts(&self) -> Option<&PackedTexts> {
        if let Entries::Row(Cells::Untyped(texts)) = &self.0.entries { Some(texts) } else { None }
    }

    /// What a look-up gives, if that is the untyped text of a cell.
    #[inline]
    pub fn untyped_cell(&self, name: &str) -> Option<&str> {
        self.packed_texts()?.get(self.row()?.0.column_for(name)?)
    }

    /// What its keys and its values may be, if it is large enough to keep track of that.
    pub fn kinds(&self) -> Option<(Kinds, Kinds)> {
        if let Entries::Many(trie) = &self.0.entries { Some((trie.kinds_of_keys, trie.kinds_of_values)) } else { None }
    }

    /// Whether a copy of its entries would be large, and would free nothing.
    pub fn is_long_and_shared(&self) -> bool {
        self.0.row.is_none() && self.len() > FEW && Arc::strong_count(&self.0) > 1
    }

    /// Notes where it is in the input, for messages.
    pub fn read_from(mut self, source: &Arc<RowSource>, line: usize) -> Self {
        Arc::make_mut(&mut self.0).row = Some((Arc::clone(source), line));
        self
    }

    pub fn row(&self) -> Option<(&RowSource, usize)> {
        self.0.row.as_ref().map(|(source, line)| (&**source, *line))
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn len(&self) -> usize {
        match &self.0.entries {
            Entries::Few(entries) => entries.len(),
            Entries::Many(trie) => trie.ranked.size(),
            Entries::Row(_) => self.iter().count(),
        }
    }

    pub fn get(&self, key: &Atomic) -> Option<Cow<'_, Sequence>> {
        match &self.0.entries {
            Entries::Few(entries) => {
                let found = match key.as_str() {
                    Some(name) => entries.iter().find(|(known, _)| known.as_str() == Some(name)),
                    None => entries.iter().find(|(known, _)| same_key(known, key)),
                };
                found.map(|(_, value)| Cow::Borrowed(value))
            }
            Entries::Many(trie) => trie.ranked.get(&Key(key.clone())).map(|(_, value)| Cow::Borrowed(value)),
            Entries::Row(cells) => cells.get(self.row()?.0.column_of(key)?),
        }
    }

    /// What a look-up gives. In a row of a table, that includes the one column whose heading differs only in case.
    #[inline]
    pub fn look_up(&self, key: &Atomic) -> Option<Cow<'_, Sequence>> {
        let Some(((source, _), name)) = self.row().zip(key.as_str()) else { return self.get(key) };
        match &self.0.entries {
            Entries::Row(cells) => cells.get(source.column_for(name)?),
            _ => self.get(key).or_else(|| self.get(&source.key_of(source.column_for(name)?))),
        }
    }

    /// The value under a string key.
    pub fn option(&self, name: &str) -> Option<Sequence> {
        self.get(&Atomic::string(name)).map(Cow::into_owned)
    }

    /// Its entries, to be changed. A row gets keys of its own for that.
    fn entries_mut(&mut self) -> &mut Entries {
        if let Entries::Row(_) = self.0.entries {
            let entries = self.iter().map(|(key, value)| (key.into_owned(), value.into_owned())).collect();
            self.0 = Arc::new(Content { entries: Entries::Few(entries), row: self.0.row.clone() });
        }
        &mut Arc::make_mut(&mut self.0).entries
    }

    /// Adds an entry, or replaces the one with the same key.
    pub fn insert(&mut self, key: Atomic, value: Sequence) {
        let entries = self.entries_mut();
        match entries {
            Entries::Few(few) => {
                match few.iter_mut().find(|(known, _)| same_key(known, &key)) {
                    Some(entry) => *entry = (key, value),
                    None => few.push((key, value)),
                }
                if few.len() > FEW {
                    *entries = Entries::Many(Trie::of(few.drain(..)));
                }
            }
            Entries::Many(trie) => trie.insert(key, value),
            Entries::Row(_) => {}
        }
    }

    /// What putting its entries into `earlier` would give, without copying them. Nothing if they are few enough to copy.
    ///
    /// A key that both have stands where `earlier` has it, and has this map's entry if that `prevails`.
    pub fn after(&self, earlier: &Self, prevails: bool) -> Option<Self> {
        let Entries::Many(own) = &self.0.entries else { return None };
        if earlier.row().is_some() || earlier.len() > own.ranked.size() / 2 {
            return None;
        }
        let mut trie = own.clone();
        for (key, value) in earlier.iter().collect_vec().into_iter().rev() {
            let key = Key(key.into_owned());
            match own.ranked.get_key_value(&key).filter(|_| prevails) {
                Some((key, (_, value))) => trie.insert_first(key.0.clone(), value.clone()),
                None => trie.insert_first(key.0, value.into_owned()),
            }
        }
        Some(Self(Arc::new(Content { entries: Entries::Many(trie), row: None })))
    }

    pub fn remove(&mut self, key: &Atomic) {
        match self.entries_mut() {
            Entries::Few(entries) => entries.retain(|(known, _)| !same_key(known, key)),
            Entries::Many(trie) => drop(trie.ranked.remove_mut(&Key(key.clone()))),
            Entries::Row(_) => {}
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Cow<'_, Atomic>, Cow<'_, Sequence>)> {
        let own = match &self.0.entries {
            Entries::Few(entries) => Either::Left(entries.iter().map(|(key, value)| (key, value))),
            Entries::Many(trie) => Either::Right(
                trie.ranked
                    .iter()
                    .sorted_unstable_by_key(|(_, (rank, _))| *rank)
                    .map(|(key, (_, value))| (&key.0, value)),
            ),
            Entries::Row(cells) => {
                let entry = move |column| Some((self.row()?.0.key_of(column), cells.get(column)?));
                return Either::Left((0..cells.width()).filter_map(entry));
            }
        };
        Either::Right(own.map(|(key, value)| (Cow::Borrowed(key), Cow::Borrowed(value))))
    }
}

impl FromIterator<(Atomic, Sequence)> for Map {
    fn from_iter<I: IntoIterator<Item = (Atomic, Sequence)>>(entries: I) -> Self {
        let mut map = Self::default();
        entries.into_iter().for_each(|(key, value)| map.insert(key, value));
        map
    }
}
