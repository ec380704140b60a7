//! Settles a file's dialect and columns from its first rows.

use super::CsvOptions;
use super::scan::{Dialect, Record, Scanner, count_line_ends};
use super::separator::{Head, Reading};
use crate::error::{Code, Result, bail};
use crate::model::{RowSource, Text};
use crate::run::Warnings;
use crate::sources::table::{self, SampleRow};

pub struct Layout {
    pub(super) source: RowSource,
    pub(super) dialect: Dialect,
    /// How many cells the header has, or without a header the first row.
    pub(super) width: usize,
    /// Whether most rows have more cells than the header, as where each ends in a separator.
    pub(super) has_padded_rows: bool,
    pub(super) options: CsvOptions,
}

impl Layout {
    /// Gives the length of what comes before the rows too. More text may follow `start`, unless it `is_all`.
    pub fn detect(
        start: &str,
        is_all: bool,
        file: &Text,
        options: &CsvOptions,
        warnings: &Warnings,
    ) -> Result<(Self, usize)> {
        warn_of_markup(start, file, warnings);
        let (declared, text) = split_separator_line(start);
        let text = (0..options.header.skip.unwrap_or(0)).try_fold(text, |text, _| after_line(text)).unwrap_or_default();
        let head = Head { text, first_line: 1 + count_line_ends(&start[..start.len() - text.len()]), is_all };
        let reading = match options.separator.or(declared) {
            Some(separator) => Reading::with_separator(head, separator, options),
            None => Reading::likeliest(head, file, options)?,
        };
        let (header, rest) = match options.header.is_present {
            true => read_header(head, &reading, file)?,
            false => (SampleRow::default(), text),
        };
        let table = reading.header.table(&reading.rows);
        table::warn_of_header(table, &options.header, file, warnings);
        warnings.extend(reading.header.doubt(&reading.rows, file, head.first_line));
        let layout = Self {
            source: RowSource::new(file.clone(), table::keys_of(&header)),
            dialect: reading.dialect,
            width: reading.rows.get(reading.header.index).map_or(0, |row| row.cells.len()),
            has_padded_rows: 2 * table.iter().filter(|row| row.cells.len() > header.cells.len()).count() >= table.len(),
            options: options.clone(),
        };
        Ok((layout, start.len() - rest.len()))
    }

    /// The length of the whole rows that a text starts with. More text may follow it.
    pub fn whole_rows(&self, text: &str) -> usize {
        self.dialect.whole_rows(text, self.width)
    }
}

/// The header, which has no cells if the file is empty, and the text after it.
fn read_header<'t>(head: Head<'t>, reading: &Reading, file: &str) -> Result<(SampleRow<'t>, &'t str)> {
    let index = reading.header.index;
    let (start, line) = match reading.rows.get(index) {
        Some(row) => (reading.starts[index], row.line),
        None => (head.text.len(), head.first_line),
    };
    let (mut scanner, mut header) = (Scanner::new(&head.text[start..], reading.dialect, None, line), Record::default());
    scanner.read(&mut header);
    if let Some(fault) = header.fault {
        return Err(fault.into_error(file));
    }
    if !head.is_all && !header.has_line_end {
        bail!(Code::FODC0002, "{file}:{line}: no header ends in the first {} bytes", head.text.len());
    }
    Ok((SampleRow { cells: header.cells, ..SampleRow::default() }, scanner.rest))
}

/// A server's error page, or an export in another format, would pass for a table of one column.
fn warn_of_markup(text: &str, file: &str, warnings: &Warnings) {
    let starts = |word: &str| text.trim_start().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    let (kind, reader) = if ["<!doctype html", "<html", "<table"].into_iter().any(starts) {
        ("HTML", "xsparql:html-doc")
    } else if starts("<?xml") {
        ("XML", "doc")
    } else {
        return;
    };
    warnings.add(format!("{file} is read as CSV, but looks like {kind}, which `{reader}` reads"));
}

/// Excel's convention of a first line such as `sep=;`.
fn split_separator_line(text: &str) -> (Option<u8>, &str) {
    let is_keyword = |word: &[u8]| word.eq_ignore_ascii_case(b"sep=");
    match text.strip_prefix('"').unwrap_or(text).as_bytes().split_at_checked(4) {
        Some((word, [separator @ (b'\t' | b' '..=b'~'), b'\r' | b'\n' | b'"', ..])) if is_keyword(word) => {
            (Some(*separator), after_line(text).unwrap_or_default())
        }
        _ => (None, text),
    }
}

pub(super) fn after_line(text: &str) -> Option<&str> {
    let end = &text[text.find(['\n', '\r'])?..];
    Some(end.strip_prefix("\r\n").unwrap_or(&end[1..]))
}
