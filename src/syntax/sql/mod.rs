//! Parses the SQL-for clause, which is embedded in XQuery text.

pub mod ast;
mod lexer;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused)]
    grammar,
    "/sql.rs"
);

use itertools::Itertools;
use lalrpop_util::ParseError;

use self::ast::{Clause, Operator};
use self::lexer::{Lexer, Located, Token};
use crate::error::{Code, Error, Result, Span, error};

/// The XQuery parser, which reads the expressions that a clause holds.
pub trait Host {
    /// Parses `{ e }`. Gives the index of the expression and the offset after the brace.
    fn enclosed(&mut self, open_brace: usize) -> Result<(usize, usize)>;

    /// Parses `( e, … )`. Gives the indexes of the expressions and the offset after the parenthesis.
    fn arguments(&mut self, open_parenthesis: usize) -> Result<(Vec<usize>, usize)>;
}

/// Parses the clause that starts at `start`, just after the word `for`, and gives the offset of its end.
///
/// A `where` whose condition is XQuery's is not part of the clause.
pub fn parse_for_clause(text: &str, start: usize, host: &mut dyn Host) -> Result<(Clause, usize)> {
    let mut head = Lexer::new(text, start);
    head.head(host)?;
    let unconditional = parse(&head)?;
    let keyword = head.peek();
    if !keyword.is_word("where") {
        return Ok(unconditional);
    }
    let mut bare = head.clone();
    bare.take(keyword, Token::Where);
    let start_of_condition = bare.tokens.len();

    let brace = bare.peek();
    let mut fault_in_braces = None;
    if brace.is_mark('{') {
        let mut braced = bare.clone();
        braced.take(brace, Token::OpenBrace);
        braced.condition(host)?;
        if braced.peek().is_mark('}') {
            braced.take(braced.peek(), Token::CloseBrace);
        }
        match parse(&braced) {
            Ok(parsed) => return Ok(parsed),
            Err(fault) if names_column(&braced.tokens[start_of_condition..]) => return Err(fault),
            // The brace may open a value instead: `where {e} = c`.
            Err(fault) => fault_in_braces = Some(fault),
        }
    }
    bare.condition(host).map_err(|fault| fault_in_braces.unwrap_or(fault))?;

    let condition = &bare.tokens[start_of_condition..];
    let follower = bare.peek();
    let ends_here = follower.starts_xquery_clause() || follower.text.is_empty();
    match parse(&bare) {
        Ok(parsed) if ends_here && !is_for_xquery(condition, text) => Ok(parsed),
        _ if !names_column(condition) => Ok(unconditional),
        Ok(_) => Err(unexpected(follower, "the end of the condition").with_help(MIXED_CONDITION)),
        Err(fault) => Err(fault.with_help(MIXED_CONDITION)),
    }
}

const MIXED_CONDITION: &str = "a condition on columns compares them with constants, `$variables` and expressions in braces, such as `{$x/@id}`; \
    any other test goes in a second `where`, on the variables that the clause binds";

fn names_column(condition: &[lexer::Spanned]) -> bool {
    condition.iter().any(|(_, token, _)| matches!(token, Token::Name(_) | Token::Dot))
}

/// Whether a condition on variables alone is better read as the XQuery that it also is.
///
/// Only a join gains much from going to the database, and with a `not` the two disagree about NULL.
fn is_for_xquery(condition: &[lexer::Spanned], text: &str) -> bool {
    let is_xquery_too = |(start, token, end): &lexer::Spanned| match (token, &text[*start..*end]) {
        (Token::Variable(name), _) => !name.contains('.'),
        (Token::Constant(_), written) => !written.starts_with(char::is_alphabetic) || written.ends_with(')'),
        (Token::Operator(_), written) => written != "<>",
        (Token::Expression(_), _) => true,
        (_, written) => matches!(written, "(" | ")" | "and" | "or" | "not"),
    };
    let tokens = || condition.iter().map(|(_, token, _)| token);
    let is_value = |token: &Token| matches!(token, Token::Variable(_) | Token::Expression(_));
    let joins = tokens().tuple_windows().any(|(left, operator, right)| {
        is_value(left) && matches!(operator, Token::Operator(Operator::Equal)) && is_value(right)
    });
    let negated = || tokens().tuple_windows().filter(|(not, _)| matches!(not, Token::Not)).map(|(_, next)| next);
    condition.iter().all(is_xquery_too)
        && negated().all(|next| matches!(next, Token::Open))
        && (!joins || negated().next().is_some())
}

fn parse(lexer: &Lexer<'_>) -> Result<(Clause, usize)> {
    let (found, expected) = match grammar::SqlForClauseParser::new().parse(lexer.tokens.iter().cloned().map(Ok)) {
        Ok(clause) => return Ok((clause, lexer.offset)),
        Err(ParseError::UnrecognizedToken { token: (start, ..), expected }) => (lexer.lexeme_at(start), expected),
        Err(ParseError::UnrecognizedEof { expected, .. }) => (lexer.peek(), expected),
        Err(ParseError::ExtraToken { token: (location, ..) } | ParseError::InvalidToken { location }) => {
            (lexer.lexeme_at(location), Vec::new())
        }
    };
    let expected = expected.iter().map(|terminal| match terminal.trim_matches('"') {
        class @ ("name" | "variable" | "constant" | "comparison") => format!("a {class}"),
        keyword => format!("`{keyword}`"),
    });
    let expected = expected.format(" or ").to_string();
    Err(unexpected(found, if expected.is_empty() { "the end of the clause" } else { &expected }))
}

fn unexpected(found: Located<'_>, expected: &str) -> Error {
    let shown = match found.text.lines().next() {
        Some(text) => format!("`{text}`"),
        None => "the end of the script".to_owned(),
    };
    error!(Code::XPST0003, "expected {expected} in this SQL clause, found {shown}")
        .at(Span::new(found.start, found.end))
}
