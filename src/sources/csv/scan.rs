//! Cuts text into rows and cells.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memchr2, memrchr2};

use super::layout::after_line;
use crate::error::{Code, Error, error};
use crate::model::ByteSet;

/// Its characters are ASCII.
#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub separator: u8,
    pub quote: u8,
    /// Whether spaces before a cell only lay the text out.
    pub is_spaced: bool,
}

impl Dialect {
    /// The length of the whole rows that a text starts with, in a table of so many columns. More text may follow it.
    pub fn whole_rows(self, text: &str, width: usize) -> usize {
        // A line feed may follow, and the two are one line end.
        let text = text.strip_suffix('\r').unwrap_or(text);
        let (bytes, mut at, mut length) = (text.as_bytes(), 0, 0);
        loop {
            let quote = memchr(self.quote, &bytes[at..]).map_or(bytes.len(), |distance| at + distance);
            length = memrchr2(b'\n', b'\r', &bytes[at..quote]).map_or(length, |distance| at + distance + 1);
            let Some(after) = text.get(quote + 1..) else { return length };
            at = quote + 1;
            if bytes[..quote].iter().rfind(|&&byte| !self.is_padding(byte)).is_none_or(|&byte| self.ends_cell(byte)) {
                let Some(closing) = self.closing_quote(after) else { return length };
                at += closing + 1;
                if bytes[at..]
                    .iter()
                    .find(|&&byte| byte != b' ' || self.ends_cell(byte))
                    .is_some_and(|&byte| !self.ends_cell(byte))
                {
                    return length + Scanner::new(&text[length..], self, Some(width), 1).whole_rows();
                }
            }
        }
    }

    /// How many cells a line has if quotes mean nothing.
    pub fn cells_in_line(self, line: &str) -> usize {
        1 + memchr_iter(self.separator, line.as_bytes()).count()
    }

    fn is_padding(self, byte: u8) -> bool {
        self.is_spaced && byte == b' '
    }

    pub fn ends_cell(self, byte: u8) -> bool {
        byte == self.separator || matches!(byte, b'\n' | b'\r')
    }

    #[inline(always)]
    fn end_of_cell(self, text: &str) -> usize {
        ByteSet::of([self.separator, b'\n', b'\r']).find(text.as_bytes()).unwrap_or(text.len())
    }

    /// The first quote that is not doubled.
    pub fn closing_quote(self, text: &str) -> Option<usize> {
        let (bytes, mut at) = (text.as_bytes(), 0);
        loop {
            at += ByteSet::of([self.quote]).find(&bytes[at..])?;
            if bytes.get(at + 1) != Some(&self.quote) {
                return Some(at);
            }
            at += 2;
        }
    }
}

#[derive(Default)]
pub struct Record<'t> {
    pub cells: Vec<Cow<'t, str>>,
    /// As it is written, without its line end.
    pub text: &'t str,
    pub line: usize,
    pub has_line_end: bool,
    pub fault: Option<Fault>,
}

impl Record<'_> {
    pub fn is_blank(&self) -> bool {
        self.fault.is_none() && self.cells.iter().all(|cell| cell.trim_start().is_empty())
    }
}

/// With the line on which the quoted cell starts.
#[derive(Clone, Copy)]
pub enum Fault {
    Unclosed(usize),
    TextAfterQuote(usize),
}

impl Fault {
    pub fn into_error(self, file: &str) -> Error {
        let (line, cause) = match self {
            Self::Unclosed(line) => (line, "a quote is opened here and never closed"),
            Self::TextAfterQuote(line) => (line, "the quoted cell that starts here goes on after its closing quote"),
        };
        error!(Code::FODC0002, "{file}:{line}: {cause}")
            .with_help("a quote within a quoted cell is doubled; if quotes mean nothing, give map { 'quote': '' }")
    }
}

pub struct Scanner<'t> {
    pub rest: &'t str,
    pub line: usize,
    dialect: Dialect,
    /// How many columns the table has, if that is known. It tells where the rows go on after a stray quote.
    width: Option<usize>,
    /// How much of the text has not been looked at to find the end of a malformed row.
    unseen: usize,
}

impl<'t> Scanner<'t> {
    pub fn new(text: &'t str, dialect: Dialect, width: Option<usize>, line: usize) -> Self {
        Self { rest: text, line, dialect, width, unseen: text.len() }
    }

    /// Reads the next row, even if it is blank or malformed, and tells whether there was one.
    pub fn read(&mut self, record: &mut Record<'t>) -> bool {
        let row = self.rest;
        if row.is_empty() {
            return false;
        }
        record.cells.clear();
        record.line = self.line;
        record.fault =
            self.cells(&mut record.cells).map_err(|(fault, cell)| self.pass_malformed_row(fault, cell)).err();
        record.text = &row[..row.len() - self.rest.len()];
        if record.fault.is_some() {
            self.line = record.line + count_line_ends(record.text);
        }
        record.has_line_end = !self.rest.is_empty();
        self.rest = self.rest.strip_prefix("\r\n").or_else(|| self.rest.get(1..)).unwrap_or_default();
        self.line += 1;
        true
    }

    /// The length up to the last row after which the text can be cut, without changing how any row is read.
    #[cold]
    fn whole_rows(mut self) -> usize {
        let (whole, mut length, mut record) = (self.rest.len(), 0, Record::default());
        while self.read(&mut record) {
            if record.has_line_end && self.rest.len() < self.unseen {
                length = whole - self.rest.len();
            }
        }
        length
    }

    /// Reads up to the end of the line. A fault comes with the text from the start of its cell on.
    #[inline]
    fn cells(&mut self, cells: &mut Vec<Cow<'t, str>>) -> Result<(), (Fault, &'t str)> {
        loop {
            let start = self.rest;
            cells.push(self.cell().map_err(|fault| (fault, start))?);
            if self.rest.as_bytes().first() != Some(&self.dialect.separator) {
                return Ok(());
            }
            self.rest = &self.rest[1..];
        }
    }

    /// Goes past a cell, malformed or not.
    #[inline(always)]
    fn cell(&mut self) -> Result<Cow<'t, str>, Fault> {
        let dialect = self.dialect;
        let text = if dialect.is_spaced { self.rest.trim_start_matches(' ') } else { self.rest };
        if text.as_bytes().first() == Some(&dialect.quote) {
            return self.quoted_cell(text);
        }
        let cell;
        (cell, self.rest) = text.split_at(dialect.end_of_cell(text));
        Ok(Cow::Borrowed(cell))
    }

    #[inline(never)]
    fn quoted_cell(&mut self, text: &'t str) -> Result<Cow<'t, str>, Fault> {
        let dialect = self.dialect;
        let (quote, inside) = text.split_at(1);
        self.rest = "";
        let (cell, after) = inside.split_at(dialect.closing_quote(inside).ok_or(Fault::Unclosed(self.line))?);
        let stray;
        (stray, self.rest) = after[1..].split_at(dialect.end_of_cell(&after[1..]));
        if stray.bytes().any(|byte| byte != b' ') {
            return Err(Fault::TextAfterQuote(self.line));
        }
        if ByteSet::of([dialect.quote, b'\n', b'\r']).find(cell.as_bytes()).is_none() {
            return Ok(Cow::Borrowed(cell));
        }
        self.line += count_line_ends(cell);
        Ok(if cell.contains(quote) { Cow::Owned(cell.replace(&quote.repeat(2), quote)) } else { Cow::Borrowed(cell) })
    }

    /// Goes on from the end of a malformed cell to the end of its row.
    ///
    /// If the next line looks like a row, the cell's quote is a stray one, and spoils only its own line. Otherwise the
    /// quote opened a text of several lines, and none of those may be taken for a row.
    #[cold]
    fn pass_malformed_row(&mut self, fault: Fault, cell: &'t str) -> Fault {
        let after_cell = self.rest;
        let is_rest_sound = self.cells(&mut Vec::new()).is_ok();
        self.unseen = self.unseen.min(self.rest.len());
        if !is_rest_sound {
            self.rest = at_line_end(after_cell);
        }
        let own_line_end = at_line_end(cell);
        let spans_lines = own_line_end.len() > after_cell.len();
        let mut later_lines = after_line(cell).unwrap_or_default().split(['\n', '\r']);
        if spans_lines && later_lines.find(|line| !line.is_empty()).is_some_and(|line| self.looks_like_a_row(line)) {
            self.rest = own_line_end;
        }
        fault
    }

    fn looks_like_a_row(&self, line: &str) -> bool {
        let mut cells = Vec::new();
        let is_sound = Scanner::new(line, self.dialect, None, 0).cells(&mut cells).is_ok();
        self.width == Some(if is_sound { cells.len() } else { self.dialect.cells_in_line(line) })
    }
}

/// The text from its first line end on.
fn at_line_end(text: &str) -> &str {
    &text[memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len())..]
}

/// Of any of the three kinds.
pub fn count_line_ends(text: &str) -> usize {
    let text = text.as_bytes();
    let lone_returns = memchr_iter(b'\r', text).filter(|&at| !text[at..].starts_with(b"\r\n"));
    memchr_iter(b'\n', text).count() + lone_returns.count()
}
