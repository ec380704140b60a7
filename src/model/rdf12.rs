//! What RDF 1.2 adds to RDF 1.1. No term here can hold it, so every reader refuses it in the same words.

use std::fmt;

pub const HELP: &str = "only RDF 1.1 and SPARQL 1.1 are supported; a statement about a statement can be made with \
                        `rdf:Statement`, or with a named graph";

/// SPARQL 1.2's functions on the new terms.
const FUNCTIONS: [&str; 9] =
    ["TRIPLE", "isTRIPLE", "SUBJECT", "PREDICATE", "OBJECT", "LANGDIR", "hasLANG", "hasLANGDIR", "STRLANGDIR"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    TripleTerm,
    ReifiedTriple,
    Reifier,
    Annotation,
    Version,
    Direction,
    Function(&'static str),
}

impl Feature {
    /// What is written at the place of a syntax error in Turtle, SPARQL or their kin. The parser may have taken the
    /// first part of it for something else.
    pub fn at(text: &[u8], offset: usize) -> Option<Self> {
        let (before, rest) = text.split_at_checked(offset)?;
        let rest = rest.trim_ascii_start();
        match (before.last(), rest) {
            (_, [b'<', b'<', b'(', ..]) | (Some(b'<'), [b'<', b'(', ..]) => Some(Self::TripleTerm),
            (_, [b'<', b'<', ..]) | (Some(b'<'), [b'<', ..]) => Some(Self::ReifiedTriple),
            (_, [b'~', ..]) => Some(Self::Reifier),
            (_, [b'{', b'|', ..]) | (Some(b'{'), [b'|', ..]) => Some(Self::Annotation),
            _ if is_version(rest) => Some(Self::Version),
            _ if is_direction(rest) => Some(Self::Direction),
            _ => None,
        }
    }

    /// The function that a SPARQL text starts with a call of.
    pub fn call(text: &str) -> Option<Self> {
        let name = text.split_once('(')?.0.trim_end();
        FUNCTIONS.into_iter().find(|function| function.eq_ignore_ascii_case(name)).map(Self::Function)
    }

    pub fn refusal(self) -> String {
        format!("{self} belongs to RDF 1.2, which is not supported")
    }
}

/// The warning for a text that is kept without its direction.
pub fn dropped_direction(place: impl fmt::Display, written: &str) -> String {
    format!("{place}: {written} is left out, since a base direction belongs to RDF 1.2, which is not supported")
}

fn is_version(text: &[u8]) -> bool {
    let word = text.strip_prefix(b"@").unwrap_or(text).split_at_checked("version".len());
    word.is_some_and(|(word, rest)| {
        word.eq_ignore_ascii_case(b"version") && matches!(rest.trim_ascii_start(), [b'"' | b'\'', b'1', ..])
    })
}

/// `--ltr` or `--rtl`, with or without the language tag before it.
fn is_direction(text: &[u8]) -> bool {
    let tag = text.strip_prefix(b"@").unwrap_or(text);
    let length = tag.iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'-').count();
    matches!(text.first(), Some(b'@' | b'-')) && [b"--ltr", b"--rtl"].iter().any(|end| tag[..length].ends_with(*end))
}

impl fmt::Display for Feature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TripleTerm => "a triple term",
            Self::ReifiedTriple => "a reified triple",
            Self::Reifier => "a reifier",
            Self::Annotation => "an annotation",
            Self::Version => "a version declaration",
            Self::Direction => "a base direction",
            Self::Function(name) => return write!(f, "the function {name}"),
        })
    }
}
