//! Quads as lines of N-Quads, the form in which threads hand them over and in which they are compared.

use std::fmt::Write;

use oxrdf::vocab::xsd;
use oxrdf::{GraphNameRef, QuadRef, TermRef};
use xxhash_rust::xxh3::xxh3_128;

#[derive(Default)]
pub struct EncodedQuads {
    text: String,
    /// The hash of each line, and where it ends.
    lines: Vec<(u128, usize)>,
    has_named_graph: bool,
}

impl EncodedQuads {
    #[inline]
    pub fn push(&mut self, quad: QuadRef<'_>) {
        let start = self.text.len();
        self.term(quad.subject.into());
        self.term(quad.predicate.into());
        self.term(quad.object);
        match quad.graph_name {
            GraphNameRef::DefaultGraph => {}
            GraphNameRef::NamedNode(name) => self.term(name.into()),
            GraphNameRef::BlankNode(name) => self.term(name.into()),
        }
        self.has_named_graph |= !quad.graph_name.is_default_graph();
        self.text.push_str(".\n");
        self.lines.push((xxh3_128(&self.text.as_bytes()[start..]), self.text.len()));
    }

    /// Writes a term and a space.
    #[inline]
    fn term(&mut self, term: TermRef<'_>) {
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

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    pub fn has_named_graph(&self) -> bool {
        self.has_named_graph
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The hash of each line, and where it ends in the text.
    pub fn lines(&self) -> &[(u128, usize)] {
        &self.lines
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.lines.clear();
        self.has_named_graph = false;
    }

    pub fn with_room_for_as_many(&self) -> Self {
        let more = |length: usize| length + length / 8;
        Self {
            text: String::with_capacity(more(self.text.len())),
            lines: Vec::with_capacity(more(self.lines.len())),
            has_named_graph: false,
        }
    }
}

/// Once inlined, the two marks are copied without a call.
#[inline(always)]
fn push_between(text: &mut String, before: &str, value: &str, after: &str) {
    text.push_str(before);
    text.push_str(value);
    text.push_str(after);
}

#[inline]
fn push_escaped(text: &mut String, value: &str) {
    const CHUNK: usize = 16;
    let is_special = |byte: u8| byte < 0x20 || matches!(byte, b'"' | b'\\' | 0x7F);
    // Without an early exit, the test of a chunk is vectorised.
    let has_special = |(_, chunk): &(usize, &[u8])| chunk.iter().fold(false, |any, &byte| any | is_special(byte));
    let chunks = (0..).step_by(CHUNK).zip(value.as_bytes().chunks(CHUNK)).filter(has_special);
    let mut written = 0;
    for (at, &byte) in chunks.flat_map(|(start, chunk)| (start..).zip(chunk)).filter(|&(_, &byte)| is_special(byte)) {
        text.push_str(&value[written..at]);
        written = at + 1;
        match byte {
            b'"' => text.push_str("\\\""),
            b'\\' => text.push_str("\\\\"),
            b'\n' => text.push_str("\\n"),
            b'\r' => text.push_str("\\r"),
            b'\t' => text.push_str("\\t"),
            _ => drop(write!(text, "\\u{byte:04X}")),
        }
    }
    text.push_str(&value[written..]);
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
