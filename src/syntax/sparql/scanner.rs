//! Collects the tokens of a query, or of a clause whose end in the XQuery text has to be found.

use logos::Logos;

use super::Host;
use super::extensions::set_aggregate;
use super::token::{Dialect, Goal, Token};
use crate::error::{Code, Result, Span, error};

/// Later stages recurse over the tree, which is as deep as the brackets.
const DEEPEST_NESTING: usize = 100;

pub type Spanned<'a> = (usize, Token<'a>, usize);

pub struct Scanner<'a> {
    text: &'a str,
    dialect: Dialect,
    /// Never empty: the first is the marker that tells the parser what to expect.
    pub tokens: Vec<Spanned<'a>>,
    depth: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, start: usize, goal: Goal) -> Self {
        let dialect = if goal == Goal::Query { Dialect::Sparql } else { Dialect::InsideXQuery };
        Self { text, dialect, tokens: vec![(start, Token::Start(goal), start)], depth: 0 }
    }

    /// The offset after the last token taken.
    pub fn end(&self) -> usize {
        self.tokens.last().map_or(0, |(_, _, end)| *end)
    }

    /// Takes everything up to the end of the text, or up to a token that no rule accepts.
    pub fn take_all(&mut self) -> Result<()> {
        while self.take()? {}
        Ok(())
    }

    /// Takes one token, or all up to the bracket that closes it.
    pub fn take_balanced(&mut self) -> Result<bool> {
        while self.take()? {
            if self.depth == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Takes a clause up to the end of its pattern.
    pub fn take_through_pattern(&mut self, host: &mut dyn Host) -> Result<()> {
        while let Some((start, token, _)) = self.peek() {
            let is_brace = token == Token::Symbol("{") && !self.is_after_set_aggregate();
            if is_brace && matches!(self.tokens.last(), Some((_, Token::Keyword("FROM" | "NAMED"), _))) {
                let (index, end) = host.enclosed(start)?;
                self.tokens.push((start, Token::Enclosed(index), end));
            } else if !self.take_balanced()? || is_brace {
                break;
            }
        }
        Ok(())
    }

    /// Takes a CONSTRUCT query that stands among Turtle. Only its pattern's end can be told from what follows, so
    /// it has no solution modifiers.
    pub fn take_rule(&mut self) -> Result<()> {
        while let Some((_, token, _)) = self.peek() {
            let is_pattern = token == Token::Symbol("{")
                && !matches!(self.tokens.last(), Some((_, Token::Keyword("CONSTRUCT" | "FROM" | "NAMED"), _)));
            if !self.take_balanced()? || is_pattern {
                break;
            }
        }
        match self.peek() {
            Some((
                start,
                Token::Keyword(word @ ("GROUP" | "HAVING" | "ORDER" | "LIMIT" | "OFFSET" | "VALUES")),
                end,
            )) => {
                let error = error!(Code::XPST0003, "a rule ends with its pattern, so {word} cannot follow it");
                Err(error.with_help("put it in a subquery: `WHERE { SELECT * { … } … }`").at(Span::new(start, end)))
            }
            _ => Ok(()),
        }
    }

    /// Takes the solution modifiers after a pattern. In a FLWOR, `group by` and `order by` are left to XQuery unless
    /// they read as SPARQL's, for which `is_sparql` is asked.
    pub fn take_modifiers(&mut self, in_flwor: bool, is_sparql: impl Fn(&Self) -> bool) -> Result<()> {
        for keyword in ["GROUP", "HAVING", "ORDER"] {
            let mut part = Self::new(self.text, self.end(), Goal::Modifiers);
            if !part.take_keyword(keyword)? {
                continue;
            }
            part.take_keyword("BY")?;
            while part.is_at_condition() && part.take_balanced()? {}
            if in_flwor
                && keyword != "HAVING"
                && !(part.is_at_next_clause() && !part.calls_xquery() && is_sparql(&part))
            {
                return Ok(());
            }
            self.tokens.extend(part.tokens.drain(1..));
        }
        while self.take_keyword("LIMIT")? || self.take_keyword("OFFSET")? {
            self.take()?;
        }
        if self.take_keyword("VALUES")? {
            self.take_balanced()?;
            self.take_balanced()?;
        }
        Ok(())
    }

    fn is_at_condition(&self) -> bool {
        let Some((_, token, end)) = self.peek() else { return false };
        match token {
            // `count $n` is XQuery's clause.
            Token::Keyword("COUNT") => matches!(self.token_at(end), Some((_, Token::Open, _))),
            Token::Keyword(word) => {
                matches!(
                    word,
                    "ASC" | "DESC" | "ASCENDING" | "DESCENDING" | "BOUND" | "NOT" | "EXISTS" | "GROUP_CONCAT"
                )
            }
            Token::Symbol("{") => {
                self.is_after_set_aggregate() || matches!(self.tokens.last(), Some((_, Token::Keyword("EXISTS"), _)))
            }
            Token::Symbol(",") => matches!(self.token_at(end), Some((_, next, _)) if starts_condition(&next)),
            token => starts_condition(&token),
        }
    }

    /// Whether it calls a function that only XQuery has, or any function beside a direction that only XQuery has.
    fn calls_xquery(&self) -> bool {
        let has = |test: fn(&Token) -> bool| self.tokens.iter().any(|(_, token, _)| test(token));
        let is_followed_by_slice = matches!(self.peek(), Some((_, Token::Keyword("LIMIT" | "OFFSET"), _)));
        has(
            |token| matches!(token, Token::PrefixedName(name) if ["local:", "xsparql:", "sparql:"].iter().any(|prefix| name.starts_with(prefix))),
        ) || (has(|token| matches!(token, Token::Keyword("ASCENDING" | "DESCENDING")))
            && has(|token| *token == Token::Open)
            && !is_followed_by_slice)
    }

    fn is_after_set_aggregate(&self) -> bool {
        matches!(self.tokens.last(), Some((_, Token::SetAggregate(_), _)))
    }

    fn is_at_next_clause(&self) -> bool {
        match self.peek() {
            Some((_, Token::Word(word), _)) => matches!(word, "return" | "for" | "let" | "stable"),
            Some((_, Token::Keyword(word), _)) => word != "AS" && word != "IN",
            Some(_) => false,
            None => true,
        }
    }

    fn take_keyword(&mut self, keyword: &'static str) -> Result<bool> {
        match self.peek() {
            Some((_, Token::Keyword(found), _)) if found == keyword => self.take(),
            _ => Ok(false),
        }
    }

    /// Returns whether it is worth going on.
    fn take(&mut self) -> Result<bool> {
        let Some((start, token, end)) = self.peek() else { return Ok(false) };
        match token {
            Token::Open | Token::Symbol("{" | "[") => self.depth += 1,
            Token::Symbol(")" | "}" | "]") => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        if self.depth > DEEPEST_NESTING {
            let error = error!(Code::Limit, "brackets are nested more than {DEEPEST_NESTING} deep");
            return Err(error.at(Span::new(start, end)));
        }
        let is_usable = !matches!(token, Token::Word(_) | Token::Invalid);
        self.tokens.push((start, token, end));
        Ok(is_usable)
    }

    fn peek(&self) -> Option<Spanned<'a>> {
        self.token_at(self.end())
    }

    fn token_at(&self, offset: usize) -> Option<Spanned<'a>> {
        let (start, token, end) = raw_token_at(self.text, offset, self.dialect)?;
        let follows_string = matches!(self.tokens.last(), Some((_, Token::String(_), _)));
        let token = match token {
            Token::Word(word) => {
                set_aggregate(word, self.text, end).map_or_else(|| Token::for_word(word), Token::SetAggregate)
            }
            Token::LanguageTag("@prefix") if !follows_string => Token::Keyword("@prefix"),
            token => token,
        };
        Some((start, token, end))
    }
}

pub fn raw_token_at(text: &str, offset: usize, dialect: Dialect) -> Option<Spanned<'_>> {
    let mut lexer = Token::lexer_with_extras(text.get(offset..)?, dialect);
    let token = lexer.next()?.unwrap_or(Token::Invalid);
    Some((offset + lexer.span().start, token, offset + lexer.span().end))
}

fn starts_condition(token: &Token) -> bool {
    matches!(
        token,
        Token::Variable(_)
            | Token::Open
            | Token::IriRef(_)
            | Token::PrefixedName(_)
            | Token::Builtin(_)
            | Token::Aggregate(_)
            | Token::SetAggregate(_)
            | Token::Keyword("ASC" | "DESC" | "BOUND" | "COUNT" | "GROUP_CONCAT")
    )
}
