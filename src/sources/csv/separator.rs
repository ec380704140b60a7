//! Reads the first rows of a file with each usual separator, and takes the reading that makes the best table.

use std::borrow::Cow;
use std::cmp::Reverse;

use itertools::Itertools;

use super::CsvOptions;
use super::scan::{Dialect, Fault, Record, Scanner, count_line_ends};
use crate::error::{Code, Result, error};
use crate::sources::table::{Header, SampleRow};

/// The likelier first.
const SEPARATORS: &[u8] = b"\t,;|";

/// The start of a file, from the first line that may belong to the table.
#[derive(Clone, Copy)]
pub struct Head<'t> {
    pub text: &'t str,
    pub first_line: usize,
    /// Whether the file ends with it.
    pub is_all: bool,
}

/// The first rows, as one separator makes them.
pub struct Reading {
    pub dialect: Dialect,
    pub rows: Vec<SampleRow<'static>>,
    /// Where in the head each of the rows starts.
    pub starts: Vec<usize>,
    pub header: Header,
}

impl Reading {
    pub fn with_separator(head: Head<'_>, separator: u8, options: &CsvOptions) -> Self {
        Self::of(head, head.text, separator, options)
    }

    pub fn likeliest(head: Head<'_>, file: &str, options: &CsvOptions) -> Result<Self> {
        let read =
            |&separator| Self::of(head, &without_foreign_cells(head.text, separator, options), separator, options);
        let readings = SEPARATORS.iter().map(read).max_set_by_key(|reading| reading.header.matches);
        let (splitting, whole): (Vec<_>, Vec<_>) = readings.into_iter().partition(|reading| reading.width() > 1);
        Ok(match most_even(splitting, file)?.or_else(|| single_column(whole)) {
            Some(reading) => reading,
            None => Self::with_separator(head, b',', options),
        })
    }

    /// `text` is that of the head, or a copy of it with parts blanked out.
    fn of(head: Head<'_>, text: &str, separator: u8, options: &CsvOptions) -> Self {
        let dialect = Dialect { separator, quote: options.quote.byte(), is_spaced: false };
        let plain = Self::sample(head, text, dialect, options);
        let is_spaced = plain.rows.get(plain.header.index).is_some_and(|header| {
            options.header.is_present
                && header.cells.len() > 1
                && header.cells[1..].iter().all(|cell| cell.starts_with(' '))
        });
        if is_spaced && separator != b' ' {
            Self::sample(head, text, Dialect { is_spaced, ..dialect }, options)
        } else {
            plain
        }
    }

    fn sample(head: Head<'_>, text: &str, dialect: Dialect, options: &CsvOptions) -> Self {
        let (mut scanner, mut record) = (Scanner::new(text, dialect, None, head.first_line), Record::default());
        let (mut rows, mut starts) = (Vec::new(), Vec::new());
        let (mut start, mut line, mut follows_blank_row) = (0, head.first_line, false);
        while rows.len() < options.header.sample_size() && scanner.read(&mut record) {
            // The head may end within its last row. The first row is wanted even so, to say what is wrong with it.
            if !head.is_all && !record.has_line_end && !rows.is_empty() {
                break;
            }
            if !record.is_blank() {
                let cells = record.cells.iter().map(|cell| Cow::Owned(cell.to_string()));
                let cells = if record.fault.is_some() { Vec::new() } else { cells.collect() };
                rows.push(SampleRow { cells, line, follows_blank_row });
                starts.push(start);
            }
            if matches!(record.fault, Some(Fault::Unclosed(_))) {
                break;
            }
            let end = text.len() - scanner.rest.len();
            line += count_line_ends(&head.text[start..end]);
            (start, follows_blank_row) = (end, record.is_blank());
        }
        Self { dialect, header: Header::find(&rows, &options.header), rows, starts }
    }

    fn width(&self) -> usize {
        self.rows.get(self.header.index).map_or(0, |header| header.cells.len())
    }

    /// How many rows it splits into no more cells than the header has, and how many into just as many.
    fn score(&self) -> (usize, usize) {
        let widths = || self.header.table(&self.rows).iter().map(|row| row.cells.len());
        let count = |least| widths().filter(|width| (least..=self.width()).contains(width)).count();
        (count(2), count(self.width()))
    }
}

fn most_even(readings: Vec<Reading>, file: &str) -> Result<Option<Reading>> {
    // Values often hold commas, so a comma that splits more is no sign.
    let rank = |reading: &Reading| if reading.dialect.separator == b',' { 0 } else { reading.width() };
    let mut ranked = readings.into_iter().sorted_by_key(|reading| Reverse((reading.score(), rank(reading))));
    let (Some(best), second) = (ranked.next(), ranked.next()) else { return Ok(None) };
    let is_rival = |other: &Reading| other.score() == best.score() && other.width() >= best.width();
    match second.filter(|other| is_rival(other) && best.dialect.separator != b'\t' && best.rows.len() > 1) {
        None => Ok(Some(best)),
        Some(rival) => {
            let [one, other] = [&best, &rival].map(|reading| char::from(reading.dialect.separator));
            let line = best.rows[best.header.index].line;
            Err(error!(
                Code::FODC0002,
                "{file}:{line}: the separator is ambiguous: both {one:?} and {other:?} split the rows evenly"
            )
            .with_help(format!("say which, as in map {{ 'separator': '{one}' }}")))
        }
    }
}

/// If the script confirms a header of one cell, what looks like a separator in the rows is part of their values.
fn single_column(readings: Vec<Reading>) -> Option<Reading> {
    let is_whole = |row: &SampleRow<'_>| !row.cells.is_empty() && row.headings().skip(1).all(str::is_empty);
    let confirmed = readings.into_iter().filter(|reading| reading.header.matches > 0);
    let fitting = confirmed.filter(|reading| reading.rows[reading.header.index..].iter().all(is_whole));
    fitting.min_by_key(|reading| reading.dialect.separator != b',')
}

/// Blanks out the separators and line ends within the cells that are quoted after another separator.
///
/// This separator would take those quotes for plain characters, and might find a table of its own between them.
fn without_foreign_cells<'t>(text: &'t str, separator: u8, options: &CsvOptions) -> Cow<'t, str> {
    let dialect = Dialect { separator, quote: options.quote.byte(), is_spaced: false };
    let is_edge =
        |byte: Option<u8>| byte.is_none_or(|byte| SEPARATORS.contains(&byte) || matches!(byte, b'\n' | b'\r'));
    let (mut blanked, mut at) = (Cow::Borrowed(text), 0);
    while let Some(distance) = memchr::memchr(dialect.quote, &text.as_bytes()[at..]) {
        let before = text[..at + distance].bytes().rfind(|&byte| byte != b' ');
        at += distance + 1;
        if !is_edge(before) {
            continue;
        }
        let Some(length) = dialect.closing_quote(&text[at..]) else { break };
        let inside = at..at + length;
        if !is_edge(text[inside.end + 1..].bytes().find(|&byte| byte != b' ')) {
            continue;
        }
        let cuts = [char::from(separator), '\n', '\r'];
        if before.is_some_and(|byte| !dialect.ends_cell(byte)) && text[inside.clone()].contains(cuts) {
            blanked.to_mut().replace_range(inside.clone(), &text[inside.clone()].replace(cuts, " "));
        }
        at = inside.end + 1;
    }
    blanked
}
