//! The modal lexer. It knows whether an operand or an operator comes next, which decides what a word is.

mod clauses;
mod direct;
mod literals;
mod operand;
mod prolog;
mod template;
mod types;

use std::collections::BTreeSet;

use logos::Logos;

use super::actions::Parsed;
use super::ast::Expr;
use super::parse_tokens;
use super::token::{Goal, Shape, Spanned, Token};
use crate::error::{Code, Error, Result, Span, error};
use crate::model::with_stack;

/// How deep constructors, templates and enclosed expressions may lie within one another.
const DEEPEST_NESTING: usize = 1000;

/// Which way each ambiguous place in a text is read.
#[derive(Clone, Default)]
pub struct Reading {
    ambiguous: BTreeSet<usize>,
    not_xquery: BTreeSet<usize>,
}

impl Reading {
    /// The readings that differ from this one at a single place, the last place first.
    pub fn alternatives_before(&self, offset: usize) -> impl Iterator<Item = Self> + '_ {
        self.ambiguous.range(..=offset).rev().filter(|place| !self.not_xquery.contains(place)).map(|&place| Self {
            ambiguous: BTreeSet::new(),
            not_xquery: self.not_xquery.iter().copied().chain([place]).collect(),
        })
    }

    fn is_xquery_at(&mut self, offset: usize) -> bool {
        self.ambiguous.insert(offset);
        !self.not_xquery.contains(&offset)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expect {
    Declaration,
    Operand,
    Operator,
}

/// What a keyword is followed by.
#[derive(Clone, Copy)]
enum Then {
    Operand,
    Operator,
    SequenceType,
    SingleType,
}

/// The keywords that can follow an operand.
#[rustfmt::skip]
const OPERATORS: &[(Then, &[&str])] = &[
    (Then::Operand, &[
        "and", "or", "to", "div", "idiv", "mod", "union", "intersect", "except", "eq", "ne", "lt", "le", "gt", "ge",
        "is", "then", "else", "in", "satisfies", "return", "where", "when", "let", "order by", "stable order by",
        "group by", "for tumbling window", "for sliding window",
    ]),
    (Then::Operator, &[
        "at", "count", "allowing empty", "ascending", "descending", "empty greatest", "empty least", "collation",
        "start", "end", "only end", "previous", "next", "external",
    ]),
    (Then::SequenceType, &["as", "instance of", "treat as"]),
    (Then::SingleType, &["cast as", "castable as"]),
];

#[derive(Clone, Copy)]
struct Lexeme<'a> {
    shape: Shape,
    text: &'a str,
    start: usize,
}

impl Lexeme<'_> {
    fn end(self) -> usize {
        self.start + self.text.len()
    }

    fn span(self) -> Span {
        Span::new(self.start, self.end())
    }

    fn is_name(self) -> bool {
        matches!(self.shape, Shape::Word | Shape::QualifiedName)
    }
}

pub struct Lexer<'a, 'r> {
    text: &'a str,
    at: usize,
    reading: &'r mut Reading,
    nesting: usize,
    tokens: Vec<Spanned<Token<'a>>>,
    expect: Expect,
    /// For each `switch` and `typeswitch` whose default is still to come, whether its cases are types.
    cases_are_types: Vec<bool>,
}

impl<'a, 'r> Lexer<'a, 'r> {
    pub fn new(text: &'a str, at: usize, reading: &'r mut Reading) -> Self {
        let (tokens, cases_are_types) = (Vec::new(), Vec::new());
        Self { text, at, reading, nesting: 0, tokens, expect: Expect::Operand, cases_are_types }
    }

    /// Parses from here, and gives the offset after what was parsed.
    pub fn parse(mut self, goal: Goal) -> Result<(Parsed, usize)> {
        self.push(self.at, Token::Start(goal), self.at);
        // A fault is reported only if the parser gets as far as that.
        let fault = self.scan(goal).err();
        let tokens = self.tokens.into_iter().map(Ok).chain(fault.map(Err));
        Ok((parse_tokens(self.text, tokens)?, self.at))
    }

    fn scan(&mut self, goal: Goal) -> Result<()> {
        match goal {
            Goal::Module => self.expect = Expect::Declaration,
            Goal::SequenceType => self.sequence_type()?,
            Goal::Enclosed | Goal::Arguments => {}
        }
        let mut depth = 0_isize;
        loop {
            let (next, seen) = (self.peek()?, self.tokens.len());
            match self.expect {
                _ if next.shape == Shape::End => {
                    self.push(self.at, Token::End, self.at);
                    return Ok(());
                }
                Expect::Declaration => self.declaration(next)?,
                Expect::Operand => self.operand(next)?,
                Expect::Operator => self.operator(next)?,
            }
            for (_, token, _) in &self.tokens[seen..] {
                match token {
                    Token::Fixed("(" | "[" | "{") => depth += 1,
                    Token::Fixed(")" | "]" | "}") => depth -= 1,
                    Token::Stray => return Ok(()),
                    _ => {}
                }
            }
            if depth <= 0 && matches!(goal, Goal::Enclosed | Goal::Arguments) {
                return Ok(());
            }
        }
    }

    fn operator(&mut self, next: Lexeme<'a>) -> Result<()> {
        match next.text {
            "*" => self.push_then(next.start, Token::Times, next.end(), Expect::Operand),
            "case" => return self.case(next),
            "default" => {
                self.cases_are_types.pop();
                self.take(next, Expect::Operator);
            }
            "catch" => return self.catch(next),
            _ if self.is_construct(next) => {
                let construct = self.construct(next)?;
                self.push_then(next.start, Token::Construct(construct), self.at, Expect::Operator);
            }
            _ if next.is_name() => return self.keyword(next),
            _ => return self.anywhere(next),
        }
        Ok(())
    }

    fn keyword(&mut self, next: Lexeme<'a>) -> Result<()> {
        match OPERATORS.iter().find(|(_, phrases)| self.take_phrase(next, phrases)).map(|(then, _)| then) {
            Some(Then::Operand) => self.expect = Expect::Operand,
            Some(Then::Operator) => {}
            Some(Then::SequenceType) => self.sequence_type()?,
            Some(Then::SingleType) => self.single_type()?,
            None if next.text == "for" || self.is_foreign_for(next) => self.for_clause(next)?,
            None => self.push(next.start, Token::Stray, next.end()),
        }
        Ok(())
    }

    fn case(&mut self, keyword: Lexeme<'a>) -> Result<()> {
        self.take(keyword, Expect::Operand);
        if self.cases_are_types.last() != Some(&true) {
            return Ok(());
        }
        let dollar = self.peek()?;
        if dollar.text == "$" {
            self.anywhere(dollar)?;
            self.take_if("as")?;
        }
        self.sequence_type()?;
        while self.take_if("|")? {
            self.sequence_type()?;
        }
        Ok(())
    }

    fn catch(&mut self, keyword: Lexeme<'a>) -> Result<()> {
        self.take(keyword, Expect::Operand);
        loop {
            self.anywhere(self.peek()?)?;
            if !self.take_if("|")? {
                return Ok(());
            }
        }
    }

    /// Takes what means the same in every position.
    fn anywhere(&mut self, next: Lexeme<'a>) -> Result<()> {
        let token = match (next.shape, next.text) {
            (Shape::Symbol, "$") => {
                let name = self.peek_at(next.end())?;
                if !name.is_name() {
                    return Err(error!(Code::XPST0003, "expected a variable's name after `$`").at(next.span()));
                }
                let mut variable = self.name(name)?;
                variable.span = next.span().to(name.span());
                self.push_then(next.start, Token::Variable(variable), name.end(), Expect::Operator);
                return Ok(());
            }
            (Shape::Symbol, "?") => return self.lookup(next),
            (Shape::Symbol, ")" | "]" | "}" | "." | ".." | "*") => Token::Fixed(next.text),
            (Shape::Symbol, symbol) => {
                self.take(next, if symbol == ";" { Expect::Declaration } else { Expect::Operand });
                return Ok(());
            }
            (Shape::Word | Shape::QualifiedName, _) => Token::Name(self.name(next)?),
            (Shape::Wildcard, _) => Token::Wildcard(self.wildcard(next)?),
            (Shape::Integer, _) => Token::Integer(self.number(next)?),
            (Shape::Decimal | Shape::Double, _) => Token::Number(self.number(next)?),
            (Shape::String, _) => Token::String(self.string(next)?),
            (Shape::End, _) => return Err(error!(Code::XPST0003, "the text ends too soon").at(next.span())),
            (Shape::Invalid, _) => return Err(self.invalid(next.start)),
        };
        self.push_then(next.start, token, next.end(), Expect::Operator);
        Ok(())
    }

    fn invalid(&self, at: usize) -> Error {
        let found = self.text[at..].chars().next().unwrap_or_default();
        match found {
            '"' | '\'' => error!(Code::XPST0003, "this string is not closed"),
            _ => error!(Code::XPST0003, "unexpected character {found:?}"),
        }
        .at(Span::new(at, at + found.len_utf8()))
    }

    /// `?` and its key, which is never a keyword and never has a prefix.
    fn lookup(&mut self, mark: Lexeme<'a>) -> Result<()> {
        self.take(mark, Expect::Operand);
        let key = self.peek()?;
        match key.text.split_once(':') {
            Some((first, _)) if key.shape != Shape::Symbol && key.shape != Shape::String && !first.contains('{') => {
                let shape = if first == "*" { Shape::Symbol } else { Shape::Word };
                self.anywhere(Lexeme { shape, text: first, ..key })
            }
            _ if key.is_name() => self.anywhere(key),
            _ => Ok(()),
        }
    }

    /// Parses `{ expr }` or `( expr, … )` at an offset, and gives the offset after it.
    fn nested(&mut self, goal: Goal, at: usize) -> Result<(Vec<Expr>, usize)> {
        self.deeper(at, |lexer| {
            let inner = Lexer { nesting: lexer.nesting, ..Lexer::new(lexer.text, at, lexer.reading) };
            match inner.parse(goal)? {
                (Parsed::Expressions(expressions), end) => Ok((expressions, end)),
                (_, end) => Ok((Vec::new(), end)),
            }
        })
    }

    /// Parses the `{ expr }` that comes next.
    fn enclosed(&mut self) -> Result<Expr> {
        let start = self.at;
        let (mut expressions, end) = self.nested(Goal::Enclosed, start)?;
        self.at = end;
        Ok(expressions.pop().unwrap_or_else(|| Expr::empty(start, end)))
    }

    fn deeper<T>(&mut self, at: usize, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.nesting == DEEPEST_NESTING {
            return Err(too_deep(at));
        }
        self.nesting += 1;
        let outcome = with_stack(|| inner(self));
        self.nesting -= 1;
        outcome
    }

    fn push(&mut self, start: usize, token: Token<'a>, end: usize) {
        self.tokens.push((start, token, end));
        self.at = end;
    }

    fn push_then(&mut self, start: usize, token: Token<'a>, end: usize, expect: Expect) {
        self.push(start, token, end);
        self.expect = expect;
    }

    /// Takes a keyword or a symbol.
    fn take(&mut self, lexeme: Lexeme<'a>, expect: Expect) {
        self.push_then(lexeme.start, Token::Fixed(lexeme.text), lexeme.end(), expect);
    }

    fn take_if(&mut self, wanted: &str) -> Result<bool> {
        let next = self.peek()?;
        if next.text == wanted {
            self.take(next, self.expect);
        }
        Ok(next.text == wanted)
    }

    /// Takes the first of the phrases that starts at `first`, as one token.
    fn take_phrase(&mut self, first: Lexeme<'a>, phrases: &[&'static str]) -> bool {
        let end_of = |phrase: &str| {
            let word_after = |at, word| self.peek_at(at).ok().filter(|next| next.text == word).map(Lexeme::end);
            phrase.split(' ').try_fold(first.start, word_after)
        };
        let mut candidates = phrases.iter().filter(|phrase| phrase.starts_with(first.text));
        let Some((phrase, end)) = candidates.find_map(|&phrase| Some((phrase, end_of(phrase)?))) else { return false };
        self.push(first.start, Token::Fixed(phrase), end);
        true
    }

    fn previous_is(&self, symbols: &[&str]) -> bool {
        matches!(self.tokens.last(), Some((_, Token::Fixed(last), _)) if symbols.contains(last))
    }

    fn peek(&self) -> Result<Lexeme<'a>> {
        self.peek_at(self.at)
    }

    /// The lexeme after any white space and comments.
    fn peek_at(&self, mut at: usize) -> Result<Lexeme<'a>> {
        loop {
            at = self.skip_space(at)?;
            let rest = &self.text[at..];
            if !rest.starts_with('#') {
                let mut shapes = Shape::lexer(rest);
                let shape = shapes.next().map_or(Shape::End, |shape| shape.unwrap_or(Shape::Invalid));
                let text = if shape == Shape::Invalid { "" } else { shapes.slice() };
                return Ok(Lexeme { shape, text, start: at });
            }
            at += rest.find('\n').unwrap_or(rest.len());
        }
    }

    /// Skips white space and XQuery's own comments.
    fn skip_space(&self, mut at: usize) -> Result<usize> {
        let (mut depth, mut opened) = (0_usize, at);
        loop {
            at += match self.text.as_bytes()[at..] {
                [b'(', b':', ..] => {
                    opened = if depth == 0 { at } else { opened };
                    depth += 1;
                    2
                }
                [b':', b')', ..] if depth > 0 => {
                    depth -= 1;
                    2
                }
                [b' ' | b'\t' | b'\r' | b'\n', ..] => 1,
                _ if depth == 0 => return Ok(at),
                [] => {
                    return Err(error!(Code::XPST0003, "this comment is not closed").at(Span::new(opened, opened + 2)));
                }
                _ => 1,
            };
        }
    }
}

fn too_deep(at: usize) -> Error {
    error!(Code::Limit, "the script is nested more than {DEEPEST_NESTING} deep").at(Span::new(at, at))
}
