//! A join with files of rows that are too large for memory. The rows and their index are written to disk, and each
//! search reads a page of the index and the rows that it names.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use itertools::Itertools;
use smallvec::SmallVec;

use super::build::{Built, Indexes, Keys};
use super::domain::Domain;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::eval::spill::{Codec, SpillFile};
use crate::functions::{RowFormat, rows_in};
use crate::model::Sequence;
use crate::model::atomic::Comparison;
use crate::plan::{Callee, Candidates, ExprKind, Gives};
use crate::sources::resolver::Reading;
use crate::sources::rows::{RowBatch, RowFile};
use crate::threads::{Give, in_order};

/// The entries are sorted in so many parts, by the first bits of their codes.
const PARTS: usize = 256;
const ENTRIES_PER_WRITE: usize = 256;
const ENTRIES_PER_PAGE: usize = 64;

/// The code of a key, and the start and the end of its row. In big-endian order, they sort as bytes.
type Entry = [[u8; 8]; 3];

#[derive(Clone, Default)]
pub struct Table {
    files: Vec<RowFile>,
    indexes: Arc<Indexes<DiskIndex>>,
    /// Whether all its rows can be read, and have keys that can be evaluated.
    is_sound: Arc<OnceLock<bool>>,
}

struct DiskIndex {
    rows: SpillFile,
    codec: Codec,
    /// Sorted entries, and the first code of each page of them.
    entries: SpillFile,
    first_codes: Vec<u64>,
}

impl Evaluator<'_> {
    /// Nothing if the source is no large table, or if the search needs all its rows.
    pub(super) fn search_on_disk(
        &mut self,
        join: &Candidates,
        known: &mut Option<(Vec<Sequence>, Option<Table>)>,
    ) -> Result<Option<Sequence>> {
        let ExprKind::Memo { depends_on, .. } = &*join.source.kind else { return Ok(None) };
        if !known.as_ref().is_some_and(|(inputs, _)| self.holds(depends_on, inputs)) {
            *known = Some((depends_on.iter().map(|slot| self.local(*slot).clone()).collect(), self.large_table(join)));
        }
        let Some((_, Some(Table { files, indexes, is_sound }))) = known else { return Ok(None) };
        let Some(probes) = self.probes(join) else { return Ok(None) };
        if probes.is_empty() {
            // No thread waits for another here, since a key may need what the waiting thread holds.
            let outcome = is_sound.get().copied().unwrap_or_else(|| self.is_table_sound(join, files));
            return Ok(is_sound.get_or_init(|| outcome).then_some(Sequence::EMPTY));
        }
        let mut found = SmallVec::<[(Range<u64>, &DiskIndex); 4]>::new();
        for probe in &probes {
            let build = |this: &mut Self, domain| this.write_table(join, files, domain).ok().flatten();
            let Some((index, code)) = self.index_for(join, indexes, probe, &build) else { return Ok(None) };
            index.find(code, &mut |place| found.push((place, index)))?;
        }
        is_sound.get_or_init(|| true);
        // Each index has its own copy of the rows, but at the same places.
        found.sort_unstable_by_key(|(place, _)| place.start);
        found.dedup_by_key(|(place, _)| place.start);
        let (mut bytes, mut rows) = (Vec::new(), Vec::new());
        for (place, index) in found {
            bytes.clear();
            index.rows.read(place, &mut bytes)?;
            index.codec.read_tuple(&bytes, &mut rows)?;
        }
        Ok(Some(rows.into_iter().flatten().collect()))
    }

    fn large_table(&mut self, join: &Candidates) -> Option<Table> {
        let ExprKind::Memo { expression, .. } = &*join.source.kind else { return None };
        let ExprKind::Call(Callee::Builtin(function, statics), operands) = &*expression.kind else { return None };
        let format = RowFormat::read_by(&function.name)
            .filter(|_| join.comparison == Comparison::Equal && join.gives == Gives::Items)?;
        let files = self.row_files(format, function, statics, operands).ok()?;
        let weight: u64 = files.iter().map(RowFile::weight_when_loaded).sum::<Option<_>>()?;
        if weight <= self.spill_budget() as u64 {
            return None;
        }
        let own = Table { files, ..Table::default() };
        if self.is_awaited() {
            return Some(own);
        }
        self.with_shared_state(join.table_state, |shared: &mut Table| {
            if shared.files != own.files {
                *shared = own;
            }
            Some(shared.clone())
        })
    }

    /// Reads a table without keeping it. If it has a fault, it is then loaded, and that reports the fault.
    fn is_table_sound(&mut self, join: &Candidates, files: &[RowFile]) -> bool {
        let sources = self.run.sources;
        files.iter().all(|file| {
            let Ok(batches) = file.open(&sources.resolver, Reading::Repeatable, sources.tables.batch_size) else {
                return false;
            };
            let mut rows = batches.map(|batch| rows_in(batch?, sources));
            rows.all(|rows| rows.is_ok_and(|rows| self.are_keys_sound(join, &rows)))
        })
    }

    /// A fault in a file gives no index. The file is then loaded, and that reports the fault.
    fn write_table(
        &mut self,
        join: &Candidates,
        files: &[RowFile],
        domain: Domain,
    ) -> Result<Option<Built<DiskIndex>>> {
        let (sources, surroundings) = (self.run.sources, self.surroundings());
        let (mut writer, mut are_keys_proper) = (TableWriter::new()?, true);
        let batches = |give: Give<'_, RowBatch>| {
            let open = |file: &RowFile| file.open(&sources.resolver, Reading::Repeatable, sources.tables.batch_size);
            files.iter().try_for_each(|file| open(file)?.try_for_each(|batch| give(batch?)))
        };
        let with_keys = |worker: &mut Evaluator<'_>, batch| {
            rows_in(batch, sources)
                .map(|rows| (worker.while_awaited(|worker| worker.keys(join, &rows, 0, domain)), rows))
        };
        let new_worker = || {
            let mut worker = surroundings.worker();
            move |batch, give: Give<'_, _>| drop(give(with_keys(&mut worker, batch)))
        };
        let mut write = |batch: Result<(Option<Keys>, Sequence)>| match batch? {
            (Some(keys), rows) if are_keys_proper => writer.add(&rows, keys),
            _ => {
                are_keys_proper = false;
                Ok(())
            }
        };
        match self.threads_for_an_index() {
            1 => batches(&mut |batch| write(with_keys(self, batch)))?,
            threads => {
                let only = in_order(threads, batches, new_worker, &mut write)?;
                only.into_iter().try_for_each(|batch| write(with_keys(self, batch)))?;
            }
        }
        are_keys_proper.then(|| writer.finish()).transpose()
    }
}

impl DiskIndex {
    fn find(&self, code: u64, visit: &mut dyn FnMut(Range<u64>)) -> Result<()> {
        let pages = self.first_codes.partition_point(|&first| first < code).saturating_sub(1)
            ..self.first_codes.partition_point(|&first| first <= code);
        let [start, end] = [pages.start, pages.end].map(|page| (page * ENTRIES_PER_PAGE * size_of::<Entry>()) as u64);
        let mut bytes = Vec::new();
        self.entries.read(start..end.min(self.entries.len()), &mut bytes)?;
        let entries = as_entries(&bytes).iter().map(|entry| entry.map(u64::from_be_bytes));
        entries.filter(|[own, ..]| *own == code).for_each(|[_, start, end]| visit(start..end));
        Ok(())
    }
}

struct TableWriter {
    rows: SpillFile,
    codec: Codec,
    unsorted: SpillFile,
    /// For each part, the entries that are not written yet, and the places of those that are.
    parts: Vec<(Vec<Entry>, Vec<Range<u64>>)>,
    keys: usize,
    untyped_keys: usize,
}

impl TableWriter {
    fn new() -> Result<Self> {
        let (rows, unsorted, parts) = (SpillFile::new()?, SpillFile::new()?, vec![Default::default(); PARTS]);
        Ok(Self { rows, codec: Codec::default(), unsorted, parts, keys: 0, untyped_keys: 0 })
    }

    fn add(&mut self, rows: &Sequence, keys: Keys) -> Result<()> {
        let (mut bytes, mut starts) = (Vec::new(), vec![self.rows.len()]);
        for row in rows {
            self.codec.write_tuple(&[row.into()], &mut bytes);
            starts.push(self.rows.len() + bytes.len() as u64);
        }
        self.rows.append(&bytes)?;
        self.keys += keys.entries.len();
        self.untyped_keys += keys.untyped;
        for [high, low, position] in keys.entries {
            let (code, position) = (u64::from(high) << u32::BITS | u64::from(low), position as usize);
            let (waiting, written) = &mut self.parts[(high >> (u32::BITS - PARTS.ilog2())) as usize];
            waiting.push([code, starts[position], starts[position + 1]].map(u64::to_be_bytes));
            if waiting.len() == ENTRIES_PER_WRITE {
                written.push(self.unsorted.append(waiting.as_flattened().as_flattened())?);
                waiting.clear();
            }
        }
        Ok(())
    }

    fn finish(self) -> Result<Built<DiskIndex>> {
        let (mut entries, mut first_codes, mut count) = (SpillFile::new()?, Vec::new(), 0);
        for (mut part, written) in self.parts {
            let mut bytes = Vec::new();
            written.into_iter().try_for_each(|place| self.unsorted.read(place, &mut bytes))?;
            part.extend_from_slice(as_entries(&bytes));
            let part = part.into_iter().sorted_unstable_by_key(|entry| entry.map(u64::from_be_bytes)).collect_vec();
            let first_on_a_page = (ENTRIES_PER_PAGE - count % ENTRIES_PER_PAGE) % ENTRIES_PER_PAGE;
            first_codes.extend(
                part.iter().skip(first_on_a_page).step_by(ENTRIES_PER_PAGE).map(|entry| u64::from_be_bytes(entry[0])),
            );
            count += part.len();
            entries.append(part.as_flattened().as_flattened())?;
        }
        let index = DiskIndex { rows: self.rows, codec: self.codec, entries, first_codes };
        Ok(Built { index, are_all_untyped: self.untyped_keys == self.keys, is_any_untyped: self.untyped_keys > 0 })
    }
}

fn as_entries(bytes: &[u8]) -> &[Entry] {
    bytes.as_chunks().0.as_chunks().0
}
