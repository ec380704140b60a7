//! Reads an RDF document: finds out its syntax, parses it, and places its errors.

use std::io::{Cursor, Read};

use oxrdf::QuadRef;
use oxrdfio::{RdfFormat, RdfSyntaxError};

use super::store::{Store, StoreBuilder};
use super::syntax::{self, HEAD_SIZE};
use super::{json_ld, lines, rdf_xml, turtle};
use crate::error::{Code, Error, Result, error};
use crate::model::rdf12::{self, Feature};
use crate::run::{BadInput, BadRecord, RecordKind};
use crate::sources::encoding::{Content, Decoder, Encoding};
use crate::sources::resolver::{Location, Opened, Resolver, unreadable};
use crate::sources::xml::{self, Records};

const ACCEPT: &str = "text/turtle, application/n-triples, application/trig, application/n-quads, \
                      application/rdf+xml;q=0.9, application/ld+json;q=0.8, */*;q=0.1";

pub type Emit<'e> = &'e mut dyn FnMut(QuadRef<'_>) -> Result<()>;

/// What the reader of any syntax needs.
pub struct Reading<'r> {
    pub resolver: &'r Resolver,
    pub source: &'r Location,
    /// Without it, no statement may be skipped.
    pub bad_input: Option<&'r BadInput>,
    pub emit: Emit<'r>,
}

impl Reading<'_> {
    /// Notes a statement as left out, or gives its error back.
    pub fn skip(&self, line: u64, column: u64, text: &[u8], error: Error) -> Result<()> {
        let Some(bad_input) = self.bad_input else { return Err(error) };
        skip_statement(bad_input, self.source, (line, column), text, error)
    }
}

pub fn skip_statement(
    bad_input: &BadInput,
    source: &Location,
    (line, column): (u64, u64),
    text: &[u8],
    error: Error,
) -> Result<()> {
    let (file, text) = (&source.to_string(), &String::from_utf8_lossy(text.trim_ascii()));
    bad_input.skip(BadRecord { kind: RecordKind::Statement, file, line, column, text }, error)
}

/// The prefixes and the base that a document declares.
#[derive(Default, PartialEq)]
pub struct Declarations {
    pub prefixes: Vec<(String, String)>,
    pub base: Option<String>,
}

impl Declarations {
    pub(super) fn new<'d>(prefixes: impl Iterator<Item = (&'d str, &'d str)>, base: Option<&str>) -> Self {
        let prefixes = prefixes.map(|(prefix, namespace)| (prefix.to_owned(), namespace.to_owned()));
        Self { prefixes: prefixes.collect(), base: base.map(str::to_owned) }
    }
}

pub fn load(resolver: &Resolver, source: &Location, threads: usize) -> Result<Store> {
    let ((mut opened, format), mut builder) = (open(resolver, source)?, StoreBuilder::for_source(source.uri()));
    if matches!(format, RdfFormat::Turtle | RdfFormat::TriG) && threads > 1 && source.can_be_read_again() {
        if turtle::parallel::read(opened.reader, format, &opened.uri, threads, &mut |quad| builder.insert_quad(quad)) {
            return Ok(builder.finish());
        }
        (opened, builder) = (open(resolver, source)?.0, StoreBuilder::for_source(source.uri()));
    }
    let bad_input = &resolver.run.bad_input;
    if let RdfFormat::NTriples | RdfFormat::NQuads = format {
        lines::load(opened.reader, format, source, threads, bad_input, &mut builder)?;
    } else {
        let emit = &mut |quad: QuadRef<'_>| builder.insert_quad(quad);
        parse(opened, format, threads, Reading { resolver, source, bad_input: Some(bad_input), emit })?;
    }
    Ok(builder.finish())
}

/// Loads the data of an extended graph, whose rules have been taken out.
pub fn load_turtle(resolver: &Resolver, source: &Location, text: &str) -> Result<Store> {
    let mut builder = StoreBuilder::for_source(source.uri());
    let emit = &mut |quad: QuadRef<'_>| builder.insert_quad(quad);
    let mut reading = Reading { resolver, source, bad_input: Some(&resolver.run.bad_input), emit };
    turtle::read(text.as_bytes(), RdfFormat::Turtle, source.uri(), &mut reading)?;
    Ok(builder.finish())
}

/// Reads a document of which no statement may be skipped, such as a mapping. Blank nodes keep their labels.
pub fn read_whole(resolver: &Resolver, source: &Location, emit: Emit<'_>) -> Result<Declarations> {
    let (opened, format) = open(resolver, source)?;
    let own_uri = opened.uri.clone();
    let declarations = parse(opened, format, 1, Reading { resolver, source, bad_input: None, emit })?;
    Ok(Declarations { base: declarations.base.filter(|base| *base != own_uri), ..declarations })
}

fn open(resolver: &Resolver, source: &Location) -> Result<(Opened, RdfFormat)> {
    let (head, opened) = with_head(resolver.open(source, ACCEPT)?, source)?;
    let format = syntax::recognize(&head, source, &opened)?;
    Ok((Opened { reader: Box::new(Cursor::new(head).chain(opened.reader)), ..opened }, format))
}

fn parse(opened: Opened, format: RdfFormat, threads: usize, mut reading: Reading<'_>) -> Result<Declarations> {
    let base = opened.uri.clone();
    match format {
        RdfFormat::RdfXml => {
            let batches = xml::split(reading.resolver, reading.source, opened, Records::None);
            rdf_xml::read(batches, &base, threads, &reading.resolver.run, reading.bad_input, reading.emit)
        }
        RdfFormat::JsonLd { .. } => json_ld::read(opened.reader, &base, &mut reading),
        _ => turtle::read(opened.reader, format, &base, &mut reading),
    }
}

/// `feature` is what RDF 1.2 would make of the text at the fault.
pub fn syntax_error(
    source: &Location,
    line: u64,
    format: RdfFormat,
    cause: &RdfSyntaxError,
    feature: Option<Feature>,
) -> Error {
    // The parser's own account of the place is dropped: it may have seen only one line.
    let message = cause.to_string();
    let placeless = message.strip_prefix("Parser error ").and_then(|rest| rest.split_once(": "));
    let cause = placeless.map_or(message.as_str(), |(_, cause)| cause);
    // It also takes a line for a file, and any statement for a quad.
    let cause = &cause
        .replace(
            "Unexpected end of file",
            "the statement breaks off; is a quote or a bracket not closed, or the file truncated?",
        )
        .replace("Quads must", "a statement must");
    let placed = |cause: &str| error!(Code::FODC0002, "{source}:{line}: {cause} (read as {})", syntax::name(format));
    if let Some(feature) = feature {
        return placed(&feature.refusal()).with_help(rdf12::HELP);
    }
    if cause.to_ascii_uppercase().contains("UTF-8") {
        let error = error!(Code::FODC0002, "{source}:{line}: the bytes here are not valid in RDF's encoding, UTF-8");
        return error.with_help("save the file as UTF-8");
    }
    match cause.to_ascii_uppercase().starts_with("CONSTRUCT ") {
        true => placed(cause)
            .with_help("rules run only in a file whose name ends in `.xttl`, or that is given with `--rules`"),
        false => placed(cause),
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
