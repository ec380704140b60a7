//! What CSV files and the sheets of workbooks have in common: a header somewhere near the top, and rows under it.

mod header;

use std::sync::Arc;

use rustc_hash::FxHashSet;

pub use self::header::{Header, HeaderOptions, SampleRow};
use crate::model::item::quoted;
use crate::model::{Atomic, Map};
use crate::run::Warnings;

const TOTALS: [&str; 8] = ["total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"];

/// A column that has no heading of its own is keyed by its position from 1, so that no cell is lost.
pub fn keys_of<'r>(header: &'r SampleRow<'_>) -> Arc<[Atomic]> {
    let mut seen = FxHashSet::default();
    let key = |(position, heading): (usize, &'r str)| match !heading.is_empty() && seen.insert(heading) {
        true => Atomic::string(heading),
        false => position.into(),
    };
    (1..).zip(header.headings()).map(key).collect()
}

/// The key of the column with this index from 0, which may lie beyond the header.
#[inline]
pub fn key_of(keys: &[Atomic], column: usize) -> Atomic {
    keys.get(column).cloned().unwrap_or_else(|| (column + 1).into())
}

/// Tells if the last row of a table looks like the sums of the others. It stays, since it may be data.
pub fn warn_of_totals(last_row: &Map, warnings: &Warnings) {
    let Some((source, line)) = last_row.row() else { return };
    let label = last_row.iter().next().and_then(|(_, cell)| cell.as_single()?.as_str()).unwrap_or_default();
    let word = label.trim().trim_end_matches(':').to_lowercase();
    if last_row.len() < source.keys.len() && TOTALS.contains(&word.as_str()) {
        warnings.add(format!(
            "{}:{line}: the last row starts with {}, and is read as data",
            source.file,
            quoted(label)
        ));
    }
}
