//! Character expansion: character maps, Unicode normalization and escaping.

use std::borrow::Cow;
use std::sync::Arc;

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

use super::charset::Charset;
use super::parameters::{CharacterMap, Method, Normalization, Parameters};
use crate::error::{Code, Error, Result, bail, error};
use crate::model::item::quoted;
use crate::model::name::is_xml_char;
use crate::model::{ByteSet, LANES};

/// Where text stands, which decides what must be escaped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Content,
    Attribute,
    HtmlAttribute,
    /// In markup, where references are not recognised: comments, processing instructions and scripts.
    Literal,
    Json,
    /// Outside any markup.
    Plain,
}

/// The bytes that may begin a character which needs escaping or checking, whatever the encoding.
///
/// The three lead bytes are those of the C1 controls, U+2028 and U+FFFE.
const SUSPECT: ByteSet<10> = ByteSet::of(*b"<>&\"\\/\x7F\xC2\xE2\xEF").and_controls();

#[derive(Clone)]
pub struct Escaper {
    charset: Charset,
    normalization: Option<Normalization>,
    character_map: Arc<CharacterMap>,
    is_xml_1_1: bool,
    is_html_4: bool,
}

impl Escaper {
    pub fn new(parameters: &Parameters, charset: Charset) -> Self {
        let is_html = parameters.method == Method::Html;
        Self {
            charset,
            normalization: parameters.normalization,
            character_map: Arc::clone(&parameters.character_map),
            is_xml_1_1: !is_html && parameters.xml_version() == "1.1",
            is_html_4: is_html && !parameters.is_html_5(),
        }
    }

    #[inline]
    pub fn write(&self, text: &str, place: Place, out: &mut String) -> Result<()> {
        if self.character_map.is_empty() {
            return self.write_unmapped(text, place, out);
        }
        let mut done = 0;
        for (at, c) in text.char_indices() {
            if let Some(replacement) = self.character_map.get(&c) {
                self.write_unmapped(&text[done..at], place, out)?;
                out.push_str(replacement);
                done = at + c.len_utf8();
            }
        }
        self.write_unmapped(&text[done..], place, out)
    }

    /// As [`Self::write`], for text that character maps do not apply to.
    #[inline]
    pub fn write_unmapped(&self, text: &str, place: Place, out: &mut String) -> Result<()> {
        // Line breaks are too common to be left to the slow way, and only attributes and JSON escape them.
        let is_plain = |byte: u8| !SUSPECT.contains(byte) || (byte == b'\n' && place == Place::Content);
        if text.len() < LANES && self.normalization.is_none() && self.charset.is_unicode() && text.bytes().all(is_plain)
        {
            out.push_str(text);
            return Ok(());
        }
        self.write_checked(text, place, out)
    }

    fn write_checked(&self, text: &str, place: Place, out: &mut String) -> Result<()> {
        let text = self.normalized(text);
        let first_suspect = |text: &str| match self.charset.is_unicode() {
            true => SUSPECT.find(text.as_bytes()),
            false => text.bytes().position(|byte| SUSPECT.contains(byte) || !byte.is_ascii()),
        };
        let mut rest: &str = &text;
        while let Some(at) = first_suspect(rest) {
            out.push_str(&rest[..at]);
            let mut chars = rest[at..].chars();
            let Some(c) = chars.next() else { break };
            rest = chars.as_str();
            match place {
                Place::Plain => out.push(c),
                Place::Json => self.write_json_char(c, out),
                _ if !self.is_allowed(c, place) => return Err(forbidden(c, &text)),
                Place::Literal => out.push(c),
                Place::HtmlAttribute if c == '<' || (c == '&' && rest.starts_with('{')) => out.push(c),
                _ => self.write_markup_char(c, place, out)?,
            }
        }
        out.push_str(rest);
        Ok(())
    }

    /// Writes CDATA sections, with references between them for what they cannot hold.
    pub fn write_cdata(&self, text: &str, out: &mut String) -> Result<()> {
        let write_section = |content: &str, out: &mut String| {
            if !content.is_empty() {
                out.extend(["<![CDATA[", content.replace("]]>", "]]]]><![CDATA[>").as_str(), "]]>"]);
            }
        };
        let text = self.normalized(text);
        let mut done = 0;
        for (at, found) in text.match_indices(|c: char| self.needs_reference(c) || !is_xml_char(c)) {
            write_section(&text[done..at], out);
            self.write_unmapped(found, Place::Content, out)?;
            done = at + found.len();
        }
        write_section(&text[done..], out);
        Ok(())
    }

    #[inline]
    fn normalized<'t>(&self, text: &'t str) -> Cow<'t, str> {
        match self.normalization {
            None => Cow::Borrowed(text),
            Some(Normalization::Nfc) => ComposingNormalizerBorrowed::new_nfc().normalize(text),
            Some(Normalization::Nfkc) => ComposingNormalizerBorrowed::new_nfkc().normalize(text),
            Some(Normalization::Nfd) => DecomposingNormalizerBorrowed::new_nfd().normalize(text),
            Some(Normalization::Nfkd) => DecomposingNormalizerBorrowed::new_nfkd().normalize(text),
        }
    }

    fn is_allowed(&self, c: char, place: Place) -> bool {
        is_xml_char(c) || (self.is_xml_1_1 && place != Place::Literal && matches!(c, '\x01'..='\x1F'))
    }

    /// Whether the character would be lost, or changed by a parser, if it stood for itself.
    fn needs_reference(&self, c: char) -> bool {
        (c.is_control() && !matches!(c, '\t' | '\n')) || c == '\u{2028}' || !self.charset.holds(c)
    }

    fn write_markup_char(&self, c: char, place: Place, out: &mut String) -> Result<()> {
        let in_attribute = place != Place::Content;
        match c {
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '&' => out.push_str("&amp;"),
            '"' if in_attribute => out.push_str("&quot;"),
            '\x7F'..='\u{9F}' if self.is_html_4 => {
                bail!(Code::SERE0014, "HTML 4 does not allow U+{:04X}", u32::from(c))
            }
            _ if self.needs_reference(c) || (in_attribute && matches!(c, '\t' | '\n')) => {
                out.push_str(&format!("&#x{:X};", u32::from(c)));
            }
            _ => out.push(c),
        }
        Ok(())
    }

    fn write_json_char(&self, c: char, out: &mut String) {
        match c {
            '"' | '\\' | '/' => out.extend(['\\', c]),
            '\x08' => out.push_str("\\b"),
            '\x0C' => out.push_str("\\f"),
            '\n' => out.push_str("\\n"),
            '\r' => out.push_str("\\r"),
            '\t' => out.push_str("\\t"),
            _ if c.is_control() || !self.charset.holds(c) => {
                out.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04X}")));
            }
            _ => out.push(c),
        }
    }
}

fn forbidden(c: char, text: &str) -> Error {
    error!(Code::SERE0006, "XML cannot hold the character U+{:04X} in {}", u32::from(c), quoted(text))
        .with_help("remove it with `replace`, or choose the text or JSON output method")
}
