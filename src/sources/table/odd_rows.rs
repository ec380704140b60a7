//! Rows under the header that may be no data. They are kept, since they may be, and the user is told.

use itertools::Itertools;

use super::{HeaderOptions, SampleRow};
use crate::model::item::quoted;
use crate::model::{Item, Map, Sequence};
use crate::run::Warnings;

const TOTALS: [&str; 9] = ["total", "totals", "grand total", "sum", "all", "summe", "gesamt", "totale", "totaal"];
const NOTES: [&str; 5] = ["source", "sources", "note", "notes", "quelle"];
/// Words that stand for a missing number.
const GAPS: [&str; 6] = ["na", "n/a", "nan", "null", "none", "\\n"];
/// Totals may have a few footnotes under them.
const LAST_ROWS: usize = 4;

/// Tells if a table ends with the sums of its rows, or with footnotes.
pub fn warn_of_last_rows(rows: &Sequence, warnings: &Warnings) {
    let from_the_end = (0..rows.len()).rev().take(LAST_ROWS).filter_map(|index| rows.get(index));
    warnings.extend(from_the_end.map_while(|row| if let Item::Map(row) = &row { footer_warning(row) } else { None }));
}

fn footer_warning(row: &Map) -> Option<String> {
    let (source, line) = row.row()?;
    let cells = row.iter().filter_map(|(_, cell)| cell.as_single()?.to_text().ok()).collect_vec();
    let (label, others) = cells.split_first()?;
    let (word, is_short) = (label.trim().to_lowercase(), cells.len() < source.keys().len());
    let has_only_numbers = !others.is_empty() && others.iter().all(|cell| is_number(cell));
    let is_total = TOTALS.contains(&word.trim_end_matches(':')) && (has_only_numbers || (is_short && word != "all"));
    let is_count =
        word.strip_prefix('(').and_then(|rest| rest.split_once(" row")).is_some_and(|(count, _)| is_number(count));
    let is_note = word.split_once(':').is_some_and(|(start, _)| NOTES.contains(&start))
        || (others.is_empty() && (is_count || (source.keys().len() > 2 && (word.contains(' ') || word == "```"))));
    let (file, label) = (&source.file, quoted(label));
    (is_total || is_note).then(|| format!("{file}:{line}: a row at the end starts with {label}, and is read as data"))
}

fn is_number(cell: &str) -> bool {
    cell.trim().replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite)
}

/// Tells what is odd about the start of a table, from its header on.
pub fn warn_of_header(table: &[SampleRow<'_>], options: &HeaderOptions, file: &str, warnings: &Warnings) {
    let columns = &options.requested_columns;
    let Some((header, rows)) = table.split_first().filter(|_| options.is_present) else {
        return warnings.extend(options.is_present.then(|| match options.skip {
            Some(lines @ 1..) => {
                format!("{file} has no header after the {lines} lines that the option `skip` passes over")
            }
            _ => format!("{file} is empty: it has not even a header"),
        }));
    };
    let matches = header.matches(columns);
    if rows.is_empty() && matches == 0 && !columns.is_empty() {
        let start = quoted(header.headings().next().unwrap_or_default());
        warnings.add(format!("{file} has no column {} and no rows; its one line starts {start}", quoted(&columns[0])));
    }
    for column in columns.iter().filter(|column| header.headings().filter(|heading| heading == column).count() > 1) {
        warnings.add(format!(
            "{file} has several columns {}; the name gives the first, and a position any",
            quoted(column)
        ));
    }
    let is_like_header =
        |row: &&SampleRow<'_>| row.matches(columns) >= matches.max(if row.follows_blank_row { 1 } else { 2 });
    if let Some(SampleRow { line, .. }) = rows.iter().find(is_like_header) {
        warnings.add(format!("{file}:{line}: the row looks like another header, and is read as data"));
    }
    warn_of_units(table, file, warnings);
}

/// Tells if the row right under the header has nothing but words above columns of numbers, as a row of units has.
fn warn_of_units(table: &[SampleRow<'_>], file: &str, warnings: &Warnings) {
    let [_header, first, below @ ..] = table else { return };
    let holds_numbers = |column: usize| {
        let cells = || below.iter().filter_map(|row| row.headings().nth(column)).filter(|cell| !cell.is_empty());
        cells().count() > 1 && cells().all(is_number)
    };
    let is_unit = |&(column, cell): &(usize, &str)| {
        !is_number(cell) && !GAPS.contains(&cell.to_lowercase().as_str()) && holds_numbers(column)
    };
    let is_bracketed = |(_, cell): &(usize, &str)| {
        cell.bytes().all(|byte| byte == b'-') || (cell.starts_with(['(', '[']) && cell.ends_with([')', ']']))
    };
    let filled = || first.headings().enumerate().filter(|(_, cell)| !cell.is_empty());
    if let Some((_, unit)) = filled().find(is_unit)
        && filled().all(|cell| is_bracketed(&cell) || is_unit(&cell))
    {
        let (line, unit) = (first.line, quoted(unit));
        warnings.add(format!(
            "{file}:{line}: the first row has {unit} above numbers, as a row of units has, and is read as data"
        ));
    }
}
