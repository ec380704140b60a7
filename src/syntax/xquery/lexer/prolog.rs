//! Declarations, where the words that begin one are taken together as a single keyword.

use super::{Expect, Lexeme, Lexer};
use crate::error::{Code, Result, Span, error};
use crate::syntax::sparql::token::Token as RdfToken;
use crate::syntax::sparql::{actions, token_at};
use crate::syntax::xquery::ast::Declaration;
use crate::syntax::xquery::token::{Shape, Token};

/// The declarations that hold no expression. A phrase comes before any that it begins with.
const PLAIN_DECLARATIONS: &[&str] = &[
    "xquery version",
    "xquery encoding",
    "module namespace",
    "declare namespace",
    "declare option",
    "declare boundary-space",
    "declare base-uri",
    "declare construction",
    "declare ordering",
    "declare copy-namespaces",
    "declare decimal-format",
    "declare default element namespace",
    "declare default function namespace",
    "declare default collation",
    "declare default order empty",
    "declare default decimal-format",
    "import module namespace",
    "import module",
    "import schema namespace",
    "import schema default element namespace",
    "import schema",
];

impl<'a> Lexer<'a, '_> {
    pub(super) fn declaration(&mut self, first: Lexeme<'a>) -> Result<()> {
        if let Some((declaration, end)) = self.rdf_declaration(first)? {
            self.push(first.start, Token::Declaration(declaration), end);
        } else if first.shape != Shape::Word {
            self.expect = Expect::Operand;
        } else if self.take_phrase(first, PLAIN_DECLARATIONS) {
            self.plain_declaration()?;
        } else if self.take_phrase(first, &["declare context item"]) {
            self.expect = Expect::Operator;
        } else if first.text == "declare" && matches!(self.peek_at(first.end())?.text, "%" | "variable" | "function") {
            self.take(first, Expect::Operator);
            while self.peek()?.text == "%" {
                self.annotation(self.peek()?)?;
            }
            if !self.take_if("variable")? && self.take_if("function")? {
                self.anywhere(self.peek()?)?;
            }
        } else {
            self.expect = Expect::Operand;
        }
        Ok(())
    }

    fn plain_declaration(&mut self) -> Result<()> {
        while !self.previous_is(&[";"]) {
            let next = self.peek()?;
            let after_string = matches!(self.tokens.last(), Some((_, Token::String(_), _)));
            match next.text {
                "at" | "encoding" if after_string => self.take(next, Expect::Operator),
                _ => self.anywhere(next)?,
            }
        }
        Ok(())
    }

    /// `prefix p: <iri>` or `base <iri>`, also in Turtle's forms with `@` and a dot.
    fn rdf_declaration(&self, first: Lexeme<'a>) -> Result<Option<(Declaration, usize)>> {
        let is_turtle = first.text == "@";
        let keyword = if is_turtle { self.peek_at(first.end())? } else { first };
        let is = |word: &str| keyword.text.eq_ignore_ascii_case(word);
        let iri = |token, start, end| actions::iri_ref(token, Span::new(start, end)).map(|iri| iri.text);
        let (declaration, end) = match token_at(self.text, keyword.end()) {
            Some((start, RdfToken::IriRef(token), end)) if is("base") => {
                (Declaration::Base(iri(token, start, end)?), end)
            }
            Some((start, RdfToken::PrefixedName(prefix), end)) if is("prefix") && prefix.ends_with(':') => {
                let prefix = actions::declared_prefix(prefix, Span::new(start, end))?;
                match token_at(self.text, end) {
                    Some((start, RdfToken::IriRef(token), end)) => {
                        (Declaration::Prefix(prefix, iri(token, start, end)?), end)
                    }
                    _ => {
                        return Err(
                            error!(Code::XPST0003, "expected `<iri>` after the prefix").at(Span::new(start, end))
                        );
                    }
                }
            }
            _ => return Ok(None),
        };
        let closer = self.peek_at(end)?;
        let is_closed = closer.text == ";" || (is_turtle && closer.text == ".");
        Ok(Some((declaration, if is_closed { closer.end() } else { end })))
    }
}
