//! Finds the header among a table's first rows, under any title and notes.
//!
//! The columns that the script asks for count most. Without them, the shapes of the rows give a guess, and a guess
//! that passes over anything is reported.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::sync::Arc;

use crate::model::Text;
use crate::model::item::quoted;
use crate::model::map::differ_only_in_case;

/// How many rows are looked at for their shapes.
const ROWS_FOR_SHAPES: usize = 50;
/// How many are searched for the columns that the script asks for.
const ROWS_FOR_COLUMNS: usize = 500;
/// How far down a row may be taken for the header on no more evidence than a single requested column.
const ROWS_FOR_ONE_COLUMN: usize = 4;

/// What the script says of a table's header.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HeaderOptions {
    pub is_present: bool,
    /// How many lines come before the table.
    pub skip: Option<usize>,
    pub requested_columns: Arc<[Text]>,
}

impl Default for HeaderOptions {
    fn default() -> Self {
        Self { is_present: true, skip: None, requested_columns: Arc::default() }
    }
}

impl HeaderOptions {
    /// How many rows [`Header::find`] wants to see.
    pub fn sample_size(&self) -> usize {
        if self.requested_columns.is_empty() { ROWS_FOR_SHAPES } else { ROWS_FOR_COLUMNS }
    }
}

/// One of the first rows that are not blank.
#[derive(Clone, Default)]
pub struct SampleRow<'t> {
    /// None if the row cannot be cut into cells.
    pub cells: Vec<Cow<'t, str>>,
    pub line: usize,
    pub follows_blank_row: bool,
}

impl SampleRow<'_> {
    pub fn headings(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}'))
    }

    /// How many cells hold more than white space.
    fn filled(&self) -> usize {
        self.headings().filter(|cell| !cell.is_empty()).count()
    }

    fn first_filled(&self) -> Option<(usize, &str)> {
        self.headings().enumerate().find(|(_, cell)| !cell.is_empty())
    }

    pub fn matches(&self, columns: &[Text]) -> usize {
        let is_heading =
            |column: &&Text| self.headings().any(|cell| !cell.is_empty() && differ_only_in_case(cell, column));
        columns.iter().filter(is_heading).count()
    }
}

#[derive(Clone, Copy)]
pub struct Header {
    /// Its place among the rows of the sample.
    pub index: usize,
    /// How many of the requested columns it has.
    pub matches: usize,
    /// Whether there is no doubt that the rows above it are no data.
    is_confirmed: bool,
}

impl Header {
    pub fn find(rows: &[SampleRow<'_>], options: &HeaderOptions) -> Self {
        let columns = if options.is_present { &options.requested_columns[..] } else { &[] };
        let matches: Vec<_> = rows.iter().map(|row| row.matches(columns)).collect();
        if !options.is_present || options.skip.is_some() {
            return Self { index: 0, matches: matches.first().copied().unwrap_or(0), is_confirmed: true };
        }
        let guess = header_under_title(&rows[..rows.len().min(ROWS_FOR_SHAPES)]).unwrap_or(0);
        // One cell that reads like a requested column may be a value, unless the shapes of the rows speak for it too.
        let is_evident = |index: usize| index == guess || matches[index] > 1 || are_notes_above(rows, index);
        // The values of a row may read like requested columns. One that is shaped like the guess, with no gap between
        // the two, is the header only if the guess has none of them.
        let is_like_data = |index: usize| {
            index > guess
                && rows[index].filled() <= rows[guess].filled()
                && !rows[guess + 1..=index].iter().any(|row| row.follows_blank_row)
                && matches[guess] > 0
        };
        let is_candidate = |&index: &usize| {
            matches[index] > 0
                && !is_like_data(index)
                && (is_evident(index) || (index < ROWS_FOR_ONE_COLUMN && columns.len() == 1))
        };
        let best =
            (0..rows.len()).filter(is_candidate).max_by_key(|&index| (matches[index], index == guess, Reverse(index)));
        let Some(index) = best else { return Self { index: guess, matches: 0, is_confirmed: guess == 0 } };
        let is_rival = |above: usize| rows[above].filled() > 1 && 2 * matches[above] >= matches[index];
        Self { index, matches: matches[index], is_confirmed: is_evident(index) && !(0..index).any(is_rival) }
    }

    /// The rows from the header on, as far as their shapes count.
    pub fn table<'r, 't>(self, rows: &'r [SampleRow<'t>]) -> &'r [SampleRow<'t>] {
        &rows[self.index..rows.len().min(ROWS_FOR_SHAPES.max(self.index + ROWS_FOR_SHAPES / 2))]
    }

    /// The warning, if rows are passed over on a guess. The option `skip` counts from `first_line`.
    pub fn doubt(self, rows: &[SampleRow<'_>], file: &str, first_line: usize) -> Option<String> {
        if self.is_confirmed {
            return None;
        }
        let (above, header) = (&rows[..self.index], rows.get(self.index)?.line);
        let (first, last) = (above.first()?, above.last()?);
        let start = quoted(first.first_filled().unwrap_or_default().1);
        let passed = match above.len() {
            1 => format!("{start} is taken for a title"),
            _ => format!("lines {} to {}, from {start} on, are taken for a title and notes", first.line, last.line),
        };
        Some(format!(
            "{file}:{}: {passed}, and line {header} for the header; \
             the option `skip` settles it: {} if that is right, and 0 to read from the top",
            first.line,
            header - first_line
        ))
    }
}

/// Whether each row above is shorter than this one, or has one cell and is set apart from it.
fn are_notes_above(rows: &[SampleRow<'_>], index: usize) -> bool {
    let (filled, is_set_apart) = (rows[index].filled(), rows[index].follows_blank_row);
    rows[..index].iter().all(|row| row.filled() < filled || (is_set_apart && row.filled() == 1))
}

/// The place of the header by the shapes of the rows alone, if the rows before it are a title and notes.
fn header_under_title(rows: &[SampleRow<'_>]) -> Option<usize> {
    let widest = rows.iter().map(SampleRow::filled).max()?;
    // A table need not start in the first column.
    let margin = rows.iter().filter_map(SampleRow::first_filled).map(|(column, _)| column).min()?;
    let is_number = |cell: &str| cell.parse::<f64>().is_ok_and(f64::is_finite);
    let is_header = |index: usize| {
        let (above, header, below) = (&rows[..index], &rows[index], &rows[index + 1..]);
        let gap = rows[1..=index].iter().rposition(|row| row.follows_blank_row);
        let is_note = |(place, row): (usize, &SampleRow<'_>)| match row.first_filled() {
            None => false,
            Some((column, _)) if column == margin && row.filled() == 1 => true,
            Some((_, start)) => {
                row.filled() < header.filled() && (gap.is_some_and(|gap| place <= gap) || start.starts_with('#'))
            }
        };
        let fitting = below.iter().filter(|row| (2..=header.cells.len()).contains(&row.cells.len())).count();
        header.filled() > 1.max(widest / 2)
            && above.iter().enumerate().all(is_note)
            && 2 * fitting >= below.len()
            // Or else a column of values would be notes above the first one that holds the separator.
            && (index <= below.len() || gap.is_some() || above[0].cells.len() > 1)
            // Years may head columns, but not the first.
            && (index == 0 || !header.headings().nth(margin).is_some_and(is_number))
            && (index > 0 || below.iter().all(|row| row.cells.len() <= header.cells.len()))
    };
    // A spreadsheet pads notes with empty cells, so of several candidates a full one is the likeliest.
    let candidates = || (0..rows.len()).filter(|&index| is_header(index));
    let is_padded = |index: usize| rows[index].cells.last().is_some_and(|cell| cell.is_empty());
    candidates().find(|&index| !is_padded(index)).or_else(|| candidates().next())
}
