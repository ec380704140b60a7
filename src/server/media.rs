//! Media types, and choosing among them by an Accept header.

use axum::http::{HeaderMap, StatusCode, header};
use itertools::Itertools;
use mime::Mime;

use super::problem::{Outcome, Problem};
use crate::api::Format;

/// A format under one of its names. Of equally welcome ones, the first in a list is chosen.
pub type Offer<'a> = (&'a str, Format);

pub const SOLUTIONS: &[Offer] = &[
    ("application/sparql-results+json", Format::Json),
    ("application/sparql-results+xml", Format::Xml),
    ("text/csv", Format::Csv),
    ("text/tab-separated-values", Format::Tsv),
    ("application/json", Format::Json),
    ("application/xml", Format::Xml),
    ("text/plain", Format::Table),
    ("text/xml", Format::Xml),
];

/// A script's triples may be in named graphs, which Turtle cannot hold.
pub const QUADS: &[Offer] = &[
    ("application/trig", Format::TriG),
    ("text/turtle", Format::Turtle),
    ("application/n-triples", Format::NTriples),
    ("application/n-quads", Format::NQuads),
    ("application/rdf+xml", Format::RdfXml),
    ("application/ld+json", Format::JsonLd),
    // The names from before these formats were registered.
    ("application/x-turtle", Format::Turtle),
    ("application/turtle", Format::Turtle),
    ("text/n3", Format::Turtle),
    ("text/rdf+n3", Format::Turtle),
    ("application/x-trig", Format::TriG),
    ("text/x-nquads", Format::NQuads),
    ("text/nquads", Format::NQuads),
];

pub const ITEMS: &[Offer] = &[
    ("application/xml", Format::Xml),
    ("text/xml", Format::Xml),
    ("application/json", Format::Json),
    ("text/html", Format::Html),
    ("text/plain", Format::Text),
];

/// What a query's triples are offered as: Turtle first, and last the general names that some clients ask for.
pub fn triples() -> Vec<Offer<'static>> {
    let general = [
        ("application/xml", Format::RdfXml),
        ("application/json", Format::JsonLd),
        ("text/plain", Format::NTriples),
        ("text/xml", Format::RdfXml),
    ];
    QUADS.iter().copied().sorted_by_key(|(name, _)| *name != "text/turtle").chain(general).collect()
}

pub fn name_of<'a>(format: Format, offers: &[Offer<'a>]) -> &'a str {
    offers.iter().find(|offer| offer.1 == format).map_or("text/plain", |offer| offer.0)
}

/// Other types have their encoding in their definition or their content.
pub fn with_charset(media_type: &str, charset: &str) -> String {
    match media_type.starts_with("text/") && !media_type.contains(';') {
        true => format!("{media_type}; charset={charset}"),
        false => media_type.to_owned(),
    }
}

pub fn content_type(headers: &HeaderMap) -> Option<Mime> {
    headers.get(header::CONTENT_TYPE)?.to_str().ok()?.parse().ok()
}

pub fn accept_header(headers: &HeaderMap) -> String {
    headers.get_all(header::ACCEPT).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).join(",")
}

/// The ranges of an Accept header, each with its quality.
pub struct Accept(Vec<(String, f32)>);

impl Accept {
    pub fn new(header: &str) -> Self {
        let ranges = header.split(',').map(str::trim).filter(|range| !range.is_empty()).map(|range| {
            let mut parts = range.split(';').map(|part| part.trim().to_ascii_lowercase());
            let name = parts.next().unwrap_or_default();
            (name, parts.find_map(|parameter| parameter.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
        });
        Self(ranges.collect())
    }

    /// The most specific range that covers a type gives its quality, and also settles ties.
    fn rank(&self, media_type: &str) -> Option<(f32, usize)> {
        if self.0.is_empty() {
            return Some((1.0, 0));
        }
        let family = format!("{}/*", media_type.split('/').next()?);
        let mut ranges = ["*/*", &family, media_type].into_iter().enumerate().rev();
        let rank = ranges.find_map(|(precision, wanted)| {
            self.0.iter().find(|(range, _)| range == wanted).map(|(_, quality)| (*quality, precision))
        });
        rank.filter(|(quality, _)| *quality > 0.0)
    }

    pub fn best<'a>(&self, offers: &[Offer<'a>]) -> Outcome<Offer<'a>> {
        let ranked = offers.iter().rev().filter_map(|offer| Some((self.rank(offer.0)?, *offer)));
        let best = ranked.max_by(|(a, _), (b, _)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        best.map(|(_, offer)| offer).ok_or_else(|| {
            Problem::http(StatusCode::NOT_ACCEPTABLE, "the result cannot be had in any type that the request accepts")
                .with_help(format!("accept one of {}", offers.iter().map(|offer| offer.0).unique().join(", ")))
        })
    }
}
