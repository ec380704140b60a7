//! The rules of XML 1.0 and of Namespaces in XML that the parser leaves unchecked in a document's content.

use itertools::Itertools;
use memchr::memmem;
use roxmltree::{Document, Node};

use super::dtd::{AttributeType, Dtd};
use super::markup::{Attributes, pieces, tag_name};
use crate::model::name::{is_name_char, is_name_start, is_xml_space};

/// A rule that is broken.
pub enum Breach {
    /// The content is in no doubt.
    Harmless(&'static str),
    Fatal(String),
}

/// The breaches in a text that has been parsed, each with the offset of its markup, in order.
pub fn breaches(text: &str, document: &Document<'_>, dtd: &Dtd) -> Vec<(usize, Breach)> {
    if !dtd.has_unknown_types && !has_unusual_markup(text) && !has_unusual_declaration(text) {
        return Vec::new();
    }
    let as_written =
        pieces(text).filter_map(|(offset, markup)| Some((offset, Breach::Harmless(fault_in_markup(markup)?))));
    let elements = document.descendants().filter(Node::is_element);
    let as_parsed = elements.filter_map(|element| {
        let cause = use_of_empty_prefix(text, element).or_else(|| value_in_doubt(text, element, dtd))?;
        Some((element.range().start, Breach::Fatal(cause)))
    });
    as_written.merge_by(as_parsed, |a, b| a.0 <= b.0).collect()
}

/// Whether there may be a processing instruction, or a name that starts with a colon.
fn has_unusual_markup(text: &str) -> bool {
    let is_unusual = |before: u8, byte: u8| {
        ((byte == b':') & ((before <= b' ') | (before == b'<') | (before == b'/')))
            | ((before == b'<') & (byte == b'?'))
    };
    let text = text.strip_prefix("<?xml ").unwrap_or(text);
    // Without an early exit, the loop is vectorised.
    let (bytes, following) = (text.as_bytes(), text.as_bytes().get(1..).unwrap_or_default());
    bytes.iter().zip(following).fold(false, |any, (&before, &byte)| any | is_unusual(before, byte))
}

/// Whether a prefix may be reserved, or bound to the empty string.
fn has_unusual_declaration(text: &str) -> bool {
    memmem::find_iter(text.as_bytes(), "xmlns:").any(|at| {
        let rest = &text[at + "xmlns:".len()..];
        let after_name = rest.trim_start_matches(is_name_char).as_bytes();
        rest.starts_with("xml") || !matches!(after_name, [b'=', b'"' | b'\'', first, ..] if first.is_ascii_alphabetic())
    })
}

fn fault_in_markup(markup: &str) -> Option<&'static str> {
    const LEADING_COLON: &str = "a name may not start with a colon, which is left out";
    match markup.as_bytes().get(1)? {
        b'!' => None,
        b'?' if markup.starts_with("<?xml ") => None,
        b'?' => fault_in_instruction(markup),
        b'/' => markup.starts_with("</:").then_some(LEADING_COLON),
        _ => fault_in_declarations(markup).or_else(|| {
            let mut names = Attributes::of(markup).map(|(name, _)| name).chain([tag_name(markup)]);
            names.any(|name| name.starts_with(':')).then_some(LEADING_COLON)
        }),
    }
}

/// `PI`, whose target Namespaces in XML allows no colon.
pub fn fault_in_instruction(markup: &str) -> Option<&'static str> {
    let text = &markup["<?".len()..];
    let (target, rest) = text.split_at(text.find(|c| !is_name_char(c) && c != ':').unwrap_or(text.len()));
    if target.contains(':') {
        Some("the target of a processing instruction may hold no colon")
    } else if !target.starts_with(is_name_start) {
        Some("a processing instruction starts with a name")
    } else if target.eq_ignore_ascii_case("xml") {
        Some("an XML declaration stands only at the very start")
    } else if rest != "?>" && !rest.starts_with(is_xml_space) {
        Some("a space must follow the target of a processing instruction")
    } else {
        None
    }
}

fn fault_in_declarations(tag: &str) -> Option<&'static str> {
    let mut declares_xml = false;
    Attributes::of(tag).find_map(|(name, value)| match name.strip_prefix("xmlns:")? {
        "xmlns" => Some("the prefix `xmlns` may not be declared"),
        "xml" => std::mem::replace(&mut declares_xml, true).then_some("the prefix `xml` is declared twice in one tag"),
        _ => value.is_empty().then_some("a prefix may not be bound to the empty string"),
    })
}

fn use_of_empty_prefix(text: &str, element: Node<'_, '_>) -> Option<String> {
    let own = (tag_name(&text[element.range().start..]), element.tag_name().namespace());
    let attributes = element.attributes().map(|attribute| (&text[attribute.range_qname()], attribute.namespace()));
    [own].into_iter().chain(attributes).find_map(|(name, namespace)| {
        let (prefix, _) = name.split_once(':')?;
        let is_unbound = !matches!(prefix, "" | "xml") && namespace.is_none_or(str::is_empty);
        is_unbound.then(|| format!("the prefix of `{name}` is bound to the empty string, which is no namespace"))
    })
}

/// The type of an attribute decides whether the spaces in its value are collapsed.
fn value_in_doubt(text: &str, element: Node<'_, '_>, dtd: &Dtd) -> Option<String> {
    let declared = dtd.attributes_of(tag_name(&text[element.range().start..]));
    element.attributes().find_map(|attribute| {
        let (name, value) = (&text[attribute.range_qname()], attribute.value());
        let has_unknown_type = declared.iter().any(|each| each.name == name && each.kind == AttributeType::Unknown);
        (has_unknown_type && !value.is_empty() && value.split(' ').any(str::is_empty))
            .then(|| format!("the DTD gives `{name}` no valid type, so the spaces in its value are in doubt"))
    })
}
