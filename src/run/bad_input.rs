//! The records of the input that cannot be read. The first stops the run, unless the run is to skip them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result};

const OFFER: &str = "`--on-bad-input skip` leaves out";
/// How many files get a warning of their own.
const FILES_NAMED: usize = 20;

/// The part of the input that a fault spoils, and that can be left out without harm to the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RecordKind {
    Statement,
    Row,
    Line,
    File,
}

impl RecordKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Statement => "statement",
            Self::Row => "row",
            Self::Line => "line",
            Self::File => "file",
        }
    }
}

/// Where a bad record is, and how it is written.
#[derive(Clone, Copy)]
pub struct BadRecord<'r> {
    pub kind: RecordKind,
    /// As messages name it.
    pub file: &'r str,
    /// The line on which it starts, from 1. A whole file has 0.
    pub line: u64,
    /// Tells apart the records that start on one line. Any number will do that is the same in each reading.
    pub column: u64,
    /// Empty if the reader does not have it.
    pub text: &'r str,
}

impl<'r> BadRecord<'r> {
    pub fn whole_file(file: &'r str) -> Self {
        Self { kind: RecordKind::File, file, line: 0, column: 0, text: "" }
    }
}

/// A record that was left out.
#[derive(Clone, Debug)]
pub struct SkippedRecord {
    pub kind: RecordKind,
    pub file: String,
    pub line: u64,
    /// The message of the error that it would have been, which names its place.
    pub reason: String,
    pub text: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tolerance {
    #[default]
    Stop,
    /// Skip, and keep the first record of each file for its warning.
    Count,
    /// Skip, and keep every record for a list.
    List,
}

#[derive(Debug, Default)]
pub struct BadInput {
    tolerance: Tolerance,
    /// Sorted by place, so that neither the threads nor a second reading of a file show in the report.
    skipped: Mutex<BTreeMap<(RecordKind, String), OfFile>>,
}

#[derive(Debug, Default)]
struct OfFile {
    places: BTreeSet<(u64, u64)>,
    kept: BTreeMap<(u64, u64), SkippedRecord>,
}

/// What a run has left out.
#[derive(Default)]
pub struct SkipReport {
    pub count: u64,
    pub warnings: Vec<String>,
    /// All of them if the run was to list them.
    pub records: Vec<SkippedRecord>,
}

impl BadInput {
    pub fn new(tolerance: Tolerance) -> Self {
        Self { tolerance, ..Self::default() }
    }

    pub fn is_skipped(&self) -> bool {
        self.tolerance != Tolerance::Stop
    }

    /// Notes a record as left out, or gives its error back with an offer of the option. The error names the place.
    ///
    /// An error that passes through `try`, such as a limit or a cancellation, is never skipped.
    pub fn skip(&self, record: BadRecord<'_>, error: Error) -> Result<()> {
        if !error.is_catchable() {
            return Err(error);
        }
        if !self.is_skipped() {
            return Err(offer_skipping(error, record.kind));
        }
        let BadRecord { kind, file, line, column, text } = record;
        let mut skipped = self.lock();
        let of_file = skipped.entry((kind, file.to_owned())).or_default();
        if of_file.places.insert((line, column)) {
            let (reason, text) = (error.message().to_owned(), text.to_owned());
            of_file.kept.insert((line, column), SkippedRecord { kind, file: file.to_owned(), line, reason, text });
            if self.tolerance == Tolerance::Count && of_file.kept.len() > 1 {
                of_file.kept.pop_last();
            }
        }
        Ok(())
    }

    pub fn take_report(&self) -> SkipReport {
        let skipped = std::mem::take(&mut *self.lock());
        let count_in = |of_file: &OfFile| of_file.places.len() as u64;
        let mut warnings: Vec<_> = skipped.values().take(FILES_NAMED).filter_map(OfFile::warning).collect();
        if skipped.len() > FILES_NAMED {
            let (count, files) =
                (skipped.values().skip(FILES_NAMED).map(count_in).sum::<u64>(), skipped.len() - FILES_NAMED);
            warnings.push(format!("skipped {count} more bad records in {files} more files; `--rejects` lists them"));
        }
        let count = skipped.values().map(count_in).sum();
        SkipReport {
            count,
            warnings,
            records: skipped.into_values().flat_map(|of_file| of_file.kept.into_values()).collect(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<(RecordKind, String), OfFile>> {
        self.skipped.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl OfFile {
    fn warning(&self) -> Option<String> {
        let SkippedRecord { kind, file, reason, .. } = self.kept.values().next()?;
        Some(match self.places.len() {
            1 => format!("skipped 1 {}: {reason}", kind.name()),
            count => format!("skipped {count} {}s of {file}; the first is {reason}", kind.name()),
        })
    }
}

/// An error that has come through a smaller record has the offer already.
fn offer_skipping(error: Error, kind: RecordKind) -> Error {
    let offer = format!("{OFFER} such a {}, and goes on", kind.name());
    match error.help().map(str::to_owned) {
        Some(help) if help.contains(OFFER) => error,
        Some(help) => error.with_help(format!("{help}\n{offer}")),
        None => error.with_help(offer),
    }
}
