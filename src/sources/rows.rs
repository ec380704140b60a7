//! Files of rows, in CSV or JSON Lines. They are cut into batches that each parse on their own.

use std::io::Read;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;

use super::csv::{CsvOptions, Layout, count_line_ends};
use super::encoding::{Content, Decoder};
use super::resolver::{Location, Reading, Resolver};
use super::text::named_encoding;
use crate::error::{Code, Result, error};
use crate::model::{Sequence, Text};

const BATCH_SIZE: usize = 32 * 1024;
/// How much of a table is read before its layout is decided.
const HEAD_SIZE: usize = 1 << 20;
/// Without it, one stray quote would bring the rest of a file into memory.
const LONGEST_ROW: usize = 256_000_000;

/// A file, and how to read it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct RowFile {
    pub location: Location,
    pub encoding: Option<Text>,
    /// Nothing for JSON Lines.
    pub csv: Option<CsvOptions>,
}

/// Whole rows.
pub struct RowBatch {
    pub text: String,
    pub first_line: usize,
    pub is_last: bool,
    pub file: Text,
    /// Nothing for JSON Lines.
    pub layout: Option<Arc<Layout>>,
}

pub struct RowBatches {
    decoder: Decoder<Box<dyn Read + Send>>,
    layout: Option<Arc<Layout>>,
    text: String,
    /// Where the next batch starts in the text, and on which line.
    start: usize,
    line: usize,
    has_more: bool,
    batch_size: usize,
}

impl RowFile {
    pub fn open(&self, resolver: &Resolver, reading: Reading) -> Result<RowBatches> {
        let opened = resolver.open_for(&self.location, "*/*", reading)?;
        let label = self.encoding.as_deref().or(opened.charset.as_deref());
        let encoding = label.map(|label| named_encoding(label, &self.location)).transpose()?;
        let content = if self.csv.is_some() { Content::Spreadsheet } else { Content::Text };
        let decoder = Decoder::new(opened.reader, &self.location, content, encoding).with_warnings(&resolver.run);
        let mut batches = RowBatches {
            decoder,
            layout: None,
            text: String::new(),
            start: 0,
            line: 1,
            has_more: true,
            batch_size: BATCH_SIZE,
        };
        if let Some(csv_options) = self.csv {
            batches.fill(HEAD_SIZE)?;
            let (head, file) = (&batches.text, batches.decoder.name());
            let (layout, length) = Layout::detect(head, !batches.has_more, file, csv_options, &resolver.run.warnings)?;
            batches.advance(length);
            batches.layout = Some(Arc::new(layout));
        }
        Ok(batches)
    }
}

impl RowBatches {
    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// Reads until so much text is waiting, or there is no more.
    fn fill(&mut self, size: usize) -> Result<()> {
        while self.has_more && self.text.len() - self.start <= size {
            self.text.drain(..std::mem::take(&mut self.start));
            self.has_more = self.decoder.read_into(&mut self.text)?;
            // Programs from the days of DOS end a file with this character.
            if !self.has_more && self.text.ends_with('\x1A') {
                self.text.pop();
            }
        }
        Ok(())
    }

    fn advance(&mut self, length: usize) -> &str {
        let passed = &self.text[self.start..self.start + length];
        (self.start, self.line) = (self.start + length, self.line + count_line_ends(passed));
        passed
    }

    /// The length of the next batch.
    fn find_cut(&mut self) -> Result<usize> {
        let mut size = self.batch_size;
        loop {
            self.fill(size)?;
            let waiting = &self.text[self.start..];
            if waiting.len() <= size {
                return Ok(waiting.len());
            }
            let window = &waiting[..waiting.floor_char_boundary(size)];
            let whole_lines =
                || window.strip_suffix('\r').unwrap_or(window).rfind(['\n', '\r']).map_or(0, |end| end + 1);
            match self.layout.as_ref().map_or_else(whole_lines, |layout| layout.whole_rows(window)) {
                0 if size < LONGEST_ROW => size = LONGEST_ROW.min(2 * size),
                0 => {
                    let (file, line, megabytes) = (self.decoder.name(), self.line, LONGEST_ROW / 1_000_000);
                    let error = error!(Code::Limit, "{file}:{line}: the row is longer than {megabytes} MB");
                    return Err(error.with_help("is a quote left open there?").uncatchable());
                }
                length => return Ok(length),
            }
        }
    }
}

impl Iterator for RowBatches {
    type Item = Result<RowBatch>;

    fn next(&mut self) -> Option<Result<RowBatch>> {
        let length = self.find_cut().inspect_err(|_| (self.start, self.has_more) = (self.text.len(), false));
        let batch = |length| RowBatch {
            first_line: self.line,
            text: self.advance(length).to_owned(),
            is_last: !self.has_more && self.start == self.text.len(),
            file: self.decoder.name().clone(),
            layout: self.layout.clone(),
        };
        (!matches!(length, Ok(0))).then(|| length.map(batch))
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
