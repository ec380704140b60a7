//! Reads an endpoint's answer, and tells whether it is whole.

use std::borrow::Cow;
use std::io::Read;
use std::sync::LazyLock;

use indexmap::IndexSet;
use itertools::Itertools;
use oxrdf::{BlankNode, Term};
use regex::bytes::{Captures, Regex};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Code, Error, Result, error};
use crate::model::rdf12::{self, Feature};
use crate::plan::sparql::printer::remote_name;
use crate::sources::resolver::{Location, Resolver};

const ACCEPT: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.9";

/// Neither can match inside a literal: JSON escapes its quotes, and in XML a CDATA section is passed over whole.
static LABEL_IN_JSON: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let (kind, value) = (r#""type"\s*:\s*"bnode""#, r#""value"\s*:\s*"((?:[^"\\]|\\.)*)""#);
    Regex::new(&format!(r"(?-u){kind}\s*,\s*{value}|{value}\s*,\s*{kind}")).ok()
});
static LABEL_IN_XML: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r"(?s-u)<!\[CDATA\[.*?\]\]>|<(?:\w+:)?bnode>([^<]*)<").ok());

static END_OF_XML: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"(?-u)</(?:[\w.-]+:)?sparql\s*>").ok());

/// How JSON, XML and TSV write a triple term, and a base direction.
static TRIPLE_TERM: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r#"(?m-u)"type"\s*:\s*"triple"|<(?:\w+:)?triple\s*>|(?:^|\t)<<"#).ok());
static DIRECTION: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(r#"(?m-u)[^\\]"its:dir"\s*:|<(?:\w+:)?literal\s[^<>]*:dir\s*=|"@[A-Za-z0-9-]+--(?:ltr|rtl)(?:\t|\r?$)"#)
        .ok()
});

pub type Solution = Vec<Option<Term>>;

pub struct Answer {
    pub solutions: Vec<Solution>,
    /// Why some solutions are known to be missing.
    pub interruption: Option<String>,
    /// Whether the endpoint says that the answer has reached its limit on rows.
    pub is_at_row_limit: bool,
}

/// Sends a SELECT, and gives these columns of its solutions.
///
/// The answer is read to its end at once, so that the server does not wait on what is done with the solutions.
pub fn ask(resolver: &Resolver, endpoint: &Location, query: &str, columns: &[&str]) -> Result<Answer> {
    let (mut opened, completeness) = resolver.query(endpoint, query, ACCEPT)?;
    if opened.media_type.as_deref() == Some("text/html") {
        return Err(unusable(endpoint, "it sent a web page"));
    }
    let mut document = Vec::new();
    let breakage = opened.reader.read_to_end(&mut document).err().map(|cause| format!("it breaks off: {cause}"));
    // Endpoints label their answers in many ways, but the first byte does not lie.
    let format = match document.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&document).trim_ascii_start() {
        [b'<', ..] => QueryResultsFormat::Xml,
        [b'?', ..] => QueryResultsFormat::Tsv,
        _ => QueryResultsFormat::Json,
    };
    let breakage = breakage.or_else(|| stops_early(&document, format).then(|| "it stops before its end".to_owned()));
    let document = with_valid_labels(&document, format);
    let parsed = match QueryResultsParser::from_format(format).for_slice(&document) {
        Ok(SliceQueryResultsParserOutput::Solutions(solutions)) => solutions,
        Ok(SliceQueryResultsParserOutput::Boolean(_)) => return Err(unusable(endpoint, "it sent a boolean")),
        Err(cause) => return Err(unparsable(endpoint, &document, cause)),
    };

    // A blank node's label means something only within one answer.
    let answer = xxh3_64(format!("{} {query}", endpoint.uri()).as_bytes());
    let mut labels = IndexSet::new();
    let mut localise = |term: &Term| match term {
        Term::BlankNode(node) => {
            BlankNode::new_unchecked(format!("sr{answer:016x}n{}", labels.insert_full(node.clone()).0)).into()
        }
        other => other.clone(),
    };
    let names = columns.iter().map(|name| remote_name(name)).collect_vec();
    let mut solutions = Vec::new();
    for solution in parsed {
        match solution {
            Ok(solution) => {
                solutions.push(names.iter().map(|name| solution.get(name.as_str()).map(&mut localise)).collect())
            }
            Err(_) if breakage.is_some() => break,
            Err(cause) => return Err(unparsable(endpoint, &document, cause)),
        }
    }
    if has_direction(&document) {
        resolver.run().warnings.add(rdf12::dropped_direction(endpoint, "`its:dir`"));
    }
    let is_at_row_limit = completeness.row_limit.is_some_and(|limit| solutions.len() >= limit);
    Ok(Answer { solutions, interruption: completeness.interruption.or(breakage), is_at_row_limit })
}

fn unusable(endpoint: &Location, cause: impl std::fmt::Display) -> Error {
    error!(Code::Sparql, "{endpoint} did not answer with SPARQL results: {cause}")
}

fn unparsable(endpoint: &Location, document: &[u8], cause: impl std::fmt::Display) -> Error {
    let feature = match TRIPLE_TERM.as_ref().is_some_and(|pattern| pattern.is_match(document)) {
        true => Feature::TripleTerm,
        false if has_direction(document) => Feature::Direction,
        false => return unusable(endpoint, cause),
    };
    error!(Code::Sparql, "the answer of {endpoint} cannot be read: {}", feature.refusal())
        .with_help("keep such terms out of the answer, with a FILTER or a narrower pattern")
}

fn has_direction(document: &[u8]) -> bool {
    DIRECTION.as_ref().is_some_and(|pattern| pattern.is_match(document))
}

/// A server that fails after it has sent its status can only stop. TSV has no end by which to tell.
fn stops_early(document: &[u8], format: QueryResultsFormat) -> bool {
    match format {
        QueryResultsFormat::Xml => END_OF_XML.as_ref().is_some_and(|end| !end.is_match(document)),
        QueryResultsFormat::Json => {
            serde_json::from_slice::<serde::de::IgnoredAny>(document).is_err_and(|error| error.is_eof())
        }
        _ => false,
    }
}

/// The formats allow any label, such as Virtuoso's `nodeID://b1`, but the parser takes only those of Turtle.
fn with_valid_labels(document: &[u8], format: QueryResultsFormat) -> Cow<'_, [u8]> {
    let pattern = match format {
        QueryResultsFormat::Json => &*LABEL_IN_JSON,
        QueryResultsFormat::Xml => &*LABEL_IN_XML,
        _ => &None,
    };
    let Some(pattern) = pattern.as_ref().filter(|_| memchr::memmem::find(document, b"bnode").is_some()) else {
        return document.into();
    };
    pattern.replace_all(document, |found: &Captures<'_>| {
        let whole = found.get_match();
        let Some(label) = found.iter().skip(1).flatten().next() else { return whole.as_bytes().to_vec() };
        let valid = format!("b{}", hex::encode(label.as_bytes().trim_ascii()));
        [&document[whole.start()..label.start()], valid.as_bytes(), &document[label.end()..whole.end()]].concat()
    })
}
