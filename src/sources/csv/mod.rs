//! Tables in CSV, as spreadsheets, databases and people write them.
//!
//! The csv crate would take a quote that is never closed for the start of one long cell, and lose the rows after it.

mod layout;
mod scan;

use std::sync::Arc;

pub use self::layout::{CsvOptions, Layout};
pub use self::scan::count_line_ends;
use self::scan::{Record, Scanner};
use crate::error::{Code, Result, error};
use crate::model::item::quoted;
use crate::model::{Atomic, Map, RowSource, Sequence, SequenceBuilder};
use crate::run::Warnings;

const TOTALS: [&str; 8] = ["total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"];

impl Layout {
    /// A map for each row that is not blank, with untyped values and without the empty cells.
    pub fn rows(&self, text: &str, first_line: usize, warnings: &Warnings) -> Result<Sequence> {
        let source = Arc::new(RowSource { file: self.file.clone(), keys: Arc::clone(&self.keys) });
        let (mut scanner, mut record) = (Scanner::new(text, self.dialect, first_line), Record::default());
        let mut rows = SequenceBuilder::default();
        while scanner.read(&mut record).map_err(|fault| fault.into_error(&self.file))? {
            if record.filled() == 0 {
                continue;
            }
            if self.has_header {
                self.check_width(&record, warnings)?;
            }
            let key = |column: usize| self.keys.get(column).cloned().unwrap_or_else(|| (column + 1).into());
            let cells = record.cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty());
            let entries = cells.map(|(column, cell)| (key(column), Atomic::Untyped(cell.as_ref().into()).into()));
            rows.push(Map::of_distinct(entries.collect()).read_from(&source, record.line).into());
        }
        Ok(rows.finish())
    }

    /// Tells if the last row of a table looks like the sums of the others. It stays, since it may be data.
    pub fn warn_of_totals(&self, last_row: &Map, warnings: &Warnings) {
        let label = last_row.iter().next().and_then(|(_, cell)| cell.as_single()?.as_str()).unwrap_or_default();
        let word = label.trim().trim_end_matches(':').to_lowercase();
        if let Some((_, line)) = last_row.row().filter(|_| last_row.len() < self.keys.len() && TOTALS.contains(&&*word))
        {
            warnings.add(format!(
                "{}:{line}: the last row starts with {}, and is read as data",
                self.file,
                quoted(label)
            ));
        }
    }

    /// A separator in an unquoted value moves the cells after it under the wrong headings.
    fn check_width(&self, record: &Record<'_>, warnings: &Warnings) -> Result<()> {
        let (file, line, cells, columns) = (&self.file, record.line, record.cells.len(), self.keys.len());
        if let Some(stray) = record.cells.iter().skip(columns).find(|cell| !cell.trim().is_empty()) {
            let (separator, stray) = (char::from(self.dialect.separator), quoted(stray));
            let error = error!(
                Code::FODC0002,
                "{file}:{line}: the row has {cells} cells and the header {columns}, so {stray} has no column"
            );
            return Err(error.with_help(format!(
                "put quotes around a value that holds {separator:?}, or give the option `separator`, `skip` or `header`"
            )));
        }
        if cells < columns && !record.has_line_end {
            warnings.add(format!(
                "{file}:{line}: the file ends after {cells} of the row's {columns} cells; is it truncated?"
            ));
        }
        Ok(())
    }
}
