//! Cuts a SQL-for clause into tokens, and stops where the XQuery around it goes on.
//!
//! No word is reserved, so a word is a keyword only where a name cannot stand.

use logos::{FilterResult, Logos};

use super::Host;
use super::ast::Operator;
use crate::error::{Code, Result, Span, error};
use crate::model::{Atomic, AtomicType, Text};

/// How deep parentheses may nest. It bounds the recursion of every later stage.
const MAX_DEPTH: usize = 100;

const XQUERY_CLAUSES: [&str; 9] = ["return", "construct", "for", "let", "where", "order", "group", "count", "stable"];

#[derive(Logos, Clone, Copy, Debug, PartialEq)]
#[logos(skip r"[ \t\r\n]+")]
#[logos(skip(r"#[^\r\n]*", allow_greedy = true))]
enum Lexeme {
    #[token("(:", skip_comment)]
    Comment,
    #[regex(r"[A-Za-z_[^\x00-\x7F]][A-Za-z0-9_[^\x00-\x7F]]*(-[A-Za-z0-9_[^\x00-\x7F]]+)*")]
    Word,
    #[regex(r"\$[A-Za-z_[^\x00-\x7F]][A-Za-z0-9_[^\x00-\x7F]]*([.-][A-Za-z0-9_[^\x00-\x7F]]+)*")]
    Variable,
    #[regex(r"`([^`]|``)*`")]
    Backquoted,
    #[regex(r#""([^"]|"")*""#)]
    DoubleQuoted,
    #[regex(r"'([^']|'')*'")]
    SingleQuoted,
    #[regex(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")]
    Number,
    #[token("=", |_| Operator::Equal)]
    #[token("!=", |_| Operator::NotEqual)]
    #[token("<>", |_| Operator::NotEqual)]
    #[token("<", |_| Operator::Less)]
    #[token("<=", |_| Operator::LessOrEqual)]
    #[token(">", |_| Operator::Greater)]
    #[token(">=", |_| Operator::GreaterOrEqual)]
    Operator(Operator),
    #[regex(r"[*,.(){}]", |lexer| lexer.slice().chars().next())]
    Mark(char),
}

fn skip_comment(lexer: &mut logos::Lexer<'_, Lexeme>) -> FilterResult<(), ()> {
    let rest = lexer.remainder().as_bytes();
    let (mut depth, mut offset) = (1_usize, 0);
    while depth > 0 {
        match rest.get(offset..offset + 2) {
            Some(b"(:") => (depth, offset) = (depth + 1, offset + 2),
            Some(b":)") => (depth, offset) = (depth - 1, offset + 2),
            Some(_) => offset += 1,
            None => return FilterResult::Error(()),
        }
    }
    lexer.bump(offset);
    FilterResult::Skip
}

#[derive(Clone, Debug)]
pub enum Token {
    Name(Text),
    Variable(Text),
    Constant(Option<Atomic>),
    Operator(Operator),
    Expression(usize),
    Query(Vec<usize>),
    And,
    As,
    Between,
    Distinct,
    From,
    In,
    Is,
    Like,
    Not,
    Null,
    Or,
    Row,
    Where,
    Star,
    Comma,
    Dot,
    Open,
    Close,
    OpenBrace,
    CloseBrace,
}

pub type Spanned = (usize, Token, usize);

/// A lexeme with its place. Text that is no SQL lexeme has no kind, nor has the end of the text.
#[derive(Clone, Copy)]
pub struct Located<'t> {
    kind: Option<Lexeme>,
    pub text: &'t str,
    pub start: usize,
    pub end: usize,
}

impl Located<'_> {
    pub fn is_word(&self, word: &str) -> bool {
        self.kind == Some(Lexeme::Word) && self.text.eq_ignore_ascii_case(word)
    }

    pub fn is_mark(&self, mark: char) -> bool {
        self.kind == Some(Lexeme::Mark(mark))
    }

    pub fn starts_xquery_clause(&self) -> bool {
        XQUERY_CLAUSES.iter().any(|word| self.is_word(word))
    }

    fn unquoted(&self) -> Text {
        let (quote, rest) = self.text.split_at(1);
        rest.strip_suffix(quote).unwrap_or(rest).replace(&quote.repeat(2), quote).into()
    }

    /// What it is where a table or a column is expected.
    fn name(&self) -> Option<Token> {
        match self.kind? {
            Lexeme::Word => Some(Token::Name(self.text.into())),
            Lexeme::Variable => Some(Token::Variable(self.text[1..].into())),
            Lexeme::Backquoted | Lexeme::DoubleQuoted => Some(Token::Name(self.unquoted())),
            _ => None,
        }
    }

    fn keyword<const N: usize>(&self, keywords: [(&str, Token); N]) -> Option<Token> {
        keywords.into_iter().find(|(word, _)| self.is_word(word)).map(|(_, token)| token)
    }
}

#[derive(Clone)]
pub struct Lexer<'t> {
    text: &'t str,
    /// The end of the last token taken.
    pub offset: usize,
    pub tokens: Vec<Spanned>,
}

impl<'t> Lexer<'t> {
    pub fn new(text: &'t str, offset: usize) -> Self {
        Self { text, offset, tokens: Vec::new() }
    }

    pub fn lexeme_at(&self, offset: usize) -> Located<'t> {
        let mut lexer = Lexeme::lexer(self.text.get(offset..).unwrap_or_default());
        let kind = lexer.next().and_then(Result::ok);
        let (start, end) = (offset + lexer.span().start, offset + lexer.span().end);
        Located { kind, text: self.text.get(start..end).unwrap_or_default(), start, end }
    }

    pub fn peek(&self) -> Located<'t> {
        self.lexeme_at(self.offset)
    }

    pub fn take(&mut self, lexeme: Located<'_>, token: Token) {
        self.tokens.push((lexeme.start, token, lexeme.end));
        self.offset = lexeme.end;
    }

    /// Takes the select list and the tables.
    pub fn head(&mut self, host: &mut dyn Host) -> Result<()> {
        let (mut wants_name, mut in_tables) = (true, false);
        loop {
            let mut lexeme = self.peek();
            let next = self.lexeme_at(lexeme.end);
            let previous = self.tokens.last().map(|(_, token, _)| token);
            let opens_list = matches!(previous, None | Some(Token::Distinct));
            let token = match lexeme.kind {
                Some(Lexeme::Mark('*')) => Some(Token::Star),
                Some(Lexeme::Mark(',')) => Some(Token::Comma),
                Some(Lexeme::Mark('.')) => Some(Token::Dot),
                _ if previous.is_none() && lexeme.is_word("distinct") && !ends_column(next) => Some(Token::Distinct),
                _ if opens_list && lexeme.is_word("row") && next.kind == Some(Lexeme::Variable) => Some(Token::Row),
                _ if in_tables
                    && matches!(previous, Some(Token::From | Token::Dot))
                    && lexeme.is_word("sqlQuery")
                    && next.is_mark('(') =>
                {
                    let (arguments, end) = host.arguments(next.start)?;
                    lexeme.end = end;
                    Some(Token::Query(arguments))
                }
                _ if wants_name => lexeme.name(),
                _ if lexeme.is_word("as") => Some(Token::As),
                _ if !in_tables => lexeme.keyword([("from", Token::From)]),
                _ if lexeme.starts_xquery_clause() => None,
                _ => lexeme.name(),
            };
            let Some(token) = token else { return Ok(()) };
            in_tables |= matches!(token, Token::From);
            wants_name = !matches!(token, Token::Name(_) | Token::Variable(_) | Token::Star | Token::Query(_));
            self.take(lexeme, token);
        }
    }

    /// Takes as much of a condition as looks like SQL.
    pub fn condition(&mut self, host: &mut dyn Host) -> Result<()> {
        let (mut wants_operand, mut depth) = (true, 0_usize);
        loop {
            let mut lexeme = self.peek();
            let token = if wants_operand { self.operand(&mut lexeme, host)? } else { operator(lexeme) };
            let Some(token) = token else { return Ok(()) };
            wants_operand = match token {
                Token::Open if depth == MAX_DEPTH => {
                    let fault = error!(Code::Limit, "a condition may nest {MAX_DEPTH} deep");
                    return Err(fault.at(Span::new(lexeme.start, lexeme.end)));
                }
                Token::Open => {
                    depth += 1;
                    true
                }
                Token::Close if depth == 0 => return Ok(()),
                Token::Close => {
                    depth -= 1;
                    false
                }
                Token::Not => wants_operand,
                Token::Name(_) | Token::Variable(_) | Token::Constant(_) | Token::Expression(_) => false,
                Token::Is | Token::Null => false,
                _ => true,
            };
            self.take(lexeme, token);
        }
    }

    fn operand(&self, lexeme: &mut Located<'t>, host: &mut dyn Host) -> Result<Option<Token>> {
        let next = self.lexeme_at(lexeme.end);
        if matches!(self.tokens.last(), Some((_, Token::Dot, _))) || next.is_mark('.') {
            return Ok(lexeme.name());
        }
        Ok(match lexeme.kind {
            Some(Lexeme::Mark('(')) => Some(Token::Open),
            Some(Lexeme::Mark('{')) => {
                let (expression, end) = host.enclosed(lexeme.start)?;
                lexeme.end = end;
                Some(Token::Expression(expression))
            }
            Some(Lexeme::SingleQuoted | Lexeme::DoubleQuoted) => {
                Some(Token::Constant(Some(Atomic::string(expand_references(&lexeme.unquoted())))))
            }
            Some(Lexeme::Number) => [AtomicType::Integer, AtomicType::Decimal, AtomicType::Double]
                .into_iter()
                .find_map(|kind| Atomic::parse(lexeme.text, kind).ok())
                .map(|number| Token::Constant(Some(number))),
            _ if lexeme.is_word("not") => Some(Token::Not),
            _ if lexeme.is_word("null") => Some(Token::Constant(None)),
            _ if lexeme.is_word("true") || lexeme.is_word("false") => {
                let close = self.lexeme_at(next.end);
                if next.is_mark('(') && close.is_mark(')') {
                    lexeme.end = close.end;
                }
                Some(Token::Constant(Some(lexeme.is_word("true").into())))
            }
            Some(Lexeme::Word) if starts_with_arity(&self.text[lexeme.end..]) => None,
            // A column may be called `for`, but then an operator follows.
            _ if lexeme.is_word("for") && operator(next).is_none() && !next.starts_xquery_clause() => None,
            // A call, a path, a prefixed name or a quantifier: XQuery.
            Some(Lexeme::Word)
                if next.kind == Some(Lexeme::Variable) || next.text.starts_with(['(', '/', ':', '[', '{']) =>
            {
                None
            }
            _ => lexeme.name(),
        })
    }
}

/// Whether a `#` after a word makes a function item, as in `doc#1(…)`, and starts no comment.
fn starts_with_arity(text: &str) -> bool {
    text.strip_prefix('#').is_some_and(|rest| {
        let after = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        after.len() < rest.len() && after.starts_with(['(', ')', ','])
    })
}

fn ends_column(lexeme: Located<'_>) -> bool {
    lexeme.is_mark(',') || lexeme.is_mark('.') || lexeme.is_word("as") || lexeme.is_word("from")
}

fn operator(lexeme: Located<'_>) -> Option<Token> {
    match lexeme.kind? {
        Lexeme::Operator(operator) => Some(Token::Operator(operator)),
        Lexeme::Mark(')') => Some(Token::Close),
        Lexeme::Mark(',') => Some(Token::Comma),
        Lexeme::Mark('.') => Some(Token::Dot),
        _ => lexeme.keyword([
            ("and", Token::And),
            ("between", Token::Between),
            ("in", Token::In),
            ("is", Token::Is),
            ("like", Token::Like),
            ("not", Token::Not),
            ("null", Token::Null),
            ("or", Token::Or),
        ]),
    }
}

/// Reads `&amp;` and its kin as the XQuery around the clause does, and leaves any other `&` as SQL would.
fn expand_references(text: &str) -> Text {
    let mut pieces = text.split('&');
    let mut expanded = Text::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let reference = piece.split_once(';').and_then(|(name, rest)| Some((referenced(name)?, rest)));
        let (character, rest) = reference.unwrap_or(('&', piece));
        expanded.push(character);
        expanded.push_str(rest);
    }
    expanded
}

fn referenced(name: &str) -> Option<char> {
    match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => char::from_u32(match name.strip_prefix("#x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        }),
    }
}
