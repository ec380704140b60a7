//! Cuts a document before start tags. It checks nothing: the parser finds any fault in the batch that holds it.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use memchr::{memchr, memchr_iter, memchr3, memmem};

use super::attribute_lists::AttributeLists;
use super::batch::{Batch, Shared};
use super::decode::Decoder;
use crate::error::{Result, error};
use crate::model::Text;

/// Small enough for a batch and its tree to stay in the processor's cache.
pub const BATCH_SIZE: usize = 32 * 1024;

/// A record larger than this many batches is parsed in pieces too, since the parser's own tree is large.
const BATCHES_IN_A_RECORD: usize = 32;

/// The elements that must be whole in one tree.
#[derive(Clone, Debug, PartialEq)]
pub enum Records {
    None,
    /// Those at this depth (the root's is 1) and with this local name, as far as either is given.
    Matching {
        depth: Option<usize>,
        local_name: Option<Text>,
    },
}

impl Records {
    fn include(&self, tag: &str, at_depth: usize) -> bool {
        let Self::Matching { depth, local_name } = self else { return false };
        depth.is_none_or(|depth| depth == at_depth)
            && local_name.as_ref().is_none_or(|local| tag_name(tag).rsplit(':').next() == Some(local))
    }
}

/// The name in a start tag.
pub(super) fn tag_name(tag: &str) -> &str {
    let end = tag.bytes().position(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'/' | b'>')).unwrap_or(tag.len());
    tag.get(1..end).unwrap_or_default()
}

pub struct Splitter<R> {
    decoder: Decoder<R>,
    /// The size of the whole document, if known.
    pub size: Option<u64>,
    records: Records,
    batch_size: usize,
    shared: Arc<Shared>,
    /// The batch being gathered, and what has been read beyond it.
    text: String,
    scanned: usize,
    /// The start tags of the open elements.
    open: Vec<Range<usize>>,
    reopened_lines: Vec<usize>,
    /// The depth of the outermost open record.
    record_depth: Option<usize>,
    starts_in_record: bool,
    doctype: String,
    /// Where the batch's own text starts, after the tags that it repeats, and the line of that place.
    body_start: usize,
    line: usize,
    number: u64,
    finished: bool,
}

impl<R: Read> Splitter<R> {
    /// `name` is the document's name in messages.
    pub fn new(reader: R, charset: Option<&str>, name: &str, records: Records) -> Self {
        Self {
            decoder: Decoder::new(reader, charset),
            size: None,
            records,
            batch_size: BATCH_SIZE,
            shared: Arc::new(Shared { name: name.into(), doctype: None, attribute_lists: AttributeLists::default() }),
            text: String::new(),
            scanned: 0,
            open: Vec::new(),
            reopened_lines: Vec::new(),
            record_depth: None,
            starts_in_record: false,
            doctype: String::new(),
            body_start: 0,
            line: 1,
            number: 0,
            finished: false,
        }
    }

    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// Scans as far as the text goes, or to a place where a full batch can end.
    fn find_cut(&mut self) -> Option<usize> {
        loop {
            let Some(distance) = memchr(b'<', &self.text.as_bytes()[self.scanned..]) else {
                self.scanned = self.text.len();
                return None;
            };
            let start = self.scanned + distance;
            self.scanned = start;
            let markup = &self.text.as_bytes()[start..];
            let length = match markup.get(1)? {
                b'/' => {
                    let length = length_through(markup, b">")?;
                    self.record_depth.take_if(|depth| *depth == self.open.len());
                    self.open.pop();
                    length
                }
                b'?' => length_through(markup, b"?>")?,
                b'!' => self.declaration_length(start)?,
                _ if self.can_cut_at(start) => return Some(start),
                _ => {
                    let length = start_tag_length(markup)?;
                    if markup[length - 2] != b'/' {
                        self.enter(start..start + length);
                    }
                    length
                }
            };
            self.scanned = start + length;
        }
    }

    fn can_cut_at(&self, offset: usize) -> bool {
        let size = match self.record_depth {
            Some(_) => self.batch_size.saturating_mul(BATCHES_IN_A_RECORD),
            None if self.starts_in_record => return !self.open.is_empty(),
            None => self.batch_size,
        };
        // A batch is never mostly repeated tags, however deep the document.
        offset - self.body_start >= size.max(self.body_start) && !self.open.is_empty()
    }

    /// Groups the batches so that no record lies in two groups.
    pub fn between_records(mut self) -> impl Iterator<Item = Result<Vec<Batch>>> {
        std::iter::from_fn(move || {
            let mut group = vec![self.next()?];
            while self.record_depth.is_some() && !self.finished {
                group.extend(self.next());
            }
            Some(group.into_iter().collect())
        })
    }

    fn enter(&mut self, tag: Range<usize>) {
        if self.record_depth.is_none() && self.records.include(&self.text[tag.clone()], self.open.len() + 1) {
            self.record_depth = Some(self.open.len() + 1);
        }
        self.open.push(tag);
    }

    /// The length of a comment, a CDATA section or a document type declaration.
    fn declaration_length(&mut self, start: usize) -> Option<usize> {
        let markup = &self.text.as_bytes()[start..];
        match markup.get(2)? {
            b'-' => Some(length_through(markup.get(4..)?, b"-->")? + 4),
            b'[' => length_through(markup, b"]]>"),
            _ => {
                let length = doctype_length(markup)?;
                if self.open.is_empty() && self.number == 0 {
                    self.doctype = self.text[start..start + length].to_owned();
                    let attribute_lists = AttributeLists::read(&self.doctype);
                    self.shared = Arc::new(Shared {
                        name: self.shared.name.clone(),
                        doctype: Some(start..start + length),
                        attribute_lists,
                    });
                }
                Some(length)
            }
        }
    }

    /// Ends the batch at `cut` by closing the open elements, and starts the next by opening them again.
    fn cut(&mut self, cut: usize) -> Batch {
        let mut next = String::with_capacity(self.text.capacity().min(4 * BATCH_SIZE));
        next.push_str(&self.doctype);
        let mut closing = Vec::new();
        let mut lines = Vec::new();
        let (mut counted, mut line) = (self.body_start, self.line);
        for (depth, tag) in self.open.iter_mut().enumerate() {
            if tag.start >= self.body_start {
                line += count_lines(&self.text[counted..tag.start]);
                counted = tag.start;
            }
            lines.push(self.reopened_lines.get(depth).filter(|_| tag.start < self.body_start).map_or(line, |&at| at));
            let text = &self.text[tag.clone()];
            closing.push(format!("</{}>", tag_name(text)));
            *tag = next.len()..next.len() + text.len();
            next.push_str(text);
        }
        line += count_lines(&self.text[counted..cut]);
        let body_start = next.len();
        next.push_str(&self.text[cut..]);
        self.text.truncate(cut);
        self.text.extend(closing.into_iter().rev());
        let batch = self.take_batch(self.open.len());
        (self.text, self.scanned, self.body_start) = (next, body_start, body_start);
        (self.line, self.reopened_lines, self.starts_in_record) = (line, lines, self.record_depth.is_some());
        batch
    }

    fn take_batch(&mut self, left_open: usize) -> Batch {
        self.number += 1;
        Batch {
            shared: Arc::clone(&self.shared),
            number: self.number,
            text: std::mem::take(&mut self.text),
            body_start: self.body_start,
            first_line: self.line,
            reopened_lines: std::mem::take(&mut self.reopened_lines),
            left_open,
        }
    }

    /// Reads at least as much again as is waiting to be scanned, so that long markup is scanned only a few times.
    fn read_more(&mut self) -> Result<bool> {
        let (before, waiting) = (self.text.len(), self.text.len() - self.scanned);
        loop {
            match self.decoder.read_into(&mut self.text) {
                Ok(true) if self.text.len() - before <= waiting => {}
                Ok(_) => return Ok(self.text.len() > before),
                Err(cause) => {
                    let line = self.line + count_lines(&self.text[self.body_start..]);
                    return Err(error!("FODC0002", "{}:{line}: {cause}", self.shared.name));
                }
            }
        }
    }
}

impl<R: Read> Iterator for Splitter<R> {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        while !self.finished {
            if let Some(cut) = self.find_cut() {
                return Some(Ok(self.cut(cut)));
            }
            let more = self.read_more();
            if !matches!(more, Ok(true)) {
                self.finished = true;
                return Some(more.map(|_| self.take_batch(0)));
            }
        }
        None
    }
}

pub(super) fn count_lines(text: &str) -> usize {
    memchr_iter(b'\n', text.as_bytes()).count()
}

fn length_through(markup: &[u8], end: &[u8]) -> Option<usize> {
    let found = if let [only] = end { memchr(*only, markup) } else { memmem::find(markup, end) };
    Some(found? + end.len())
}

fn start_tag_length(markup: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr3(b'>', b'"', b'\'', &markup[at..])?;
        if markup[at] == b'>' {
            return Some(at + 1);
        }
        at += 1 + length_through(&markup[at + 1..], &markup[at..=at])?;
    }
}

fn doctype_length(markup: &[u8]) -> Option<usize> {
    let (mut at, mut in_subset) = (2, false);
    loop {
        let rest = markup.get(at..)?;
        at += match rest {
            [] => return None,
            [b'>', ..] if !in_subset => return Some(at + 1),
            [b'"' | b'\'', tail @ ..] => 1 + length_through(tail, &rest[..1])?,
            [b'<', b'!', b'-', b'-', tail @ ..] => 4 + length_through(tail, b"-->")?,
            [b'<', b'?', ..] => length_through(rest, b"?>")?,
            [bracket @ (b'[' | b']'), ..] => {
                in_subset = *bracket == b'[';
                1
            }
            _ => 1,
        };
    }
}
