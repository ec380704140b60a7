//! Turtle and TriG as a person would write them: with prefixes, and triples grouped by subject and predicate.

use std::io::{self, Write};

use indexmap::IndexSet;
use itertools::Itertools;
use oxiri::Iri;
use rustc_hash::FxBuildHasher;

use crate::model::name::{is_name_char, is_name_start};
use crate::model::namespace;
use crate::serialize::QuadLine;

/// Triples are grouped within this many, so that memory is bounded however long the output is.
const WINDOW: usize = 8192;

const TYPE: &str = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>";

/// The script's prefixes that RDF syntaxes can declare, and the well-known ones that it leaves free.
pub fn usable_prefixes(declared: &[(String, String)]) -> Vec<(String, String)> {
    let known = [("rdf", namespace::RDF), ("rdfs", namespace::RDFS), ("xsd", namespace::XSD), ("owl", namespace::OWL)];
    let is_usable = |(prefix, namespace): &(String, String)| {
        !prefix.starts_with('_')
            && !prefix.ends_with('.')
            && !prefix.starts_with("xml")
            && Iri::parse(namespace.as_str()).is_ok()
    };
    let all =
        declared.iter().cloned().chain(known.map(|(prefix, namespace)| (prefix.to_owned(), namespace.to_owned())));
    all.filter(is_usable)
        .unique_by(|(prefix, _)| prefix.clone())
        .unique_by(|(_, namespace)| namespace.clone())
        .collect()
}

struct Prefix {
    name: String,
    namespace: String,
    is_used: bool,
    is_declared: bool,
}

pub struct TurtleWriter<W> {
    writer: W,
    prefixes: Vec<Prefix>,
    /// Lines of N-Quads.
    window: String,
    count: usize,
    has_written: bool,
}

impl<W: Write> TurtleWriter<W> {
    pub fn new(writer: W, prefixes: Vec<(String, String)>) -> Self {
        let prefixes = prefixes.into_iter().map(|(name, namespace)| Prefix {
            name,
            namespace,
            is_used: false,
            is_declared: false,
        });
        Self { writer, prefixes: prefixes.collect(), window: String::new(), count: 0, has_written: false }
    }

    pub fn write(&mut self, line: &str) -> io::Result<()> {
        self.window.extend([line, "\n"]);
        self.count += 1;
        if self.count.is_multiple_of(WINDOW) { self.write_window() } else { Ok(()) }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.write_window()?;
        self.writer.flush()
    }

    fn write_window(&mut self) -> io::Result<()> {
        let mut text = Abbreviated { text: String::with_capacity(self.window.len() / 2), prefixes: &mut self.prefixes };
        for graph in grouped(&self.window).chunk_by(|a, b| a.graph == b.graph) {
            text.graph(graph);
        }
        let body = text.text;
        let mut head = String::new();
        for prefix in self.prefixes.iter_mut().filter(|prefix| prefix.is_used && !prefix.is_declared) {
            head.extend(["@prefix ", &prefix.name, ": <", &prefix.namespace, "> .\n"]);
            prefix.is_declared = true;
        }
        // Each block begins with an empty line, which the very first does without.
        let is_first = !std::mem::replace(&mut self.has_written, true) && head.is_empty();
        self.window.clear();
        self.writer.write_all(head.as_bytes())?;
        let body = if is_first { body.strip_prefix('\n').unwrap_or(&body) } else { &body };
        self.writer.write_all(body.as_bytes())
    }
}

/// Brings together the lines of each graph, subject and predicate, where each first appears, with `a` in front.
fn grouped(window: &str) -> Vec<QuadLine<'_>> {
    let mut graphs = IndexSet::with_hasher(FxBuildHasher);
    let (mut subjects, mut properties) = (IndexSet::with_hasher(FxBuildHasher), IndexSet::with_hasher(FxBuildHasher));
    let ranked = window.split_terminator('\n').map(QuadLine::split).map(|line| {
        let graph = graphs.insert_full(line.graph).0;
        let subject = subjects.insert_full((graph, line.subject)).0;
        let property = (line.predicate != TYPE).then(|| properties.insert_full((subject, line.predicate)).0);
        ((graph, subject, property), line)
    });
    ranked.sorted_by_key(|(rank, _)| *rank).map(|(_, line)| line).collect()
}

struct Abbreviated<'p> {
    text: String,
    prefixes: &'p mut [Prefix],
}

impl Abbreviated<'_> {
    fn graph(&mut self, lines: &[QuadLine<'_>]) {
        let name = lines[0].graph;
        if name.is_empty() {
            return lines.chunk_by(|a, b| a.subject == b.subject).for_each(|about| self.subject(about, ""));
        }
        self.text.push('\n');
        self.term(name);
        self.text.push_str(" {");
        lines.chunk_by(|a, b| a.subject == b.subject).for_each(|about| self.subject(about, "    "));
        self.text.push_str("}\n");
    }

    fn subject(&mut self, lines: &[QuadLine<'_>], indent: &str) {
        self.text.extend(["\n", indent]);
        self.term(lines[0].subject);
        for (index, property) in lines.chunk_by(|a, b| a.predicate == b.predicate).enumerate() {
            if index == 0 {
                self.text.push(' ')
            } else {
                self.text.extend([" ;\n    ", indent])
            }
            if property[0].predicate == TYPE {
                self.text.push('a')
            } else {
                self.term(property[0].predicate)
            }
            for (index, line) in property.iter().enumerate() {
                self.text.push_str(if index == 0 { " " } else { ", " });
                self.term(line.object);
            }
        }
        self.text.push_str(" .\n");
    }

    fn term(&mut self, written: &str) {
        let typed = if written.starts_with('"') {
            written.strip_suffix('>').and_then(|rest| rest.rsplit_once("\"^^<"))
        } else {
            None
        };
        match (typed, written.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'))) {
            (Some((text, datatype)), _) if can_stand_bare(&text[1..], datatype) => self.text.push_str(&text[1..]),
            (Some((text, datatype)), _) => {
                self.text.extend([text, "\"^^"]);
                self.iri(datatype);
            }
            (None, Some(iri)) => self.iri(iri),
            (None, None) => self.text.push_str(written),
        }
    }

    fn iri(&mut self, iri: &str) {
        let fitting =
            self.prefixes.iter_mut().filter(|prefix| iri.strip_prefix(&prefix.namespace).is_some_and(is_local_name));
        match fitting.max_by_key(|prefix| prefix.namespace.len()) {
            Some(prefix) => {
                prefix.is_used = true;
                self.text.extend([&prefix.name, ":", &iri[prefix.namespace.len()..]]);
            }
            None => self.text.extend(["<", iri, ">"]),
        }
    }
}

/// `PN_LOCAL`, without the escapes. A `%` in a valid IRI is always followed by two digits.
fn is_local_name(local: &str) -> bool {
    let starts_well =
        local.chars().next().is_none_or(|first| is_name_start(first) || first.is_ascii_digit() || first == '%');
    starts_well && !local.ends_with('.') && local.chars().all(|c| is_name_char(c) || c == '%')
}

/// Whether the text alone reads back as this very literal.
fn can_stand_bare(text: &str, datatype: &str) -> bool {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    match datatype.strip_prefix(namespace::XSD) {
        Some("boolean") => matches!(text, "true" | "false"),
        Some("integer") => digits(unsigned),
        Some("decimal") => unsigned.split_once('.').is_some_and(|(whole, fraction)| digits(whole) && digits(fraction)),
        _ => false,
    }
}
