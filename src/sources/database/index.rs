//! Hash indexes over fetched rows, which stand in for a query that is asked again and again.
//!
//! Fetching a table is a waste for a handful of look-ups, and point queries are for many. So the time that point
//! queries have taken pays for an attempt to fetch, limited to as many rows as could be read in about that time.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::key::{Hash, Key, Numbers};
use super::stream::spill_failed;
use super::{Batch, Database, Dialect, Equality, Kind, Parameter, Row};
use crate::error::Result;

/// Rows beyond this size go to a temporary file.
const MAX_BYTES_IN_MEMORY: usize = 32 << 20;
/// Each row takes some 40 bytes of memory, wherever its values are.
const MAX_ROWS: usize = 3_500_000;
const MAX_INDEXES: usize = 32;

/// MySQL sorts by the start of a long text, so it may give one rank to texts that differ later.
const LONGEST_RANKED_BY_MYSQL: usize = 200;

const FIRST_ATTEMPT: Duration = Duration::from_micros(500);
const ROWS_PER_MILLISECOND: usize = 8_000;

/// The query that fills an index.
#[derive(Clone, PartialEq)]
pub struct IndexQuery {
    /// It gives the wanted columns, then the keys, then unless equality is exact a rank that equal keys share.
    pub sql: String,
    pub parameters: Vec<Parameter>,
    pub first_key: usize,
    pub keys: Vec<Kind>,
    pub equality: Equality,
}

const NONE: u32 = u32::MAX;

#[derive(Default)]
pub struct Index {
    /// For each key, the last row that has it, or under a collation its rank.
    keys: FxHashMap<Hash, u32>,
    collated: Option<Collated>,
    numbers: Numbers,
    /// For each row, the one before it with an equal key.
    earlier: Vec<u32>,
    first_rows: Batch,
    /// Where the rows after those are in the file.
    offsets: Vec<u64>,
    file: Option<Mutex<File>>,
}

/// Keys that are spelt differently may be equal. The database has ranked those that it holds.
struct Collated {
    equality: Equality,
    last_of_rank: FxHashMap<u32, u32>,
    loose_keys: FxHashSet<Hash>,
    is_beyond_ascii: bool,
    longest_ranked: usize,
    /// The ranks that a longer key has.
    doubtful_ranks: FxHashSet<u32>,
}

impl Collated {
    fn new(equality: Equality, dialect: Dialect) -> Option<Self> {
        (equality != Equality::Exact).then(|| Self {
            equality,
            last_of_rank: FxHashMap::default(),
            loose_keys: FxHashSet::default(),
            is_beyond_ascii: false,
            longest_ranked: if dialect == Dialect::MySql { LONGEST_RANKED_BY_MYSQL } else { usize::MAX },
            doubtful_ranks: FxHashSet::default(),
        })
    }

    /// Whether a key that no row spells this way is sure to equal none.
    fn excludes(&self, key: &Key) -> bool {
        let is_predictable = match self.equality {
            Equality::Exact | Equality::Loose => true,
            Equality::LooseInAscii => !self.is_beyond_ascii && !key.is_beyond_ascii,
            Equality::Unknown | Equality::Unindexable => false,
        };
        is_predictable && !self.loose_keys.contains(&key.loose)
    }
}

impl Index {
    /// Gives nothing if there are more rows than `limit`.
    fn build(database: &Database, query: &IndexQuery, limit: usize) -> Result<Option<Self>> {
        let mut index = Self { collated: Collated::new(query.equality, database.dialect()), ..Self::default() };
        index.first_rows = Batch::new(query.first_key);
        let (mut overflow, mut fetched) = (None, 0);
        database.each_batch(&format!("{} LIMIT {}", query.sql, limit + 1), &query.parameters, |batch| {
            fetched += batch.len();
            batch.rows().try_for_each(|row| index.add(row, query, &mut overflow).map_err(spill_failed))
        })?;
        if let Some((file, _)) = overflow {
            index.file = Some(Mutex::new(file.into_inner().map_err(|fault| spill_failed(fault.into_error()))?));
        }
        Ok((fetched <= limit).then_some(index))
    }

    fn add(&mut self, row: Row<'_>, query: &IndexQuery, overflow: &mut Overflow) -> std::io::Result<()> {
        let Some(key) = Key::of_row(row, query.first_key, &query.keys) else { return Ok(()) };
        let number = self.earlier.len() as u32;
        self.numbers.add(key.numbers);
        let earlier = match &mut self.collated {
            Some(collated) => {
                let rank = row.text(query.first_key + query.keys.len()).parse().unwrap_or(NONE);
                self.keys.insert(key.exact, rank);
                collated.loose_keys.insert(key.loose);
                collated.is_beyond_ascii |= key.is_beyond_ascii;
                if key.longest > collated.longest_ranked {
                    collated.doubtful_ranks.insert(rank);
                }
                collated.last_of_rank.insert(rank, number)
            }
            None => self.keys.insert(key.exact, number),
        };
        self.earlier.push(earlier.unwrap_or(NONE));
        if self.first_rows.bytes() < MAX_BYTES_IN_MEMORY {
            self.first_rows.push_row(row);
            return Ok(());
        }
        let (file, length) = match overflow {
            Some(open) => open,
            None => overflow.insert((BufWriter::new(tempfile::tempfile()?), 0)),
        };
        let (mut single, mut bytes) = (Batch::new(query.first_key), Vec::new());
        single.push_row(row);
        single.save(&mut bytes)?;
        self.offsets.push(*length);
        *length += bytes.len() as u64;
        file.write_all(&bytes)
    }

    /// The rows that have any of the keys, in the order they were fetched. Gives nothing if the database must decide.
    pub fn find(&self, keys: &[Key]) -> Option<SmallVec<[u32; 8]>> {
        let mut rows = SmallVec::new();
        for key in keys {
            let mut row = match (self.keys.get(&key.exact), &self.collated) {
                _ if key.numbers.may_convert_to(self.numbers) => return None,
                (found, None) => found.copied().unwrap_or(NONE),
                (None, Some(collated)) if collated.excludes(key) => NONE,
                (Some(rank), Some(collated)) if collated.doubtful_ranks.contains(rank) => return None,
                (rank, Some(collated)) => *collated.last_of_rank.get(rank?)?,
            };
            while let Some(&earlier) = self.earlier.get(row as usize) {
                rows.push(row);
                row = earlier;
            }
        }
        rows.sort_unstable();
        rows.dedup();
        Some(rows)
    }

    pub fn visit<T>(&self, row: u32, visit: impl FnOnce(Row<'_>) -> Result<T>) -> Result<T> {
        let offset = (row as usize).checked_sub(self.first_rows.len()).and_then(|later| self.offsets.get(later));
        let Some((&offset, file)) = offset.zip(self.file.as_ref()) else {
            return visit(self.first_rows.row(row as usize));
        };
        let loaded = {
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            file.seek(SeekFrom::Start(offset)).and_then(|_| Batch::load(&mut BufReader::with_capacity(512, &*file)))
        };
        visit(loaded.map_err(spill_failed)?.row(0))
    }
}

/// The file being written, and its length.
type Overflow = Option<(BufWriter<File>, u64)>;

/// An index that may not have been worth building yet, shared by all threads that ask its query.
pub struct SharedIndex {
    query: IndexQuery,
    index: OnceLock<Index>,
    account: Mutex<Account>,
}

struct Account {
    spent: Duration,
    /// How much must have been spent before the next attempt, if there is to be one.
    next_attempt: Option<Duration>,
}

impl SharedIndex {
    #[inline]
    pub fn get(&self) -> Option<&Index> {
        self.index.get()
    }

    /// Records the time that a point query took, and builds the index if that has paid for it.
    pub fn charge(&self, database: &Database, time: Duration) {
        let mut account = self.account.lock().unwrap_or_else(PoisonError::into_inner);
        account.spent += time;
        if account.next_attempt.is_none_or(|due| account.spent < due) {
            return;
        }
        let limit = (account.spent.as_millis() as usize + 1).saturating_mul(ROWS_PER_MILLISECOND).min(MAX_ROWS);
        account.next_attempt = match Index::build(database, &self.query, limit) {
            Ok(Some(index)) => {
                self.index.get_or_init(|| index);
                None
            }
            Ok(None) => (limit < MAX_ROWS).then(|| account.spent * 6),
            // The fault may lie in a row that no point query will ask for.
            Err(_) => None,
        };
    }
}

/// The indexes most recently asked for.
#[derive(Default)]
pub struct Indexes(Mutex<Vec<Arc<SharedIndex>>>);

impl Database {
    pub fn shared_index(&self, query: IndexQuery) -> Arc<SharedIndex> {
        let mut indexes = self.indexes.0.lock().unwrap_or_else(PoisonError::into_inner);
        let shared = match indexes.iter().position(|known| known.query == query) {
            Some(place) => indexes.remove(place),
            None => {
                let account = Mutex::new(Account { spent: Duration::ZERO, next_attempt: Some(FIRST_ATTEMPT) });
                Arc::new(SharedIndex { query, index: OnceLock::new(), account })
            }
        };
        indexes.insert(0, Arc::clone(&shared));
        indexes.truncate(MAX_INDEXES);
        shared
    }
}
