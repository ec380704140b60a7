//! The values of names, numbers and strings.

use super::{Lexeme, Lexer};
use crate::error::{Code, Result, Span, error};
use crate::model::atomic::collapse_space;
use crate::model::name::{is_name_start, is_xml_char};
use crate::model::{Atomic, AtomicType, Text};
use crate::syntax::xquery::ast::{Name, NameTest, Qualifier, Quoted};
use crate::syntax::xquery::token::Shape;

impl Lexer<'_, '_> {
    pub(super) fn name(&self, lexeme: Lexeme<'_>) -> Result<Name> {
        let Some((uri, local)) = lexeme.text.strip_prefix("Q{").and_then(|rest| rest.split_once('}')) else {
            return Ok(Name::lexical(lexeme.text, lexeme.span()));
        };
        let uri = self.unescape(lexeme.start + 2, uri.len(), None)?;
        Ok(Name {
            qualifier: Qualifier::Uri(collapse_space(&uri).as_ref().into()),
            local: local.into(),
            span: lexeme.span(),
        })
    }

    pub(super) fn wildcard(&self, lexeme: Lexeme<'_>) -> Result<NameTest> {
        Ok(match lexeme.text.strip_prefix("*:") {
            Some(local) => NameTest::WithLocalName(local.into()),
            None => NameTest::InNamespace(self.name(lexeme)?.qualifier, lexeme.span()),
        })
    }

    pub(super) fn number(&self, lexeme: Lexeme<'_>) -> Result<Atomic> {
        if self.text[lexeme.end()..].starts_with(is_name_start) {
            return Err(error!(Code::XPST0003, "a number needs a space between it and a word").at(lexeme.span()));
        }
        let kind = match lexeme.shape {
            Shape::Integer => AtomicType::Integer,
            Shape::Decimal => AtomicType::Decimal,
            _ => AtomicType::Double,
        };
        Atomic::parse(lexeme.text, kind).map_err(|error| error.at(lexeme.span()))
    }

    pub(super) fn string(&self, lexeme: Lexeme<'_>) -> Result<Quoted> {
        let text = self.unescape(lexeme.start + 1, lexeme.text.len() - 2, lexeme.text.chars().next())?;
        Ok(Quoted { text, span: lexeme.span() })
    }

    /// Replaces references, and a doubled `quote`.
    fn unescape(&self, start: usize, length: usize, quote: Option<char>) -> Result<Text> {
        let mut value = Text::new();
        let mut at = start;
        while let Some(written) = self.text[at..start + length].chars().next() {
            let (meant, length) = match written {
                '&' => self.reference(at)?,
                _ if Some(written) == quote => (written, 2),
                _ => (self.checked(written, at)?, written.len_utf8()),
            };
            value.push(meant);
            at += length;
        }
        Ok(value)
    }

    /// The character that the reference at an offset stands for, and the reference's length.
    pub(super) fn reference(&self, at: usize) -> Result<(char, usize)> {
        let rest = &self.text[at + 1..];
        let name = &rest[..rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '#').unwrap_or(rest.len())];
        let span = Span::new(at, at + 1 + name.len());
        let (digits, radix) = match (name.strip_prefix("#x"), name.strip_prefix('#')) {
            (Some(digits), _) => (digits, 16),
            (None, digits) => (digits.unwrap_or_default(), 10),
        };
        let meant =
            match name {
                _ if !rest[name.len()..].starts_with(';') => None,
                "lt" => Some('<'),
                "gt" => Some('>'),
                "amp" => Some('&'),
                "quot" => Some('"'),
                "apos" => Some('\''),
                _ if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) => None,
                _ => {
                    let meant =
                        u32::from_str_radix(digits, radix).ok().and_then(char::from_u32).filter(|&c| is_xml_char(c));
                    Some(meant.ok_or_else(|| {
                        error!(Code::XQST0090, "`&{name};` is not a character that XML allows").at(span)
                    })?)
                }
            };
        let malformed =
            || error!(Code::XPST0003, "`&{name}` is not a reference").with_help("an ampersand is written `&amp;`");
        Ok((meant.ok_or_else(|| malformed().at(span))?, name.len() + 2))
    }

    pub(super) fn checked(&self, written: char, at: usize) -> Result<char> {
        if is_xml_char(written) { Ok(written) } else { Err(self.invalid(at)) }
    }
}
