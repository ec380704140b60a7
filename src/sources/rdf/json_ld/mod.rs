//! JSON-LD, which oxigraph parses. The standard has it drop in silence what is no RDF, and that is reported here.

mod contexts;
mod dropped;
mod keywords;

use std::cell::Cell;
use std::io::{self, Read};

use oxrdf::TermRef;
use oxrdfio::{RdfParseError, RdfParser, RdfSyntaxError};

use self::contexts::{Contexts, NestingGuard};
use self::keywords::Keywords;
use super::load::{Declarations, Reading, syntax_error};
use super::syntax::JSON_LD;
use crate::error::{Code, Error, Result, error};
use crate::sources::panics::unless_it_panics;
use crate::sources::resolver::unreadable_through;

/// The parser recurses through contexts and `@json` values, as deep as they may nest.
const PARSER_STACK: usize = 64 << 20;

const JSON_LITERAL: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#JSON";

pub fn read(reader: impl Read, base: &str, reading: &mut Reading<'_>) -> Result<Declarations> {
    let (source, mut text) = (reading.source, Vec::new());
    NestingGuard::new(reader, source).read_to_end(&mut text).map_err(|cause| unreadable_through(source, cause))?;
    // The parser panics on a `@set` or a `@list` in a graph container.
    let guarded = || unless_it_panics(|| parse(&text, base, reading));
    stacker::maybe_grow(PARSER_STACK / 2, PARSER_STACK, guarded).unwrap_or_else(|| {
        Err(error!(Code::FODC0002, "{source}: the JSON-LD parser fails on this document").with_help(
            "it cannot read `@set` or `@list` under a term whose `@container` is `@graph`; write a plain array",
        ))
    })
}

fn parse(text: &[u8], base: &str, reading: &mut Reading<'_>) -> Result<Declarations> {
    let (source, warnings) = (reading.source, &reading.resolver.run.warnings);
    let parser = RdfParser::from_format(JSON_LD);
    let parser = parser.clone().with_base_iri(base).unwrap_or(parser);
    let (contexts, mut keywords) = (Contexts::new(reading.resolver, source), Keywords::of(text));
    let lines_read = Cell::new(0);
    let reader = LineByLine { rest: text, lines: &lines_read, is_in_line: false };
    let (mut quads, mut count) = (parser.clone().for_reader(reader).with_document_loader(contexts.loader()), 0);
    for quad in quads.by_ref() {
        let quad = quad.map_err(|cause| match cause {
            RdfParseError::Io(cause) => unreadable_through(source, cause),
            RdfParseError::Syntax(cause) => {
                contexts.failure().unwrap_or_else(|| explain(&cause, lines_read.get(), &keywords, reading))
            }
        })?;
        if let TermRef::Literal(literal) = quad.object.as_ref()
            && literal.datatype().as_str() == JSON_LITERAL
        {
            keywords.discount(literal.value());
        }
        (reading.emit)(quad.as_ref())?;
        count += 1;
    }
    warnings.extend(keywords.report(source)?);
    warnings.extend(contexts.dropped_direction());
    warnings.extend(dropped::report(text, &parser, &contexts, count, source));
    if count == 0 {
        let has_context = memchr::memmem::find(text, br#""@context""#).is_some();
        let question = if has_context { "" } else { "; does it lack a context?" };
        warnings.add(format!("{source} was read as JSON-LD and gives no triple{question}"));
    }
    Ok(Declarations::new(quads.prefixes(), quads.base_iri()))
}

fn explain(cause: &RdfSyntaxError, lines_read: u64, keywords: &Keywords<'_>, reading: &Reading<'_>) -> Error {
    let line = cause.location().map_or(lines_read, |range| range.start.line + 1);
    let embedded = cause.to_string().contains("@id").then(|| keywords.embedded_node(reading.source)).flatten();
    embedded.unwrap_or_else(|| syntax_error(reading.source, line, JSON_LD, cause, None))
}

/// Hands over one line at a time, so that a parser that does not count lines is known to be in the last.
struct LineByLine<'a> {
    rest: &'a [u8],
    lines: &'a Cell<u64>,
    is_in_line: bool,
}

impl Read for LineByLine<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let available = &self.rest[..self.rest.len().min(buffer.len())];
        let newline = memchr::memchr(b'\n', available);
        let length = newline.map_or(available.len(), |newline| newline + 1);
        buffer[..length].copy_from_slice(&available[..length]);
        self.rest = &self.rest[length..];
        if length > 0 {
            self.lines.set(self.lines.get() + u64::from(!self.is_in_line));
            self.is_in_line = newline.is_none();
        }
        Ok(length)
    }
}

fn line_at(text: &[u8], offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &text[..offset]).count()
}
