//! Tells which syntax an RDF document is in. Its content counts for more than its name or media type.

use oxrdfio::{JsonLdProfileSet, RdfFormat, RdfParser};

use crate::error::{Code, Result, bail};
use crate::sources::resolver::{Location, Opened};

/// How much is read to tell the syntax from the content.
pub const HEAD_SIZE: usize = 64 << 10;
/// How much of that is parsed on trial.
const TRIAL_SIZE: usize = 8 << 10;

pub const JSON_LD: RdfFormat = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };

pub fn recognize(head: &[u8], source: &Location, opened: &Opened) -> Result<RdfFormat> {
    let file_name = source.path().map(|path| path.to_string_lossy()).unwrap_or_default();
    let served = opened.media_type.as_deref();
    let claimed = served.and_then(of_media_type).or_else(|| of_name(&file_name)).or_else(|| of_name(&opened.uri));
    let head = head[..head.len().min(HEAD_SIZE)].trim_ascii_start();
    let has = |word: &[u8]| memchr::memmem::find(head, word).is_some();
    let starts = |word: &[u8]| head.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    Ok(match head {
        _ if starts(b"<!doctype html") || starts(b"<html ") || starts(b"<html>") => {
            bail!(Code::FODC0002, "{source} is a web page, not RDF")
        }
        [b'<', b'!' | b'?', ..] => RdfFormat::RdfXml,
        [b'<', rest @ ..] if is_element(rest) && (claimed.is_none() || has(b"xmlns")) => RdfFormat::RdfXml,
        [b'{', rest @ ..] if matches!(rest.trim_ascii(), [b'"', ..] | b"}") => JSON_LD,
        [b'[', rest @ ..] if matches!(rest.trim_ascii(), [b'{', ..] | b"]") => JSON_LD,
        _ => match (of_text(head, claimed), served) {
            (None, Some("text/html")) => bail!(Code::FODC0002, "{source} is a web page, not RDF"),
            (found, _) => found.or(claimed).unwrap_or(RdfFormat::TriG),
        },
    })
}

/// Takes the text after `<`. An IRI holds no white space, and a root element has some between its name and its
/// namespace declarations.
fn is_element(tag: &[u8]) -> bool {
    let end = tag.iter().find(|byte| matches!(byte, b'>' | b'<' | b'/') || byte.is_ascii_whitespace());
    end.is_some_and(u8::is_ascii_whitespace)
}

/// Turtle is read as TriG, which only adds to it.
pub fn name(format: RdfFormat) -> &'static str {
    if format == RdfFormat::TriG { "Turtle" } else { format.name() }
}

/// The first of the syntaxes that are neither XML nor JSON in which the first lines make sense.
fn of_text(head: &[u8], claimed: Option<RdfFormat>) -> Option<RdfFormat> {
    let end = head.get(TRIAL_SIZE..).and_then(|rest| memchr::memchr(b'\n', rest));
    let sample = &head[..end.map_or(head.len(), |end| TRIAL_SIZE + end + 1)];
    let is_cut_short = sample.len() >= TRIAL_SIZE;
    let fits = |format: &RdfFormat| {
        let fault = RdfParser::from_format(*format).for_slice(sample).find_map(Result::err);
        let at_the_end = |place: u64| is_cut_short && place as usize >= sample.trim_ascii_end().len();
        fault.is_none_or(|fault| fault.location().is_some_and(|place| at_the_end(place.end.offset)))
    };
    let is_directive = |line: &[u8]| {
        let word = line.trim_ascii_start().split(u8::is_ascii_whitespace).next().unwrap_or_default();
        ["@prefix", "@base", "prefix", "base"].iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
    };
    let mut lines = sample.split(|&byte| byte == b'\n').filter(|line| !matches!(line.trim_ascii(), [] | [b'#', ..]));
    let textual = claimed.filter(|claimed| !matches!(claimed, RdfFormat::RdfXml | RdfFormat::JsonLd { .. }));
    match lines.next() {
        None => return textual,
        Some(first) if is_directive(first) => return Some(RdfFormat::TriG),
        Some(_) => {}
    }
    let fitting = textual.into_iter().chain([RdfFormat::NQuads, RdfFormat::TriG]).find(fits);
    fitting.or_else(|| is_mostly_quads(sample).then_some(RdfFormat::NQuads))
}

/// A dump may have a bad line among its first. As Turtle, none of its lines with a graph would be valid.
fn is_mostly_quads(sample: &[u8]) -> bool {
    let parse = |line| RdfParser::from_format(RdfFormat::NQuads).for_slice(line).collect::<Result<Vec<_>, _>>();
    let lines: Vec<_> = sample.split(|&byte| byte == b'\n').map(parse).collect();
    let quads: Vec<_> = lines.iter().flatten().flatten().collect();
    quads.len() >= lines.iter().filter(|line| line.is_err()).count()
        && quads.iter().any(|quad| !quad.graph_name.is_default_graph())
}

fn of_media_type(media_type: &str) -> Option<RdfFormat> {
    Some(match media_type {
        "text/turtle" | "application/x-turtle" | "text/n3" | "application/trig" => RdfFormat::TriG,
        "application/n-triples" => RdfFormat::NTriples,
        "application/n-quads" | "text/x-nquads" => RdfFormat::NQuads,
        "application/rdf+xml" => RdfFormat::RdfXml,
        "application/ld+json" => JSON_LD,
        _ => return None,
    })
}

/// `.rdf`, `.owl` and `.xml` claim nothing, since files with those names often hold Turtle.
fn of_name(name: &str) -> Option<RdfFormat> {
    let name = name.to_ascii_lowercase();
    Some(match name.trim_end_matches(".gz").trim_end_matches(".zst").rsplit_once('.')?.1 {
        "ttl" | "turtle" | "n3" | "trig" => RdfFormat::TriG,
        "nt" | "ntriples" => RdfFormat::NTriples,
        "nq" | "nquads" => RdfFormat::NQuads,
        "jsonld" | "json" => JSON_LD,
        _ => return None,
    })
}
