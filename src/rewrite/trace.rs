//! The derivation tree that `--explain` shows.

use super::branch::{Branch, atom_text};
use crate::error::SourceMap;

#[derive(Default)]
pub struct Trace<'a> {
    /// The text of the rules. Without it, nothing is recorded.
    texts: Option<&'a SourceMap>,
    /// Each with its depth.
    lines: Vec<(usize, String)>,
}

impl<'a> Trace<'a> {
    pub fn recording(texts: &'a SourceMap) -> Self {
        Self { texts: Some(texts), lines: Vec::new() }
    }

    pub fn note(&mut self, depth: usize, line: impl FnOnce() -> String) {
        self.lines.extend(self.texts.map(|_| (depth, line())));
    }

    pub fn rule(&mut self, rule: &Branch) {
        let Some((texts, origin)) = self.texts.zip(rule.origins.first()) else { return };
        let head = rule.outputs.first_chunk().map(atom_text).unwrap_or_default();
        let place = texts.place(origin.span).unwrap_or_default();
        self.note(2, || format!("{} at {place}: {head} <- {rule}", rule.label()));
    }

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
