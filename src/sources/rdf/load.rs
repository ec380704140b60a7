//! Reads an RDF document: finds out its syntax, parses it, and places its errors.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::panic::AssertUnwindSafe;

use oxrdfio::{JsonLdProfileSet, LoadedDocument, RdfFormat, RdfParseError, RdfParser, RdfSyntaxError};

use super::lines;
use super::store::{RuleFile, Store, StoreBuilder};
use crate::compile::sparql::compile_query;
use crate::error::{Error, Result, bail, error};
use crate::plan::SourceMap;
use crate::sources::resolver::{Location, Opened, Resolver, unreadable};
use crate::sources::text::read_script;
use crate::syntax::sparql::parse_extended_graph;

const ACCEPT: &str = "text/turtle, application/n-triples, application/trig, application/n-quads, \
                      application/rdf+xml;q=0.9, application/ld+json;q=0.8, */*;q=0.1";
const JSON_LD: RdfFormat = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };
/// How much is read to tell the syntax from the content.
const HEAD_SIZE: usize = 64 << 10;

/// Only a name that ends in `.xttl` lets a document's rules run.
pub fn load(resolver: &Resolver, source: &Location, threads: usize) -> Result<Store> {
    if source.uri().ends_with(".xttl") {
        return load_extended(resolver, source);
    }
    let Opened { reader, media_type, charset, uri, .. } = resolver.open(source, ACCEPT)?;
    let (head, reader) = as_utf8(reader, charset.as_deref()).map_err(|cause| unreadable(source, cause))?;
    let declared = media_type.as_deref().and_then(format_of_media_type);
    let file_name = source.path().map(|path| path.to_string_lossy()).unwrap_or_default();
    let format = match declared.or_else(|| format_of_name(&file_name)).or_else(|| format_of_name(&uri)) {
        Some(format) => format,
        None if media_type.as_deref() == Some("text/html") => bail!("FODC0002", "{source} is a web page, not RDF"),
        None => format_of_content(&head),
    };
    let reader = Cursor::new(head).chain(reader);
    let mut builder = StoreBuilder::for_source(source.uri());
    if matches!(format, RdfFormat::NTriples | RdfFormat::NQuads) {
        lines::load(reader, format, source, threads, &mut builder)?;
        return Ok(builder.finish());
    }

    let parser = RdfParser::from_format(format);
    let parser = parser.clone().with_base_iri(uri).unwrap_or(parser);
    let lines_read = Cell::new(0);
    let reader = LineCounter { inner: BufReader::with_capacity(HEAD_SIZE, reader), lines: &lines_read, in_line: false };
    let resolver = AssertUnwindSafe(resolver.clone());
    for quad in parser.for_reader(reader).with_document_loader(move |url| Ok(json_ld_context(&resolver, url)?)) {
        match quad {
            Ok(quad) => builder.insert_quad(quad.as_ref())?,
            Err(RdfParseError::Io(cause)) => {
                return Err(unreadable(format_args!("{source}:{}", lines_read.get()), cause));
            }
            Err(RdfParseError::Syntax(cause)) => {
                let line = cause.location().map_or(lines_read.get(), |range| range.start.line + 1);
                return Err(syntax_error(source, line, &cause));
            }
        }
    }
    Ok(builder.finish())
}

/// Turtle with CONSTRUCT queries among its statements.
pub fn load_extended(resolver: &Resolver, source: &Location) -> Result<Store> {
    let mut text = SourceMap::default();
    let parsed = parse_extended_graph(text.add(&source.to_string(), &read_script(resolver, source)?).0);
    let (turtle, rules) = parsed.map_err(|error| text.locate(error))?;
    let rules = rules.iter().map(|rule| compile_query(rule, Some(source.uri())).map_err(|error| text.locate(error)));
    let rules = rules.collect::<Result<_>>()?;
    let mut builder = StoreBuilder::for_source(source.uri());
    let parser = RdfParser::from_format(RdfFormat::Turtle);
    for quad in parser.clone().with_base_iri(source.uri()).unwrap_or(parser).for_slice(&turtle) {
        let line = |cause: &RdfSyntaxError| cause.location().map_or(1, |range| range.start.line + 1);
        builder.insert_quad(quad.map_err(|cause| syntax_error(source, line(&cause), &cause))?.as_ref())?;
    }
    Ok(Store { rules: Some(RuleFile { rules, text: text.into() }), ..builder.finish() })
}

pub fn syntax_error(source: &Location, line: u64, cause: &RdfSyntaxError) -> Error {
    // The parser's own account of the place is dropped: it may have seen only one line.
    let message = cause.to_string();
    let placeless = message.strip_prefix("Parser error ").and_then(|rest| rest.split_once(": "));
    error!("FODC0002", "{source}:{line}: {}", placeless.map_or(message.as_str(), |(_, cause)| cause))
}

fn json_ld_context(resolver: &Resolver, url: &str) -> Result<LoadedDocument> {
    let location = resolver.locate(url, None)?;
    let mut opened = resolver.open(&location, "application/ld+json, application/json;q=0.9")?;
    let mut content = Vec::new();
    opened.reader.read_to_end(&mut content).map_err(|cause| unreadable(&location, cause))?;
    Ok(LoadedDocument { url: opened.uri, content, format: JSON_LD })
}

/// The start of a document and the rest, in UTF-8 without a byte order mark.
fn as_utf8(mut reader: Box<dyn Read + Send>, charset: Option<&str>) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let mut head = Vec::new();
    reader.by_ref().take(HEAD_SIZE as u64).read_to_end(&mut head)?;
    let declared = xml_encoding(&head).map(|range| head[range].to_vec());
    // RDF's text formats are UTF-8 by definition, whatever a server's default says.
    let label = declared.as_deref().or(charset.filter(|_| head.starts_with(b"<?xml")).map(str::as_bytes));
    let (encoding, mark) = encoding_rs::Encoding::for_bom(&head)
        .or_else(|| Some((encoding_rs::Encoding::for_label(label?)?, 0)))
        .unwrap_or((encoding_rs::UTF_8, 0));
    head.drain(..mark);
    if encoding != encoding_rs::UTF_8 {
        reader.read_to_end(&mut head)?;
        head = encoding.decode_without_bom_handling(&head).0.into_owned().into_bytes();
    }
    if let Some(declared) = xml_encoding(&head) {
        head.splice(declared, *b"UTF-8");
    }
    Ok((head, reader))
}

/// Where an XML declaration names its encoding.
fn xml_encoding(head: &[u8]) -> Option<std::ops::Range<usize>> {
    let declaration = head.get(..memchr::memchr(b'>', head)?).filter(|start| start.starts_with(b"<?xml"))?;
    let quote_after = |from: usize| Some(from + memchr::memchr2(b'"', b'\'', &declaration[from..])?);
    let start = quote_after(memchr::memmem::find(declaration, b"encoding")?)? + 1;
    Some(start..quote_after(start)?)
}

fn format_of_media_type(media_type: &str) -> Option<RdfFormat> {
    Some(match media_type {
        "text/turtle" | "application/x-turtle" | "text/n3" | "application/trig" => RdfFormat::TriG,
        "application/n-triples" => RdfFormat::NTriples,
        "application/n-quads" | "text/x-nquads" => RdfFormat::NQuads,
        "application/rdf+xml" => RdfFormat::RdfXml,
        "application/ld+json" => JSON_LD,
        _ => return None,
    })
}

/// Turtle is read as TriG, which only adds to it. `.rdf`, `.owl` and `.xml` are left to the content, since files with
/// those names often hold Turtle.
fn format_of_name(name: &str) -> Option<RdfFormat> {
    Some(match name.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
        "ttl" | "turtle" | "n3" | "trig" => RdfFormat::TriG,
        "nt" | "ntriples" => RdfFormat::NTriples,
        "nq" | "nquads" => RdfFormat::NQuads,
        "jsonld" | "json" => JSON_LD,
        _ => return None,
    })
}

fn format_of_content(head: &[u8]) -> RdfFormat {
    let is_whole = head.len() < HEAD_SIZE / 2;
    let whole_lines = if is_whole { head } else { &head[..memchr::memrchr(b'\n', head).unwrap_or(0)] };
    // An IRI holds no white space, and a root element has some before its namespace declarations.
    let is_element = |rest: &[u8]| rest.iter().take_while(|byte| **byte != b'>').any(u8::is_ascii_whitespace);
    match head.trim_ascii_start() {
        [b'<', b'?' | b'!', ..] => RdfFormat::RdfXml,
        [b'<', rest @ ..] if is_element(rest) => RdfFormat::RdfXml,
        [b'{', rest @ ..] if rest.trim_ascii_start().starts_with(b"\"") => JSON_LD,
        [b'[', rest @ ..] if rest.trim_ascii_start().starts_with(b"{") => JSON_LD,
        _ => match RdfParser::from_format(RdfFormat::NQuads)
            .for_slice(whole_lines)
            .try_fold(0, |n, quad| quad.map(|_| n + 1))
        {
            Ok(1..) => RdfFormat::NQuads,
            _ => RdfFormat::TriG,
        },
    }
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
