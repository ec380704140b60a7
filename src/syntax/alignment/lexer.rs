//! The tokens of an alignment. A CONSTRUCT query is one token, which the SPARQL parser reads.

use logos::{Lexer, Logos};

use super::ast::Comparison;
use crate::syntax::sparql::token::Token as Sparql;

#[derive(Logos, Clone, Debug, PartialEq)]
#[logos(skip r"[ \t\r\n]+")]
#[logos(skip(r"#[^\r\n]*", allow_greedy = true))]
#[logos(subpattern letter = r"[A-Za-z_\u{C0}-\u{EFFFF}]")]
#[logos(subpattern name = r"(?&letter)|[0-9-]")]
pub enum Token<'a> {
    /// The scheme tells it from a comparison.
    #[regex(r#"<[A-Za-z][A-Za-z0-9+.-]*:[^<>"\x00-\x20]*>"#, |lexer| trim(lexer, 1, 1))]
    Iri(&'a str),
    #[regex(r"((?&letter)(\.*(?&name))*)?:(((?&name)|%)(\.*((?&name)|%))*)?")]
    PrefixedName(&'a str),
    #[regex(r"(?&letter)((?&letter)|[0-9])*")]
    #[regex(r"[?$]((?&letter)|[0-9])+", |lexer| trim(lexer, 1, 0))]
    Name(&'a str),
    #[regex(r#"'([^'\\\r\n]|\\.)*'|"([^"\\\r\n]|\\.)*""#, |lexer| trim(lexer, 1, 1))]
    String(&'a str),
    #[regex(r"@[A-Za-z]+(-[A-Za-z0-9]+)*", |lexer| trim(lexer, 1, 0))]
    LanguageTag(&'a str),
    #[regex(r"[+-]?([0-9]*\.)?[0-9]+([eE][+-]?[0-9]+)?")]
    Number(&'a str),
    #[token("true")]
    #[token("false")]
    Boolean(&'a str),
    #[token("!=", |_| Comparison::NotEqual)]
    #[token("<", |_| Comparison::Less)]
    #[token("<=", |_| Comparison::LessOrEqual)]
    #[token(">", |_| Comparison::Greater)]
    #[token(">=", |_| Comparison::GreaterOrEqual)]
    Inequality(Comparison),
    #[regex(r"[(),;.=]|<-|\^\^")]
    Symbol(&'a str),
    #[token("prefix", ignore(case))]
    #[token("@prefix")]
    Prefix,
    #[token("function", ignore(case))]
    Function,
    #[token("construct", take_query, ignore(case))]
    Construct,
}

fn trim<'a>(lexer: &Lexer<'a, Token<'a>>, before: usize, after: usize) -> &'a str {
    let text = lexer.slice();
    &text[before..text.len() - after]
}

/// A query goes on until, outside all brackets, a dot or the start of another statement follows its pattern.
fn take_query<'a>(lexer: &mut Lexer<'a, Token<'a>>) {
    let mut tokens = Sparql::lexer(lexer.remainder()).spanned().peekable();
    let (mut depth, mut end) = (0_usize, 0);
    while let Some((token, range)) = tokens.next() {
        let is_called = matches!(tokens.peek(), Some((Ok(Sparql::Open), _)));
        let starts_statement = |word: &str| ["construct", "prefix", "function"].contains(&&*word.to_lowercase());
        match token {
            Ok(Sparql::Open | Sparql::Symbol("{")) => depth += 1,
            Ok(Sparql::Symbol(")" | "}")) => depth = depth.saturating_sub(1),
            _ if depth > 0 => {}
            Ok(Sparql::Symbol(".") | Sparql::LanguageTag(_)) => break,
            Ok(Sparql::Word(word)) if starts_statement(word) => break,
            Ok(Sparql::PrefixedName(_) | Sparql::IriRef(_)) if is_called => break,
            _ => {}
        }
        end = range.end;
    }
    lexer.bump(end);
}
