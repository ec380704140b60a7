//! Tells of the triples and the records that were left out.

use std::io::{self, Write};

use indexmap::IndexMap;

use crate::error::{SourceMap, Span};
use crate::eval::Reject;
use crate::model::item::quoted;
use crate::run::SkippedRecord;

/// The first of the rejects for each place in a template and each reason, and how many there were.
#[derive(Default)]
pub struct RejectTally(IndexMap<(Span, String), (Reject, u64)>);

impl RejectTally {
    pub fn add(&mut self, reject: Reject) {
        self.0.entry((reject.span, reject.reason.clone())).or_insert((reject, 0)).1 += 1;
    }

    pub fn skipped(&self) -> u64 {
        self.0.values().map(|(_, count)| count).sum()
    }

    pub fn warnings(&self, texts: &SourceMap) -> Vec<String> {
        let warning = |(first, count): &(Reject, u64)| {
            let position = texts.place(first.span).map(|place| format!("{place}: ")).unwrap_or_default();
            let from = first.place.as_ref().map(|place| format!(" ({place})")).unwrap_or_default();
            let (value, reason) = (quoted(&first.value), &first.reason);
            match count {
                1 => format!("{position}skipped 1 triple: {value}{from} is {reason}"),
                _ => format!("{position}skipped {count} triples; in the first, {value}{from} is {reason}"),
            }
        };
        self.0.values().map(warning).collect()
    }
}

/// Writes a line of JSON.
pub fn write_reject(mut writer: impl Write, reject: &Reject, texts: &SourceMap) -> io::Result<()> {
    let mut line = serde_json::json!({
        "reason": reject.reason,
        "value": reject.value,
        "template": texts.place(reject.span),
        "input": reject.place,
    });
    for (position, term) in ["subject", "predicate", "object", "graph"].into_iter().zip(&reject.terms) {
        line[position] = term.as_str().into();
    }
    writeln!(writer, "{line}")
}

/// Writes a line of JSON, with the keys of a rejected triple where they fit.
pub fn write_skipped(mut writer: impl Write, record: &SkippedRecord) -> io::Result<()> {
    let SkippedRecord { kind, file, line, reason, text } = record;
    let input = if *line == 0 { file.clone() } else { format!("{file}:{line}") };
    let value = (!text.is_empty()).then_some(text);
    writeln!(
        writer,
        "{}",
        serde_json::json!({ "reason": reason, "value": value, "input": input, "record": kind.name() })
    )
}
