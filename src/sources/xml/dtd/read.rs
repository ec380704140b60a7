//! Reads the declarations of entities and attributes, through parameter entities and conditional sections.
//!
//! A declaration whose meaning is in doubt is an error. Any other breach of the grammar gets a warning.

use rustc_hash::{FxHashMap, FxHashSet};

use super::grammar::{self, Checked};
use super::{
    Allowance, Attribute, AttributeType, DEEPEST_ENTITY, Dtd, Entity, malformed, split_character_reference, split_name,
    split_reference,
};
use crate::error::{Code, Result, error};
use crate::model::name::{is_xml_char, is_xml_space};
use crate::model::{Role, Text};
use crate::sources::encoding::{Content, Decoder};
use crate::sources::resolver::Resolver;
use crate::sources::xml::Tolerated;
use crate::sources::xml::constraints::fault_in_instruction;
use crate::sources::xml::declaration::is_declaration;
use crate::sources::xml::markup::{comment_length, count_lines, length_through, tag_length};

/// A DTD in modules has dozens. One that includes them over and over would never end.
const MOST_FILES: usize = 1000;

/// Where the external parts of a document's DTD come from, if they are to be read.
pub struct DtdFiles {
    pub resolver: Resolver,
    /// The URI of the document.
    pub base: Text,
}

/// Reads `<!DOCTYPE …>`, which starts at `line` of `file`.
pub fn read(doctype: &str, file: &str, line: usize, files: Option<&DtdFiles>, tolerated: &Tolerated) -> Result<Dtd> {
    let mut reader = Reader {
        dtd: Dtd::default(),
        parameters: FxHashMap::default(),
        allowance: Allowance::default(),
        allowance_for_checks: Allowance::default(),
        fit_for_attributes: FxHashSet::default(),
        tolerated,
        place: Place { file: file.into(), line, is_external: false, is_in_parameter: false },
        files,
        files_read: 0,
        base: files.map(|files| files.base.clone()),
    };
    reader.allowance.earn(doctype);
    let mut rest = Words(doctype);
    let outcome = reader.doctype(&mut rest);
    let line = line + count_lines(&doctype[..doctype.len() - rest.0.len()]);
    outcome.map(|()| reader.dtd).map_err(|error| error.within(format_args!("{file}:{line}")))
}

struct Reader<'f> {
    dtd: Dtd,
    parameters: FxHashMap<Text, Entity>,
    allowance: Allowance,
    /// For the declarations that are only checked, so that checking never makes a DTD too large to be read.
    allowance_for_checks: Allowance,
    /// The entities that have been checked for use in the value of an attribute.
    fit_for_attributes: FxHashSet<Text>,
    tolerated: &'f Tolerated,
    place: Place,
    files: Option<&'f DtdFiles>,
    files_read: usize,
    /// The URI of the file being read.
    base: Option<Text>,
}

/// Where the declaration at hand starts, or the reference to the parameter entity that holds it.
struct Place {
    file: Text,
    line: usize,
    is_external: bool,
    is_in_parameter: bool,
}

impl Reader<'_> {
    fn tolerate(&self, checked: Checked) {
        if let Err(fault) = checked {
            self.tolerated.malformed(&self.place.file, self.place.line, fault);
        }
    }

    /// Keeps the line up to date, as reading moves from `before` to `after`.
    fn advance(&mut self, before: &str, after: &str) {
        if !self.place.is_in_parameter {
            self.place.line += count_lines(&before[..before.len() - after.len()]);
        }
    }

    fn check_characters(&self, text: &str) {
        if let Some(at) = text.find(|c| !is_xml_char(c)) {
            let line = self.place.line + count_lines(&text[..at]);
            self.tolerated.malformed(&self.place.file, line, "the DTD has a character that XML 1.0 does not allow");
        }
    }

    fn doctype(&mut self, words: &mut Words<'_>) -> Result<()> {
        let whole = words.0;
        self.check_characters(whole);
        self.tolerate(grammar::doctype(whole));
        words.expect("<!DOCTYPE")?;
        words.name()?;
        let address = words.address()?;
        if words.eat("[") {
            self.advance(whole, words.0);
            self.declarations(words)?;
            words.expect("]")?;
        }
        words.expect(">")?;
        address.map_or(Ok(()), |address| self.external(address, self.base.clone()))
    }

    /// Reads up to the end, or to the `]` that ends an internal subset.
    fn declarations(&mut self, words: &mut Words<'_>) -> Result<()> {
        let (mut open_sections, mut counted) = (0_usize, words.0);
        loop {
            words.skip_space();
            self.advance(std::mem::replace(&mut counted, words.0), words.0);
            let (text, unfinished) = (words.0, || malformed("a declaration in the DTD does not end"));
            let length = match text.as_bytes() {
                [b']', b']', b'>', ..] if open_sections > 0 => {
                    open_sections -= 1;
                    3
                }
                [] | [b']', ..] if open_sections == 0 => return Ok(()),
                [b'%', ..] => {
                    let (name, rest) = split_reference(text).ok_or_else(|| malformed("`%` needs a name and `;`"))?;
                    self.include(name)?;
                    text.len() - rest.len()
                }
                markup @ [b'<', b'!', b'-', b'-', ..] => {
                    let length = comment_length(markup).ok_or_else(unfinished)?;
                    self.tolerate(grammar::comment(&text[..length]));
                    length
                }
                markup @ [b'<', b'?', ..] => {
                    let length = length_through(markup, b"?>").ok_or_else(unfinished)?;
                    self.tolerate(fault_in_instruction(&text[..length]).map_or(Ok(()), Err));
                    length
                }
                [b'<', b'!', b'[', rest @ ..] => {
                    let start = 3 + length_through(rest, b"[").ok_or_else(unfinished)?;
                    match self.with_parameters(&text[3..start - 1])?.trim() {
                        "INCLUDE" => {
                            open_sections += 1;
                            start
                        }
                        "IGNORE" => section_length(text).ok_or_else(unfinished)?,
                        _ => return Err(malformed("a conditional section needs INCLUDE or IGNORE")),
                    }
                }
                markup @ [b'<', b'!', ..] => {
                    let length = tag_length(markup).ok_or_else(unfinished)?;
                    self.declaration(&text[2..length - 1])?;
                    length
                }
                _ => return Err(malformed("the DTD needs a declaration here")),
            };
            words.0 = &text[length..];
        }
    }

    fn declarations_to_the_end(&mut self, words: &mut Words<'_>) -> Result<()> {
        self.declarations(words).and_then(|()| words.end())
    }

    /// Follows a reference between declarations, which is the only place where one may bring in a file.
    fn include(&mut self, name: &str) -> Result<()> {
        match self.parameters.get(name).cloned() {
            Some(Entity::Internal(text)) => {
                let outer = std::mem::replace(&mut self.place.is_in_parameter, true);
                self.within(name, &text, |this| this.declarations_to_the_end(&mut Words(&text)))?;
                self.place.is_in_parameter = outer;
                Ok(())
            }
            Some(Entity::External(address, base)) => self.within(name, "", |this| this.external(&address, base)),
            None if self.dtd.unread.is_some() => Ok(()),
            None => Err(malformed(format_args!("the parameter entity `{name}` is not declared"))),
        }
    }

    fn within(&mut self, name: &str, text: &str, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.allowance.enter(name, text)?;
        work(self).map(|()| self.allowance.leave())
    }

    fn external(&mut self, address: &str, base: Option<Text>) -> Result<()> {
        let Some(DtdFiles { resolver, .. }) = self.files else {
            self.dtd.unread.get_or_insert_with(|| address.into());
            return Ok(());
        };
        self.files_read += 1;
        if self.files_read > MOST_FILES {
            return Err(error!(Code::Limit, "the DTD includes more than {MOST_FILES} files").uncatchable());
        }
        let location = resolver.locate(address, base.as_deref())?;
        if !location.is_local() {
            return Err(error!(Code::FODC0002, "the DTD {location} is not read, since it is no local file")
                .with_help(format!("save a copy, and give --map {}=FILE", location.uri())));
        }
        let text = Decoder::new(resolver.open(&location, "*/*")?.reader, &location, Content::Xml, None).read_all()?;
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let (outer, mut rest) = (self.base.replace(location.uri().into()), Words(&text));
        let place = Place { file: location.to_string().into(), line: 1, is_external: true, is_in_parameter: false };
        let outer_place = std::mem::replace(&mut self.place, place);
        self.check_characters(&text);
        if is_declaration(&text) {
            rest.0 = text.split_once("?>").map_or(&text, |(_, after)| after);
            self.advance(&text, rest.0);
        }
        let outcome = self.declarations_to_the_end(&mut rest);
        self.base = outer;
        self.place = outer_place;
        let line = 1 + count_lines(&text[..text.len() - rest.0.len()]);
        outcome.map_err(|error| error.within(format_args!("{location}:{line}")))
    }

    fn declaration(&mut self, text: &str) -> Result<()> {
        let (keyword, written) = split_name(text);
        let replaced = match keyword {
            "ENTITY" | "ATTLIST" => self.with_parameters(written)?,
            "ELEMENT" | "NOTATION" => match self.with_parameters_for_checks(written) {
                Some(replaced) => replaced,
                None => return Ok(()),
            },
            _ => return Err(malformed("a DTD declares an ELEMENT, an ATTLIST, an ENTITY or a NOTATION")),
        };
        let checked = grammar::declaration(keyword, &replaced);
        if checked.is_err() && keyword != "ENTITY" && ["<!ATTLIST", "<!ENTITY"].iter().any(|lost| text.contains(lost)) {
            return Err(malformed("a declaration in the DTD does not end before the next one starts"));
        }
        match keyword {
            "ENTITY" => self.entity(&mut Words(&replaced))?,
            "ATTLIST" => self.attributes(&mut Words(&replaced))?,
            _ => {}
        }
        self.tolerate(checked);
        Ok(())
    }

    /// Nothing if a parameter entity is unknown or too large, which is no matter in a declaration that has no effect.
    fn with_parameters_for_checks(&mut self, text: &str) -> Option<String> {
        if !text.contains('%') {
            return Some(text.to_owned());
        }
        std::mem::swap(&mut self.allowance, &mut self.allowance_for_checks);
        let replaced = self.with_parameters(text).ok();
        std::mem::swap(&mut self.allowance, &mut self.allowance_for_checks);
        self.allowance_for_checks.open.clear();
        replaced
    }

    /// The first declaration of a name holds.
    fn entity(&mut self, words: &mut Words<'_>) -> Result<()> {
        let (is_parameter, name) = (words.eat("%"), words.name()?);
        let entity = match words.address()? {
            Some(address) => {
                if words.eat("NDATA") {
                    words.name()?;
                }
                Entity::External(address.into(), self.base.clone())
            }
            None => {
                let mut replacement = String::new();
                self.push_replacement(unquoted(words.quoted()?), &mut replacement)?;
                Entity::Internal(replacement.into())
            }
        };
        if is_parameter {
            self.parameters.entry(name.into()).or_insert(entity);
        } else if !is_predefined(name) {
            if (self.place.is_external || self.place.is_in_parameter) && !self.dtd.entities.contains_key(name) {
                self.dtd.not_standalone.insert(name.into());
            }
            self.dtd.entities.entry(name.into()).or_insert(entity);
        }
        words.end()
    }

    fn attributes(&mut self, words: &mut Words<'_>) -> Result<()> {
        let element = words.name()?;
        while words.end().is_err() {
            let attribute = words.attribute()?;
            if let Some(default) = &attribute.default {
                let checked = self.check_entities_in(unquoted(default), &mut Vec::new());
                self.tolerate(checked);
            }
            self.dtd.has_unknown_types |= attribute.kind == AttributeType::Unknown;
            let declared = self.dtd.attributes.entry(element.into()).or_default();
            if declared.iter().all(|earlier| earlier.name != attribute.name) {
                declared.push(attribute);
            }
        }
        Ok(())
    }

    /// The constraints on the entities in a default value, which hold even if no element takes the default.
    fn check_entities_in(&mut self, value: &str, open: &mut Vec<Text>) -> Checked {
        for (name, _) in value.match_indices('&').filter_map(|(at, _)| split_reference(&value[at..])) {
            if open.iter().any(|outer| outer == name) {
                return Err("an entity in a default value refers to itself");
            }
            if is_predefined(name) || open.len() == DEEPEST_ENTITY || self.fit_for_attributes.contains(name) {
                continue;
            }
            match self.dtd.entities.get(name).cloned() {
                Some(Entity::Internal(replacement)) => {
                    grammar::att_value(&replacement)?;
                    open.push(name.into());
                    self.check_entities_in(&replacement, open)?;
                    self.fit_for_attributes.extend(open.pop());
                }
                Some(Entity::External(..)) => return Err("a default value may not refer to an external entity"),
                None if self.dtd.unread.is_some() => {}
                None => return Err("a default value refers to an entity that is not declared before it"),
            }
        }
        Ok(())
    }

    /// The inside of a declaration, with the parameter entities outside quotes replaced.
    fn with_parameters(&mut self, text: &str) -> Result<String> {
        let mut replaced = String::new();
        self.push_with_parameters(text, &mut replaced).map(|()| replaced)
    }

    fn push_with_parameters(&mut self, mut text: &str, out: &mut String) -> Result<()> {
        while let Some(at) = text.find(['%', '"', '\'']) {
            out.push_str(&text[..at]);
            let mut rest = Words(&text[at..]);
            match split_reference(rest.0).filter(|_| rest.0.starts_with('%')) {
                Some((name, after)) => {
                    self.check_reference_in_declaration();
                    let value = self.parameter(name)?;
                    self.within(name, &value, |this| this.push_with_parameters(&format!(" {value} "), out))?;
                    rest.0 = after;
                }
                None => out.push_str(if rest.eat("%") { "%" } else { rest.quoted()? }),
            }
            text = rest.0;
        }
        out.push_str(text);
        Ok(())
    }

    /// Characters and parameter entities are replaced where an entity is declared, and other entities where it is used.
    fn push_replacement(&mut self, mut text: &str, out: &mut String) -> Result<()> {
        while let Some(at) = text.find(['%', '&']) {
            out.push_str(&text[..at]);
            let rest = &text[at..];
            text = if rest.starts_with("&#") {
                let (character, after) = split_character_reference(rest)
                    .ok_or_else(|| malformed("an entity has an invalid character reference"))?;
                out.push(character);
                after
            } else if let Some((name, after)) = split_reference(rest).filter(|_| rest.starts_with('%')) {
                self.check_reference_in_declaration();
                let value = self.parameter(name)?;
                self.within(name, &value, |this| this.push_replacement(&value, out))?;
                after
            } else {
                out.push_str(&rest[..1]);
                &rest[1..]
            };
        }
        out.push_str(text);
        Ok(())
    }

    /// The constraint "PEs in Internal Subset".
    fn check_reference_in_declaration(&self) {
        if !self.place.is_external {
            self.tolerate(Err("in the document's own DTD, a parameter entity may stand only between declarations"));
        }
    }

    /// An external one is refused, since it would put the content of a file into the document.
    fn parameter(&self, name: &str) -> Result<Text> {
        match self.parameters.get(name) {
            Some(Entity::Internal(text)) => Ok(text.clone()),
            Some(Entity::External(..)) => {
                Err(error!(Code::FODC0002, "the external entity `{name}` is not read inside a declaration"))
            }
            None => Err(malformed(format_args!("the parameter entity `{name}` is not declared"))),
        }
    }
}

/// What is left of a declaration. Its messages quote none of it, since a document may name any file as its DTD.
struct Words<'t>(&'t str);

impl<'t> Words<'t> {
    fn skip_space(&mut self) {
        self.0 = self.0.trim_start_matches(is_xml_space);
    }

    fn eat(&mut self, word: &str) -> bool {
        self.skip_space();
        self.0.strip_prefix(word).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, word: &str) -> Result<()> {
        if self.eat(word) { Ok(()) } else { Err(malformed(format_args!("the DTD needs `{word}` here"))) }
    }

    fn end(&mut self) -> Result<()> {
        self.skip_space();
        if self.0.is_empty() { Ok(()) } else { Err(malformed("the DTD has too much here")) }
    }

    fn name(&mut self) -> Result<&'t str> {
        self.skip_space();
        let name;
        (name, self.0) = split_name(self.0);
        if name.is_empty() { Err(malformed("the DTD needs a name here")) } else { Ok(name) }
    }

    /// With its quotes.
    fn quoted(&mut self) -> Result<&'t str> {
        self.skip_space();
        let length = match self.0.as_bytes() {
            [quote @ (b'"' | b'\''), rest @ ..] => length_through(rest, &[*quote]),
            _ => None,
        };
        let quoted;
        (quoted, self.0) = self.0.split_at(1 + length.ok_or_else(|| malformed("the DTD needs a quoted value here"))?);
        Ok(quoted)
    }

    /// The name, type and default of an attribute.
    fn attribute(&mut self) -> Result<Attribute> {
        let (name, keyword) = (self.name()?, self.name().unwrap_or("NOTATION"));
        if keyword == "NOTATION" {
            self.expect("(")?;
            self.0 = self.0.split_once(')').ok_or_else(|| malformed("the DTD needs `)` here"))?.1;
        }
        let default = if self.eat("#REQUIRED") || self.eat("#IMPLIED") {
            None
        } else {
            self.eat("#FIXED");
            Some(self.quoted()?.into())
        };
        let kind = match keyword {
            "CDATA" => AttributeType::Cdata,
            _ if grammar::is_attribute_type(keyword) => AttributeType::Tokens,
            // Such a declaration would add to the content.
            _ if default.is_some() => return Err(malformed(grammar::UNKNOWN_TYPE)),
            _ => AttributeType::Unknown,
        };
        let role = match keyword {
            "ID" => Role::Id,
            "IDREF" | "IDREFS" => Role::IdRefs,
            _ => Role::Plain,
        };
        Ok(Attribute { name: name.into(), role, kind, default })
    }

    /// The address after `SYSTEM`, or after `PUBLIC` and its identifier.
    fn address(&mut self) -> Result<Option<&'t str>> {
        if self.eat("PUBLIC") {
            self.quoted()?;
        } else if !self.eat("SYSTEM") {
            return Ok(None);
        }
        self.quoted().map(unquoted).map(Some)
    }
}

fn is_predefined(entity: &str) -> bool {
    super::PREDEFINED_ENTITIES.iter().any(|(name, _)| *name == entity)
}

fn unquoted(quoted: &str) -> &str {
    &quoted[1..quoted.len() - 1]
}

/// Of an ignored section, with the sections nested in it.
fn section_length(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let is_last = |triple: &[u8]| {
        depth = depth + usize::from(triple == b"<![") - usize::from(triple == b"]]>");
        depth == 0
    };
    Some(text.as_bytes().windows(3).position(is_last)? + 3)
}
