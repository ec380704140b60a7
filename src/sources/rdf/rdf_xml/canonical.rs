//! The text of an XML literal: Exclusive XML Canonicalization, with comments.

use itertools::Itertools;

use crate::model::{Node, NodeKind, QName, Text};

#[derive(Default)]
pub struct CanonicalXml {
    pub text: String,
    /// The prefixes and namespaces that the open elements have declared in the text.
    declared: Vec<(Text, Text)>,
    /// Each open element, with the number of declarations before its own.
    open: Vec<(QName, usize)>,
}

impl CanonicalXml {
    pub fn start(&mut self, element: &Node) {
        let Some(name) = element.name() else { return };
        self.open.push((name.clone(), self.declared.len()));
        self.text.push_str(&format!("<{name}"));
        let attributes = element.attributes().collect_vec();
        let named = attributes.iter().filter_map(|attribute| Some((attribute.name()?, attribute.string_value())));
        let named = named.sorted_by_key(|(name, _)| (name.namespace(), name.local())).collect_vec();
        let prefixed = named.iter().map(|(name, _)| *name).filter(|name| !name.prefix().is_empty());
        for used in prefixed.chain([name]).sorted_by_key(|name| name.prefix()) {
            self.declare(used.prefix(), used.namespace());
        }
        for (name, value) in named {
            self.attribute(&name.to_string(), value);
        }
        self.text.push('>');
    }

    /// A namespace is declared only where a name uses it, and no element around has declared it.
    fn declare(&mut self, prefix: &Text, namespace: &Text) {
        let current = self.declared.iter().rev().find(|(declared, _)| declared == prefix);
        if prefix != "xml" && current.map_or("", |(_, namespace)| namespace) != namespace {
            self.attribute(&if prefix.is_empty() { "xmlns".into() } else { format!("xmlns:{prefix}") }, namespace);
            self.declared.push((prefix.clone(), namespace.clone()));
        }
    }

    fn attribute(&mut self, name: &str, value: &str) {
        self.text.extend([" ", name, "=\""]);
        self.escaped(value, &['&', '<', '"', '\t', '\n', '\r']);
        self.text.push('"');
    }

    /// Ends an element of the literal, and tells whether one was open.
    pub fn end(&mut self) -> bool {
        let Some((name, declared)) = self.open.pop() else { return false };
        self.declared.truncate(declared);
        self.text.push_str(&format!("</{name}>"));
        true
    }

    pub fn leaf(&mut self, node: &Node) {
        let value = node.string_value();
        match (node.kind(), node.name()) {
            (NodeKind::Comment, _) => self.text.extend(["<!--", value, "-->"]),
            (NodeKind::ProcessingInstruction, Some(target)) => {
                self.text.extend(["<?", target.local(), if value.is_empty() { "" } else { " " }, value, "?>"]);
            }
            (NodeKind::Text, _) => self.escaped(value, &['&', '<', '>', '\r']),
            _ => {}
        }
    }

    fn escaped(&mut self, text: &str, special: &[char]) {
        for character in text.chars() {
            match character {
                _ if !special.contains(&character) => self.text.push(character),
                '&' => self.text.push_str("&amp;"),
                '<' => self.text.push_str("&lt;"),
                '>' => self.text.push_str("&gt;"),
                '"' => self.text.push_str("&quot;"),
                _ => self.text.push_str(&format!("&#x{:X};", u32::from(character))),
            }
        }
    }
}
