//! Cuts a document before start tags. It checks nothing: the parser finds any fault in the batch that holds it.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use memchr::memchr;

use super::batch::{Batch, Shared};
use super::declaration::{self, is_declaration};
use super::dtd::{self, DtdFiles, Expander, Passage};
use super::markup::{comment_length, count_lines, doctype_length, length_through, tag_length, tag_name};
use super::{Projection, Tolerated};
use crate::error::{Code, Error, Result, error};
use crate::model::name::is_xml_space;
use crate::model::{ByteSet, Text};
use crate::run::RunState;
use crate::sources::encoding::Decoder;

const DEEPEST_ELEMENT: usize = 10_000;

/// Small enough for a batch and its tree to stay in the processor's cache.
pub const BATCH_SIZE: usize = 32 * 1024;

/// A record larger than this many batches is parsed in pieces too, since the parser's own tree is large.
const BATCHES_IN_A_RECORD: usize = 32;

/// The elements that must be whole in one tree.
#[derive(Clone, Debug, PartialEq)]
pub enum Records {
    None,
    /// Those at this depth (the root's is 1) and with one of these local names, as far as either is given.
    Matching {
        depth: Option<usize>,
        local_names: Vec<Text>,
    },
}

impl Records {
    pub fn include<'n>(&self, name: impl FnOnce() -> &'n str, at_depth: usize) -> bool {
        let Self::Matching { depth, local_names } = self else { return false };
        let is_listed = |name: &str| {
            let local = name.rsplit(':').next();
            local_names.iter().any(|listed| local == Some(listed))
        };
        depth.is_none_or(|depth| depth == at_depth) && (local_names.is_empty() || is_listed(name()))
    }
}

pub struct Splitter<R> {
    decoder: Decoder<R>,
    after_carriage_return: bool,
    /// The size of the whole document, if known.
    pub size: Option<u64>,
    pub projection: Option<Arc<Projection>>,
    records: Records,
    batch_size: usize,
    shared: Arc<Shared>,
    dtd_files: Option<DtdFiles>,
    expander: Option<Expander>,
    is_standalone: bool,
    /// Whether a record starts in the batch being gathered.
    has_met_record: bool,
    /// The batch being gathered, and what has been read beyond it.
    text: String,
    scanned: usize,
    /// The start tags of the open elements.
    open: Vec<Range<usize>>,
    reopened_lines: Vec<usize>,
    /// The depth of the outermost open record.
    record_depth: Option<usize>,
    starts_in_record: bool,
    /// Where the batch's own text starts, after the tags that it repeats, and the line of that place.
    body_start: usize,
    line: usize,
    number: u64,
    finished: bool,
}

impl<R: Read> Splitter<R> {
    /// Without `dtd_files`, only what the document itself declares is known.
    pub fn new(decoder: Decoder<R>, records: Records, dtd_files: Option<DtdFiles>) -> Self {
        Self {
            shared: Arc::new(Shared { name: decoder.name().clone(), dtd: Arc::default(), tolerated: Arc::default() }),
            decoder,
            after_carriage_return: false,
            size: None,
            projection: None,
            records,
            batch_size: BATCH_SIZE,
            dtd_files,
            expander: None,
            is_standalone: false,
            has_met_record: false,
            text: String::new(),
            scanned: 0,
            open: Vec::new(),
            reopened_lines: Vec::new(),
            record_depth: None,
            starts_in_record: false,
            body_start: 0,
            line: 1,
            number: 0,
            finished: false,
        }
    }

    /// Has it tell of the faults that it reads past.
    pub fn with_warnings(self, run: &Arc<RunState>) -> Self {
        let shared =
            Shared { name: self.shared.name.clone(), dtd: Arc::default(), tolerated: Tolerated::new(run).into() };
        Self { shared: shared.into(), ..self }
    }

    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// Reads what comes before the root element, and takes the document type declaration out of it.
    fn read_prolog(&mut self) -> Result<()> {
        let mut has_doctype = false;
        loop {
            let start = self.text.len() - self.text[self.scanned..].trim_start_matches(is_xml_space).len();
            let length = match &self.text.as_bytes()[start..] {
                [] | [b'<'] | [b'<', b'!'] => None,
                markup @ [b'<', b'?', ..] => length_through(markup, b"?>"),
                markup @ [b'<', b'!', b'-', ..] => comment_length(markup),
                markup @ [b'<', b'!', b'D', ..] if !has_doctype => match doctype_length(markup) {
                    Some(length) => {
                        has_doctype = true;
                        self.take_doctype(start..start + length)?;
                        Some(0)
                    }
                    None => None,
                },
                _ => return Ok(()),
            };
            match length {
                Some(length) if self.scanned == 0 && is_declaration(&self.text[start..]) => {
                    self.scanned = self.take_declaration(start..start + length, start == 0 && !has_doctype)?;
                }
                Some(length) => self.scanned = start + length,
                None if self.read_more()? => {}
                None => return Ok(()),
            }
        }
    }

    /// Checks the XML declaration, and puts a plain one at the front in its place. Gives the end of the new one.
    fn take_declaration(&mut self, place: Range<usize>, is_first: bool) -> Result<usize> {
        let (Shared { name, tolerated, .. }, line) = (&*self.shared, self.line_at(place.start));
        let declaration = declaration::read(&self.text[place.clone()])
            .map_err(|cause| error!(Code::FODC0002, "{name}:{line}: not well-formed XML: {cause}"))?;
        // Templates often leave blank lines there.
        if !is_first {
            tolerated.malformed(name, line, "an XML declaration stands only at the very start");
        }
        for fault in declaration.faults {
            tolerated.malformed(name, line, fault);
        }
        self.is_standalone = declaration.is_standalone;
        let plain = format!("<?xml version='1.0'{}?>", "\n".repeat(count_lines(&self.text[..place.end])));
        self.text.replace_range(..place.end, &plain);
        Ok(plain.len())
    }

    fn take_doctype(&mut self, place: Range<usize>) -> Result<()> {
        let (doctype, Shared { name, tolerated, .. }) = (&self.text[place.clone()], &*self.shared);
        let dtd = Arc::new(dtd::read(doctype, name, self.line_at(place.start), self.dtd_files.as_ref(), tolerated)?);
        self.text.replace_range(place, &"\n".repeat(count_lines(doctype)));
        self.expander = Expander::new(&dtd, self.is_standalone);
        self.shared = Arc::new(Shared { name: name.clone(), dtd, tolerated: Arc::clone(tolerated) });
        Ok(())
    }

    fn line_at(&self, offset: usize) -> usize {
        self.line + count_lines(&self.text[self.body_start..offset])
    }

    /// Scans as far as the text goes, to an element that is too deep, or to a place where a full batch can end.
    fn find_cut(&mut self) -> Option<usize> {
        loop {
            let Some(distance) = ByteSet::of(*b"<").find(&self.text.as_bytes()[self.scanned..]) else {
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
                b'!' if *markup.get(2)? == b'-' => comment_length(markup)?,
                b'!' => length_through(markup, b"]]>")?,
                _ if self.can_cut_at(start) || self.open.len() == DEEPEST_ELEMENT => return Some(start),
                _ => {
                    let length = tag_length(markup)?;
                    self.enter(start..start + length, markup[length - 2] == b'/');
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

    fn enter(&mut self, tag: Range<usize>, is_empty: bool) {
        let depth = self.open.len() + 1;
        let is_record =
            self.record_depth.is_none() && self.records.include(|| tag_name(&self.text[tag.clone()]), depth);
        self.has_met_record |= is_record;
        if !is_empty {
            self.record_depth = self.record_depth.or(is_record.then_some(depth));
            self.open.push(tag);
        }
    }

    /// Ends the batch at `cut` by closing the open elements, and starts the next by opening them again.
    fn cut(&mut self, cut: usize) -> Result<Batch> {
        if self.open.len() == DEEPEST_ELEMENT {
            return Err(self.too_deep(cut));
        }
        let mut next = String::with_capacity(self.text.capacity().min(4 * BATCH_SIZE));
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
        let mut batch = self.take_batch(self.open.len())?;
        batch.text.extend(closing.into_iter().rev());
        (self.text, self.scanned, self.body_start) = (next, body_start, body_start);
        (self.line, self.reopened_lines, self.starts_in_record) = (line, lines, self.record_depth.is_some());
        Ok(batch)
    }

    #[cold]
    fn too_deep(&self, offset: usize) -> Error {
        let (name, line) = (&self.shared.name, self.line_at(offset));
        error!(Code::Limit, "{name}:{line}: elements are nested more than {DEEPEST_ELEMENT} deep").uncatchable()
    }

    fn take_batch(&mut self, left_open: usize) -> Result<Batch> {
        let (mut text, mut body_start) = (std::mem::take(&mut self.text), self.body_start);
        if let Some(expander) = &mut self.expander {
            let (reopened, body) = text.split_at(body_start);
            let mut expanded = String::with_capacity(text.len() + text.len() / 4);
            let Shared { name, tolerated, .. } = &*self.shared;
            let passage = |text, depth| Passage { text, file: name, line: self.line, depth };
            // The faults in these tags were noted where the tags stand.
            expander.expand(&passage(reopened, 0), &Tolerated::default(), &mut expanded)?;
            body_start = expanded.len();
            expander.expand(&passage(body, self.reopened_lines.len()), tolerated, &mut expanded)?;
            text = expanded;
        }
        self.number += 1;
        Ok(Batch {
            shared: Arc::clone(&self.shared),
            projection: self.projection.clone(),
            number: self.number,
            body: body_start..text.len(),
            text,
            first_line: self.line,
            reopened_lines: std::mem::take(&mut self.reopened_lines),
            left_open,
            // An entity may stand for a record.
            may_hold_record: std::mem::take(&mut self.has_met_record)
                || self.starts_in_record
                || self.expander.is_some(),
        })
    }

    /// Reads at least as much again as is waiting to be scanned, so that long markup is scanned only a few times.
    fn read_more(&mut self) -> Result<bool> {
        let (before, waiting) = (self.text.len(), self.text.len() - self.scanned);
        while self.text.len() - before <= waiting && self.decoder.read_into(&mut self.text)? {}
        let has_read = self.text.len() > before;
        self.normalize_line_ends(before);
        Ok(has_read)
    }

    fn normalize_line_ends(&mut self, start: usize) {
        if !self.after_carriage_return && memchr(b'\r', &self.text.as_bytes()[start..]).is_none() {
            return;
        }
        let fresh = self.text.split_off(start);
        for (index, piece) in fresh.split('\r').enumerate() {
            if index > 0 {
                self.text.push('\n');
            }
            let follows_return = index > 0 || self.after_carriage_return;
            self.text.push_str(piece.strip_prefix('\n').filter(|_| follows_return).unwrap_or(piece));
        }
        self.after_carriage_return = fresh.ends_with('\r');
    }

    fn next_batch(&mut self) -> Result<Batch> {
        if self.number == 0 {
            self.read_prolog()?;
        }
        loop {
            if let Some(cut) = self.find_cut() {
                return self.cut(cut);
            }
            if !self.read_more()? {
                self.finished = true;
                return self.take_batch(0);
            }
        }
    }
}

impl<R: Read> Iterator for Splitter<R> {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        (!self.finished).then(|| self.next_batch().inspect_err(|_| self.finished = true))
    }
}
