//! The escape sequences of JSON strings.

use std::borrow::Cow;

use crate::error::Result;
use crate::functions::Host;
use crate::model::name::is_xml_char;
use crate::model::{ByteSet, Item, Sequence};

/// The letters of the two-character escapes, with what they stand for.
const SHORT_ESCAPES: [(char, char); 8] =
    [('"', '"'), ('\\', '\\'), ('/', '/'), ('b', '\x08'), ('f', '\x0C'), ('n', '\n'), ('r', '\r'), ('t', '\t')];

/// The code point and length of the escape that `text` begins with, if it is valid. A surrogate pair counts as one.
pub fn read_escape(text: &str) -> Option<(u32, usize)> {
    let letter = text.strip_prefix('\\')?.chars().next()?;
    if let Some((_, meaning)) = SHORT_ESCAPES.into_iter().find(|&(known, _)| known == letter) {
        return Some((meaning.into(), 2));
    }
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix("\\u")?;
        digits.chars().try_fold(0_u32, |value, digit| Some(value * 16 + digit.to_digit(16)?))
    };
    Some(match (unit(0)?, unit(6)) {
        (high @ 0xD800..=0xDBFF, Some(low @ 0xDC00..=0xDFFF)) => {
            (0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00), 12)
        }
        (single, _) => (single, 6),
    })
}

/// The shortest escape for a code point of the basic plane.
pub fn escape(code_point: u32) -> String {
    match SHORT_ESCAPES.into_iter().find(|&(_, meaning)| u32::from(meaning) == code_point) {
        Some((letter, _)) => format!("\\{letter}"),
        None => format!("\\u{code_point:04X}"),
    }
}

/// Expands escapes. The variants differ in what becomes of a character that XML cannot hold.
pub enum Decoder<'a> {
    /// It is kept. Only half a surrogate pair becomes U+FFFD.
    Keeping,
    /// It becomes U+FFFD.
    Replacing,
    /// It is written as an escape, as are control characters and the backslash.
    Escaping,
    /// A function is given its escape, and says what to put.
    Fallback(&'a mut dyn Host, Item),
}

impl Decoder<'_> {
    #[inline]
    pub fn decode<'t>(&mut self, spelling: &'t str) -> Result<Cow<'t, str>> {
        // The two lead bytes are those of the C1 controls and of U+FFFE.
        const SUSPECT: ByteSet<4> = ByteSet::of([b'\\', 0x7F, 0xC2, 0xEF]).and_controls();
        if SUSPECT.find(spelling.as_bytes()).is_none() { Ok(Cow::Borrowed(spelling)) } else { self.expand(spelling) }
    }

    fn expand<'t>(&mut self, spelling: &'t str) -> Result<Cow<'t, str>> {
        let is_special = |c: char| c == '\\' || c.is_control() || !is_xml_char(c);
        let mut decoded = String::new();
        let mut rest = spelling;
        while let Some((at, c)) = rest.char_indices().find(|&(_, c)| is_special(c)) {
            let (code_point, length) = read_escape(&rest[at..]).unwrap_or((c.into(), c.len_utf8()));
            decoded.push_str(&rest[..at]);
            match (&mut *self, char::from_u32(code_point)) {
                (Self::Escaping, c) if c.is_none_or(is_special) => decoded.push_str(&escape(code_point)),
                (Self::Keeping, Some(c)) => decoded.push(c),
                (_, Some(c)) if is_xml_char(c) => decoded.push(c),
                (Self::Fallback(host, function), _) => {
                    let written = if c == '\\' { rest[at..at + length].to_owned() } else { escape(code_point) };
                    for item in host.call(function, &mut [Sequence::from(written)])? {
                        decoded.push_str(&item.string_value()?);
                    }
                }
                _ => decoded.push(char::REPLACEMENT_CHARACTER),
            }
            rest = &rest[at + length..];
        }
        Ok(if rest.len() == spelling.len() { Cow::Borrowed(spelling) } else { Cow::Owned(decoded + rest) })
    }
}
