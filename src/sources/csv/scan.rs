//! Cuts text into rows and cells.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memchr2_iter, memchr3, memrchr2};

use crate::error::{Code, Error, error};

/// Its characters are ASCII.
#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub separator: u8,
    pub quote: u8,
    /// Whether spaces before a cell only lay the text out.
    pub is_spaced: bool,
}

impl Dialect {
    /// The length of the whole rows that a text starts with. More text may follow it.
    pub fn whole_rows(self, text: &[u8]) -> usize {
        // A line feed may follow, and the two are one line end.
        let text = text.strip_suffix(b"\r").unwrap_or(text);
        let (mut at, mut length) = (0, 0);
        loop {
            let quote = memchr(self.quote, &text[at..]).map_or(text.len(), |distance| at + distance);
            length = memrchr2(b'\n', b'\r', &text[at..quote]).map_or(length, |distance| at + distance + 1);
            let Some(after) = text.get(quote + 1..) else { return length };
            let before = text[..quote].iter().rfind(|&&byte| !self.is_padding(byte));
            at = match before.is_none_or(|&byte| self.ends_cell(byte)).then(|| self.closing_quote(after)) {
                Some(Some(closing)) => quote + closing + 2,
                Some(None) => return length,
                None => quote + 1,
            };
        }
    }

    fn is_padding(self, byte: u8) -> bool {
        self.is_spaced && byte == b' '
    }

    fn ends_cell(self, byte: u8) -> bool {
        byte == self.separator || matches!(byte, b'\n' | b'\r')
    }

    /// The first quote that is not doubled.
    fn closing_quote(self, text: &[u8]) -> Option<usize> {
        let mut quotes = memchr_iter(self.quote, text);
        loop {
            let at = quotes.next()?;
            if text.get(at + 1) != Some(&self.quote) {
                return Some(at);
            }
            quotes.next();
        }
    }
}

#[derive(Clone, Default)]
pub struct Record<'t> {
    pub cells: Vec<Cow<'t, str>>,
    pub line: usize,
    pub has_line_end: bool,
}

impl Record<'_> {
    /// How many cells hold more than white space.
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim_start().is_empty()).count()
    }
}

/// With the line on which the quoted cell starts.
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
}

impl<'t> Scanner<'t> {
    pub fn new(text: &'t str, dialect: Dialect, line: usize) -> Self {
        Self { rest: text, line, dialect }
    }

    /// Reads the next row, blank or not, and tells whether there was one.
    pub fn read(&mut self, record: &mut Record<'t>) -> Result<bool, Fault> {
        if self.rest.is_empty() {
            return Ok(false);
        }
        record.cells.clear();
        record.line = self.line;
        loop {
            record.cells.push(self.cell()?);
            let (length, ends_line) = match self.rest.as_bytes() {
                [] => (0, false),
                [b'\r', b'\n', ..] => (2, true),
                [byte, ..] => (1, *byte != self.dialect.separator),
            };
            self.rest = &self.rest[length..];
            if ends_line || length == 0 {
                (record.has_line_end, self.line) = (ends_line, self.line + 1);
                return Ok(true);
            }
        }
    }

    fn cell(&mut self) -> Result<Cow<'t, str>, Fault> {
        let dialect = self.dialect;
        let text = &self.rest[self.rest.bytes().take_while(|&byte| dialect.is_padding(byte)).count()..];
        let end_of_cell = |text: &str| memchr3(dialect.separator, b'\n', b'\r', text.as_bytes()).unwrap_or(text.len());
        if text.as_bytes().first() != Some(&dialect.quote) {
            let cell;
            (cell, self.rest) = text.split_at(end_of_cell(text));
            return Ok(Cow::Borrowed(cell));
        }
        let (quote, inside) = text.split_at(1);
        let (cell, after) =
            inside.split_at(dialect.closing_quote(inside.as_bytes()).ok_or(Fault::Unclosed(self.line))?);
        let (stray, rest) = after[1..].split_at(end_of_cell(&after[1..]));
        if stray.bytes().any(|byte| byte != b' ') {
            return Err(Fault::TextAfterQuote(self.line));
        }
        (self.rest, self.line) = (rest, self.line + count_line_ends(cell));
        Ok(if cell.contains(quote) { Cow::Owned(cell.replace(&quote.repeat(2), quote)) } else { Cow::Borrowed(cell) })
    }
}

/// Of any of the three kinds.
pub fn count_line_ends(text: &str) -> usize {
    let text = text.as_bytes();
    memchr2_iter(b'\n', b'\r', text).filter(|&at| !text[at..].starts_with(b"\r\n")).count()
}
