//! Writes a DTD's entities and default attributes into a text, and keeps every line where it was.
//!
//! Whatever is malformed or unknown is left for the parser to report.

use std::sync::Arc;

use memchr::memchr2;

use super::{Allowance, Dtd, Entity, malformed, split_character_reference, split_reference};
use crate::error::{Code, Error, Result, error};
use crate::model::name::is_xml_space;
use crate::sources::xml::Tolerated;
use crate::sources::xml::batch::BARE_AMPERSAND;
use crate::sources::xml::markup::{count_lines, length_through, markup_length, tag_name};

/// Serves one document, whose limits it keeps.
pub struct Expander {
    dtd: Arc<Dtd>,
    allowance: Allowance,
    is_standalone: bool,
}

/// A stretch of the document that starts between two pieces of markup.
pub struct Passage<'p> {
    pub text: &'p str,
    pub file: &'p str,
    pub line: usize,
    /// How many elements are open at its start.
    pub depth: usize,
}

impl Expander {
    /// Nothing, if the DTD changes no text.
    pub fn new(dtd: &Arc<Dtd>, is_standalone: bool) -> Option<Self> {
        let has_defaults = dtd.attributes.values().flatten().any(|attribute| attribute.default.is_some());
        (has_defaults || !dtd.entities.is_empty()).then(|| Self {
            dtd: Arc::clone(dtd),
            allowance: Allowance::default(),
            is_standalone,
        })
    }

    pub fn expand(&mut self, passage: &Passage<'_>, tolerated: &Tolerated, out: &mut String) -> Result<()> {
        let &Passage { text, file, line, depth } = passage;
        self.allowance.earn(text);
        let start = out.len();
        let (dtd, allowance, is_standalone) = (&*self.dtd, &mut self.allowance, self.is_standalone);
        let mut writer = Writer { dtd, allowance, out, is_standalone, depth: depth as isize, faults: Vec::new() };
        let outcome = writer.content(text);
        for (fault, offset) in writer.faults {
            tolerated.malformed(file, line + count_lines(&out[start..offset]), fault);
        }
        outcome.map_err(|error| error.within(format_args!("{file}:{}", line + count_lines(&out[start..]))))
    }
}

struct Writer<'w> {
    dtd: &'w Dtd,
    allowance: &'w mut Allowance,
    out: &'w mut String,
    is_standalone: bool,
    /// How many elements are open.
    depth: isize,
    /// The first harmless fault of each kind, with its offset in `out`.
    faults: Vec<(&'static str, usize)>,
}

impl Writer<'_> {
    fn tolerate(&mut self, fault: &'static str) {
        if self.faults.iter().all(|(earlier, _)| *earlier != fault) {
            self.faults.push((fault, self.out.len()));
        }
    }

    fn content(&mut self, mut text: &str) -> Result<()> {
        let (outer_depth, mut is_balanced) = (self.depth, true);
        while let Some(at) = memchr2(b'<', b'&', text.as_bytes()) {
            self.characters(&text[..at]);
            let markup = &text[at..];
            if markup.starts_with('&') {
                if self.depth == 0 {
                    self.tolerate("a reference may not stand outside the root element");
                }
                text = self.reference(markup, Self::content)?;
                continue;
            }
            let length = markup_length(markup.as_bytes());
            let piece;
            (piece, text) = markup.split_at(length.unwrap_or(markup.len()));
            match piece.as_bytes().get(1).filter(|_| length.is_some()) {
                None | Some(b'!' | b'?') => self.out.push_str(piece),
                Some(b'/') => {
                    self.depth -= 1;
                    self.spaces(piece);
                }
                Some(_) => {
                    self.depth += isize::from(!piece.ends_with("/>"));
                    self.start_tag(piece)?;
                }
            }
            is_balanced &= self.depth >= outer_depth && length.is_some();
        }
        self.characters(text);
        match self.allowance.open.last().filter(|_| self.depth != outer_depth || !is_balanced) {
            Some(name) => Err(malformed(format_args!("the markup in the entity `{name}` is not complete"))),
            None => Ok(()),
        }
    }

    fn start_tag(&mut self, tag: &str) -> Result<()> {
        let declared = self.dtd.attributes_of(tag_name(tag));
        let (mut rest, end) = tag.split_at(tag.len() - if tag.ends_with("/>") { 2 } else { 1 });
        let mut given = Vec::new();
        while let Some(at) = rest.find(['"', '\'']) {
            let Some(length) = length_through(&rest.as_bytes()[at + 1..], &rest.as_bytes()[at..=at]) else { break };
            if !declared.is_empty() {
                given.extend(rest[..at].rsplit(|c| c == '=' || is_xml_space(c)).find(|word| !word.is_empty()));
            }
            self.spaces(&rest[..at]);
            self.quoted(&rest[at..=at + length])?;
            rest = &rest[at + length + 1..];
        }
        self.spaces(rest);
        for attribute in declared {
            self.allowance.spend(" ")?;
            if let Some(default) = attribute.default.as_ref().filter(|_| !given.contains(&attribute.name.as_str())) {
                let start = self.out.len();
                self.out.extend([" ", &attribute.name, "="]);
                self.quoted(&default.replace("\n", " "))?;
                self.allowance.spend(&self.out[start..])?;
            }
        }
        self.out.push_str(end);
        Ok(())
    }

    fn quoted(&mut self, quoted: &str) -> Result<()> {
        let quote = &quoted[..1];
        self.out.push_str(quote);
        self.value(&quoted[1..quoted.len() - 1])?;
        self.out.push_str(quote);
        Ok(())
    }

    /// Part of an attribute's value, which no quote in an entity may end.
    fn value(&mut self, mut text: &str) -> Result<()> {
        while let Some(at) = text.find(['&', '"', '\'']) {
            self.spaces(&text[..at]);
            text = match text.as_bytes()[at] {
                b'&' => self.reference(&text[at..], Self::value)?,
                quote => {
                    self.out.push_str(if quote == b'"' { "&quot;" } else { "&apos;" });
                    &text[at + 1..]
                }
            };
        }
        self.spaces(text);
        Ok(())
    }

    /// Has `write` take the replacement for the reference that starts the text, and gives the text after it.
    fn reference<'t>(&mut self, text: &'t str, write: fn(&mut Self, &str) -> Result<()>) -> Result<&'t str> {
        let reference = split_reference(text);
        match reference.and_then(|(name, rest)| Some((name, self.dtd.entities.get(name)?, rest))) {
            Some((name, Entity::Internal(replacement), rest)) => {
                if self.is_standalone && self.dtd.not_standalone.contains(name) {
                    self.tolerate("a standalone document uses an entity that it does not declare itself");
                }
                self.allowance.enter(name, replacement)?;
                write(self, replacement)?;
                self.allowance.leave();
                Ok(rest)
            }
            Some((name, Entity::External(address, _), _)) => Err(external(name, address)),
            None if reference.is_none() && !text.starts_with("&#") => Err(malformed(BARE_AMPERSAND)),
            None => {
                // The text after an entity must not complete a reference that starts in it.
                if let Some(name) = self.allowance.open.last()
                    && reference.is_none()
                    && split_character_reference(text).is_none()
                {
                    return Err(malformed(format_args!("the entity `{name}` has an invalid character reference")));
                }
                self.out.push('&');
                Ok(&text[1..])
            }
        }
    }

    fn is_in_entity(&self) -> bool {
        !self.allowance.open.is_empty()
    }

    fn characters(&mut self, text: &str) {
        if self.is_in_entity() && text.contains("]]>") {
            self.tolerate("the text of an entity may not hold `]]>`");
        }
        // The end of an entity and the text after it may add up to `]]>`, which the parser would refuse.
        if self.out.ends_with(']') && text.starts_with([']', '>']) {
            self.out.pop();
            self.out.push_str("&#93;");
        }
        match self.is_in_entity() && text.contains(['\n', '\r', '>']) {
            true => self.out.push_str(&text.replace('\n', "&#10;").replace('\r', "&#13;").replace('>', "&gt;")),
            false => self.out.push_str(text),
        }
    }

    /// Text in which a line end means no more than a space.
    fn spaces(&mut self, text: &str) {
        match self.is_in_entity() && text.contains(['\n', '\r']) {
            true => self.out.push_str(&text.replace(['\n', '\r'], " ")),
            false => self.out.push_str(text),
        }
    }
}

fn external(name: &str, address: &str) -> Error {
    error!(Code::FODC0002, "the entity `{name}` stands for {address}, and a document may not bring in another")
        .with_help("put that content in place first, as `xmllint --noent` does")
}
