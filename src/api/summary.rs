//! What a run that went well has to tell.

use crate::output::Totals;

/// What a run did.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub(super) totals: Totals,
    pub(super) skipped: u64,
    pub(super) skipped_records: u64,
    pub(super) warnings: Vec<String>,
}

impl Summary {
    /// How many triples were written.
    pub fn triples(&self) -> u64 {
        self.totals.triples
    }

    /// How many triples were left out as invalid.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// How many statements, rows, lines and files of the input were left out because they could not be read.
    pub fn skipped_records(&self) -> u64 {
        self.skipped_records
    }

    /// What the user should know, such as why triples were left out.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
