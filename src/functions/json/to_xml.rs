//! JSON as XML, in the standard's vocabulary and in XSPARQL's.

use std::borrow::Cow;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Duplicates;
use super::parser::{Event, Parser};
use super::strings::Decoder;
use crate::error::Result;
use crate::model::name::{is_name_char, is_name_start, is_ncname};
use crate::model::{NameId, Node, NodeKind, Origin, QName, TreeBuilder, namespace};

/// What `fn:json-to-xml` gives: elements named after types, with keys in attributes.
pub fn standard(text: &str, duplicates: Duplicates, decoder: &mut Decoder<'_>, origin: Origin) -> Result<Node> {
    let mut tree = TreeBuilder::document(origin);
    let [map, array, string, number, boolean, null] = ["map", "array", "string", "number", "boolean", "null"]
        .map(|local| tree.intern(&QName::new("", namespace::FN, local)));
    let [key_name, escaped_key, escaped] =
        ["key", "escaped-key", "escaped"].map(|local| tree.intern(&QName::unqualified(local)));
    let escapes = matches!(decoder, Decoder::Escaping);
    let mut parser = Parser::new(text);
    let mut keys_seen: Vec<FxHashSet<Cow<'_, str>>> = Vec::new();
    let mut pending_key = None;
    while let Some(event) = parser.event()? {
        let (name, content) = match event {
            Event::Key(spelling) => {
                let key = decoder.decode(spelling)?;
                if duplicates == Duplicates::Accept || keys_seen.last_mut().is_some_and(|seen| seen.insert(key.clone()))
                {
                    pending_key = Some(key);
                } else if duplicates == Duplicates::Reject {
                    return Err(parser.duplicate(spelling));
                } else {
                    parser.skip_value()?;
                }
                continue;
            }
            Event::End => {
                keys_seen.pop();
                tree.close();
                continue;
            }
            Event::StartObject => (map, None),
            Event::StartArray => (array, None),
            Event::String(spelling) => (string, Some(decoder.decode(spelling)?)),
            Event::Number(spelling) => (number, Some(Cow::Borrowed(spelling))),
            Event::Boolean(spelling) => (boolean, Some(Cow::Borrowed(spelling))),
            Event::Null => (null, Some(Cow::Borrowed(""))),
        };
        tree.open(NodeKind::Element, name);
        if keys_seen.is_empty() {
            tree.add_namespace("", namespace::FN);
        }
        if let Some(key) = pending_key.take() {
            tree.leaf(NodeKind::Attribute, key_name, &key);
            if escapes && key.contains('\\') {
                tree.leaf(NodeKind::Attribute, escaped_key, "true");
            }
        }
        let Some(content) = content else {
            keys_seen.push(FxHashSet::default());
            continue;
        };
        if escapes && content.contains('\\') {
            tree.leaf(NodeKind::Attribute, escaped, "true");
        }
        tree.add_text(&content);
        tree.close();
    }
    tree.finish()
}

/// What `xsparql:json-doc` gives: elements named after keys.
///
/// A key that is no XML name gives the nearest name, and is kept as it is in the attribute `key`.
pub fn keyed(text: &str, origin: Origin) -> Result<Node> {
    let mut tree = TreeBuilder::document(origin);
    let [object, array, member, key_name] =
        ["jsonObject", "array", "arrayElement", "key"].map(|local| tree.intern(&QName::unqualified(local)));
    let mut names: FxHashMap<&str, NameId> = FxHashMap::default();
    let mut parser = Parser::new(text);
    let (mut is_root, mut after_key) = (true, false);
    while let Some(event) = parser.event()? {
        tree.set_line(parser.line());
        match event {
            Event::End => {}
            Event::Key(spelling) => {
                let key = Decoder::Keeping.decode(spelling)?;
                let name = *names.entry(spelling).or_insert_with(|| tree.intern(&nearest_name(&key)));
                tree.open(NodeKind::Element, name);
                if !is_ncname(&key) {
                    tree.leaf(NodeKind::Attribute, key_name, &key);
                }
            }
            _ if after_key => {}
            Event::StartArray if is_root => tree.open(NodeKind::Element, array),
            _ => tree.open(NodeKind::Element, if is_root { object } else { member }),
        }
        (is_root, after_key) = (false, matches!(event, Event::Key(_)));
        match event {
            Event::StartObject | Event::StartArray | Event::Key(_) => continue,
            Event::String(spelling) => tree.add_text(&Decoder::Keeping.decode(spelling)?),
            Event::Number(spelling) | Event::Boolean(spelling) => tree.add_text(spelling),
            Event::Null | Event::End => {}
        }
        tree.close();
    }
    tree.finish()
}

/// Puts `_` for each character that no name can hold, and before one that no name can begin with.
fn nearest_name(key: &str) -> QName {
    let mut name: String = key.chars().map(|c| if is_name_char(c) { c } else { '_' }).collect();
    if !name.starts_with(is_name_start) {
        name.insert(0, '_');
    }
    QName::unqualified(name)
}
