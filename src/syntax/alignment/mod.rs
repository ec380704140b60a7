//! Alignments, which define one ontology in the terms of another. All offsets are into the whole text.

pub mod ast;
mod lexer;

use itertools::Itertools;
use lalrpop_util::{ParseError, lalrpop_mod};
use logos::Logos;

use self::lexer::Token;
use crate::error::{Code, Error, Result, Span, error};

lalrpop_mod!(
    #[allow(clippy::all, unused)]
    grammar,
    "/alignment.rs"
);

/// Terms are built and dropped by recursion.
const DEEPEST_CALL: usize = 32;

pub fn parse(text: &str, start: usize) -> Result<Vec<ast::Statement>> {
    let mut depth = 0_usize;
    let tokens = Token::lexer(&text[start..]).spanned().map(|(token, range)| {
        let (from, to) = (start + range.start, start + range.end);
        let token = token.map_err(|()| unexpected(text, from, to, &[]))?;
        match token {
            Token::Symbol("(") if depth == DEEPEST_CALL => {
                return Err(error!(Code::Limit, "calls are nested more than {depth} deep").at(Span::new(from, to)));
            }
            Token::Symbol("(") => depth += 1,
            Token::Symbol(")") => depth = depth.saturating_sub(1),
            _ => {}
        }
        Ok((from, token, to))
    });
    grammar::AlignmentParser::new().parse(text, tokens).map_err(|error| match error {
        ParseError::User { error } => error,
        ParseError::UnrecognizedToken { token: (from, _, to), expected } => unexpected(text, from, to, &expected),
        ParseError::ExtraToken { token: (from, _, to) } => unexpected(text, from, to, &[]),
        ParseError::InvalidToken { location } => unexpected(text, location, location, &[]),
        ParseError::UnrecognizedEof { location, expected } => {
            error!(Code::XPST0003, "the rules end too soon{}", expectation(&expected)).at(Span::new(location, location))
        }
    })
}

fn unexpected(text: &str, from: usize, to: usize, expected: &[String]) -> Error {
    let written: String = text.get(from..to).unwrap_or_default().chars().take(40).collect();
    let error = error!(Code::XPST0003, "unexpected `{written}` in the rules{}", expectation(expected));
    match written.trim_start_matches('@').eq_ignore_ascii_case("base") {
        true => error.with_help("mapping rules have no base; declare a prefix"),
        false => error,
    }
    .at(Span::new(from, to))
}

fn expectation(terminals: &[String]) -> String {
    let describe = |terminal: &String| match terminal.as_str() {
        "IRI" | "PREFIXED_NAME" => "an IRI".to_owned(),
        "NAME" => "a name".into(),
        "STRING" | "NUMBER" | "BOOLEAN" => "a literal".into(),
        "LANGUAGE_TAG" => "a language tag".into(),
        "INEQUALITY" => "a comparison".into(),
        quoted => quoted.replace('"', "`"),
    };
    match terminals.iter().map(describe).unique().collect_vec().as_slice() {
        [] => String::new(),
        [only] => format!("; expected {only}"),
        [several @ .., last] => format!("; expected {} or {last}", several.join(", ")),
    }
}
