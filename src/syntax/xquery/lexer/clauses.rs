//! Which `for` is it? Hands SPARQL and SQL clauses to their own parsers.

use super::{Expect, Lexeme, Lexer};
use crate::error::Result;
use crate::model::name::is_name_start;
use crate::syntax::sparql::token::Token as RdfToken;
use crate::syntax::sparql::{self, starts_graph_pattern, token_at};
use crate::syntax::sql;
use crate::syntax::xquery::ast::{Clause, Embedded, Expr};
use crate::syntax::xquery::token::{Goal, Shape, Token};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Language {
    Sparql,
    Sql,
}

/// Parses the XQuery expressions within a clause of another language.
struct ClauseHost<'l, 'a, 'r> {
    lexer: &'l mut Lexer<'a, 'r>,
    expressions: Vec<Expr>,
}

impl ClauseHost<'_, '_, '_> {
    fn parse(&mut self, goal: Goal, at: usize) -> Result<(std::ops::Range<usize>, usize)> {
        let (found, end) = self.lexer.nested(goal, at)?;
        let first = self.expressions.len();
        self.expressions.extend(found);
        Ok((first..self.expressions.len(), end))
    }
}

impl sparql::Host for ClauseHost<'_, '_, '_> {
    fn enclosed(&mut self, open_brace: usize) -> Result<(usize, usize)> {
        self.parse(Goal::Enclosed, open_brace).map(|(indices, end)| (indices.start, end))
    }
}

impl sql::Host for ClauseHost<'_, '_, '_> {
    fn enclosed(&mut self, open_brace: usize) -> Result<(usize, usize)> {
        sparql::Host::enclosed(self, open_brace)
    }

    fn arguments(&mut self, open_parenthesis: usize) -> Result<(Vec<usize>, usize)> {
        self.parse(Goal::Arguments, open_parenthesis).map(|(indices, end)| (indices.collect(), end))
    }
}

impl<'a, 'r> Lexer<'a, 'r> {
    /// SPARQL's and SQL's `for` takes any letter case.
    pub(super) fn is_foreign_for(&self, word: Lexeme<'a>) -> bool {
        word.text.eq_ignore_ascii_case("for") && self.foreign_clause(word).is_some()
    }

    pub(super) fn for_clause(&mut self, keyword: Lexeme<'a>) -> Result<()> {
        let (text, start) = (self.text, keyword.end());
        let clause = match self.foreign_clause(keyword) {
            Some(Language::Sparql) => {
                Clause::Sparql(self.embedded(|host| sparql::parse_for_clause(text, start, host))?)
            }
            Some(Language::Sql) => Clause::Sql(self.embedded(|host| sql::parse_for_clause(text, start, host))?),
            None => {
                self.take(keyword, Expect::Operand);
                return Ok(());
            }
        };
        self.push_then(keyword.start, Token::Clause(clause), self.at, Expect::Operator);
        Ok(())
    }

    /// The `from … where { … }` that may follow a template.
    pub(super) fn construct_source(&mut self) -> Result<Option<Clause>> {
        let (text, start) = (self.text, self.at);
        let is_source = match token_at(text, start) {
            Some((_, token, end)) if is_word(&token, "where") => {
                matches!(token_at(text, end), Some((at, RdfToken::Symbol("{"), _)) if !is_condition(text, at))
            }
            Some((_, token, _)) => is_word(&token, "from") || is_word(&token, "endpoint"),
            None => false,
        };
        let parse = |lexer: &mut Self| lexer.embedded(|host| sparql::parse_construct_source(text, start, host));
        is_source.then(|| parse(self).map(Clause::Sparql)).transpose()
    }

    fn embedded<T>(
        &mut self,
        parse: impl FnOnce(&mut ClauseHost<'_, 'a, 'r>) -> Result<(T, usize)>,
    ) -> Result<Box<Embedded<T>>> {
        let mut host = ClauseHost { lexer: self, expressions: Vec::new() };
        let (clause, end) = parse(&mut host)?;
        let expressions = host.expressions;
        self.at = end;
        Ok(Box::new(Embedded { clause, expressions }))
    }

    /// Reads ahead over a select list to tell the clause's language. Nothing means XQuery, or no clause at all.
    fn foreign_clause(&self, keyword: Lexeme<'a>) -> Option<Language> {
        let text = self.text;
        let (mut at, mut columns, mut has_sql_column) = (keyword.end(), 0, false);
        let is_variable = matches!(token_at(text, at), Some((_, RdfToken::Variable(_), _)));
        // Whether a bare name may come next. Any other word means that this is no select list.
        let mut name_is_due = true;
        loop {
            let (start, token, end) = token_at(text, at)?;
            let is_first = at == keyword.end();
            let continues_name = start == at && !is_first && !name_is_due;
            at = end;
            match token {
                _ if columns > 0 && !name_is_due && is_word(&token, "from") => {
                    // In XQuery, `for * from` is a product, and then no table comes next.
                    let is_operand = !is_variable
                        && self.peek_at(end).is_ok_and(|next| next.shape == Shape::End || ends_operand(next.text));
                    let language = if has_sql_column { Language::Sql } else { language_of_source(text, end) };
                    return (!is_operand).then_some(language);
                }
                _ if columns > 0 && !has_sql_column && (is_word(&token, "where") || is_word(&token, "endpoint")) => {
                    let is_sparql = matches!(token_at(text, end), Some((_, next, _)) if starts_source(&next));
                    return is_sparql.then_some(Language::Sparql);
                }
                _ if is_first && (is_word(&token, "distinct") || is_word(&token, "reduced")) => continue,
                _ if columns > 0 && is_word(&token, "as") => has_sql_column = true,
                RdfToken::Symbol("{") if columns > 0 && !has_sql_column => return Some(Language::Sparql),
                RdfToken::Symbol("," | ".") if columns > 0 => {
                    (has_sql_column, name_is_due) = (true, true);
                    continue;
                }
                RdfToken::Symbol("*") if name_is_due => {}
                RdfToken::Variable(_) if is_braced_name(&text[start..]) => return None,
                RdfToken::Variable(_) => {}
                RdfToken::Word(word) if sparql::set_aggregate(word, text, end).is_some() => {
                    return Some(Language::Sparql);
                }
                RdfToken::Open if !has_sql_column => at = closing_parenthesis(text, end)?,
                RdfToken::Word(_) | RdfToken::String(_) | RdfToken::Invalid | RdfToken::Integer(_)
                    if name_is_due || continues_name =>
                {
                    has_sql_column = true;
                    at = end_of_name(text, start, end);
                }
                _ => return None,
            }
            (columns, name_is_due) = (columns + 1, false);
        }
    }
}

fn ends_operand(symbol: &str) -> bool {
    matches!(symbol, ")" | "]" | "}" | "," | ";" | "/" | "[" | "+" | "-" | "*" | "=")
}

fn is_word(token: &RdfToken<'_>, wanted: &str) -> bool {
    matches!(token, RdfToken::Word(word) if word.eq_ignore_ascii_case(wanted))
}

/// Whether a variable is `$Q{uri}name` rather than `$Q` before a pattern.
fn is_braced_name(variable: &str) -> bool {
    let after = variable.strip_prefix("$Q{").and_then(|rest| rest.split_once('}'));
    after.is_some_and(|(_, local)| local.starts_with(is_name_start))
}

/// SPARQL's tokens know nothing of backticks, and may stop within a character that they cannot read.
fn end_of_name(text: &str, start: usize, end: usize) -> usize {
    match text[start..].strip_prefix('`').and_then(|rest| rest.find('`')) {
        Some(length) => start + length + 2,
        None => text.ceil_char_boundary(end.max(start + 1)),
    }
}

fn closing_parenthesis(text: &str, mut at: usize) -> Option<usize> {
    let mut depth = 1_usize;
    while depth > 0 {
        let (_, token, end) = token_at(text, at)?;
        match token {
            RdfToken::Open => depth += 1,
            RdfToken::Symbol(")") => depth -= 1,
            RdfToken::Invalid => return None,
            _ => {}
        }
        at = end;
    }
    Some(at)
}

fn starts_source(token: &RdfToken<'_>) -> bool {
    matches!(token, RdfToken::IriRef(_) | RdfToken::PrefixedName(_) | RdfToken::Symbol("{" | "<"))
}

/// Decides by what follows `from`.
fn language_of_source(text: &str, at: usize) -> Language {
    let after = |end| token_at(text, end);
    let is_sparql = match after(at) {
        Some((_, token, _)) if starts_source(&token) => true,
        Some((_, token, end)) if is_word(&token, "named") => {
            after(end).is_some_and(|(_, next, _)| starts_source(&next) || matches!(next, RdfToken::Variable(_)))
        }
        Some((_, RdfToken::Variable(_), end)) => match after(end) {
            Some((_, token, end)) if is_word(&token, "where") => {
                matches!(after(end), Some((at, RdfToken::Symbol("{"), _)) if !is_condition(text, at))
            }
            Some((_, token, _)) => {
                token == RdfToken::Symbol("{") || is_word(&token, "from") || is_word(&token, "endpoint")
            }
            None => false,
        },
        _ => false,
    };
    if is_sparql { Language::Sparql } else { Language::Sql }
}

/// Whether braces hold a condition. A pattern with a mistake in it is not one, so that SPARQL reports the mistake.
fn is_condition(text: &str, open_brace: usize) -> bool {
    let tokens = std::iter::successors(token_at(text, open_brace + 1), |(_, _, end)| token_at(text, *end));
    let tokens = tokens.map(|(_, token, _)| token);
    let mut inside = tokens.take_while(|token| *token != RdfToken::Symbol("}") && !is_word(token, "filter"));
    let compares = |token: RdfToken<'_>| {
        matches!(token, RdfToken::Symbol("=" | "!=" | "<" | "<=" | ">" | ">=") | RdfToken::IriRef("<>"))
            || ["like", "is", "in", "between", "eq", "ne"].iter().any(|word| is_word(&token, word))
    };
    inside.any(compares) && !starts_graph_pattern(text, open_brace)
}
