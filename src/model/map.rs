//! Maps: persistent, and in the order their keys were first put.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use itertools::{Either, Itertools};
use rpds::HashTrieMapSync;

use super::atomic::{key_hash, same_key};
use super::{Atomic, Sequence, Text};

/// A map. Changing a clone leaves the original as it was, and takes logarithmic time.
#[derive(Clone, Debug, Default)]
pub struct Map(Arc<Content>);

#[derive(Clone, Debug, Default)]
struct Content {
    entries: Entries,
    /// The file and line, if it was read as a row.
    row: Option<(Arc<RowSource>, usize)>,
}

/// The file that rows come from.
#[derive(Debug, Default)]
pub struct RowSource {
    pub file: Text,
    /// Those of its columns, if it is a table.
    pub keys: Arc<[Atomic]>,
}

impl RowSource {
    /// The heading that is this name, or else the only one that differs from it in nothing but letter case.
    pub fn heading_for(&self, name: &str) -> Option<&Atomic> {
        let resembling =
            || self.keys.iter().filter(|key| key.as_str().is_some_and(|heading| differ_only_in_case(heading, name)));
        self.keys.iter().find(|key| key.as_str() == Some(name)).or_else(|| resembling().exactly_one().ok())
    }
}

pub fn differ_only_in_case(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        return a.eq_ignore_ascii_case(b);
    }
    a.chars().flat_map(char::to_uppercase).eq(b.chars().flat_map(char::to_uppercase))
}

#[derive(Clone, Debug)]
enum Entries {
    Few(Vec<(Atomic, Sequence)>),
    Many { ranked: HashTrieMapSync<Key, (usize, Sequence)>, next_rank: usize },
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
            Entries::Many { ranked, .. } => ranked.size(),
        }
    }

    pub fn get(&self, key: &Atomic) -> Option<&Sequence> {
        match &self.0.entries {
            Entries::Few(entries) => entries.iter().find(|(known, _)| same_key(known, key)).map(|(_, value)| value),
            Entries::Many { ranked, .. } => ranked.get(&Key(key.clone())).map(|(_, value)| value),
        }
    }

    /// What a look-up gives. In a row of a table, that includes the one column whose heading differs only in case.
    #[inline]
    pub fn look_up(&self, key: &Atomic) -> Option<&Sequence> {
        self.get(key).or_else(|| self.get(self.row()?.0.heading_for(key.as_str()?)?))
    }

    /// The value under a string key.
    pub fn option(&self, name: &str) -> Option<&Sequence> {
        self.get(&Atomic::string(name))
    }

    /// Adds an entry, or replaces the one with the same key.
    pub fn insert(&mut self, key: Atomic, value: Sequence) {
        let entries = &mut Arc::make_mut(&mut self.0).entries;
        match entries {
            Entries::Few(few) => {
                match few.iter_mut().find(|(known, _)| same_key(known, &key)) {
                    Some(entry) => *entry = (key, value),
                    None => few.push((key, value)),
                }
                if few.len() > FEW {
                    let next_rank = few.len();
                    let mut ranked = HashTrieMapSync::new_sync_with_degree(TRIE_DEGREE);
                    few.drain(..)
                        .enumerate()
                        .for_each(|(rank, (key, value))| ranked.insert_mut(Key(key), (rank, value)));
                    *entries = Entries::Many { ranked, next_rank };
                }
            }
            Entries::Many { ranked, next_rank } => {
                let key = Key(key);
                let rank = ranked.get(&key).map_or(*next_rank, |(rank, _)| *rank);
                *next_rank += 1;
                ranked.insert_mut(key, (rank, value));
            }
        }
    }

    pub fn remove(&mut self, key: &Atomic) {
        match &mut Arc::make_mut(&mut self.0).entries {
            Entries::Few(entries) => entries.retain(|(known, _)| !same_key(known, key)),
            Entries::Many { ranked, .. } => drop(ranked.remove_mut(&Key(key.clone()))),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Atomic, &Sequence)> {
        match &self.0.entries {
            Entries::Few(entries) => Either::Left(entries.iter().map(|(key, value)| (key, value))),
            Entries::Many { ranked, .. } => Either::Right(
                ranked.iter().sorted_unstable_by_key(|(_, (rank, _))| *rank).map(|(key, (_, value))| (&key.0, value)),
            ),
        }
    }
}

impl FromIterator<(Atomic, Sequence)> for Map {
    fn from_iter<I: IntoIterator<Item = (Atomic, Sequence)>>(entries: I) -> Self {
        let mut map = Self::default();
        entries.into_iter().for_each(|(key, value)| map.insert(key, value));
        map
    }
}
