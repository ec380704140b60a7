//! The derivation tree that `--explain` shows.

use super::branch::Branch;
use super::notation::Notation;
use crate::error::SourceMap;
use crate::plan::sparql::printer::Prefixes;

/// By default it records nothing, and no line is even formatted.
#[derive(Default)]
pub struct Trace<'a> {
    recording: Option<Recording<'a>>,
    /// Each line with its depth in the tree.
    lines: Vec<(usize, String)>,
}

#[derive(Clone, Copy)]
struct Recording<'a> {
    /// The text of the alignment.
    texts: &'a SourceMap,
    notation: Notation<'a>,
}

impl<'a> Trace<'a> {
    pub fn recording(texts: &'a SourceMap, prefixes: &'a Prefixes) -> Self {
        Self { recording: Some(Recording { texts, notation: Notation(prefixes) }), lines: Vec::new() }
    }

    pub fn note(&mut self, depth: usize, line: impl FnOnce(Notation<'_>) -> String) {
        if let Some(Recording { notation, .. }) = self.recording {
            self.lines.push((depth, line(notation)));
        }
    }

    /// Notes that a definition is tried, with the place where it is written.
    pub fn definition(&mut self, definition: &Branch) {
        let (Some(Recording { texts, .. }), Some(origin)) = (self.recording, definition.origins.first()) else {
            return;
        };
        let place = texts.place(origin.span).unwrap_or_default();
        self.note(2, |show| {
            let head = definition.outputs.first_chunk().map(|head| show.atom(head)).unwrap_or_default();
            format!("{} at {place}: {head} <- {}", definition.label(), show.body(definition))
        });
    }

    /// The present end of the trace, for [`forget_since`](Self::forget_since) and [`head`](Self::head).
    pub fn mark(&self) -> usize {
        self.lines.len()
    }

    pub fn forget_since(&mut self, mark: usize) {
        self.lines.truncate(mark);
    }

    /// Puts a heading over the lines since the mark, if there are any.
    pub fn head(&mut self, mark: usize, heading: impl FnOnce() -> String) {
        if mark < self.lines.len() {
            self.lines.insert(mark, (1, heading()));
        }
    }

    /// As SPARQL comments, so that the query after them still runs.
    pub fn comments(&self) -> impl Iterator<Item = String> {
        self.lines.iter().map(|(depth, line)| format!("# {}{line}\n", "  ".repeat(*depth)))
    }
}
