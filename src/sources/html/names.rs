//! HTML allows names, characters and comments that XML does not. They are changed so that the tree can be written.

use std::borrow::Cow;

use html5ever::{Attribute, QualName, ns};
use rustc_hash::FxHashMap;

use crate::model::name::{is_name_char, is_name_start, is_ncname, is_xml_char};
use crate::model::{QName, Text, namespace};

/// Remembers the names that it has made, since making one takes a hash.
#[derive(Default)]
pub struct Names(FxHashMap<QualName, QName>);

impl Names {
    /// HTML's elements are in no namespace, so that a path needs no prefix for them.
    pub fn of(&mut self, name: &QualName) -> QName {
        let make = || match (name.prefix.as_deref().unwrap_or_default(), &*name.local) {
            (_, local) if name.ns == ns!(html) => QName::unqualified(&*as_ncname(local)),
            (prefix, local) => QName::new(prefix, &*name.ns, &*as_ncname(local)),
        };
        self.0.entry(name.clone()).or_insert_with(make).clone()
    }

    /// Namespace declarations mean nothing in HTML, and are left out.
    pub fn attributes(&mut self, attributes: &[Attribute]) -> Vec<(QName, Text)> {
        let is_declaration =
            |name: &QualName| name.ns == ns!(xmlns) || &*name.local == "xmlns" || name.local.starts_with("xmlns:");
        let mut converted: Vec<(QName, Text)> = Vec::with_capacity(attributes.len());
        for Attribute { name, value } in attributes.iter().filter(|attribute| !is_declaration(&attribute.name)) {
            let name = match &*name.local {
                local @ ("xml:lang" | "xml:space") => QName::new("xml", namespace::XML, &local["xml:".len()..]),
                local if is_ncname(local) => self.of(name),
                local => unused_name(local, attributes, &converted),
            };
            converted.push((name, (*as_xml_text(value)).into()));
        }
        converted
    }
}

/// A name that had to be changed gives way to the element's other attributes.
fn unused_name(local: &str, written: &[Attribute], converted: &[(QName, Text)]) -> QName {
    let is_taken = |name: &str| {
        written.iter().any(|other| &*other.name.local == name) || converted.iter().any(|(other, _)| other.is("", name))
    };
    let mut name = as_ncname(local).into_owned();
    while is_taken(&name) {
        name = format!("{name}_{}", converted.len() + 1);
    }
    QName::unqualified(name)
}

/// `o:p` becomes `o_p`, `@click` `_click`, and `2x` `_2x`.
fn as_ncname(name: &str) -> Cow<'_, str> {
    if is_ncname(name) {
        return name.into();
    }
    let name: String = name.chars().map(|c| if is_name_char(c) && c != ':' { c } else { '_' }).collect();
    if name.starts_with(is_name_start) { name.into() } else { format!("_{name}").into() }
}

/// A form feed is white space in HTML.
pub fn as_xml_text(text: &str) -> Cow<'_, str> {
    if text.chars().all(is_xml_char) {
        return text.into();
    }
    let substitute = |c| if c == '\x0C' { ' ' } else { char::REPLACEMENT_CHARACTER };
    text.chars().map(|c| if is_xml_char(c) { c } else { substitute(c) }).collect()
}

pub fn as_xml_comment(text: &str) -> String {
    let spaced = as_xml_text(text).replace("--", "- -").replace("--", "- -");
    if spaced.ends_with('-') { spaced + " " } else { spaced }
}
