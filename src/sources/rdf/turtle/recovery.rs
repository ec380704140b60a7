//! Reads Turtle and TriG, and leaves out the statements that are bad.
//!
//! The parser's own recovery keeps a part of a bad statement, and goes on in the middle of one. So the text is cut
//! into statements here, and the triples of a statement count only if all of it parses. Where a fault puts in doubt
//! which text is a string, or which graph a statement is in, the document is refused.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::sync::LazyLock;

use memchr::{memchr_iter, memmem};
use oxrdf::{GraphName, Quad, QuadRef};
use oxrdfio::{RdfFormat, RdfSyntaxError};
use regex::bytes::Regex;

use super::statements::{Kind, Piece, Pieces};
use super::{parser, preamble};
use crate::error::{Code, Error, Result, error};
use crate::model::rdf12::Feature;
use crate::sources::rdf::load::{Reading, syntax_error};
use crate::sources::resolver::unreadable_through;

/// Statements are parsed this many bytes at a time, and one by one only if that fails. Tiny in tests.
const BATCH_SIZE: usize = if cfg!(test) { 200 } else { 32 << 10 };

/// What may be meant as the declaration of a prefix or of the base, even if it is misspelt.
static DECLARATION: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let base = r"(?:^|[\s.@])base\s*<|^\s*@base|^\s*@\w+\s*<";
    let prefix = r#"(?:(?:^|[\s.@])prefix\s|^\s*@\w+\s)\s*(?<prefix>[^\s:<"']*)[:\s<]"#;
    Regex::new(&format!("(?i-u){base}|{prefix}")).ok()
});

pub fn read(reader: impl BufRead, format: RdfFormat, base: &str, reading: &mut Reading<'_>) -> Result<()> {
    let (source, mut pieces) = (reading.source, Pieces::new(reader));
    let mut recovery =
        Recovery { reading, format, base: Some(base.to_owned()), prefixes: BTreeMap::new(), graph: None, skipped: 0 };
    let (mut batch, mut size) = (Vec::new(), 0);
    while let Some(piece) = pieces.next().map_err(|cause| unreadable_through(source, cause))? {
        if piece.kind != Kind::Statement || size >= BATCH_SIZE {
            recovery.statements(&std::mem::take(&mut batch))?;
            size = 0;
        }
        match piece.kind {
            Kind::Statement => {
                size += piece.text.len();
                batch.push(piece);
            }
            Kind::GraphName => recovery.start_graph(&piece)?,
            Kind::GraphEnd if recovery.graph.take().is_some() => {}
            Kind::GraphEnd => return Err(recovery.refusal(piece.line, "this `}` closes no graph")),
            Kind::Unclosed => return Err(recovery.refusal(piece.line, "a long string or a `{` is not closed")),
        }
    }
    recovery.statements(&batch)?;
    recovery.graph.as_ref().map_or(Ok(()), |graph| Err(recovery.refusal(graph.line, "this graph is not closed")))
}

struct Recovery<'a, 'r> {
    reading: &'a mut Reading<'r>,
    format: RdfFormat,
    base: Option<String>,
    prefixes: BTreeMap<String, String>,
    graph: Option<Graph>,
    skipped: u64,
}

struct Graph {
    /// If the name is bad, so is every statement in the graph.
    name: Result<GraphName>,
    line: u64,
}

struct Fault {
    cause: RdfSyntaxError,
    /// Within the text that was to be parsed.
    offset: usize,
}

impl Recovery<'_, '_> {
    /// Parses a text between `before` and `after`, and takes over its declarations if it is valid.
    fn parse(&mut self, before: &str, text: &[u8], after: &str) -> Result<Vec<Quad>, Fault> {
        let is_used = |(prefix, _): &(&String, _)| memmem::find(text, prefix.as_bytes()).is_some();
        let mut whole = preamble(self.prefixes.iter().filter(is_used));
        let start = whole.len() + before.len();
        whole.extend([before.as_bytes(), text, b"\n", after.as_bytes()].into_iter().flatten());
        let mut parser = parser(self.format, self.base.as_deref()).for_slice(&whole);
        let quads = parser.by_ref().collect::<Result<_, _>>().map_err(|cause: RdfSyntaxError| {
            let offset = cause.location().map_or(0, |range| range.start.offset as usize);
            Fault { cause, offset: offset.saturating_sub(start).min(text.trim_ascii_end().len()) }
        })?;
        self.prefixes.extend(parser.prefixes().map(|(prefix, namespace)| (prefix.to_owned(), namespace.to_owned())));
        self.base = parser.base_iri().map(str::to_owned);
        Ok(quads)
    }

    fn parse_statements(&mut self, text: &[u8]) -> Result<Vec<Quad>, Fault> {
        if self.graph.is_some() { self.parse("{", text, "}") } else { self.parse("", text, "") }
    }

    fn statements(&mut self, batch: &[Piece]) -> Result<()> {
        if let Some(Graph { name: Err(error), .. }) = &self.graph {
            let error = error.clone();
            return batch.iter().try_for_each(|piece| self.skip(piece, error.clone()));
        }
        let lines: Vec<_> = batch.iter().map(|piece| &piece.text[..]).collect();
        if let Ok(quads) = self.parse_statements(&lines.join(&b'\n')) {
            return self.emit(&quads);
        }
        batch.iter().try_for_each(|piece| match self.parse_statements(&piece.text) {
            Ok(quads) => self.emit(&quads),
            Err(fault) => self.bad_piece(piece, &fault).and_then(|error| self.skip(piece, error)),
        })
    }

    fn emit(&mut self, quads: &[Quad]) -> Result<()> {
        let graph_name = match &self.graph {
            Some(Graph { name: Ok(name), .. }) => name,
            _ => &GraphName::DefaultGraph,
        };
        quads
            .iter()
            .try_for_each(|quad| (self.reading.emit)(QuadRef { graph_name: graph_name.as_ref(), ..quad.as_ref() }))
    }

    fn start_graph(&mut self, piece: &Piece) -> Result<()> {
        let name = match self.parse("", &piece.text, "{ [] a [] }") {
            Ok(mut quads) => {
                let name = quads.pop().map(|probe| probe.graph_name).unwrap_or_default();
                // A statement that ends in a dot with no space after it has not been cut off.
                self.emit(&quads)?;
                Ok(name)
            }
            Err(fault) => {
                let error = self.bad_piece(piece, &fault)?;
                self.skip(piece, error.clone())?;
                Err(error)
            }
        };
        self.graph = Some(Graph { name, line: piece.line });
        Ok(())
    }

    /// Gives the reason to leave a piece out, or fails if that is not safe.
    fn bad_piece(&mut self, piece: &Piece, fault: &Fault) -> Result<Error> {
        let line_at = |offset: usize| piece.line + memchr_iter(b'\n', &piece.text[..offset]).count() as u64;
        let (line, last_line) = (line_at(fault.offset), line_at(piece.text.trim_ascii_end().len()));
        let (before, feature) = (piece.text[..fault.offset].trim_ascii_end(), Feature::at(&piece.text, fault.offset));
        let follows_long_string = before.ends_with(br#"""""#) || before.ends_with(b"'''");
        let has_tag = piece.text[fault.offset..].trim_ascii_start().starts_with(b"@");
        if follows_long_string && line > piece.line && feature.is_none() && !has_tag {
            return Err(self.refusal(piece.line, "a long string seems not to be closed"));
        }
        self.forget_declarations_in(&piece.text);
        let error = syntax_error(self.reading.source, line, self.format, &fault.cause, feature);
        if last_line == piece.line {
            return Ok(error);
        }
        Ok(error!(Code::FODC0002, "{}, in the statement on lines {} to {last_line}", error.message(), piece.line))
    }

    /// After a declaration that is left out, an earlier one of the same name would give the wrong IRIs.
    fn forget_declarations_in(&mut self, text: &[u8]) {
        for found in DECLARATION.iter().flat_map(|declaration| declaration.captures_iter(text)) {
            match found.name("prefix").map(|prefix| String::from_utf8_lossy(prefix.as_bytes())) {
                Some(prefix) => _ = self.prefixes.remove(&*prefix),
                None => self.base = None,
            }
        }
    }

    fn skip(&mut self, piece: &Piece, error: Error) -> Result<()> {
        self.skipped += 1;
        self.reading.skip(piece.line, self.skipped, &piece.text, error)
    }

    fn refusal(&self, line: u64, cause: &str) -> Error {
        error!(Code::FODC0002, "{}:{line}: {cause} (read as Turtle)", self.reading.source)
            .with_help("this cannot be skipped, since it puts the statements around it in doubt")
    }
}
