//! RDF/XML: a flat list of descriptions, one for each run of triples with the same subject.
//!
//! What is written reads back as the same graph. A triple for which the syntax has no such form is an error.

use std::borrow::Cow;
use std::io::{self, Write};

use crate::error::{Code, Error, Result, error};
use crate::model::item::quoted;
use crate::model::name::{is_name_char, is_name_start, is_ncname, is_xml_char};
use crate::model::namespace;
use crate::output::unwritable;
use crate::serialize::QuadLine;

const BUFFER: usize = 32 << 10;

const TYPE: &str = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>";

/// The names in RDF's namespace that a reader takes for syntax, and not for a class or a property.
#[rustfmt::skip]
const SYNTAX_NAMES: [&str; 12] = [
    "RDF", "Description", "li", "ID", "about", "nodeID", "resource", "datatype", "parseType", "bagID", "aboutEach",
    "aboutEachPrefix",
];

pub struct RdfXmlWriter<W> {
    writer: W,
    prefixes: Vec<(String, String)>,
    text: String,
    /// The subject of the open description, as N-Quads has it, and the name of its element.
    description: Option<(String, String)>,
}

/// How an IRI is written as the name of an element.
struct ElementName<'i> {
    name: String,
    /// For the element to declare as its default, if it has no prefix.
    namespace: Option<&'i str>,
}

impl<W: Write> RdfXmlWriter<W> {
    pub fn new(writer: W, mut prefixes: Vec<(String, String)>) -> Self {
        prefixes.retain(|(prefix, namespace)| {
            is_ncname(prefix) && !prefix.to_ascii_lowercase().starts_with("xml") && can_be_declared(namespace)
        });
        // People and simple tools look for `rdf:`, so no other namespace gets that prefix.
        prefixes.retain(|(prefix, namespace)| prefix != "rdf" && namespace != namespace::RDF);
        prefixes.insert(0, ("rdf".into(), namespace::RDF.into()));
        let mut text = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<rdf:RDF");
        for (prefix, namespace) in &prefixes {
            push_attribute(&mut text, &format!("xmlns:{prefix}"), namespace);
        }
        text.push('>');
        Self { writer, prefixes, text, description: None }
    }

    pub fn write(&mut self, line: QuadLine<'_>) -> Result<()> {
        let is_new = self.description.as_ref().is_none_or(|(subject, _)| subject != line.subject);
        let class = (is_new && line.predicate == TYPE).then(|| self.element_name(iri_in(line.object)?).ok()).flatten();
        let is_said = class.is_some();
        if is_new {
            self.start_description(line.subject, class);
        }
        if !is_said {
            self.property(line)?;
        }
        if self.text.len() >= BUFFER {
            self.writer.write_all(self.text.as_bytes()).map_err(unwritable)?;
            self.text.clear();
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.end_description();
        self.text.push_str("\n</rdf:RDF>\n");
        self.writer.write_all(self.text.as_bytes())?;
        self.writer.flush()
    }

    fn start_description(&mut self, subject: &str, class: Option<ElementName<'_>>) {
        self.end_description();
        let element = class.unwrap_or_else(|| ElementName { name: "rdf:Description".into(), namespace: None });
        self.start_tag("\n\t<", &element);
        self.resource("rdf:about", subject);
        self.text.push('>');
        self.description = Some((subject.to_owned(), element.name));
    }

    fn end_description(&mut self) {
        if let Some((_, name)) = self.description.take() {
            self.text.extend(["\n\t</", &name, ">"]);
        }
    }

    fn start_tag(&mut self, opening: &str, element: &ElementName<'_>) {
        self.text.extend([opening, &element.name]);
        if let Some(namespace) = element.namespace {
            push_attribute(&mut self.text, "xmlns", namespace);
        }
    }

    fn resource(&mut self, attribute: &str, written: &str) {
        match iri_in(written) {
            Some(iri) => push_attribute(&mut self.text, attribute, iri),
            None => push_attribute(&mut self.text, "rdf:nodeID", &node_id(&written["_:".len()..])),
        }
    }

    fn property(&mut self, QuadLine { predicate, object, .. }: QuadLine<'_>) -> Result<()> {
        let element = self.element_name(iri_in(predicate).unwrap_or_default());
        let element = element.map_err(|fault| cannot_hold(&format!("the predicate {predicate}, which {fault}")))?;
        self.start_tag("\n\t\t<", &element);
        let Some((escaped, annotation)) = object.strip_prefix('"').and_then(|rest| rest.rsplit_once('"')) else {
            self.resource("rdf:resource", object);
            self.text.push_str("/>");
            return Ok(());
        };
        if let Some(language) = annotation.strip_prefix('@') {
            push_attribute(&mut self.text, "xml:lang", language);
        } else if let Some(datatype) = annotation.strip_prefix("^^").and_then(iri_in) {
            push_attribute(&mut self.text, "rdf:datatype", datatype);
        }
        let value = unescaped(escaped);
        if let Some(character) = value.chars().find(|&c| !is_xml_char(c)) {
            return Err(cannot_hold(&format!("the character {character:?} in {}", quoted(&value))));
        }
        self.text.push('>');
        push_escaped(&mut self.text, &value);
        self.text.extend(["</", &element.name, ">"]);
        Ok(())
    }

    fn element_name<'i>(&self, iri: &'i str) -> Result<ElementName<'i>, &'static str> {
        if iri.strip_prefix(namespace::RDF).is_some_and(|local| SYNTAX_NAMES.contains(&local)) {
            return Err("is a word of its own syntax");
        }
        let tail = iri.trim_end_matches(is_name_char).len();
        let starts = iri[tail..].char_indices().filter(|(_, c)| is_name_start(*c));
        let mut splits = starts.map(|(at, _)| iri.split_at(tail + at));
        let prefixed = |(prefix, namespace): &(String, String)| {
            let local = iri.strip_prefix(namespace.as_str()).filter(|local| is_ncname(local))?;
            Some(ElementName { name: [prefix, ":", local].concat(), namespace: None })
        };
        let unprefixed = || {
            let (namespace, local) = splits.find(|(namespace, _)| can_be_declared(namespace))?;
            Some(ElementName { name: local.to_owned(), namespace: Some(namespace) })
        };
        let shortest = self.prefixes.iter().filter_map(prefixed).min_by_key(|element| element.name.len());
        shortest.or_else(unprefixed).ok_or("does not end in an XML name")
    }
}

fn cannot_hold(what: &str) -> Error {
    error!(Code::WrongResult, "RDF/XML cannot hold {what}").with_help("every other RDF format can")
}

fn can_be_declared(namespace: &str) -> bool {
    !matches!(namespace, "" | namespace::XML | namespace::XMLNS)
}

fn iri_in(written: &str) -> Option<&str> {
    written.strip_prefix('<')?.strip_suffix('>')
}

/// A label may start with a digit or hold a colon, and an XML name may not. No two labels get the same name.
fn node_id(label: &str) -> Cow<'_, str> {
    if is_ncname(label) && !label.starts_with('_') { label.into() } else { format!("_{}", hex::encode(label)).into() }
}

/// Undoes the escapes of a literal in N-Quads.
fn unescaped(text: &str) -> Cow<'_, str> {
    if !text.contains('\\') {
        return text.into();
    }
    let mut characters = text.chars();
    let next = || match characters.next()? {
        '\\' => match characters.next()? {
            'n' => Some('\n'),
            'r' => Some('\r'),
            't' => Some('\t'),
            'u' => {
                char::from_u32(characters.by_ref().take(4).try_fold(0, |code, c| Some(16 * code + c.to_digit(16)?))?)
            }
            other => Some(other),
        },
        other => Some(other),
    };
    std::iter::from_fn(next).collect()
}

/// The value is an IRI, a label or a tag, and so has no white space for a reader to change.
fn push_attribute(text: &mut String, name: &str, value: &str) {
    text.extend([" ", name, "=\""]);
    push_escaped(text, value);
    text.push('"');
}

fn push_escaped(text: &mut String, mut value: &str) {
    while let Some(at) = value.bytes().position(|byte| matches!(byte, b'&' | b'<' | b'>' | b'"' | b'\r')) {
        let reference = match value.as_bytes()[at] {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            _ => "&#13;",
        };
        text.extend([&value[..at], reference]);
        value = &value[at + 1..];
    }
    text.push_str(value);
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    #[test]
    fn labels_become_distinct_xml_names() {
        let names = ["b1", "1", "_31", "31", "a:b", "_", "1.a", "é"].map(node_id);
        assert!(names.iter().all(|name| is_ncname(name)) && names.iter().all_unique(), "{names:?}");
        assert_eq!(names[0], "b1");
    }
}
