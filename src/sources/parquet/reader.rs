//! Goes through the row groups of a file. It holds one page and the dictionary of each column at a time.

use std::io::{BufReader, Read};
use std::sync::Arc;

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use super::ParquetOptions;
use super::columns::Column;
use super::guard::guarded;
use super::rows::Batch;
use super::schema::Schema;
use crate::error::Result;
use crate::model::Text;
use crate::run::RunState;
use crate::sources::binary::describe;
use crate::sources::resolver::{Location, Resolver, unreadable};
use crate::sources::stored::Stored;

/// What a value counts for in the size of a batch, however well it is packed.
const LEAST_BYTES_PER_VALUE: u64 = 8;

type Decoded<T> = Result<T, ParquetError>;

/// `batch_size` is in bytes. The batches depend only on it and the file, so all shards cut a file alike.
pub fn open(resolver: &Resolver, location: &Location, options: &ParquetOptions, batch_size: usize) -> Result<Batches> {
    let (stored, name) = (resolver.open_stored(location)?, Text::from(location.to_string()));
    let size = stored.size().map_err(|cause| unreadable(location, cause))?;
    check_marks(&stored, size, &name)?;
    let file = Arc::new(File { stored, size });
    let metadata = guarded(&name, || read_metadata(&file))?;
    let run = Arc::clone(resolver.run());
    let schema = guarded(&name, || Ok(Schema::of(metadata.file_metadata(), &name, options, &run.warnings)))??;
    Ok(Batches { file, metadata, schema: Arc::new(schema), run, batch_size, next_group: 0, next_row: 1, group: None })
}

fn check_marks(stored: &Stored, size: u64, name: &str) -> Result<()> {
    let read = |position, length| stored.read_at(position, length).map_err(|cause| unreadable(name, cause));
    let (head, tail) = (read(0, 512)?, read(size.saturating_sub(4), 4)?);
    let fault = match (head.get(..4).unwrap_or_default(), &tail[..]) {
        (b"PAR1", b"PAR1") => return Ok(()),
        (b"PARE", _) => "it is encrypted, which is not supported".into(),
        (b"PAR1", _) => "the Parquet file is truncated".into(),
        _ => describe(&head, name).unwrap_or_else(|| "it is not a Parquet file".into()),
    };
    Err(unreadable(name, fault))
}

fn read_metadata(file: &File) -> Decoded<ParquetMetaData> {
    let metadata = ParquetMetaDataReader::new().parse_and_finish(file)?;
    let rows: i128 = metadata.row_groups().iter().map(|group| i128::from(group.num_rows())).sum();
    // Some old writers leave the total at zero.
    if [0, rows].contains(&metadata.file_metadata().num_rows().into()) {
        Ok(metadata)
    } else {
        Err(ParquetError::General("its row groups do not add up to its number of rows".into()))
    }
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
            Ok(get_column_reader(chunk.column_descr_ptr(), Box::new(CheckedPages(pages))))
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

struct File {
    stored: Stored,
    size: u64,
}

impl Length for File {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for File {
    type T = Box<dyn Read>;

    /// The crate reads the header of a page through this.
    fn get_read(&self, start: u64) -> Decoded<Self::T> {
        Ok(Box::new(BufReader::with_capacity(1024, self.stored.open_at(start)?)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Decoded<Bytes> {
        let bytes = self.stored.read_at(start, length as u64)?;
        if bytes.len() == length { Ok(bytes.into()) } else { Err(ParquetError::General("it ends too early".into())) }
    }
}

/// Refuses a dictionary with more values than it has room for. The crate would allocate for them all before it noticed.
struct CheckedPages(SerializedPageReader<File>);

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Decoded<Option<Page>> {
        match self.0.get_next_page()? {
            Some(Page::DictionaryPage { buf, num_values, .. }) if num_values as usize > 8 * buf.len() => {
                Err(ParquetError::General("a dictionary is shorter than stated".into()))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Decoded<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Decoded<()> {
        self.0.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Decoded<bool> {
        self.0.at_record_boundary()
    }
}

impl Iterator for CheckedPages {
    type Item = Decoded<Page>;

    fn next(&mut self) -> Option<Decoded<Page>> {
        self.get_next_page().transpose()
    }
}
