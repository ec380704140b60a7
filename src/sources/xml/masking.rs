//! Hides from the parser two kinds of well-formed name that it misreads: it knows no element with the prefix `xml`,
//! and it takes an attribute `p:xmlns` for a declaration of the default namespace.
//!
//! One byte of each such name is replaced, so that every offset holds for the true text too. Names are read from there.

use std::borrow::Cow;

use memchr::memmem;

use super::markup::{Attributes, pieces, tag_name};
use crate::model::name::split_qname;

/// The text for the parser.
pub struct Masked<'t> {
    pub text: Cow<'t, str>,
    mask: Option<char>,
}

impl Masked<'_> {
    /// Gives the elements in a message of the parser their true names.
    pub fn unmask(&self, message: String) -> String {
        match self.mask {
            Some(mask) => message.replace(&format!("'xml{mask}"), "'xml:"),
            None => message,
        }
    }
}

pub fn masked(text: &str) -> Masked<'_> {
    let unchanged = Masked { text: text.into(), mask: None };
    let has = |part: &str| memmem::find(text.as_bytes(), part.as_bytes()).is_some();
    if !has("<xml:") && !has(":xmlns") {
        return unchanged;
    }
    // A masked name must differ from every name in the text.
    let is_unused = |mask: &char| !has(&format!("xml{mask}"));
    let Some(mask) = ('A'..='Z').chain('0'..='9').find(is_unused) else { return unchanged };
    let (mut masked, mut copied) = (String::with_capacity(text.len()), 0);
    for name in pieces(text).flat_map(|(_, markup)| names_to_mask(markup)) {
        let at = name.as_ptr().addr() - text.as_ptr().addr() + "xml".len();
        masked.push_str(&text[copied..at]);
        masked.push(mask);
        copied = at + 1;
    }
    Masked { text: (masked + &text[copied..]).into(), mask: Some(mask) }
}

/// Each starts with `xml`.
fn names_to_mask(markup: &str) -> Vec<&str> {
    let element = match markup.as_bytes().get(1) {
        Some(b'!' | b'?') => return Vec::new(),
        Some(b'/') => markup["</".len()..markup.len() - 1].trim_end(),
        _ => tag_name(markup),
    };
    let element = split_qname(element).is_some_and(|(prefix, _)| prefix == "xml").then_some(element);
    let attributes = Attributes::of(markup).filter_map(|(name, _)| split_qname(name));
    let misread = attributes.filter(|(prefix, local)| *local == "xmlns" && !matches!(*prefix, "" | "xmlns"));
    element.into_iter().chain(misread.map(|(_, local)| local)).collect()
}
