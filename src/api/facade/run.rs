//! A run that is opened before it starts, so that its caller can watch it.

use std::io::{self, Write};

use super::Counts;
use crate::api::script::Plan;
use crate::api::{Options, Script, Summary};
use crate::error::{Excerpt, Result, SourceMap};
use crate::eval::{self, Notice};
use crate::output::{write_reject, write_skipped};
use crate::plan::{Clause, ExprKind, Shard};
use crate::run::SkippedRecord;
use crate::sources::Sources;

/// The options and the open sources of one run. Any thread may ask it how far the run has come.
pub struct Run {
    pub(super) options: Options,
    pub(super) sources: Sources,
}

/// What a run has to tell while it goes on.
pub enum Event<'e> {
    /// A line from `fn:trace`.
    Trace(&'e str),
    Reject(Reject<'e>),
    Skipped(Skipped<'e>),
}

/// A record of the input that was left out because it cannot be read.
pub struct Skipped<'r>(&'r SkippedRecord);

/// A triple that was left out as invalid.
pub struct Reject<'r> {
    reject: &'r eval::Reject,
    texts: &'r SourceMap,
}

impl Run {
    pub fn new(script: &Script, options: Options) -> Result<Self> {
        Ok(Self { sources: options.sources(script.folder.as_deref())?, options })
    }

    /// For what has no folder in which relative paths are tried first, such as a mapping.
    pub fn without_script(options: Options) -> Result<Self> {
        Ok(Self { sources: options.sources(None)?, options })
    }

    /// Runs the script and writes its result. An error from `observe` ends the run.
    pub fn write(
        &self,
        script: &Script,
        writer: impl Write,
        observe: &mut dyn FnMut(Event<'_>) -> Result<()>,
    ) -> Result<Summary> {
        script.run_with(&self.options, &self.sources, writer, &mut |notice| {
            observe(match notice {
                Notice::Trace(line) => Event::Trace(line),
                Notice::Reject(reject) => Event::Reject(Reject { reject, texts: script.texts() }),
                Notice::Skipped(record) => Event::Skipped(Skipped(record)),
            })
        })
    }

    /// How much has been read and made so far.
    pub fn counts(&self) -> Counts {
        self.sources.run.progress.counts()
    }

    /// An estimate of the rows that the script will read, if it reads only whole tables, as a mapping does.
    pub fn expected_rows(&self, script: &Script) -> Option<u64> {
        let Plan::Program(program) = &script.plan else { return None };
        let mut tables = Vec::new();
        program.descend(&mut |expression| {
            let ExprKind::Flwor(flwor) = &*expression.kind else { return };
            tables.extend(flwor.clauses.iter().filter_map(|clause| match clause {
                Clause::Sql(sql) => Some(sql.plan.first_table()),
                _ => None,
            }));
        });
        let estimates = tables.into_iter().map(|table| {
            let name = &table?.name;
            self.sources.database(None).ok()?.estimated_rows(name)
        });
        let rows = estimates.reduce(|sum, more| sum?.checked_add(more?))??;
        Some(rows / program.shard.map_or(1, Shard::count) as u64)
    }

    /// The bytes of memory that the run plans with. It is for the caller to stop a run that takes more.
    pub fn memory_limit(&self) -> Option<u64> {
        self.options.effective_memory_limit()
    }

    /// Phrases for what the run keeps in memory and cannot put on disk, the latest first.
    pub fn held_in_memory(&self) -> Vec<String> {
        self.sources.run.ledger.entries()
    }

    /// The warnings that no [`Summary`] has taken, as when the run has failed.
    pub fn take_warnings(&self) -> Vec<String> {
        self.sources.run.warnings.take()
    }
}

impl Reject<'_> {
    pub fn reason(&self) -> &str {
        &self.reject.reason
    }

    /// The value that is at fault.
    pub fn value(&self) -> &str {
        &self.reject.value
    }

    /// Subject, predicate, object and perhaps graph, as near to N-Quads as they allow.
    pub fn terms(&self) -> &[String] {
        &self.reject.terms
    }

    /// The term in the template that gave the value.
    pub fn template(&self) -> Option<Excerpt> {
        self.texts.excerpt(self.reject.span)
    }

    /// Where in the input the value comes from.
    pub fn input(&self) -> Option<&str> {
        self.reject.place.as_deref()
    }

    pub fn write_json_line(&self, writer: impl Write) -> io::Result<()> {
        write_reject(writer, self.reject, self.texts)
    }
}

impl Skipped<'_> {
    pub fn write_json_line(&self, writer: impl Write) -> io::Result<()> {
        write_skipped(writer, self.0)
    }
}

impl Summary {
    /// How many solutions, or items other than triples, were written.
    pub(crate) fn items(&self) -> u64 {
        self.totals.items
    }

    /// How many triples were left out because they had been written before.
    pub(crate) fn duplicates(&self) -> u64 {
        self.totals.duplicates
    }
}
