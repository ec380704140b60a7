//! The text that a plan's spans point into.

use std::sync::Arc;

use super::passwords::{with_passwords_covered, without_passwords};
use super::{Error, Excerpt, Span};

/// The texts of a program's modules end to end, so that one offset tells both the file and the place in it.
#[derive(Debug, Default)]
pub struct SourceMap {
    text: String,
    /// Each file's name, where it starts, and its text, as messages may show them.
    files: Vec<(String, usize, Arc<str>)>,
}

impl SourceMap {
    /// Adds a file, and gives the whole text and the offset at which the file starts.
    pub fn add(&mut self, name: &str, text: &str) -> (&str, usize) {
        let text = text.strip_prefix('\u{FEFF}').unwrap_or(text).replace("\r\n", "\n").replace('\r', "\n");
        // The end of one file is not the start of the next.
        self.text.extend((!self.files.is_empty()).then_some('\n'));
        let start = self.text.len();
        self.text.push_str(&text);
        self.files.push((without_passwords(name).into_owned(), start, with_passwords_covered(&text).into()));
        (&self.text, start)
    }

    pub fn excerpt(&self, span: Span) -> Option<Excerpt> {
        let range = span.range();
        let (file, start, text) = self.files.iter().rev().find(|(_, start, _)| *start <= range.start)?;
        let within = |offset: usize| text.floor_char_boundary(offset.max(range.start) - start);
        Some(Excerpt { file: file.clone(), text: Arc::clone(text), range: within(range.start)..within(range.end) })
    }

    /// The file, line and column.
    pub fn place(&self, span: Span) -> Option<String> {
        let excerpt = self.excerpt(span)?;
        let (line, column) = excerpt.position();
        Some(format!("{}:{line}:{column}", excerpt.file))
    }

    /// Gives an error the lines that it points at.
    pub fn locate(&self, error: Error) -> Error {
        match error.span().and_then(|span| self.excerpt(span)) {
            Some(excerpt) => error.with_excerpt(excerpt),
            None => error,
        }
    }

    /// An error that does not stop the run, on one line with its place and its help.
    pub fn warning(&self, error: &Error) -> String {
        let place =
            error.span().and_then(|span| self.place(span)).map(|place| format!("{place}: ")).unwrap_or_default();
        let help = error.help().map(|help| format!("; {help}")).unwrap_or_default();
        format!("{place}{}{help}", error.message())
    }
}
