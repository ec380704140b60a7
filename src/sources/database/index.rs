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
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::stream::spill_failed;
use super::{Batch, Database, Datatype, Equality, Kind, Parameter, Row};
use crate::error::Result;
use crate::model::Text;

/// Rows beyond this size go to a temporary file.
const MAX_BYTES_IN_MEMORY: usize = 32 << 20;
/// Each row takes some 40 bytes of memory, wherever its values are.
const MAX_ROWS: usize = 3_500_000;
const MAX_INDEXES: usize = 32;

const FIRST_ATTEMPT: Duration = Duration::from_micros(500);
const ROWS_PER_MILLISECOND: usize = 8_000;

/// Too wide to collide.
type Hash = [u64; 2];

fn extended([low, high]: Hash, class: u8, text: &str) -> Hash {
    let hash = xxh3_128_with_seed(text.as_bytes(), low ^ u64::from(class));
    [hash as u64, (hash >> 64) as u64 ^ high.rotate_left(1)]
}

/// The values of a row's key columns, reduced to hashes.
#[derive(Clone, Copy, Default)]
pub struct Key {
    exact: Hash,
    /// Without regard to case and trailing spaces.
    loose: Hash,
    is_beyond_ascii: bool,
}

impl Key {
    fn and(self, class: u8, text: &str) -> Self {
        Self { exact: extended(self.exact, class, text), loose: extended(self.loose, class, text), ..self }
    }

    fn and_text(self, text: &str, kind: Kind) -> Self {
        let trimmed = text.trim_end_matches(' ');
        Self {
            exact: extended(self.exact, b't', if matches!(kind, Kind::Char(_)) { trimmed } else { text }),
            loose: extended(self.loose, b't', &Text::from(trimmed).to_ascii_lowercase()),
            is_beyond_ascii: self.is_beyond_ascii || !text.bytes().all(|byte| matches!(byte, b' '..=b'~')),
        }
    }

    /// Adds the value that a column is compared with. Gives nothing if only the database can tell what it equals.
    pub fn and_parameter(self, parameter: &Parameter, kind: Kind) -> Option<Self> {
        match (parameter, kind) {
            (Parameter::Integer(number), Kind::Integer | Kind::Decimal | Kind::Any) => {
                Some(self.and(b'n', itoa::Buffer::new().format(*number)))
            }
            (Parameter::Decimal(digits), Kind::Integer | Kind::Decimal) => Some(self.and(b'n', digits)),
            (Parameter::Boolean(flag), Kind::Boolean) => Some(self.and(b'b', if *flag { "true" } else { "false" })),
            (Parameter::Bytes(bytes), Kind::Binary) => Some(self.and(b'x', &hex::encode_upper(bytes))),
            (Parameter::Text(date), Kind::Date) if date.ends_with(" BC") => None,
            (Parameter::Text(text), Kind::Text | Kind::Char(_) | Kind::Date | Kind::Other | Kind::Any) => {
                Some(self.and_text(text, kind))
            }
            _ => None,
        }
    }

    /// Gives nothing if a value is NULL, which equals nothing.
    fn of_row(row: Row<'_>, first_column: usize, kinds: &[Kind]) -> Option<Self> {
        kinds.iter().enumerate().try_fold(Self::default(), |key, (offset, &kind)| {
            let value = row.get(first_column + offset)?;
            Some(match value.datatype {
                Datatype::Integer | Datatype::Decimal => key.and(b'n', value.text),
                Datatype::Double => key.and(b'n', &value.text.parse::<f64>().ok()?.to_string()),
                Datatype::Boolean => key.and(b'b', value.text),
                Datatype::Binary => key.and(b'x', value.text),
                Datatype::DateTime => key.and_text(value.text.trim_end_matches('Z'), kind),
                _ => key.and_text(value.text, kind),
            })
        })
    }
}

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
}

impl Collated {
    fn new(equality: Equality) -> Option<Self> {
        let (last_of_rank, loose_keys) = Default::default();
        (equality != Equality::Exact).then_some(Self { equality, last_of_rank, loose_keys, is_beyond_ascii: false })
    }

    /// Whether a key that no row spells this way is sure to equal none.
    fn excludes(&self, key: &Key) -> bool {
        let is_predictable = match self.equality {
            Equality::Exact | Equality::Loose => true,
            Equality::LooseInAscii => !self.is_beyond_ascii && !key.is_beyond_ascii,
            Equality::Unknown => false,
        };
        is_predictable && !self.loose_keys.contains(&key.loose)
    }
}

impl Index {
    /// Gives nothing if there are more rows than `limit`.
    fn build(database: &Database, query: &IndexQuery, limit: usize) -> Result<Option<Self>> {
        let mut index = Self { collated: Collated::new(query.equality), ..Self::default() };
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
        let earlier = match &mut self.collated {
            Some(collated) => {
                let rank = row.text(query.first_key + query.keys.len()).parse().unwrap_or(NONE);
                self.keys.insert(key.exact, rank);
                collated.loose_keys.insert(key.loose);
                collated.is_beyond_ascii |= key.is_beyond_ascii;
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
                (found, None) => found.copied().unwrap_or(NONE),
                (None, Some(collated)) if collated.excludes(key) => NONE,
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
