//! Advice for the syntax errors that habits from Turtle, SPARQL and SQL lead to.

use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::error::{Code, Error, error};
use crate::model::rdf12::{self, Feature};

/// How much text on either side of an error is looked at.
const REACH: usize = 300;

/// A pattern for the text up to an error, one for the text from there on, and what to say if both match.
const SLIPS: [(&str, &str, &str); 7] = [
    (
        "",
        r"<\w+:[^\s<>{]*\{",
        r#"a computed IRI is one expression, as in `<{"http://example.org/" || $id}>`, or a prefix and one, as in `ex:{$id}`"#,
    ),
    (
        r"\bfor\s[^{}]*,[^{}]*\sfrom\s+",
        r"<|named\s",
        "in a SPARQL clause, spaces separate the variables: `for $s $name from <…>`; commas are for SQL",
    ),
    (r"\bfor\s[^{}]*", r#"[^{}]*\bfrom\s+(named\s+)?["'][^{}]*\{"#, SOURCE_IN_QUOTES),
    (r#"\bfrom\s+(named\s+)?["'][^{}]*(\{[^}]*)?"#, "", SOURCE_IN_QUOTES),
    (
        r"\bfor\s[^{}]*\sfrom\s+\w[^{}]*",
        r"((left|right|full|inner|outer|cross|natural)\s+)*join\b|(\w+\s+){1,3}on\s",
        "an SQL clause joins as in `from a, b where a.id = b.id`; an outer join is a nested `for`, or goes in `sqlQuery(\"…\")`",
    ),
    (r"\bfor\s[^{}]*\sfrom\s+\w[^{}]*\s", r"(limit|offset|fetch|having)\b", OTHER_SQL),
    (r"\bfor\s[^{}]*\sfrom\s+\w[^{}]*\s(limit|offset)\s+", r"[\d$]", OTHER_SQL),
];

const SOURCE_IN_QUOTES: &str =
    r#"an RDF source is written `from <data.ttl>`, or as an expression, `from {"data.ttl"}`"#;
const OTHER_SQL: &str = "an SQL clause has only `from` and `where`; add `count $n where $n <= 10`, or put the whole query in `sqlQuery(\"…\")`";

static COMPILED: LazyLock<Vec<(Regex, Regex, &str)>> = LazyLock::new(|| {
    let compile = |(ending, opening, advice)| {
        Some((
            Regex::new(&format!("(?i-u)(?:{ending})$")).ok()?,
            Regex::new(&format!("(?i-u)^(?:{opening})")).ok()?,
            advice,
        ))
    };
    SLIPS.into_iter().filter_map(compile).collect()
});

/// Gives a syntax error the advice for the slip that it looks like, if any.
pub fn with_advice(error: Error, text: &str) -> Error {
    let Some(span) = error.span().filter(|_| error.has_code(Code::XPST0003)) else { return error };
    let at = text.floor_char_boundary(span.start as usize);
    let before = &text[text.ceil_char_boundary(at.saturating_sub(REACH))..at];
    let after = &text[at..text.floor_char_boundary(at + REACH)];
    let fits = |(ending, opening, _): &&(Regex, Regex, _)| {
        opening.is_match(after.as_bytes()) && ending.is_match(before.as_bytes())
    };
    COMPILED.iter().find(fits).map(|(.., advice)| *advice).into_iter().fold(error, Error::with_help)
}

/// Replaces a syntax error in SPARQL or in a template, if what stands at its place is SPARQL 1.2.
pub fn recognizing_rdf_12(error: Error, text: &str) -> Error {
    let Some(span) = error.span().filter(|_| error.has_code(Code::XPST0003)) else { return error };
    let at = text.floor_char_boundary(span.start as usize);
    match Feature::at(text.as_bytes(), at).or_else(|| Feature::call(&text[at..])) {
        Some(feature) => {
            error!(Code::XPST0003, "{}", feature.refusal()).with_help(rdf12::HELP).with_payload(feature).at(span)
        }
        None => error,
    }
}

/// Adds advice to the error for a term, if it stands where a triple could have ended.
pub fn suspecting_a_missing_dot(error: Error, expected: &[String]) -> Error {
    match [r#"".""#, r#"";""#].iter().all(|mark| expected.iter().any(|terminal| terminal == mark)) {
        true => error.with_help("is a `.` missing between two triples, or a `;` between two predicates?"),
        false => error,
    }
}
