//! RDF terms and variables. A value only ever enters the text as an escaped term.

use oxrdf::vocab::xsd;
use oxrdf::{LiteralRef, TermRef, Variable};
use spargebra::term::TermPattern;

use super::Printer;

/// A name as an endpoint sees it: XQuery's dots and hyphens are not SPARQL.
pub fn remote_name(name: &str) -> String {
    name.replace('.', "_dot_").replace('-', "_dash_")
}

impl Printer<'_> {
    pub(super) fn variable(&mut self, name: &str) {
        self.push("?");
        self.push(&remote_name(name));
    }

    /// The value of an outer variable that has one value, and otherwise the variable.
    pub(super) fn variable_or_value(&mut self, name: &Variable) {
        match self.outer.fixed.get(name.as_str()) {
            Some(&Some(value)) => self.term(value.as_ref()),
            _ => self.variable(name.as_str()),
        }
    }

    /// The subject or object of a triple pattern.
    pub(super) fn node(&mut self, node: &TermPattern) {
        match node {
            TermPattern::NamedNode(iri) => self.iri(iri.as_str()),
            TermPattern::Literal(literal) => self.literal(literal.as_ref()),
            // As a variable, a blank node may cross the braces that the printer adds.
            TermPattern::BlankNode(node) => self.variable(&format!(".{}", node.as_str())),
            TermPattern::Variable(name) => self.variable_or_value(name),
        }
    }

    pub(super) fn term(&mut self, term: TermRef<'_>) {
        match term {
            TermRef::NamedNode(iri) => self.iri(iri.as_str()),
            TermRef::Literal(literal) => self.literal(literal),
            TermRef::BlankNode(node) => self.text.extend(["_:", node.as_str()]),
        }
    }

    pub(super) fn iri(&mut self, iri: &str) {
        match self.prefixes.and_then(|prefixes| prefixes.split(iri)) {
            Some(name) => {
                self.used_prefixes.insert(name.index);
                self.text.extend([name.prefix, ":", name.local]);
            }
            None => self.text.extend(["<", iri, ">"]),
        }
    }

    pub(super) fn literal(&mut self, literal: LiteralRef<'_>) {
        if self.prefixes.is_some() && needs_no_quotes(literal) {
            return self.push(literal.value());
        }
        self.string(literal.value());
        if let Some(tag) = literal.language() {
            self.text.extend(["@", tag]);
        } else if literal.datatype() != xsd::STRING {
            self.push("^^");
            self.iri(literal.datatype().as_str());
        }
    }

    /// SPARQL undoes `\u` escapes before it reads strings, so a `u` after an escaped backslash is escaped too.
    pub(super) fn string(&mut self, text: &str) {
        let quoted = LiteralRef::new_simple_literal(text).to_string();
        for (index, part) in quoted.split(r"\\").enumerate() {
            match part.as_bytes().first() {
                _ if index == 0 => self.push(part),
                Some(letter @ (b'u' | b'U')) => self.push(&format!(r"\\\u{letter:04X}{}", &part[1..])),
                _ => self.text.extend([r"\\", part]),
            }
        }
    }
}

/// Whether SPARQL reads the bare lexical form as this very literal.
fn needs_no_quotes(literal: LiteralRef<'_>) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let value = literal.value();
    match literal.datatype() {
        xsd::INTEGER => is_digits(value),
        xsd::DECIMAL => value.split_once('.').is_some_and(|(whole, part)| is_digits(whole) && is_digits(part)),
        xsd::BOOLEAN => matches!(value, "true" | "false"),
        _ => false,
    }
}
