//! What SPARQL++ adds that a grammar cannot tell by one token: calls in templates, sets, and rules among Turtle.

use spargebra::algebra::Function;

use super::actions::{self, Parsed};
use super::ast::{self, Builtin, ExpressionKind, SetFunction};
use super::scanner::{Scanner, Spanned, raw_token_at};
use super::token::{Dialect, Goal, Token};
use super::{parse, query_from};
use crate::error::{Code, Result, Span, bail};

fn tokens_from(text: &str, start: usize, dialect: Dialect) -> impl Iterator<Item = Spanned<'_>> {
    let next = move |offset| raw_token_at(text, text.ceil_char_boundary(offset), dialect);
    std::iter::successors(next(start), move |(_, _, end)| next(*end))
}

/// The aggregate that a word names, if `{ variables :` or `( variables :` follows at `end`.
pub fn set_aggregate(word: &str, text: &str, end: usize) -> Option<SetFunction> {
    let function = SetFunction::named(word)?;
    let mut tokens = tokens_from(text, end, Dialect::InsideXQuery).map(|(_, token, _)| token);
    let opens = matches!((tokens.next()?, tokens.next()?), (Token::Open | Token::Symbol("{"), Token::Variable(_)));
    let mut rest = tokens.skip_while(|token| matches!(token, Token::Variable(_) | Token::Symbol(",")));
    (opens && rest.next()? == Token::PrefixedName(":")).then_some(function)
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Subject,
    Predicate,
    Object,
    /// In a collection or a call.
    Inside,
}

/// Puts [`Token::Call`] before each call that is a template's subject or object. As a predicate, `ex:p(1 2)` is still
/// a name and a collection.
pub fn mark_calls(tokens: Vec<Spanned<'_>>) -> Vec<Spanned<'_>> {
    let mut marked: Vec<Spanned> = Vec::with_capacity(tokens.len());
    // One for each bracket that is open in a template.
    let mut places = Vec::new();
    let mut tokens = tokens.into_iter().peekable();
    while let Some((start, token, end)) = tokens.next() {
        let Some(place) = places.last_mut() else {
            if token == Token::Symbol("{") && matches!(marked.last(), Some((_, Token::Keyword("CONSTRUCT"), _))) {
                places.push(Place::Subject);
            }
            marked.push((start, token, end));
            continue;
        };
        let is_call = match token {
            Token::IriRef(_) | Token::PrefixedName(_) => {
                matches!(tokens.peek(), Some((at, Token::Open, _)) if *at == end)
            }
            Token::Builtin(_) | Token::SetAggregate(_) => true,
            _ => false,
        };
        let before = *place;
        match (&token, before) {
            (Token::Symbol(")" | "]" | "}"), _) | (_, Place::Inside) => {}
            (_, Place::Subject | Place::Object) if is_call => marked.push((start, Token::Call, start)),
            (Token::Symbol("."), _) => *place = Place::Subject,
            (Token::Symbol(";"), _) | (_, Place::Subject) => *place = Place::Predicate,
            _ => *place = Place::Object,
        }
        match token {
            Token::Symbol("[") if before != Place::Inside => places.push(Place::Predicate),
            Token::Open | Token::Symbol("[" | "{") => places.push(Place::Inside),
            Token::Symbol(")" | "]" | "}") => places.truncate(places.len() - 1),
            _ => {}
        }
        marked.push((start, token, end));
    }
    marked
}

/// Parses the call at `start` in one of XSPARQL's templates, as a clause that binds its one column to the value.
pub fn parse_template_term(text: &str, start: usize) -> Result<(ast::Clause, usize)> {
    let mut scanner = Scanner::new(text, start, Goal::Term);
    scanner.take_balanced()?;
    scanner.take_balanced()?;
    let Parsed::Term(value) = parse(text, &scanner)? else { bail!(Code::XPST0003, "expected a call") };
    let span = value.span;
    // No name in a script starts with a dot.
    let column = ast::Column { variable: ast::Variable { name: ".term".into(), span }, value: Some(value) };
    let select = ast::Select {
        projection: ast::Projection { columns: vec![column], ..actions::star(span) },
        pattern: ast::Group { elements: Vec::new(), span },
        modifiers: ast::Modifiers::default(),
    };
    Ok((ast::Clause { dataset: Vec::new(), endpoint: None, select, span }, scanner.end()))
}

/// If a template's term is a call of `rdf:Resource` or `IRI`, leaves only its argument and says so.
pub fn take_iri_call(term: &mut ast::Clause) -> bool {
    let [ast::Column { value: Some(call), .. }] = &mut term.select.projection.columns[..] else { return false };
    let arguments = match &*call.kind {
        ExpressionKind::Builtin(Builtin::Function(Function::Iri), arguments) => arguments,
        ExpressionKind::Call { name, arguments, .. }
            if name.prefix.as_deref() == Some("rdf") && name.text == "Resource" =>
        {
            arguments
        }
        _ => return false,
    };
    let [argument] = &arguments[..] else { return false };
    *call = argument.clone();
    true
}

/// Takes an extended graph apart: its Turtle, with every line where it was, and its rules. Each rule has the
/// declarations that stand before it.
pub fn parse_extended_graph(text: &str) -> Result<(String, Vec<ast::Query>)> {
    let (mut turtle, mut rules, mut prologue) = (String::new(), Vec::new(), Vec::new());
    let mut at = 0;
    while let Some((start, token, end)) = tokens_from(text, at, Dialect::Sparql).next() {
        at = end;
        let (Token::Word(word) | Token::LanguageTag(word)) = token else { continue };
        if word.eq_ignore_ascii_case("construct") {
            let mut scanner = Scanner::new(text, start, Goal::Query);
            scanner.take_rule()?;
            at = match tokens_from(text, scanner.end(), Dialect::Sparql).next() {
                Some((_, Token::Symbol("."), end)) => end,
                _ => scanner.end(),
            };
            rules.push(ast::Query { prologue: prologue.clone(), ..query_from(text, scanner)? });
            turtle.push_str(&text[turtle.len()..start]);
            turtle.extend(text[start..at].bytes().map(|byte| if byte == b'\n' { '\n' } else { ' ' }));
        } else {
            prologue.extend(declaration(word.trim_start_matches('@'), text, end)?);
        }
    }
    turtle.push_str(&text[turtle.len()..]);
    Ok((turtle, rules))
}

/// A malformed one is left for the Turtle parser to report.
fn declaration(keyword: &str, text: &str, at: usize) -> Result<Option<ast::Declaration>> {
    let mut tokens = tokens_from(text, at, Dialect::Sparql).map(|(start, token, end)| (token, Span::new(start, end)));
    Ok(match (keyword.to_ascii_lowercase().as_str(), tokens.next(), tokens.next()) {
        ("base", Some((Token::IriRef(iri), span)), _) => Some(ast::Declaration::Base(actions::iri_ref(iri, span)?)),
        ("prefix", Some((Token::PrefixedName(name), place)), Some((Token::IriRef(iri), span))) => {
            Some(ast::Declaration::Prefix(actions::declared_prefix(name, place)?, actions::iri_ref(iri, span)?))
        }
        _ => None,
    })
}
