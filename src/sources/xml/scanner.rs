//! Reads ordinary XML straight into our tree.
//!
//! It gives up on anything else, faults included, and the batch then goes to roxmltree. So it words no error, and
//! accepts nothing that the other way would refuse or warn of. The fuzz target `xml_scanner` holds the two together.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memmem};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::batch::Batch;
use super::dtd::{PREDEFINED_ENTITIES, split_character_reference};
use super::projection::Keep;
use crate::model::name::is_xml_space;
use crate::model::{ByteSet, Mark, NameId, NodeKind, QName, TreeBuilder, namespace};

/// Attributes are compared in pairs.
const MOST_ATTRIBUTES: usize = 64;

const IS_IN_NAME: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 0x80 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.' | b':');
        byte += 1;
    }
    table
};

/// Does what [`Batch::copy`] does, and tells whether it could. If not, the tree is as it was.
pub(super) fn scan(batch: &Batch, builder: &mut TreeBuilder, continuing: bool) -> bool {
    let text = batch.text.as_str();
    if batch.shared.dtd.declares_attributes() || has_forbidden_character(text.as_bytes()) {
        return false;
    }
    let mark = builder.mark();
    builder.reserve(text.len() / 14, text.len() / 2);
    let mut scanner = Scanner {
        batch,
        builder,
        continuing,
        text,
        at: 0,
        line: batch.first_line,
        line_end: end_of_line(text, batch.body.start),
        has_section_end: memmem::find(text.as_bytes(), b"]]>").is_some(),
        has_root: false,
        open: Vec::new(),
        bindings: Vec::new(),
        scope: 1,
        names: Default::default(),
    };
    let is_scanned = scanner.document().is_some();
    if !is_scanned {
        builder.roll_back(mark);
    }
    is_scanned
}

/// A control character, U+FFFE or U+FFFF. Line ends have been normalised, so a carriage return counts too.
fn has_forbidden_character(bytes: &[u8]) -> bool {
    // Without an early exit, the loop is vectorised.
    bytes.iter().fold(false, |any, &byte| any | ((byte < b' ') & (byte != b'\n') & (byte != b'\t')))
        || memchr_iter(0xEF, bytes).any(|at| matches!(bytes[at + 1..], [0xBF, 0xBE | 0xBF, ..]))
}

struct Scanner<'a> {
    batch: &'a Batch,
    builder: &'a mut TreeBuilder,
    continuing: bool,
    text: &'a str,
    at: usize,
    line: usize,
    /// Where `line` ends.
    line_end: usize,
    has_section_end: bool,
    has_root: bool,
    open: Vec<Element<'a>>,
    /// The prefixes and namespaces that the open elements declare.
    bindings: Vec<(&'a str, &'a str)>,
    /// A number that changes whenever the bindings do.
    scope: usize,
    /// The names of elements, and those of attributes, as they are written.
    names: [FxHashMap<&'a str, Name<'a>>; 2],
}

struct Element<'a> {
    name: &'a str,
    is_whole: bool,
    outer_bindings: usize,
    /// Where the tree stood before it, if the projection leaves it out unless something in it says otherwise.
    unwanted: Option<Mark>,
}

#[derive(Clone, Copy)]
struct Name<'a> {
    id: NameId,
    namespace: &'a str,
    /// The scope in which its prefix was last looked up.
    scope: usize,
    keep: Keep,
}

impl<'a> Scanner<'a> {
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    fn take(&mut self, length: usize) -> &'a str {
        self.at += length;
        &self.text[self.at - length..self.at]
    }

    fn eat(&mut self, byte: u8) -> Option<()> {
        (*self.rest().first()? == byte).then(|| self.at += 1)
    }

    fn skip_space(&mut self) -> bool {
        let length = self.rest().iter().take_while(|byte| matches!(byte, b' ' | b'\n' | b'\t')).count();
        self.at += length;
        length > 0
    }

    fn is_in_whole(&self) -> bool {
        self.open.last().map_or(self.batch.projection.is_none(), |element| element.is_whole)
    }

    fn document(&mut self) -> Option<()> {
        // The splitter has checked the declaration, and put this one in its place.
        if let Some(rest) = self.text.strip_prefix("<?xml version='1.0'") {
            self.at = self.text.len() - rest.trim_start_matches('\n').strip_prefix("?>")?.len();
        }
        loop {
            match self.rest() {
                [] => return (self.has_root && self.open.is_empty()).then_some(()),
                [b'<', b'/', ..] => self.end_tag()?,
                [b'<', b'!', b'-', b'-', ..] => self.comment()?,
                [b'<', b'!', ..] => self.section()?,
                [b'<', ..] => self.start_tag()?,
                _ if self.open.is_empty() => self.skip_space().then_some(())?,
                _ => self.characters()?,
            }
        }
    }

    #[inline]
    fn characters(&mut self) -> Option<()> {
        let text = self.take(ByteSet::of(*b"<&").find(self.rest())?);
        if self.has_section_end && text.contains("]]>") {
            return None;
        }
        let is_kept = self.is_in_whole();
        if is_kept {
            self.builder.add_text(text);
        }
        if self.rest()[0] == b'&' {
            let (character, rest) = split_reference(&self.text[self.at..])?;
            self.at = self.text.len() - rest.len();
            if is_kept {
                self.builder.add_text(character.encode_utf8(&mut [0; 4]));
            }
        }
        Some(())
    }

    fn comment(&mut self) -> Option<()> {
        self.at += "<!--".len();
        let text = self.take(memmem::find(self.rest(), b"--")?);
        self.at += "--".len();
        self.eat(b'>')?;
        if self.is_in_whole() {
            self.builder.leaf(NodeKind::Comment, NameId::NONE, text);
        }
        Some(())
    }

    fn section(&mut self) -> Option<()> {
        let content = self.rest().strip_prefix(b"<![CDATA[").filter(|_| !self.open.is_empty())?;
        self.at += "<![CDATA[".len();
        let text = self.take(memmem::find(content, b"]]>")?);
        self.at += "]]>".len();
        if self.is_in_whole() {
            self.builder.add_text(text);
        }
        Some(())
    }

    /// What may be a name. [`Self::name`] checks it when it first meets it.
    #[inline]
    fn word(&mut self) -> &'a str {
        self.take(self.rest().iter().take_while(|&&byte| IS_IN_NAME[usize::from(byte)]).count())
    }

    #[inline]
    fn start_tag(&mut self) -> Option<()> {
        let (start, outer_bindings) = (self.at, self.bindings.len());
        if self.open.is_empty() && std::mem::replace(&mut self.has_root, true) {
            return None;
        }
        self.at += 1;
        let written = self.word();
        let mut attributes = SmallVec::<[(&str, Cow<'_, str>); 8]>::new();
        while self.skip_space() && !matches!(self.rest().first()?, b'>' | b'/') {
            let (name, value) = (self.word(), self.value()?);
            if name.starts_with("xmlns") {
                self.declare(name, value, outer_bindings)?;
            } else if attributes.len() == MOST_ATTRIBUTES || attributes.iter().any(|(other, _)| may_clash(name, other))
            {
                return None;
            } else {
                attributes.push((name, value));
            }
        }
        let is_empty = self.eat(b'/').is_some();
        self.eat(b'>')?;

        let name = self.name(written, NodeKind::Element)?;
        let keep = if self.is_in_whole() { Keep::Whole } else { name.keep };
        let reopened =
            self.batch.reopened_lines.get(self.open.len()).filter(|_| start < self.batch.body.start).copied();
        let is_needed = keep != Keep::Nothing || self.open.is_empty() || reopened.is_some();
        if let Some(parent) = self.open.last_mut()
            && self.batch.projection.as_ref().is_some_and(|projection| projection.at_any_depth)
        {
            parent.unwanted = None;
        }
        let unwanted = (!is_needed).then(|| self.builder.mark());
        self.open.push(Element { name: written, is_whole: keep == Keep::Whole, outer_bindings, unwanted });
        if reopened.is_none() || !self.continuing {
            let line = reopened.unwrap_or_else(|| self.line_at(start));
            self.builder.set_line(line);
            self.builder.open(NodeKind::Element, name.id);
            self.add_namespaces(outer_bindings);
            for (written, value) in &attributes {
                let name = self.name(written, NodeKind::Attribute)?;
                let value = if *written == "xml:id" { value.trim_matches(' ') } else { value };
                self.builder.leaf(NodeKind::Attribute, name.id, value);
            }
        }
        if is_empty { self.close() } else { Some(()) }
    }

    /// From the end of an attribute's name through its closing quote.
    #[inline]
    fn value(&mut self) -> Option<Cow<'a, str>> {
        self.skip_space();
        self.eat(b'=')?;
        self.skip_space();
        let (&quote @ (b'"' | b'\''), rest) = self.rest().split_first()? else { return None };
        self.at += 1;
        let plain = ByteSet::of([quote, b'&', b'<']).and_controls().find(rest)?;
        let value = if rest[plain] == quote {
            self.take(plain).into()
        } else {
            normalized(self.take(memchr(quote, rest)?))?.into()
        };
        self.at += 1;
        Some(value)
    }

    fn line_at(&mut self, offset: usize) -> usize {
        while self.line_end < offset {
            self.line += 1;
            self.line_end = end_of_line(self.text, self.line_end + 1);
        }
        self.line
    }

    fn declare(&mut self, attribute: &'a str, uri: Cow<'a, str>, outer_bindings: usize) -> Option<()> {
        let Cow::Borrowed(uri) = uri else { return None };
        let is_prefix = |prefix: &&str| is_plain_name(prefix) && !prefix.starts_with("xml") && !uri.is_empty();
        let prefix = if attribute == "xmlns" { "" } else { attribute.strip_prefix("xmlns:").filter(is_prefix)? };
        let own = &self.bindings[outer_bindings..];
        if matches!(uri, namespace::XML | namespace::XMLNS)
            || own.len() == MOST_ATTRIBUTES
            || bound_to(own, prefix).is_some()
        {
            return None;
        }
        self.bindings.push((prefix, uri));
        self.scope += 1;
        Some(())
    }

    #[inline]
    fn add_namespaces(&mut self, outer_bindings: usize) {
        let (outer, own) = self.bindings.split_at(outer_bindings);
        for &(prefix, uri) in own.iter().filter(|(prefix, uri)| bound_to(outer, prefix) != Some(uri)) {
            self.builder.add_namespace(prefix, uri);
        }
    }

    #[inline]
    fn name(&mut self, written: &'a str, kind: NodeKind) -> Option<Name<'a>> {
        match self.names[usize::from(kind == NodeKind::Attribute)].get(written) {
            Some(&known) if known.scope == self.scope => Some(known),
            known => self.resolve(written, kind, known.copied()),
        }
    }

    #[cold]
    fn resolve(&mut self, written: &'a str, kind: NodeKind, known: Option<Name<'a>>) -> Option<Name<'a>> {
        let is_attribute = kind == NodeKind::Attribute;
        let (prefix, local) =
            written.split_once(':').filter(|(prefix, _)| is_plain_name(prefix)).unwrap_or(("", written));
        let namespace = match prefix {
            _ if !is_plain_name(local) || local == "xmlns" => return None,
            "" if is_attribute => "",
            "" => bound_to(&self.bindings, "").unwrap_or_default(),
            "xml" if is_attribute => namespace::XML,
            _ => bound_to(&self.bindings, prefix)?,
        };
        let id = match known {
            Some(known) if known.namespace == namespace => known.id,
            _ => self.builder.intern(&QName::new(prefix, namespace, local)),
        };
        let keep = self.batch.projection.as_ref().map_or(Keep::Whole, |projection| projection.keep_by_name(local));
        let name = Name { id, namespace, scope: self.scope, keep };
        self.names[usize::from(is_attribute)].insert(written, name);
        Some(name)
    }

    #[inline]
    fn end_tag(&mut self) -> Option<()> {
        let name = self.open.last()?.name;
        self.rest()["</".len()..].starts_with(name.as_bytes()).then_some(())?;
        self.at += "</".len() + name.len();
        self.skip_space();
        self.eat(b'>')?;
        self.close()
    }

    #[inline]
    fn close(&mut self) -> Option<()> {
        let element = self.open.pop()?;
        if element.outer_bindings < self.bindings.len() {
            self.bindings.truncate(element.outer_bindings);
            self.scope += 1;
        }
        match element.unwanted {
            // It ends in a later batch.
            _ if self.at > self.batch.body.end => {}
            Some(mark) => self.builder.roll_back(mark),
            None => self.builder.close(),
        }
        Some(())
    }
}

#[inline]
fn end_of_line(text: &str, start: usize) -> usize {
    ByteSet::of(*b"\n").find(&text.as_bytes()[start..]).map_or(text.len(), |length| start + length)
}

fn bound_to<'a>(bindings: &[(&'a str, &'a str)], prefix: &str) -> Option<&'a str> {
    bindings.iter().rev().find(|(bound, _)| *bound == prefix).map(|(_, uri)| *uri)
}

/// For a part of a word.
fn is_plain_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') && !name.contains(':')
}

/// Whether two attributes may have one name, since two prefixes may stand for one namespace.
#[inline]
fn may_clash(a: &str, b: &str) -> bool {
    a.as_bytes().last() == b.as_bytes().last()
        && (a == b || a.split_once(':').zip(b.split_once(':')).is_some_and(|(a, b)| a.1 == b.1))
}

/// The character that a text starts with a reference to, and the rest.
fn split_reference(text: &str) -> Option<(char, &str)> {
    let named = |(name, character): &(&str, char)| Some((*character, text[1..].strip_prefix(name)?.strip_prefix(';')?));
    PREDEFINED_ENTITIES.iter().find_map(named).or_else(|| split_character_reference(text))
}

#[cold]
fn normalized(mut value: &str) -> Option<String> {
    let mut normal = String::with_capacity(value.len());
    while let Some(first) = value.chars().next() {
        let (character, rest) = match first {
            '<' => return None,
            '&' => split_reference(value)?,
            _ => (if is_xml_space(first) { ' ' } else { first }, &value[first.len_utf8()..]),
        };
        normal.push(character);
        value = rest;
    }
    Some(normal)
}
