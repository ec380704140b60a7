//! How the three SQLs spell names and placeholders, and how a query that a user wrote is embedded in another.

use std::ops::Range;
use std::sync::Arc;

use logos::Logos;

use crate::model::Text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
    MySql,
}

/// A value bound to a placeholder.
#[derive(Clone, Debug, PartialEq)]
pub enum Parameter {
    Null,
    Integer(i64),
    Double(f64),
    /// An exact number that is no 64-bit integer.
    Decimal(Text),
    Boolean(bool),
    Text(Text),
    /// A date and time without a zone, in SQL's spelling.
    DateTime(Text),
    /// The same in UTC. Where the server wants its session's zone, the driver converts it.
    Instant(Text),
    Bytes(Arc<[u8]>),
}

impl Dialect {
    /// Appends a name as a delimited identifier.
    pub fn push_quoted(self, sql: &mut String, name: &str) {
        // SQLite would read a double-quoted name that it does not know as a string.
        let quote = if self == Self::Postgres { '"' } else { '`' };
        sql.push(quote);
        for character in name.chars() {
            if character == quote {
                sql.push(quote);
            }
            sql.push(character);
        }
        sql.push(quote);
    }

    /// The placeholder of a parameter, counted from 1.
    pub fn placeholder(self, number: usize) -> String {
        if self == Self::Postgres { format!("${number}") } else { "?".to_owned() }
    }

    /// A user's query, made ready to stand inside another: no final semicolon, and `?` as the server spells it.
    pub fn embeddable(self, query: &str, has_parameters: bool) -> String {
        let mut end = query.len();
        for (lexeme, span) in lexemes(query).collect::<Vec<_>>().into_iter().rev() {
            match lexeme {
                Some(Lexeme::Semicolon) => end = span.start,
                Some(Lexeme::Blank) => {}
                _ => break,
            }
        }
        let query = query[..end].trim();
        let numbered = lexemes(query).any(|(lexeme, _)| lexeme == Some(Lexeme::Numbered));
        if self != Self::Postgres || !has_parameters || numbered {
            return query.to_owned();
        }
        let mut count = 0;
        replace(query, Lexeme::Anonymous, |_| {
            count += 1;
            self.placeholder(count)
        })
    }
}

/// A query in parentheses, safe from a comment at its end.
pub fn subquery(query: &str) -> String {
    let last_line = query.lines().next_back().unwrap_or_default();
    format!("({query}{})", if last_line.contains("--") || last_line.contains('#') { "\n" } else { "" })
}

/// Enough of SQL's lexical syntax to tell what is inside a string, a name or a comment.
#[derive(Logos, Clone, Copy, PartialEq)]
enum Lexeme {
    #[regex(r"[ \t\r\n]+")]
    #[regex(r"--[^\r\n]*", allow_greedy = true)]
    #[token("/*", |lexer| skip_past(lexer, "*/"))]
    Blank,
    #[regex(r"'[^']*'")]
    #[regex(r#""[^"]*""#)]
    #[regex(r"`[^`]*`")]
    #[regex(r"[eE]'([^'\\]|\\[^\x00]|'')*'")]
    #[regex(r"\$([A-Za-z_][A-Za-z0-9_]*)?\$", |lexer| { let tag = lexer.slice(); skip_past(lexer, tag) })]
    #[regex(r"[A-Za-z_][A-Za-z0-9_$]*")]
    Opaque,
    #[regex(r"\$[0-9]+")]
    Numbered,
    #[token("?")]
    Anonymous,
    #[token(";")]
    Semicolon,
}

fn skip_past(lexer: &mut logos::Lexer<'_, Lexeme>, end: &str) {
    let rest = lexer.remainder();
    lexer.bump(rest.find(end).map_or(rest.len(), |offset| offset + end.len()));
}

fn lexemes(query: &str) -> impl Iterator<Item = (Option<Lexeme>, Range<usize>)> {
    Lexeme::lexer(query).spanned().map(|(lexeme, span)| (lexeme.ok(), span))
}

fn replace(query: &str, wanted: Lexeme, mut rewrite: impl FnMut(&str) -> String) -> String {
    let (mut rewritten, mut copied) = (String::new(), 0);
    for (_, span) in lexemes(query).filter(|(lexeme, _)| *lexeme == Some(wanted)) {
        rewritten.push_str(&query[copied..span.start]);
        copied = span.end;
        rewritten.push_str(&rewrite(&query[span]));
    }
    rewritten + &query[copied..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_real_placeholders_are_numbered() {
        let query = r#"select '?', "?", $a$?$a$, e'\'?' /* ? */, é from t where a = ? and b = ?; -- ?"#;
        let numbered = r#"select '?', "?", $a$?$a$, e'\'?' /* ? */, é from t where a = $1 and b = $2"#;
        assert_eq!(Dialect::Postgres.embeddable(query, true), numbered);
        assert_eq!(Dialect::Postgres.embeddable("select j ? $1", true), "select j ? $1");
        assert_eq!(Dialect::Postgres.embeddable("select j ? ';' ; ", false), "select j ? ';'");
    }
}
