//! Deduplication by a 128-bit hash of each record. A record is the bytes of one quad.
//!
//! When memory runs out, the set stops growing. Records that are not in it wait on disk, and their duplicates are
//! found at the end, a share of the hashes at a time. So the output is the same, quad for quad, whatever the limit.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::error::{Code, Error, Result, error};
use crate::serialize::{EncodedQuads, QuadHash};

/// The set is in parts, so that growing it never needs twice its memory.
const PARTS: usize = 128;

pub struct Distinct {
    seen: Vec<HashTable<QuadHash>>,
    memory: usize,
    overflow: Option<Overflow>,
    duplicates: u64,
}

/// The last part gets twice the share of the first. So they double in turn, and are never all half empty.
#[inline]
fn part_of(hash: QuadHash) -> usize {
    const ONE: u64 = 1 << 16;
    let evenly = (hash.get() >> 112) as u64;
    (evenly * (4 * ONE - evenly) * PARTS as u64 / (3 * ONE * ONE)) as usize
}

/// Tells whether the hash is new.
#[inline]
fn insert(set: &mut HashTable<QuadHash>, hash: QuadHash) -> bool {
    match set.entry(hash.get() as u64, |known| *known == hash, |known| known.get() as u64) {
        Entry::Occupied(_) => false,
        Entry::Vacant(place) => {
            place.insert(hash);
            true
        }
    }
}

impl Distinct {
    pub fn new(memory: Option<usize>) -> Self {
        Self {
            seen: vec![HashTable::new(); PARTS],
            memory: memory.unwrap_or(usize::MAX),
            overflow: None,
            duplicates: 0,
        }
    }

    /// Tells whether a record is to be passed on now. If not, it is a duplicate, or it waits for [`Self::finish`].
    #[inline]
    pub fn admit(&mut self, hash: QuadHash, record: &[u8]) -> Result<bool> {
        let set = &mut self.seen[part_of(hash)];
        if self.overflow.is_none() && set.len() == set.capacity() && set.allocation_size() * 2 > self.memory / PARTS {
            self.overflow = Some(Overflow::new().map_err(no_room)?);
        }
        let is_new = match self.overflow {
            Some(_) => set.find(hash.get() as u64, |known| *known == hash).is_none(),
            None => insert(set, hash),
        };
        self.duplicates += u64::from(!is_new);
        Ok(is_new && self.keep_order(Some(hash), record)?)
    }

    /// Tells whether a record is to be passed on now. Once one has had to wait, all after it wait too.
    #[inline]
    fn keep_order(&mut self, hash: Option<QuadHash>, record: &[u8]) -> Result<bool> {
        match &mut self.overflow {
            Some(overflow) => overflow.add(hash, record).map(|()| false).map_err(no_room),
            None => Ok(true),
        }
    }

    /// Passes on the lines that are admitted, in runs that are as long as possible.
    pub fn filter_lines(&mut self, quads: &EncodedQuads, write: &mut dyn FnMut(&str) -> Result<()>) -> Result<()> {
        let text = quads.text();
        // Searches that decide nothing wait for memory together, and leave it in the cache for the real ones.
        let seems_known = |hash: &QuadHash| self.seen[part_of(*hash)].find(hash.get() as u64, |_| true).is_some();
        std::hint::black_box(quads.lines().iter().filter_map(|(hash, _)| *hash).filter(seems_known).count());
        // The lines from `kept` to `start` are new and not yet written.
        let (mut kept, mut start) = (0, 0);
        for &(hash, end) in quads.lines() {
            let line = &text.as_bytes()[start..end];
            let is_admitted = match hash {
                Some(hash) => self.admit(hash, line)?,
                None => self.keep_order(None, line)?,
            };
            if !is_admitted {
                write(&text[kept..start])?;
                kept = end;
            }
            start = end;
        }
        write(&text[kept..])
    }

    /// Passes on the distinct records that waited, and gives the number of duplicates in all.
    pub fn finish(self, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<u64> {
        drop(self.seen);
        let Some(Overflow { records, hashes, count }) = self.overflow else { return Ok(self.duplicates) };
        let repeats = find_repeats(hashes, count).map_err(no_room)?;
        let mut records = reread(records).map_err(no_room)?;
        let mut record = Vec::new();
        for number in 0..count {
            read_record(&mut records, &mut record).map_err(no_room)?;
            if repeats[(number / 64) as usize] >> (number % 64) & 1 == 0 {
                take(&record)?;
            }
        }
        Ok(self.duplicates + repeats.iter().map(|word| u64::from(word.count_ones())).sum::<u64>())
    }
}

/// Files without names, which are gone however the process ends.
struct Overflow {
    /// Each record, after its length.
    records: BufWriter<File>,
    /// For each part, the hashes and numbers of its records.
    hashes: Vec<BufWriter<File>>,
    count: u64,
}

impl Overflow {
    fn new() -> io::Result<Self> {
        let hashes = (0..PARTS).map(|_| tempfile::tempfile().map(BufWriter::new)).collect::<io::Result<_>>()?;
        Ok(Self { records: BufWriter::with_capacity(1 << 18, tempfile::tempfile()?), hashes, count: 0 })
    }

    /// A record without a hash is known to be unique.
    fn add(&mut self, hash: Option<QuadHash>, record: &[u8]) -> io::Result<()> {
        if let Some(hash) = hash {
            let part = &mut self.hashes[part_of(hash)];
            part.write_all(&hash.get().to_le_bytes())?;
            part.write_all(&self.count.to_le_bytes())?;
        }
        self.count += 1;
        self.records.write_all(&record.len().to_le_bytes())?;
        self.records.write_all(record)
    }
}

fn read_record(records: &mut impl Read, record: &mut Vec<u8>) -> io::Result<()> {
    let mut length = [0; size_of::<usize>()];
    records.read_exact(&mut length)?;
    record.resize(usize::from_le_bytes(length), 0);
    records.read_exact(record)
}

/// A bit for each record, set if an earlier one has the same hash.
fn find_repeats(parts: Vec<BufWriter<File>>, count: u64) -> io::Result<Vec<u64>> {
    let mut repeats = vec![0_u64; count.div_ceil(64) as usize];
    let mut set = HashTable::new();
    for part in parts {
        let (mut part, mut hash, mut number) = (reread(part)?, [0; 16], [0; 8]);
        set.clear();
        while !part.fill_buf()?.is_empty() {
            part.read_exact(&mut hash)?;
            part.read_exact(&mut number)?;
            let number = u64::from_le_bytes(number);
            if !insert(&mut set, QuadHash::new(u128::from_le_bytes(hash)).ok_or(io::ErrorKind::InvalidData)?) {
                repeats[(number / 64) as usize] |= 1 << (number % 64);
            }
        }
    }
    Ok(repeats)
}

fn reread(written: BufWriter<File>) -> io::Result<BufReader<File>> {
    let mut file = written.into_inner()?;
    file.rewind()?;
    Ok(BufReader::with_capacity(1 << 18, file))
}

/// For a record that did not come back from the disk as it was written.
pub fn damaged_record() -> Error {
    no_room(io::ErrorKind::InvalidData.into())
}

fn no_room(cause: io::Error) -> Error {
    error!(Code::Output, "cannot use {} to find duplicate triples: {cause}", std::env::temp_dir().display())
        .with_help("set TMPDIR to a folder with more room, raise --memory-limit, or pass --keep-duplicates")
}
