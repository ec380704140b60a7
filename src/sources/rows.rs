//! Files of rows, in any format. They are read in batches, which any thread can turn into items.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;

use super::csv::{CsvOptions, Layout};
use super::encoding::{Content, Decoder};
use super::json_array::{Piece, Pieces};
use super::lines::{LineReader, Lines, whole_lines};
use super::parquet::{self, ParquetOptions};
use super::resolver::{Location, Reading, Resolver};
use super::sheet::{self, SheetOptions};
use super::text::{named_encoding, open_text};
use crate::error::Result;
use crate::model::{Sequence, Text};
use crate::run::BadRecord;

const BATCH_SIZE: usize = 32 * 1024;
/// How much of a table is read before its layout is decided.
const HEAD_SIZE: usize = 1 << 20;
/// What a row of a sheet counts for in the size of a batch.
const BYTES_PER_ROW: usize = 64;

const PACKED: [&str; 5] = ["gz", "zst", "bz2", "xz", "parquet"];

/// A file, and how to read it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct RowFile {
    pub location: Location,
    pub format: FileFormat,
    /// Whether a glob found it. The run may then go on without it.
    pub is_listed: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum FileFormat {
    Csv { options: CsvOptions, encoding: Option<Text> },
    Json(JsonSelection),
    JsonLines { encoding: Option<Text> },
    Parquet(ParquetOptions),
    Sheet(SheetOptions),
}

/// The values of a JSON document that serve as rows.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum JsonSelection {
    /// What `json-doc(…)?a?b?*` gives, for these keys.
    Members(Vec<Text>),
    /// What a JSONPath selects. If it goes through the members of one array, `keys` lead there.
    Path { path: Text, keys: Option<Vec<Text>> },
}

pub enum RowBatch {
    /// With the name of its file.
    Json(Piece, Arc<(Text, JsonSelection)>),
    Csv(Lines, Arc<Layout>),
    JsonLines(Lines),
    Parquet(parquet::Batch),
    Items(Sequence),
}

pub type RowBatches = Box<dyn Iterator<Item = Result<RowBatch>>>;

impl RowFile {
    /// `batch_size` is in bytes of text.
    pub fn open(&self, resolver: &Resolver, reading: Reading, batch_size: usize) -> Result<RowBatches> {
        let (bad_input, name) = (&resolver.run.bad_input, self.location.to_string());
        let opened = || {
            // A file that breaks off is left out whole, so that must be known before its first row is handed on.
            if self.is_listed && bad_input.is_skipped() && !matches!(self.format, FileFormat::Sheet(_)) {
                self.batches(resolver, Reading::Repeatable, batch_size)?.try_for_each(|batch| batch.map(drop))?;
            }
            self.batches(resolver, reading, batch_size)
        };
        match opened() {
            Err(error) if self.is_listed => {
                bad_input.skip(BadRecord::whole_file(&name), error)?;
                Ok(Box::new(std::iter::empty()))
            }
            outcome => outcome,
        }
    }

    /// Takes the members under these keys for the rows, if it is a JSON document.
    pub fn descend_to(&mut self, keys: &[Text]) {
        if let FileFormat::Json(JsonSelection::Members(own)) = &mut self.format {
            own.extend_from_slice(keys);
        }
    }

    /// About how many bytes its rows take in memory. Nothing if that is not known, or if it can be read only once.
    pub fn weight_when_loaded(&self) -> Option<u64> {
        let file = self.location.path().filter(|_| self.location.can_be_read_again())?;
        let is_packed = file
            .extension()
            .is_some_and(|extension| PACKED.iter().any(|packed| extension.eq_ignore_ascii_case(packed)));
        let growth = if let FileFormat::Csv { .. } = self.format { 4 } else { 6 };
        Some(file.metadata().ok()?.len() * growth * if is_packed { 5 } else { 1 })
    }

    fn batches(&self, resolver: &Resolver, reading: Reading, size: usize) -> Result<RowBatches> {
        Ok(match &self.format {
            FileFormat::Csv { options, encoding } => {
                let mut reader = self.text(resolver, reading, Content::Spreadsheet, encoding.as_deref())?;
                let layout = Arc::new(self.read_layout(&mut reader, options, resolver)?);
                Box::new(std::iter::from_fn(move || {
                    let lines = reader.next_batch(size, |text| layout.whole_rows(text))?;
                    Some(lines.map(|lines| RowBatch::Csv(lines, Arc::clone(&layout))))
                }))
            }
            FileFormat::Json(selection) => {
                let keys = match selection {
                    JsonSelection::Members(keys) => Some(keys.clone()),
                    JsonSelection::Path { keys, .. } => keys.clone(),
                };
                let pieces = Pieces::new(open_text(resolver, &self.location, None, reading)?, keys, size);
                let shared = Arc::new((self.location.to_string().into(), selection.clone()));
                Box::new(pieces.map(move |piece| Ok(RowBatch::Json(piece?, Arc::clone(&shared)))))
            }
            FileFormat::JsonLines { encoding } => {
                let mut reader = self.text(resolver, reading, Content::Text, encoding.as_deref())?;
                Box::new(std::iter::from_fn(move || {
                    Some(reader.next_batch(size, whole_lines)?.map(RowBatch::JsonLines))
                }))
            }
            FileFormat::Parquet(options) => Box::new(
                parquet::open(resolver, &self.location, options, size)?.map(|batch| batch.map(RowBatch::Parquet)),
            ),
            FileFormat::Sheet(options) => {
                let (rows, step) = (sheet::rows(resolver, &self.location, options)?, size.div_ceil(BYTES_PER_ROW));
                let starts = (0..rows.len()).step_by(step);
                Box::new(starts.map(move |start| Ok(RowBatch::Items(rows.slice(start..rows.len().min(start + step))))))
            }
        })
    }

    fn text(
        &self,
        resolver: &Resolver,
        reading: Reading,
        content: Content,
        encoding: Option<&str>,
    ) -> Result<LineReader> {
        let opened = resolver.open_for(&self.location, "*/*", reading)?;
        let label = encoding.or(opened.charset.as_deref());
        let encoding = label.map(|label| named_encoding(label, &self.location)).transpose()?;
        Ok(LineReader::new(Decoder::new(opened.reader, &self.location, content, encoding).with_warnings(&resolver.run)))
    }

    /// Takes all that comes before the rows off the reader.
    fn read_layout(&self, reader: &mut LineReader, options: &CsvOptions, resolver: &Resolver) -> Result<Layout> {
        let (head, is_all) = reader.peek(HEAD_SIZE)?;
        let (layout, length) =
            Layout::detect(head, is_all, &self.location.to_string().into(), options, &resolver.run.warnings)?;
        reader.take(length).misencoded.into_iter().next().map_or(Ok(layout), |(_, error)| Err(error))
    }
}

/// The files of rows that a run holds whole. Each is read once, as a document is.
pub struct Tables {
    /// Bytes of text that a stream parses at a time.
    pub batch_size: usize,
    loaded: Mutex<FxHashMap<RowFile, Arc<OnceLock<Result<Sequence>>>>>,
}

impl Default for Tables {
    fn default() -> Self {
        Self { batch_size: BATCH_SIZE, loaded: Mutex::default() }
    }
}

impl Tables {
    pub fn get(&self, file: &RowFile, load: impl FnOnce() -> Result<Sequence>) -> Result<Sequence> {
        let cell =
            Arc::clone(self.loaded.lock().unwrap_or_else(PoisonError::into_inner).entry(file.clone()).or_default());
        cell.get_or_init(load).clone()
    }

    pub fn is_loaded(&self, file: &RowFile) -> bool {
        self.loaded.lock().unwrap_or_else(PoisonError::into_inner).contains_key(file)
    }
}
