//! Quads as lines of N-Quads, the form in which threads hand them over and in which they are compared.

use std::fmt::Write;
use std::num::NonZeroU128;

use oxrdf::vocab::xsd;
use oxrdf::{GraphNameRef, QuadRef, TermRef};
use xxhash_rust::xxh3::xxh3_128;

use crate::model::ByteSet;

pub type QuadHash = NonZeroU128;

#[inline]
pub fn hash_of_quad(bytes: &[u8]) -> QuadHash {
    NonZeroU128::new(xxh3_128(bytes)).unwrap_or(NonZeroU128::MIN)
}

/// Lines that are still being written.
#[derive(Default)]
pub struct QuadEncoder {
    text: String,
    /// Where each line ends, and whether it is known to differ from all others of the run.
    ends: Vec<(usize, bool)>,
    has_named_graph: bool,
}

impl QuadEncoder {
    #[inline]
    pub fn push(&mut self, quad: QuadRef<'_>) {
        for term in [quad.subject.into(), quad.predicate.into(), quad.object] {
            self.push_term(term);
        }
        match quad.graph_name {
            GraphNameRef::DefaultGraph => {}
            GraphNameRef::NamedNode(name) => self.push_term(name.into()),
            GraphNameRef::BlankNode(name) => self.push_term(name.into()),
        }
        self.has_named_graph |= !quad.graph_name.is_default_graph();
        self.end_line(false);
    }

    /// Writes a term and a space.
    #[inline(always)]
    pub fn push_term(&mut self, term: TermRef<'_>) {
        let text = &mut self.text;
        match term {
            TermRef::NamedNode(iri) => push_between(text, "<", iri.as_str(), "> "),
            TermRef::BlankNode(node) => push_between(text, "_:", node.as_str(), " "),
            TermRef::Literal(literal) => {
                text.push('"');
                push_escaped(text, literal.value());
                match literal.language() {
                    Some(tag) => push_between(text, "\"@", tag, " "),
                    None if literal.datatype() == xsd::STRING => text.push_str("\" "),
                    None => push_between(text, "\"^^<", literal.datatype().as_str(), "> "),
                }
            }
        }
    }

    #[inline]
    pub fn push_encoded(&mut self, term: &EncodedTerm) {
        self.text.push_str(&term.0);
    }

    /// Ends the line of the terms that were pushed. A unique line is spared the search for duplicates.
    #[inline]
    pub fn end_line(&mut self, is_unique: bool) {
        self.text.push_str(".\n");
        self.ends.push((self.text.len(), is_unique));
    }

    /// How many bytes it holds.
    pub fn size(&self) -> usize {
        self.text.len()
    }

    /// Hands on the lines, and keeps room for as many.
    ///
    /// They are hashed only now, since reading bytes that have just been written stalls the processor.
    pub fn take(&mut self) -> EncodedQuads {
        // The last lines of a batch are fewer than its first, so the room shrinks only slowly.
        let room = String::with_capacity((self.text.len() + self.text.len() / 8).max(self.text.capacity() / 16 * 15));
        let (text, mut start) = (std::mem::replace(&mut self.text, room), 0);
        let with_hash = |(end, is_unique): (usize, bool)| {
            let line = &text.as_bytes()[std::mem::replace(&mut start, end)..end];
            ((!is_unique).then(|| hash_of_quad(line)), end)
        };
        let lines = self.ends.drain(..).map(with_hash).collect();
        EncodedQuads { text, lines, has_named_graph: std::mem::take(&mut self.has_named_graph) }
    }
}

/// A term that is written once for many lines.
#[derive(Clone, Debug)]
pub struct EncodedTerm(Box<str>);

impl EncodedTerm {
    pub fn new(term: TermRef<'_>) -> Self {
        let mut encoder = QuadEncoder::default();
        encoder.push_term(term);
        Self(encoder.text.into())
    }
}

#[derive(Default)]
pub struct EncodedQuads {
    text: String,
    lines: Vec<(Option<QuadHash>, usize)>,
    has_named_graph: bool,
}

impl EncodedQuads {
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    pub fn has_named_graph(&self) -> bool {
        self.has_named_graph
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The hash of each line that is not known to be unique, and where the line ends in the text.
    pub fn lines(&self) -> &[(Option<QuadHash>, usize)] {
        &self.lines
    }
}

/// Once inlined, the two marks are copied without a call.
#[inline(always)]
fn push_between(text: &mut String, before: &str, value: &str, after: &str) {
    text.push_str(before);
    text.push_str(value);
    text.push_str(after);
}

fn push_escaped(text: &mut String, mut value: &str) {
    const ESCAPED: ByteSet<3> = ByteSet::of([b'"', b'\\', 0x7F]).and_controls();
    while let Some(at) = ESCAPED.find(value.as_bytes()) {
        text.push_str(&value[..at]);
        match value.as_bytes()[at] {
            b'"' => text.push_str("\\\""),
            b'\\' => text.push_str("\\\\"),
            b'\n' => text.push_str("\\n"),
            b'\r' => text.push_str("\\r"),
            b'\t' => text.push_str("\\t"),
            byte => drop(write!(text, "\\u{byte:04X}")),
        }
        value = &value[at + 1..];
    }
    text.push_str(value);
}

/// The terms of a line, as they are written in it. The graph is empty if it is the default one.
#[derive(Clone, Copy)]
pub struct QuadLine<'l> {
    pub subject: &'l str,
    pub predicate: &'l str,
    pub object: &'l str,
    pub graph: &'l str,
}

impl<'l> QuadLine<'l> {
    /// Takes a line without its line feed.
    pub fn split(line: &'l str) -> Self {
        let (subject, rest) = line.split_once(' ').unwrap_or_default();
        let (predicate, rest) = rest.split_once(' ').unwrap_or_default();
        // Only a literal's text can hold a space, and nothing after it holds a quote.
        let text_end = rest.rfind('"').unwrap_or(0);
        let (object, rest) = rest.split_at(rest[text_end..].find(' ').map_or(rest.len(), |length| text_end + length));
        Self { subject, predicate, object, graph: rest.trim_end_matches('.').trim_matches(' ') }
    }
}
