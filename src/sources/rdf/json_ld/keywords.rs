//! The keys in the form of a keyword that give no RDF: those of RDF 1.2, and those that JSON-LD does not have.

use std::sync::LazyLock;

use indexmap::IndexMap;
use regex::bytes::Regex;

use super::line_at;
use crate::error::{Code, Error, Result, error};
use crate::model::rdf12::{self, Feature};
use crate::sources::resolver::Location;

/// The keywords of JSON-LD 1.1 that lose nothing.
#[rustfmt::skip]
const HARMLESS: [&str; 22] = [
    "@base", "@container", "@context", "@graph", "@id", "@import", "@included", "@index", "@json", "@language", "@list",
    "@nest", "@none", "@prefix", "@propagate", "@protected", "@reverse", "@set", "@type", "@value", "@version", "@vocab",
];

/// An `@id` that is an object counts as a keyword of its own.
const EMBEDDED_NODE: &str = "@id";

/// It cannot match within a string, where a quote has a backslash before it.
static KEY: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r#"(?-u)"@[A-Za-z]+"\s*:\s*\S"#).ok());

pub struct Keywords<'t> {
    text: &'t [u8],
    /// How often each is used, and the offset of the first use.
    uses: IndexMap<&'t str, (usize, usize)>,
}

fn uses_in(text: &[u8]) -> impl Iterator<Item = (&str, usize)> {
    KEY.iter().flat_map(move |key| key.find_iter(text)).filter_map(|found| {
        let keyword = str::from_utf8(found.as_bytes().split(|byte| *byte == b'"').nth(1)?).ok()?;
        let is_notable = match found.as_bytes().last()? {
            b'n' => false,
            b'{' if keyword == EMBEDDED_NODE => true,
            _ => !HARMLESS.contains(&keyword),
        };
        is_notable.then_some((keyword, found.start()))
    })
}

impl<'t> Keywords<'t> {
    pub fn of(text: &'t [u8]) -> Self {
        let mut uses = IndexMap::new();
        for (keyword, offset) in uses_in(text) {
            uses.entry(keyword).or_insert((0, offset)).0 += 1;
        }
        Self { text, uses }
    }

    /// In a JSON literal a keyword is only data.
    pub fn discount(&mut self, literal: &str) {
        for (keyword, _) in uses_in(literal.as_bytes()) {
            if let Some((count, _)) = self.uses.get_mut(keyword) {
                *count = count.saturating_sub(1);
            }
        }
    }

    fn place_of(&self, keyword: &str, source: impl std::fmt::Display) -> Option<String> {
        let (_, offset) = self.uses.get(keyword).filter(|(count, _)| *count > 0)?;
        Some(format!("{source}:{}", line_at(self.text, *offset)))
    }

    fn refusal(&self, keyword: &str, written: &str, feature: Feature, source: &Location) -> Option<Error> {
        let place = self.place_of(keyword, source)?;
        Some(
            error!(Code::FODC0002, "{place}: {written}: {} (read as JSON-LD)", feature.refusal())
                .with_help(rdf12::HELP),
        )
    }

    pub fn embedded_node(&self, source: &Location) -> Option<Error> {
        self.refusal(EMBEDDED_NODE, "an `@id` that is a node", Feature::TripleTerm, source)
    }

    pub fn dropped_direction(&self, source: impl std::fmt::Display) -> Option<String> {
        self.place_of("@direction", source).map(|place| rdf12::dropped_direction(place, "`@direction`"))
    }

    /// An error if statements about statements were lost, and else the warnings.
    pub fn report(&self, source: &Location) -> Result<Vec<String>> {
        let features =
            [("@annotation", Feature::Annotation), ("@triple", Feature::TripleTerm), ("@reifies", Feature::Reifier)];
        let refusal = |(keyword, feature)| self.refusal(keyword, &format!("`{keyword}`"), feature, source);
        if let Some(error) = features.into_iter().find_map(refusal) {
            return Err(error);
        }
        let unknown = self.uses.keys().filter(|keyword| !matches!(**keyword, "@direction" | EMBEDDED_NODE));
        let warning = |keyword: &&str| {
            Some(format!(
                "{}: the key `{keyword}` is left out, since JSON-LD has no such keyword",
                self.place_of(keyword, source)?
            ))
        };
        Ok(unknown.filter_map(warning).take(super::dropped::MOST_NAMED).chain(self.dropped_direction(source)).collect())
    }
}
