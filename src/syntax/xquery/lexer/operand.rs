//! Where an operand is due. A word there is a name unless what follows it says otherwise.

use super::{Expect, Lexeme, Lexer};
use crate::error::{Code, Result, Span, error};
use crate::model::Axis;
use crate::model::name::{is_name_start, is_xml_space};
use crate::syntax::xquery::token::{Shape, Token};

/// Before `(`, these begin a type and never a call.
#[rustfmt::skip]
pub(super) const TYPE_KEYWORDS: &[&str] = &[
    "array", "attribute", "comment", "document-node", "element", "empty-sequence", "function", "item", "map",
    "namespace-node", "node", "processing-instruction", "schema-attribute", "schema-element", "text",
];

#[rustfmt::skip]
const BEFORE_BRACE: &[&str] = &[
    "array", "attribute", "comment", "document", "element", "map", "namespace", "ordered", "processing-instruction",
    "text", "try", "unordered", "validate",
];

impl<'a> Lexer<'a, '_> {
    pub(super) fn operand(&mut self, next: Lexeme<'a>) -> Result<()> {
        let direct = match next.text {
            _ if next.is_name() => return self.word(next),
            "@" => {
                self.take(next, Expect::Operand);
                return self.node_test();
            }
            "%" => return self.annotation(next),
            "(#" => return self.pragma(next),
            "``[" => self.string_constructor(next.start)?,
            "<" if self.text[next.end()..].starts_with(|c| is_name_start(c) || c == '!' || c == '?') => {
                self.at = next.start;
                self.direct_constructor()?
            }
            "<" if self.previous_is(&["/"]) => {
                let error = error!(Code::XPST0003, "after `/`, `<` begins an element");
                return Err(error.with_help("to compare the root, write `(/)`").at(next.span()));
            }
            _ => return self.anywhere(next),
        };
        self.push_then(next.start, Token::Direct(direct), self.at, Expect::Operator);
        Ok(())
    }

    fn word(&mut self, word: Lexeme<'a>) -> Result<()> {
        if self.function_reference(word)? {
            return Ok(());
        }
        let after = self.peek_at(word.end())?;
        let in_path = self.previous_is(&["/", "//"]);
        match (word.text, after.text) {
            _ if self.previous_is(&["=>"]) => return self.anywhere(word),
            (_, "::") => return self.axis(word, after),
            ("if" | "function", "(") | ("let" | "some" | "every", "$") => self.take(word, Expect::Operand),
            ("switch" | "typeswitch", "(") => {
                self.cases_are_types.push(word.text == "typeswitch");
                self.take(word, Expect::Operand);
            }
            (keyword, "(") if TYPE_KEYWORDS.contains(&keyword) => return self.item_type(),
            (keyword, "{") if BEFORE_BRACE.contains(&keyword) => self.take(word, Expect::Operand),
            ("validate", "type") if self.take_phrase(word, &["validate type"]) => return self.anywhere(self.peek()?),
            ("validate", "lax" | "strict") | ("element" | "attribute" | "namespace" | "processing-instruction", _)
                if after.is_name()
                    && self.peek_at(after.end())?.text == "{"
                    && self.reading.is_xquery_at(word.start) =>
            {
                self.take(word, Expect::Operand);
                return self.anywhere(after);
            }
            ("for", _) if self.take_phrase(word, &["for tumbling window", "for sliding window"]) => {}
            ("for", "$") => return self.for_clause(word),
            _ if !in_path && self.is_foreign_for(word) => return self.for_clause(word),
            _ if self.is_construct(word) => {
                let construct = self.construct(word)?;
                self.push_then(word.start, Token::Direct(construct), self.at, Expect::Operator);
            }
            _ => return self.anywhere(word),
        }
        Ok(())
    }

    /// Takes `name#2`, where the `#` could also begin a comment.
    fn function_reference(&mut self, name: Lexeme<'a>) -> Result<bool> {
        let hash = self.skip_space(name.end())?;
        if !self.text[hash..].starts_with('#') {
            return Ok(false);
        }
        let Ok(digits) = self.skip_space(hash + 1) else { return Ok(false) };
        let is_reference = self.text[digits..].starts_with(|c: char| c.is_ascii_digit())
            && self.peek_at(digits)?.shape == Shape::Integer
            && self.reading.is_xquery_at(hash);
        if is_reference {
            self.anywhere(name)?;
            self.push(hash, Token::Fixed("#"), hash + 1);
        }
        Ok(is_reference)
    }

    fn axis(&mut self, name: Lexeme<'a>, colons: Lexeme<'a>) -> Result<()> {
        let Some(axis) = Axis::from_name(name.text) else {
            let error = error!(Code::XPST0003, "XQuery has no axis `{}`", name.text);
            return Err(error.suggesting(name.text, Axis::names()).at(name.span()));
        };
        self.push(name.start, Token::Axis(axis), colons.end());
        self.node_test()
    }

    fn node_test(&mut self) -> Result<()> {
        let next = self.peek()?;
        if TYPE_KEYWORDS.contains(&next.text) && self.peek_at(next.end())?.text == "(" {
            self.item_type()
        } else {
            self.anywhere(next)
        }
    }

    pub(super) fn annotation(&mut self, percent: Lexeme<'a>) -> Result<()> {
        let expect = self.expect;
        self.take(percent, expect);
        self.anywhere(self.peek()?)?;
        if self.take_if("(")? {
            while !self.take_if(")")? {
                self.anywhere(self.peek()?)?;
            }
        }
        self.expect = expect;
        Ok(())
    }

    fn pragma(&mut self, open: Lexeme<'a>) -> Result<()> {
        let malformed = || error!(Code::XPST0003, "a pragma is written `(# name content #)`").at(open.span());
        let start = self.text.len() - self.text[open.end()..].trim_start_matches(is_xml_space).len();
        let name =
            Some(self.peek_at(start)?).filter(|name| name.is_name() && name.start == start).ok_or_else(malformed)?;
        let rest = &self.text[name.end()..];
        let content = rest.find("#)").filter(|&length| length == 0 || rest.starts_with(is_xml_space));
        let end = name.end() + content.ok_or_else(malformed)? + 2;
        let mut name = self.name(name)?;
        name.span = Span::new(open.start, end);
        self.push(open.start, Token::Pragma(name), end);
        Ok(())
    }
}
