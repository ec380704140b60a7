//! Tables in CSV, as spreadsheets, databases and people write them.
//!
//! The csv crate would take a quote that is never closed for the start of one long cell, and lose the rows after it.

mod layout;
mod scan;
mod separator;

use std::sync::Arc;

pub use self::layout::Layout;
pub use self::scan::count_line_ends;
use self::scan::{Record, Scanner};
use super::lines::Lines;
use super::table::HeaderOptions;
use crate::error::{Code, Error, Result, error};
use crate::model::item::quoted;
use crate::model::{Map, Sequence, SequenceBuilder};
use crate::run::{BadRecord, RecordKind, RunState, Warnings};

/// What the script says of a table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct CsvOptions {
    pub separator: Option<u8>,
    pub quote: Quote,
    pub header: HeaderOptions,
    /// Whether a row may have more cells than the header.
    pub is_lenient: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Quote {
    /// `"`, though the file may not mean it so.
    #[default]
    Assumed,
    Given(u8),
    None,
}

impl Quote {
    fn byte(self) -> u8 {
        match self {
            Self::Assumed => b'"',
            Self::Given(byte) => byte,
            // No UTF-8 holds this byte.
            Self::None => 0xFF,
        }
    }
}

impl Layout {
    /// A map for each row that is not blank, with untyped values and without the empty cells.
    pub fn rows(&self, lines: &Lines, run: &RunState) -> Result<Sequence> {
        let mut scanner = Scanner::new(&lines.text, self.dialect, Some(self.width), lines.first_line);
        let (mut record, mut rows) = (Record::default(), SequenceBuilder::default());
        let source = Arc::new(self.source.clone());
        while scanner.read(&mut record) {
            if record.is_blank() {
                continue;
            }
            if scanner.line > record.line + 1 && record.fault.is_none() {
                self.warn_of_merged_rows(&record, &run.warnings);
            }
            if let Some(error) = lines.misencoded(record.line..scanner.line).or_else(|| self.fault_in(&record)) {
                let (file, line) = (self.source.file.as_str(), record.line as u64);
                run.bad_input
                    .skip(BadRecord { kind: RecordKind::Row, file, line, column: 0, text: record.text }, error)?;
                continue;
            }
            if record.cells.len() == self.width + 1 {
                self.warn_of_empty_extra_cell(&record, &run.warnings);
            }
            if !record.has_line_end {
                self.warn_of_truncation(&record, &run.warnings);
            }
            rows.push(Map::of_texts(&source, record.line, &record.cells, record.text).into());
        }
        Ok(rows.finish())
    }

    #[inline]
    fn fault_in(&self, record: &Record<'_>) -> Option<Error> {
        let file = &self.source.file;
        if let Some(fault) = record.fault {
            let error = fault.into_error(file);
            return Some(match count_line_ends(record.text.trim_end()) {
                0 => error,
                more => error.followed_by(format_args!(
                    "; its row runs from line {} to {}",
                    record.line,
                    record.line + more
                )),
            });
        }
        if !self.options.header.is_present || self.options.is_lenient {
            return None;
        }
        // A separator in an unquoted value moves the cells after it under the wrong headings.
        let stray = quoted(record.cells.iter().skip(self.width).find(|cell| !cell.trim().is_empty())?);
        let (line, cells, columns, separator) =
            (record.line, record.cells.len(), self.width, char::from(self.dialect.separator));
        let error = error!(
            Code::FODC0002,
            "{file}:{line}: the row has {cells} cells and the header {columns}, so {stray} has no column"
        );
        Some(error.with_help(format!(
            "put quotes around a value that holds {separator:?}, or give the option `separator`, `skip` or `header`; \
             with map {{ 'lenient': true() }} the extra cells are keyed by their positions"
        )))
    }

    /// A separator in an unquoted value has the same effect, if the row's last cell was empty.
    #[cold]
    fn warn_of_empty_extra_cell(&self, record: &Record<'_>, warnings: &Warnings) {
        let fills_last_column = record.cells[..self.width].last().is_some_and(|cell| !cell.is_empty());
        if self.options.header.is_present && !self.options.is_lenient && !self.has_padded_rows && fills_last_column {
            let (file, line, cells, columns) = (&self.source.file, record.line, record.cells.len(), self.width);
            let warning = format!(
                "{file}:{line}: the row has {cells} cells and the header {columns}; the extra one is empty, but values may have moved"
            );
            warnings.add_on_topic(format!("extra cells in {file}"), warning);
        }
    }

    fn warn_of_truncation(&self, record: &Record<'_>, warnings: &Warnings) {
        let (file, line, cells, columns) = (&self.source.file, record.line, record.cells.len(), self.width);
        if self.options.header.is_present && cells < columns {
            warnings.add(format!(
                "{file}:{line}: the file ends after {cells} of the row's {columns} cells; is it truncated?"
            ));
        }
    }

    /// In a file that quotes nothing, a value that starts with a quote and a later one that ends with a quote make one
    /// cell of all that lies between. The sign is that the lines of such a row are as wide as rows themselves.
    fn warn_of_merged_rows(&self, record: &Record<'_>, warnings: &Warnings) {
        if self.options.quote != Quote::Assumed || self.width < 2 {
            return;
        }
        let lines = || record.text.split(['\n', '\r']).filter(|line| !line.is_empty());
        let like_rows = lines().filter(|line| self.dialect.cells_in_line(line) == self.width).count();
        // Text that is rightly quoted seldom holds tabs, but often holds the other separators.
        let separator = char::from(self.dialect.separator);
        let has_ditto_or_inch_mark = record.cells.iter().any(|cell| {
            cell.contains(['\n', '\r'])
                && (cell.starts_with([separator, '\n', '\r']) || cell.ends_with(|c: char| c.is_ascii_digit()))
        });
        let (least, share) = match separator {
            '\t' => (2, 0.5),
            _ => (if has_ditto_or_inch_mark { 2 } else { 4 }, 0.9),
        };
        if like_rows >= least && like_rows as f64 >= share * lines().count() as f64 {
            let (file, line, last) = (&self.source.file, record.line, record.line + count_line_ends(record.text));
            warnings.add(format!(
                "{file}:{line}: a quote joins lines {line} to {last} into one row, though they look like rows themselves; \
                 if quotes mean nothing, give map {{ 'quote': '' }}, and otherwise map {{ 'quote': '\"' }}"
            ));
        }
    }
}
