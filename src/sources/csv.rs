//! Tables in CSV, as spreadsheets and databases write them.

use csv::{Reader, ReaderBuilder, StringRecord};

use crate::error::{Result, error};
use crate::model::{Atomic, Map};

const SEPARATORS: &[u8] = b",;\t|";
/// How many rows the separator is guessed from.
const SAMPLE: usize = 50;

#[derive(Clone, Copy)]
pub struct Dialect {
    /// Guessed from the first rows if it is not given.
    pub separator: Option<u8>,
    pub quote: u8,
    pub has_header: bool,
}

impl Default for Dialect {
    fn default() -> Self {
        Self { separator: None, quote: b'"', has_header: true }
    }
}

/// A map for each row that is not blank, with untyped values and without the empty cells.
///
/// A column that has no heading of its own is keyed by its position from 1, so that no cell is lost.
pub fn rows(text: &str, dialect: Dialect) -> Result<Vec<Map>> {
    let (declared, text) = split_separator_line(text);
    let separator = dialect.separator.or(declared).unwrap_or_else(|| guess_separator(text, dialect.quote));
    let mut reader = reader(text, separator, dialect.quote);
    let mut record = StringRecord::new();
    let mut read =
        |record: &mut StringRecord| reader.read_record(record).map_err(|cause| error!("FODC0002", "{cause}"));
    let mut headings: Vec<Option<Atomic>> = Vec::new();
    if dialect.has_header && read(&mut record)? {
        for (column, heading) in record.iter().map(str::trim).enumerate() {
            let is_own = !heading.is_empty() && record.iter().take(column).all(|earlier| earlier.trim() != heading);
            headings.push(is_own.then(|| Atomic::string(heading)));
        }
    }
    let key = |column: usize| headings.get(column).cloned().flatten().unwrap_or_else(|| (column + 1).into());
    let mut rows = Vec::new();
    while read(&mut record)? {
        if !record.as_slice().is_empty() {
            let cells = record.iter().enumerate().filter(|(_, cell)| !cell.is_empty());
            rows.push(cells.map(|(column, cell)| (key(column), Atomic::Untyped(cell.into()).into())).collect());
        }
    }
    Ok(rows)
}

fn reader(text: &str, separator: u8, quote: u8) -> Reader<&[u8]> {
    ReaderBuilder::new()
        .delimiter(separator)
        .quote(quote)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// Excel's convention of a first line such as `sep=;`.
fn split_separator_line(text: &str) -> (Option<u8>, &str) {
    match text.as_bytes() {
        [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] => (Some(*separator), &text[5..]),
        _ => (None, text),
    }
}

/// The separator that splits the first row, and gives the most rows of that same width.
fn guess_separator(text: &str, quote: u8) -> u8 {
    let score = |separator: &u8| {
        let records = reader(text, *separator, quote).into_byte_records().take(SAMPLE);
        let widths: Vec<usize> = records.flatten().map(|record| record.len()).collect();
        let first = widths.first().copied().filter(|first| *first > 1)?;
        Some((widths.iter().filter(|width| **width == first).count(), first))
    };
    // Of equal scores the last wins, and that should be the comma.
    SEPARATORS.iter().copied().rev().max_by_key(score).unwrap_or(b',')
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    fn shown(text: &str, dialect: Dialect) -> String {
        let show = |row: &Map| {
            row.iter().map(|(key, cell)| format!("{key}={}", cell.get(0).unwrap().to_text().unwrap())).join(" ")
        };
        rows(text, dialect).unwrap().iter().map(show).join(" / ")
    }

    #[test]
    fn the_separator_is_guessed() {
        for (text, expected) in [
            ("a,b\n1,2\n", "a=1 b=2"),
            ("a;b\r\n1,5;2,5\r\n", "a=1,5 b=2,5"),
            ("a\tb, c\n1\t2\n3\t4", "a=1 b, c=2 / a=3 b, c=4"),
            ("\"a;x\",b\n\"1\n\"\"\",2", "a;x=1\n\" b=2"),
            ("sep=:\na:b\n1,2:3", "a=1,2 b=3"),
            ("a\n1;2", "a=1;2"),
            ("", ""),
        ] {
            assert_eq!(shown(text, Dialect::default()), expected, "{text:?}");
        }
    }

    #[test]
    fn no_cell_is_lost_and_blank_ones_are_absent() {
        assert_eq!(shown("a,,a\n1,2,3,4\n,,\n\n,5", Dialect::default()), "a=1 2=2 3=3 4=4 / 2=5");
        assert_eq!(shown("x,y", Dialect { has_header: false, ..Dialect::default() }), "1=x 2=y");
    }
}
