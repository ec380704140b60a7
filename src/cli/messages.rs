//! What goes to standard error.

use std::fmt;
use std::io::{self, IsTerminal, Write};

use miette::{Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource, SourceCode};

use crate::error::Error;

/// A longer line is of no help on a screen.
const LONGEST_SHOWN_LINE: usize = 1000;

/// There is nowhere to report a failure to write here.
pub fn line(text: impl fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn warnings<'w>(texts: impl IntoIterator<Item = &'w String>, is_quiet: bool) {
    if is_quiet {
        return;
    }
    for text in texts {
        line(format_args!("warning: {text}"));
    }
}

pub fn is_closed_pipe(error: &Error) -> bool {
    error.payload::<io::Error>().is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

pub fn error(error: &Error) {
    let has_colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let theme = if has_colour { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).with_context_lines(1);
    let excerpt = error.excerpt();
    let source = excerpt.map(|excerpt| NamedSource::new(&excerpt.file, excerpt.text.to_string()));
    let is_legible = excerpt.is_none_or(|excerpt| {
        let near = excerpt.text.lines().skip(excerpt.position().0.saturating_sub(2)).take(3);
        near.map(str::len).max().is_some_and(|longest| longest <= LONGEST_SHOWN_LINE)
    });
    let mut text = String::new();
    if is_legible && handler.render_report(&mut text, &Shown { error, source }).is_ok() {
        line(text.trim_end());
    } else {
        line(format_args!("error: {error}"));
    }
}

#[derive(Debug)]
struct Shown<'e> {
    error: &'e Error,
    source: Option<NamedSource<String>>,
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.error.message())
    }
}

impl std::error::Error for Shown<'_> {}

impl Diagnostic for Shown<'_> {
    fn code(&self) -> Option<Box<dyn fmt::Display + '_>> {
        Some(Box::new(format!("error {}", self.error.code())))
    }

    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        self.error.help().map(|help| Box::new(help) as Box<dyn fmt::Display>)
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.source.as_ref().map(|source| source as &dyn SourceCode)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let excerpt = self.error.excerpt()?;
        let first_line = excerpt.text.get(excerpt.range.clone())?.split('\n').next()?;
        Some(Box::new(std::iter::once(LabeledSpan::new(None, excerpt.range.start, first_line.len()))))
    }
}
