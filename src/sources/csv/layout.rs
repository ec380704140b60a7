//! Finds a table's separator and header from its first rows.

use std::cmp::Reverse;
use std::sync::Arc;

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::scan::{Dialect, Record, Scanner};
use crate::error::{Code, Result, error};
use crate::model::item::quoted;
use crate::model::{Atomic, Text};
use crate::run::Warnings;

/// The likelier first.
const SEPARATORS: &[u8] = b"\t,;|";
/// How many rows are looked at.
const SAMPLE: usize = 50;
/// No UTF-8 holds this byte.
const NO_QUOTE: u8 = 0xFF;

/// What the script says of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CsvOptions {
    pub separator: Option<u8>,
    pub quote: Option<u8>,
    pub has_header: bool,
    /// How many lines come before the header.
    pub skip: Option<usize>,
}

pub struct Layout {
    pub(super) file: Text,
    pub(super) dialect: Dialect,
    pub(super) has_header: bool,
    /// A column that has no heading of its own is keyed by its position from 1, so that no cell is lost.
    pub(super) keys: Arc<[Atomic]>,
}

impl Layout {
    /// Gives the length of what comes before the rows too. More text may follow `head`, unless it `is_all`.
    pub fn detect(
        head: &str,
        is_all: bool,
        file: &Text,
        csv_options: CsvOptions,
        warnings: &Warnings,
    ) -> Result<(Self, usize)> {
        let (declared, text) = split_separator_line(head);
        let text = (0..csv_options.skip.unwrap_or(0)).try_fold(text, |text, _| after_line(text)).unwrap_or_default();
        let line = 1 + super::count_line_ends(&head[..head.len() - text.len()]);
        let given = csv_options.separator.or(declared);
        let try_out = |&separator: &u8| Reading::new(text, is_all, line, separator, csv_options);
        let reading = match given {
            Some(separator) => try_out(&separator),
            None => likeliest(SEPARATORS.iter().map(try_out), file)?.unwrap_or_else(|| try_out(&b',')),
        };
        let mut layout =
            Self { file: file.clone(), dialect: reading.dialect, has_header: csv_options.has_header, keys: [].into() };
        if !csv_options.has_header {
            return Ok((layout, head.len() - text.len()));
        }
        let (mut scanner, mut header) = (Scanner::new(text, reading.dialect, line), Record::default());
        let header_line = reading.rows.get(reading.header).map_or(line, |header| header.line);
        while scanner.read(&mut header).map_err(|fault| fault.into_error(file))?
            && (header.line < header_line || header.filled() == 0)
        {}
        if !is_all && (header.filled() == 0 || !header.has_line_end) {
            return Err(error!(
                Code::FODC0002,
                "{file}:{}: no header ends in the first {} bytes",
                header.line,
                head.len()
            ));
        }
        if is_all && header.filled() == 0 {
            warnings.add(format!("{file} is empty: it has not even a header"));
        }
        reading.doubt().into_iter().for_each(|doubt| warnings.add(format!("{file}:{doubt}")));
        layout.keys = keys(&header);
        Ok((layout, head.len() - scanner.rest.len()))
    }

    pub fn whole_rows(&self, text: &str) -> usize {
        self.dialect.whole_rows(text.as_bytes())
    }
}

fn keys<'r>(header: &'r Record<'_>) -> Arc<[Atomic]> {
    let mut seen = FxHashSet::default();
    let headings = header.cells.iter().map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}'));
    let key = |(position, heading): (usize, &'r str)| match !heading.is_empty() && seen.insert(heading) {
        true => Atomic::string(heading),
        false => position.into(),
    };
    (1..).zip(headings).map(key).collect()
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

fn after_line(text: &str) -> Option<&str> {
    let end = &text[text.find(['\n', '\r'])?..];
    Some(end.strip_prefix("\r\n").unwrap_or(&end[1..]))
}

/// The first rows, as one separator makes them.
struct Reading<'t> {
    dialect: Dialect,
    /// Those that are not blank.
    rows: Vec<Record<'t>>,
    header: usize,
}

impl<'t> Reading<'t> {
    fn new(text: &'t str, is_all: bool, line: usize, separator: u8, csv_options: CsvOptions) -> Self {
        let read = |is_spaced| {
            let dialect = Dialect { separator, quote: csv_options.quote.unwrap_or(NO_QUOTE), is_spaced };
            let (mut scanner, mut record, mut rows) =
                (Scanner::new(text, dialect, line), Record::default(), Vec::new());
            while rows.len() < SAMPLE && matches!(scanner.read(&mut record), Ok(true)) {
                rows.extend((record.filled() > 0 && (is_all || record.has_line_end)).then(|| record.clone()));
            }
            let may_have_title = csv_options.has_header && csv_options.skip.is_none();
            Self { dialect, header: may_have_title.then(|| header_under_title(&rows)).flatten().unwrap_or(0), rows }
        };
        let plain = read(false);
        let is_spaced = plain.rows.get(plain.header).is_some_and(|header| {
            csv_options.has_header
                && header.cells.len() > 1
                && header.cells[1..].iter().all(|cell| cell.starts_with(' '))
        });
        if is_spaced && separator != b' ' { read(true) } else { plain }
    }

    fn width(&self) -> usize {
        self.rows.get(self.header).map_or(0, |header| header.cells.len())
    }

    /// How many rows it splits into no more cells than the header has, and how many into just as many.
    fn score(&self) -> (usize, usize) {
        let widths = || self.rows[self.header..].iter().map(|row| row.cells.len());
        let count = |least| widths().filter(|width| (least..=self.width()).contains(width)).count();
        (count(2), count(self.width()))
    }

    /// A title right above two columns looks the same as one column whose values hold the separator.
    fn doubt(&self) -> Option<String> {
        let [title, header, ..] = &self.rows[..] else { return None };
        let is_doubtful = self.header == 1 && title.cells.len() == 1 && self.width() == 2;
        (is_doubtful && header.line == title.line + 1 && self.dialect.separator == b',').then(|| {
            let (line, title) = (title.line, quoted(&title.cells[0]));
            format!(
                "{line}: {title} is taken for a title, and the next line for the header; the option `skip` settles it"
            )
        })
    }
}

/// Nothing if no separator splits the header.
fn likeliest<'t>(readings: impl Iterator<Item = Reading<'t>>, file: &str) -> Result<Option<Reading<'t>>> {
    let splitting = readings.filter(|reading| reading.width() > 1);
    // Values often hold commas, so a comma that splits more is no sign.
    let rank = |reading: &Reading| if reading.dialect.separator == b',' { 0 } else { reading.width() };
    let mut ranked = splitting.sorted_by_key(|reading| Reverse((reading.score(), rank(reading))));
    let (Some(best), second) = (ranked.next(), ranked.next()) else { return Ok(None) };
    let is_rival = |other: &Reading| other.score() == best.score() && other.width() >= best.width();
    match second.filter(|other| is_rival(other) && best.dialect.separator != b'\t' && best.rows.len() > 1) {
        None => Ok(Some(best)),
        Some(rival) => {
            let [one, other] = [&best, &rival].map(|reading| char::from(reading.dialect.separator));
            let line = best.rows[best.header].line;
            Err(error!(
                Code::FODC0002,
                "{file}:{line}: the separator is ambiguous: both {one:?} and {other:?} split the rows evenly"
            )
            .with_help(format!("say which, as in map {{ 'separator': '{one}' }}")))
        }
    }
}

/// The place of the header, if the rows before it are a title and notes.
fn header_under_title(rows: &[Record<'_>]) -> Option<usize> {
    let widest = rows.iter().map(Record::filled).max()?;
    let is_number = |cell: &str| cell.trim().parse::<f64>().is_ok_and(f64::is_finite);
    let is_header = |index: usize| {
        let (above, header, below) = (&rows[..index], &rows[index], &rows[index + 1..]);
        let gap = rows[..=index].windows(2).rposition(|pair| pair[1].line > pair[0].line + 1);
        let is_set_apart =
            |place: usize, row: &Record<'_>| gap.is_some_and(|gap| place <= gap) || row.cells[0].starts_with('#');
        let is_note = |(place, row): (usize, &Record<'_>)| match row.filled() {
            1 if !row.cells[0].trim().is_empty() => true,
            filled => filled < header.filled() && is_set_apart(place, row),
        };
        let fitting = below.iter().filter(|row| (2..=header.cells.len()).contains(&row.cells.len())).count();
        header.filled() > 1.max(widest / 2)
            && above.iter().enumerate().all(is_note)
            && 2 * fitting >= below.len()
            // Or else a column of values would be notes above the first one that holds the separator.
            && (index <= below.len() || gap.is_some() || above[0].cells.len() > 1)
            // Years may head columns, but not the first.
            && (index == 0 || !is_number(&header.cells[0]))
            && (index > 0 || below.iter().all(|row| row.cells.len() <= header.cells.len()))
    };
    // A spreadsheet pads notes with empty cells, so of several candidates a full one is the likeliest.
    let candidates = || (0..rows.len()).filter(|&index| is_header(index));
    let is_padded = |index: usize| rows[index].cells.last().is_some_and(|cell| cell.is_empty());
    candidates().find(|&index| !is_padded(index)).or_else(|| candidates().next())
}
