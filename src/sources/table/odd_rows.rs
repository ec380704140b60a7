//! Rows under the header that may be no data. They are kept, since they may be, and the user is told.

use super::SampleRow;
use crate::model::Map;
use crate::model::item::quoted;
use crate::run::Warnings;

const TOTALS: [&str; 8] = ["total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"];
/// Words that stand for a missing number.
const GAPS: [&str; 6] = ["na", "n/a", "nan", "null", "none", "\\n"];

/// Tells if the last row of a table looks like the sums of the others, or like a footnote.
pub fn warn_of_last_row(last_row: &Map, warnings: &Warnings) {
    let (Some((source, line)), Some((_, cell))) = (last_row.row(), last_row.iter().next()) else { return };
    let label = cell.as_single().and_then(|cell| cell.as_str()).unwrap_or_default();
    let word = label.trim().trim_end_matches(':').to_lowercase();
    let is_total = last_row.len() < source.keys.len() && TOTALS.contains(&word.as_str());
    let is_note = last_row.len() == 1 && source.keys.len() > 2 && (word.contains(' ') || word == "```");
    if is_total || is_note {
        warnings.add(format!(
            "{}:{line}: the last row starts with {}, and is read as data",
            source.file,
            quoted(label)
        ));
    }
}

/// Tells if the row right under the header has nothing but words above columns of numbers, as a row of units has.
pub fn warn_of_units(table: &[SampleRow<'_>], file: &str, warnings: &Warnings) {
    let [_header, first, below @ ..] = table else { return };
    let is_number = |cell: &str| cell.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite);
    let holds_numbers = |column: usize| {
        let cells = || below.iter().filter_map(|row| row.headings().nth(column)).filter(|cell| !cell.is_empty());
        cells().count() > 1 && cells().all(is_number)
    };
    let is_unit = |&(column, cell): &(usize, &str)| {
        !is_number(cell) && !GAPS.contains(&cell.to_lowercase().as_str()) && holds_numbers(column)
    };
    let is_bracketed =
        |(_, cell): &(usize, &str)| *cell == "-" || (cell.starts_with(['(', '[']) && cell.ends_with([')', ']']));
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
