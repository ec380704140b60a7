//! SPARQL's tokens and keywords.

use std::ops::RangeInclusive;

use logos::{FilterResult, Lexer, Logos};
use spargebra::algebra::{AggregateFunction, Function};

use super::ast::{Builtin, SetFunction};
use crate::model::name::is_name_char;

/// Where the text stands, which decides what `$a-b` and `(: ` mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Sparql,
    InsideXQuery,
}

#[derive(Logos, Clone, Debug, PartialEq)]
#[logos(extras = Dialect)]
#[logos(skip r"[ \t\r\n]+")]
#[logos(skip(r"#[^\r\n]*", allow_greedy = true))]
#[logos(subpattern base = r"[A-Za-z\u{C0}-\u{D6}\u{D8}-\u{F6}\u{F8}-\u{2FF}\u{370}-\u{37D}\u{37F}-\u{1FFF}\u{200C}\u{200D}\u{2070}-\u{218F}\u{2C00}-\u{2FEF}\u{3001}-\u{D7FF}\u{F900}-\u{FDCF}\u{FDF0}-\u{FFFD}\u{10000}-\u{EFFFF}]")]
#[logos(subpattern start = r"(?&base)|[_0-9]")]
#[logos(subpattern letter = r"(?&start)|[\u{B7}\u{300}-\u{36F}\u{203F}\u{2040}]")]
#[logos(subpattern name = r"(?&letter)|-")]
#[logos(subpattern escape = r"%[0-9A-Fa-f]{2}|\\[_~.!$&'()*+,;=/?#@%-]")]
#[logos(subpattern local = r"((?&start)|:|(?&escape))(\.*((?&name)|:|(?&escape)))*")]
#[logos(subpattern fraction = r"[0-9]*\.[0-9]+")]
#[logos(subpattern double = r"([0-9]+\.[0-9]*|\.?[0-9]+)[eE][+-]?[0-9]+")]
pub enum Token<'a> {
    #[regex(r#"<([^<>"{}|^`\\\x00-\x20]|\\[uU])*>"#)]
    IriRef(&'a str),
    #[regex(r"((?&base)(\.*(?&name))*)?:(?&local)?")]
    PrefixedName(&'a str),
    #[regex(r"_:(?&start)(\.*(?&name))*")]
    BlankLabel(&'a str),
    #[regex(r"[?$](?&start)(?&letter)*", variable)]
    Variable(&'a str),
    #[regex(r"@[A-Za-z]+(-[A-Za-z0-9]+)*")]
    LanguageTag(&'a str),
    #[regex(r"[0-9]+")]
    Integer(&'a str),
    #[regex(r"(?&fraction)|(?&double)")]
    Fractional(&'a str),
    #[regex(r"[+-]([0-9]+|(?&fraction)|(?&double))")]
    SignedNumber(&'a str),
    /// Without its quotes.
    #[regex(r#"'([^'\\\r\n]|\\.)*'|"([^"\\\r\n]|\\.)*""#, |lexer| unquote(lexer, 1))]
    #[regex(r#"'''('{0,2}([^'\\]|\\.))*'''|"""("{0,2}([^"\\]|\\.))*""""#, |lexer| unquote(lexer, 3))]
    String(&'a str),
    /// A word that is no keyword.
    #[regex(r"[A-Za-z][A-Za-z0-9_]*")]
    Word(&'a str),
    #[token("(", parenthesis_or_comment)]
    Open,
    #[regex(r"[{}\[\]).,;*/+?^|!=<>-]|\^\^|\|\||&&|[!<>]=")]
    Symbol(&'a str),

    /// In upper case, but for `a` and `@prefix`.
    Keyword(&'static str),
    Boolean(bool),
    Builtin(&'static Signature),
    Aggregate(AggregateFunction),
    /// The name of an aggregate before `{ variables : pattern }`.
    SetAggregate(SetFunction),
    /// Has no text, and says that a call in a template follows.
    Call,
    /// `{ expr }`, which the host has parsed.
    Enclosed(usize),
    Start(Goal),
    Invalid,
}

/// What the parser is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Query,
    ForClause,
    ConstructSource,
    Term,
    Modifiers,
    Pattern,
}

fn variable<'a>(lexer: &mut Lexer<'a, Token<'a>>) -> &'a str {
    if lexer.extras == Dialect::InsideXQuery && lexer.slice().starts_with('$') {
        let rest = lexer.remainder();
        let name = &rest[..rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())];
        lexer.bump(name.trim_end_matches(['.', '-']).len());
    }
    &lexer.slice()[1..]
}

fn unquote<'a>(lexer: &Lexer<'a, Token<'a>>, quotes: usize) -> &'a str {
    let text = lexer.slice();
    &text[quotes..text.len() - quotes]
}

fn parenthesis_or_comment<'a>(lexer: &mut Lexer<'a, Token<'a>>) -> FilterResult<(), ()> {
    let rest = lexer.remainder().as_bytes();
    if lexer.extras == Dialect::Sparql || !matches!(rest, [b':', b' ' | b'\t' | b'\r' | b'\n', ..]) {
        return FilterResult::Emit(());
    }
    let (mut depth, mut end) = (1_usize, 1);
    while depth > 0 {
        match rest[end..] {
            [b'(', b':', ..] => (depth, end) = (depth + 1, end + 2),
            [b':', b')', ..] => (depth, end) = (depth - 1, end + 2),
            [_, ..] => end += 1,
            [] => return FilterResult::Error(()),
        }
    }
    lexer.bump(end);
    FilterResult::Skip
}

impl<'a> Token<'a> {
    /// The keyword that a word is, in any letter case, or else the word.
    pub fn for_word(word: &'a str) -> Self {
        let is = |keyword: &str| keyword.eq_ignore_ascii_case(word);
        if word == "a" {
            Self::Keyword("a")
        } else if is("true") || is("false") {
            Self::Boolean(is("true"))
        } else if let Some(keyword) = KEYWORDS.iter().find(|keyword| is(keyword)) {
            Self::Keyword(keyword)
        } else if let Some(signature) = BUILTINS.iter().find(|signature| is(signature.name)) {
            Self::Builtin(signature)
        } else if let Some((_, function)) = AGGREGATES.iter().find(|(name, _)| is(name)) {
            Self::Aggregate(function.clone())
        } else {
            Self::Word(word)
        }
    }
}

/// Every word that SPARQL knows, for suggestions.
pub fn known_words() -> impl Iterator<Item = &'static str> {
    let aggregates = AGGREGATES.iter().map(|(name, _)| *name);
    KEYWORDS.iter().copied().chain(BUILTINS.iter().map(|signature| signature.name)).chain(aggregates)
}

#[rustfmt::skip]
static KEYWORDS: &[&str] = &[
    "AS", "ASC", "ASCENDING", "ASK", "BASE", "BIND", "BOUND", "BY", "CONSTRUCT", "COUNT", "DESC", "DESCENDING",
    "DESCRIBE", "DISTINCT", "ENDPOINT", "EXISTS", "FILTER", "FROM", "GRAPH", "GROUP", "GROUP_CONCAT", "HAVING", "IN",
    "LIMIT", "MINUS", "NAMED", "NOT", "OFFSET", "OPTIONAL", "ORDER", "PREFIX", "REDUCED", "SELECT", "SEPARATOR",
    "SERVICE", "SILENT", "UNDEF", "UNION", "VALUES", "WHERE",
];

static AGGREGATES: &[(&str, AggregateFunction)] = &[
    ("SUM", AggregateFunction::Sum),
    ("MIN", AggregateFunction::Min),
    ("MAX", AggregateFunction::Max),
    ("AVG", AggregateFunction::Avg),
    ("SAMPLE", AggregateFunction::Sample),
];

/// A built-in function and the number of arguments it takes.
#[derive(Debug, PartialEq)]
pub struct Signature {
    pub name: &'static str,
    pub builtin: Builtin,
    pub arity: RangeInclusive<usize>,
}

const fn function(name: &'static str, function: Function, arity: RangeInclusive<usize>) -> Signature {
    Signature { name, builtin: Builtin::Function(function), arity }
}

static BUILTINS: &[Signature] = &[
    Signature { name: "IF", builtin: Builtin::If, arity: 3..=3 },
    Signature { name: "COALESCE", builtin: Builtin::Coalesce, arity: 0..=usize::MAX },
    Signature { name: "sameTerm", builtin: Builtin::SameTerm, arity: 2..=2 },
    function("STR", Function::Str, 1..=1),
    function("LANG", Function::Lang, 1..=1),
    function("LANGMATCHES", Function::LangMatches, 2..=2),
    function("DATATYPE", Function::Datatype, 1..=1),
    function("IRI", Function::Iri, 1..=1),
    function("URI", Function::Iri, 1..=1),
    function("BNODE", Function::BNode, 0..=1),
    function("RAND", Function::Rand, 0..=0),
    function("ABS", Function::Abs, 1..=1),
    function("CEIL", Function::Ceil, 1..=1),
    function("FLOOR", Function::Floor, 1..=1),
    function("ROUND", Function::Round, 1..=1),
    function("CONCAT", Function::Concat, 0..=usize::MAX),
    function("SUBSTR", Function::SubStr, 2..=3),
    function("STRLEN", Function::StrLen, 1..=1),
    function("REPLACE", Function::Replace, 3..=4),
    function("UCASE", Function::UCase, 1..=1),
    function("LCASE", Function::LCase, 1..=1),
    function("ENCODE_FOR_URI", Function::EncodeForUri, 1..=1),
    function("CONTAINS", Function::Contains, 2..=2),
    function("STRSTARTS", Function::StrStarts, 2..=2),
    function("STRENDS", Function::StrEnds, 2..=2),
    function("STRBEFORE", Function::StrBefore, 2..=2),
    function("STRAFTER", Function::StrAfter, 2..=2),
    function("YEAR", Function::Year, 1..=1),
    function("MONTH", Function::Month, 1..=1),
    function("DAY", Function::Day, 1..=1),
    function("HOURS", Function::Hours, 1..=1),
    function("MINUTES", Function::Minutes, 1..=1),
    function("SECONDS", Function::Seconds, 1..=1),
    function("TIMEZONE", Function::Timezone, 1..=1),
    function("TZ", Function::Tz, 1..=1),
    function("NOW", Function::Now, 0..=0),
    function("UUID", Function::Uuid, 0..=0),
    function("STRUUID", Function::StrUuid, 0..=0),
    function("MD5", Function::Md5, 1..=1),
    function("SHA1", Function::Sha1, 1..=1),
    function("SHA256", Function::Sha256, 1..=1),
    function("SHA384", Function::Sha384, 1..=1),
    function("SHA512", Function::Sha512, 1..=1),
    function("STRLANG", Function::StrLang, 2..=2),
    function("STRDT", Function::StrDt, 2..=2),
    function("isIRI", Function::IsIri, 1..=1),
    function("isURI", Function::IsIri, 1..=1),
    function("isBLANK", Function::IsBlank, 1..=1),
    function("isLITERAL", Function::IsLiteral, 1..=1),
    function("isNUMERIC", Function::IsNumeric, 1..=1),
    function("REGEX", Function::Regex, 2..=3),
];
