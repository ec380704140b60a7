//! Reads an RDF document: finds out its syntax, parses it, and places its errors.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use oxrdfio::{RdfFormat, RdfParseError, RdfParser, RdfSyntaxError};

use super::json_ld::{Contexts, NestingGuard};
use super::lines;
use super::store::{Store, StoreBuilder};
use super::syntax::{self, HEAD_SIZE};
use crate::error::{Code, Error, Result, error};
use crate::sources::encoding::{Content, Decoder, Encoding};
use crate::sources::resolver::{Location, Opened, Resolver, unreadable, unreadable_through};
use crate::sources::xml::{self, Records};

const ACCEPT: &str = "text/turtle, application/n-triples, application/trig, application/n-quads, \
                      application/rdf+xml;q=0.9, application/ld+json;q=0.8, */*;q=0.1";

/// The JSON-LD parser recurses through contexts and `@json` values, as deep as they may nest.
const PARSER_STACK: usize = 64 << 20;

pub fn load(resolver: &Resolver, source: &Location, threads: usize) -> Result<Store> {
    let (document, mut builder) = (open(resolver, source)?, StoreBuilder::for_source(source.uri()));
    match document.format {
        RdfFormat::NTriples | RdfFormat::NQuads => {
            lines::load(document.reader, document.format, source, threads, &mut builder)
        }
        _ => stacker::maybe_grow(PARSER_STACK / 2, PARSER_STACK, || parse(document, source, resolver, &mut builder)),
    }?;
    Ok(builder.finish())
}

/// RDF that is ready for its parser: in UTF-8, and held to the limits on nesting and entities.
pub struct Document {
    pub reader: Box<dyn Read + Send>,
    pub format: RdfFormat,
    pub base: String,
}

pub fn open(resolver: &Resolver, source: &Location) -> Result<Document> {
    let (head, opened) = with_head(resolver.open(source, ACCEPT)?, source)?;
    let (format, base) = (syntax::recognize(&head, source, &opened)?, opened.uri.clone());
    let opened = Opened { reader: Box::new(Cursor::new(head).chain(opened.reader)), ..opened };
    let reader: Box<dyn Read + Send> = match format {
        RdfFormat::RdfXml => Box::new(xml::Checked::new(xml::split(resolver, source, opened, Records::None))),
        RdfFormat::JsonLd { .. } => Box::new(NestingGuard::new(opened.reader, source)),
        _ => opened.reader,
    };
    Ok(Document { reader, format, base })
}

fn parse(document: Document, source: &Location, resolver: &Resolver, builder: &mut StoreBuilder) -> Result<()> {
    let Document { reader, format, base } = document;
    let parser = RdfParser::from_format(format);
    let parser = parser.clone().with_base_iri(base).unwrap_or(parser);
    let lines_read = Cell::new(0);
    let reader = LineCounter { inner: BufReader::with_capacity(HEAD_SIZE, reader), lines: &lines_read, in_line: false };
    let (contexts, mut is_empty) = (Contexts::new(resolver, source), true);
    for quad in parser.for_reader(reader).with_document_loader(contexts.loader()) {
        match quad {
            Ok(quad) => builder.insert_quad(quad.as_ref())?,
            Err(RdfParseError::Io(cause)) => return Err(unreadable_through(source, cause)),
            Err(RdfParseError::Syntax(cause)) => {
                let line = cause.location().map_or(lines_read.get(), |range| range.start.line + 1);
                return Err(contexts.failure().unwrap_or_else(|| syntax_error(source, line, format, &cause)));
            }
        }
        is_empty = false;
    }
    if is_empty && matches!(format, RdfFormat::JsonLd { .. }) {
        resolver.run.warnings.add(format!("{source} was read as JSON-LD and gives no triple; does it lack a context?"));
    }
    Ok(())
}

pub fn syntax_error(source: &Location, line: u64, format: RdfFormat, cause: &RdfSyntaxError) -> Error {
    // The parser's own account of the place is dropped: it may have seen only one line.
    let message = cause.to_string();
    let placeless = message.strip_prefix("Parser error ").and_then(|rest| rest.split_once(": "));
    let cause = placeless.map_or(message.as_str(), |(_, cause)| cause);
    if cause.to_ascii_uppercase().contains("UTF-8") {
        let error = error!(Code::FODC0002, "{source}:{line}: the bytes here are not valid in RDF's encoding, UTF-8");
        return error.with_help("save the file as UTF-8");
    }
    let error = error!(Code::FODC0002, "{source}:{line}: {cause} (read as {})", syntax::name(format));
    match cause.to_ascii_uppercase().starts_with("CONSTRUCT ") {
        true => error.with_help("rules run only in a file whose name ends in `.xttl`, or that is given with `--rules`"),
        false => error,
    }
}

/// Takes the start of a document off its reader. One with a byte-order mark or in UTF-16 is made plain UTF-8.
fn with_head(mut opened: Opened, source: &Location) -> Result<(Vec<u8>, Opened)> {
    let mut head = Vec::new();
    opened.reader.by_ref().take(HEAD_SIZE as u64).read_to_end(&mut head).map_err(|cause| unreadable(source, cause))?;
    match (Encoding::marked(&head), Encoding::wide(&head)) {
        (None, None) => return Ok((head, opened)),
        (Some((encoding, length)), _) if encoding == Encoding::UTF_8 => drop(head.drain(..length)),
        _ => {
            let whole = Cursor::new(head).chain(&mut opened.reader);
            head = Decoder::new(whole, source, Content::Text, None).read_all()?.into_bytes();
        }
    }
    Ok((head, Opened { charset: Some("utf-8".into()), ..opened }))
}

/// Hands over one line at a time, so that a parser that does not count lines is known to be in the last.
struct LineCounter<'a, R> {
    inner: R,
    lines: &'a Cell<u64>,
    in_line: bool,
}

impl<R: BufRead> Read for LineCounter<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let available = self.inner.fill_buf()?;
        let available = &available[..available.len().min(buffer.len())];
        let newline = memchr::memchr(b'\n', available);
        let length = newline.map_or(available.len(), |newline| newline + 1);
        buffer[..length].copy_from_slice(&available[..length]);
        self.inner.consume(length);
        if length > 0 {
            self.lines.set(self.lines.get() + u64::from(!self.in_line));
            self.in_line = newline.is_none();
        }
        Ok(length)
    }
}
