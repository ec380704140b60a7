//! Goes through the row groups of a file. It holds one page and the dictionary of each column at a time.

use std::sync::Arc;

use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::{ParquetError, Result as Decoded};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::ParquetOptions;
use super::columns::Column;
use super::file::File;
use super::guard::guarded;
use super::pages::CheckedPages;
use super::rows::Batch;
use super::schema::Schema;
use crate::error::Result;
use crate::model::Text;
use crate::run::RunState;
use crate::sources::resolver::{Location, Resolver};

/// Twice what a build without optimisation takes. Pages that are never touched cost nothing.
const STACK_PER_SCHEMA_ELEMENT: usize = 16 << 10;
/// What a value counts for in the size of a batch, however well it is packed.
const LEAST_BYTES_PER_VALUE: u64 = 8;

/// `batch_size` is in bytes. The batches depend only on it and the file, so all shards cut a file alike.
pub fn open(resolver: &Resolver, location: &Location, options: &ParquetOptions, batch_size: usize) -> Result<Batches> {
    let name = Text::from(location.to_string());
    let (file, run) = (Arc::new(File::new(resolver.open_stored(location)?, &name)?), Arc::clone(resolver.run()));
    // The crate builds a schema, and drops it, by recursion. A schema that passes here is not deep.
    let stack = (file.most_schema_elements(&name)? + 100) * STACK_PER_SCHEMA_ELEMENT;
    let describe = || {
        let metadata = file.metadata()?;
        Ok(Schema::of(metadata.file_metadata(), &name, options, &run.warnings).map(|schema| (metadata, schema)))
    };
    let (metadata, schema) = guarded(&name, || stacker::maybe_grow(stack, stack, describe))??;
    Ok(Batches { file, metadata, schema: Arc::new(schema), run, batch_size, next_group: 0, next_row: 1, group: None })
}

pub struct Batches {
    file: Arc<File>,
    metadata: ParquetMetaData,
    schema: Arc<Schema>,
    run: Arc<RunState>,
    batch_size: usize,
    next_group: usize,
    next_row: usize,
    group: Option<Group>,
}

/// The row group that is being read.
struct Group {
    readers: Vec<ColumnReader>,
    /// For each reader, the entries that the metadata promises and that have not come yet.
    entries_left: Vec<i64>,
    rows_left: usize,
    rows_per_batch: usize,
    stored_size: usize,
}

impl Batches {
    fn open_group(&self, index: usize) -> Decoded<Group> {
        let group = self.metadata.row_group(index);
        let rows = usize::try_from(group.num_rows())?;
        let chunks = || self.schema.leaves.iter().map(|leaf| group.column(leaf.index));
        let readers = chunks().map(|chunk| {
            let pages = SerializedPageReader::new(Arc::clone(&self.file), chunk, rows, None)?;
            Ok(get_column_reader(
                chunk.column_descr_ptr(),
                Box::new(CheckedPages { pages, column: chunk.column_descr_ptr() }),
            ))
        });
        let sizes = chunks().map(|chunk| {
            let least = chunk.num_values().unsigned_abs().saturating_mul(LEAST_BYTES_PER_VALUE);
            least.max(chunk.uncompressed_size().unsigned_abs())
        });
        let row_size = (sizes.fold(0, u64::saturating_add) / rows.max(1) as u64).max(LEAST_BYTES_PER_VALUE);
        Ok(Group {
            readers: readers.collect::<Decoded<_>>()?,
            entries_left: chunks().map(|chunk| chunk.num_values()).collect(),
            rows_left: rows,
            rows_per_batch: (self.batch_size as u64 / row_size).max(1) as usize,
            stored_size: group.compressed_size().unsigned_abs().min(self.file.size) as usize,
        })
    }

    fn next_batch(&mut self) -> Decoded<Option<Batch>> {
        let mut group = loop {
            match self.group.take() {
                Some(group) if group.rows_left > 0 => break group,
                Some(group) if group.entries_left.iter().any(|&left| left != 0) => {
                    return Err(ParquetError::General("a column has more or fewer values than stated".into()));
                }
                Some(group) => self.run.progress.add_bytes(group.stored_size),
                None if self.next_group == self.metadata.num_row_groups() => return Ok(None),
                None => {
                    self.group = Some(self.open_group(self.next_group)?);
                    self.next_group += 1;
                }
            }
        };
        let rows = group.rows_left.min(group.rows_per_batch);
        let columns: Vec<_> =
            group.readers.iter_mut().map(|reader| Column::read(reader, rows)).collect::<Decoded<_>>()?;
        for (left, column) in group.entries_left.iter_mut().zip(&columns) {
            *left = left.saturating_sub(column.entry_count() as i64);
        }
        group.rows_left -= rows;
        self.group = Some(group);
        self.next_row += rows;
        Ok(Some(Batch { schema: Arc::clone(&self.schema), columns, numbers: self.next_row - rows..self.next_row }))
    }
}

impl Iterator for Batches {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        let place = format!("{} from row {}", self.schema.source.file, self.next_row);
        let batch = self.run.cancellation.check().and_then(|()| guarded(&place, || self.next_batch()));
        if batch.is_err() {
            self.group = None;
            self.next_group = self.metadata.num_row_groups();
        }
        batch.transpose()
    }
}
