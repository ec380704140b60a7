//! XQuery 3.1 with XSPARQL's additions.
//!
//! No word is reserved, so the lexer decides from position and lookahead what is a keyword. It reads direct
//! constructors, templates and the clauses of other languages whole, and hands each to the grammar as one token.

mod actions;
pub mod ast;
mod lexer;
mod token;

use itertools::Itertools;
use lalrpop_util::{ParseError, lalrpop_mod};

use self::actions::Parsed;
use self::lexer::{Lexer, Reading};
use self::token::{Goal, Spanned, Token};
use super::slips::{suspecting_a_missing_dot, with_advice};
use super::sparql::as_sparql_12;
use crate::error::{Code, Error, Result, Span, error};

lalrpop_mod!(
    #[allow(clippy::all, unused)]
    grammar,
    "/xquery.rs"
);

lalrpop_mod!(
    #[allow(clippy::all, unused)]
    template_grammar,
    "/template.rs"
);

/// How many of the ambiguous places before an error are tried the other way.
const RETRIES: usize = 8;

/// Parses a main or library module that runs from `start` to the end of `text`.
///
/// A few texts read two ways, such as `element return {`. The XQuery reading comes first, and the other is
/// tried if that leads to an error.
pub fn parse_module(text: &str, start: usize) -> Result<ast::Module> {
    let attempt = |reading: &mut Reading| match Lexer::new(text, start, reading).parse(Goal::Module)?.0 {
        Parsed::Module(module) => Ok(module),
        _ => Err(error!(Code::XPST0003, "expected a module")),
    };
    let place = |error: &Error| error.span().map_or(0, |span| span.start as usize);
    let mut reading = Reading::default();
    let mut outcome = attempt(&mut reading);
    while let Err(error) = &outcome {
        let candidates = reading.alternatives_before(place(error));
        let further = candidates.into_iter().take(RETRIES).find_map(|mut other| {
            let outcome = attempt(&mut other);
            outcome.as_ref().err().is_none_or(|later| place(later) > place(error)).then_some((other, outcome))
        });
        match further {
            Some(better) => (reading, outcome) = better,
            None => break,
        }
    }
    outcome.map_err(|error| as_sparql_12(text, start, place(&error)).unwrap_or_else(|| with_advice(error, text)))
}

pub fn parse_sequence_type(text: &str) -> Result<ast::SequenceType> {
    match Lexer::new(text, 0, &mut Reading::default()).parse(Goal::SequenceType)?.0 {
        Parsed::SequenceType(parsed) => Ok(parsed),
        _ => Err(error!(Code::XPST0003, "expected a type")),
    }
}

fn parse_tokens<'a>(text: &str, tokens: impl Iterator<Item = Result<Spanned<Token<'a>>>>) -> Result<Parsed> {
    grammar::EntryParser::new().parse(tokens).map_err(|fault| explain(text, fault))
}

fn explain<T>(text: &str, fault: ParseError<usize, T, Error>) -> Error {
    let (start, end, expected) = match fault {
        ParseError::User { error } => return error,
        ParseError::UnrecognizedToken { token: (start, _, end), expected } => (start, end, expected),
        ParseError::ExtraToken { token: (start, _, end) } => (start, end, Vec::new()),
        ParseError::InvalidToken { location } => (location, location, Vec::new()),
        ParseError::UnrecognizedEof { location, expected } => (location, location, expected),
    };
    let written: String = text[start..end].chars().take_while(|&c| c != '\n').take(30).collect();
    let found =
        if written.is_empty() { "the text ends too soon".to_owned() } else { format!("unexpected `{written}`") };
    let error = error!(Code::XPST0003, "{found}{}", expectation(&expected)).at(Span::new(start, start + written.len()));
    let error = if written.is_empty() { error } else { suspecting_a_missing_dot(error, &expected) };
    let keywords = expected.iter().map(|terminal| terminal.trim_matches('"').to_lowercase());
    if written.len() > 3 { error.suggesting(&written, keywords.filter(|word| *word != written)) } else { error }
}

/// Says what could have come next, leaving out the operators that can follow any expression.
fn expectation(terminals: &[String]) -> String {
    let has = |wanted: &str| terminals.iter().any(|terminal| terminal == wanted);
    if has("DIRECT") {
        return "; expected an expression".to_owned();
    }
    let describe = |terminal: &String| match terminal.as_str() {
        "NAME" => "a name".to_owned(),
        "VARIABLE" => "a variable".into(),
        "STRING" => "a string".into(),
        "INTEGER" | "NUMBER" => "a number".into(),
        "OCCURRENCE" => "`?`, `*`, `+`".into(),
        "TERM" => "a term".into(),
        "NESTED" => "`{`".into(),
        "CLAUSE" => "`for`".into(),
        "CONSTRUCT" => "`construct`".into(),
        "END" => "the end".into(),
        quoted => quoted.replace('"', "`"),
    };
    let closers = ["\"return\"", "CONSTRUCT", "\"else\"", "\"satisfies\"", "\")\"", "\"]\"", "\"}\"", "\";\"", "END"];
    let after_expression = has("\"or\"");
    let relevant = terminals.iter().filter(|terminal| !after_expression || closers.contains(&terminal.as_str()));
    match relevant.map(describe).unique().collect_vec().as_slice() {
        [only] => format!("; expected {only}"),
        [several @ .., last] if several.len() < 6 => format!("; expected {} or {last}", several.join(", ")),
        _ => String::new(),
    }
}
