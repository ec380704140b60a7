//! SPARQL 1.1 queries, and SPARQL clauses inside XQuery. All offsets are into the whole text.

pub(super) mod actions;
pub mod ast;
mod extensions;
mod scanner;
pub(super) mod token;

use itertools::Itertools;
use lalrpop_util::{ParseError, lalrpop_mod};

use self::actions::Parsed;
pub use self::extensions::parse_extended_graph;
pub(super) use self::extensions::{parse_template_term, set_aggregate, take_iri_call};
use self::scanner::Scanner;
use self::token::{Goal, Token};
use super::slips::{recognizing_rdf_12, suspecting_a_missing_dot};
use crate::error::{Code, Error, Result, Span, bail, error};
use crate::model::rdf12::Feature;

lalrpop_mod!(
    #[allow(clippy::all, unused)]
    grammar,
    "/sparql.rs"
);

/// The XQuery parser around a clause.
pub trait Host {
    /// Parses the `{ expr }` at `open_brace`. Returns an index for the expression, and the offset after it.
    fn enclosed(&mut self, open_brace: usize) -> Result<(usize, usize)>;
}

/// Parses a script that is a SPARQL query.
pub fn parse_query(text: &str, start: usize) -> Result<ast::Query> {
    let mut scanner = Scanner::new(text, start, Goal::Query);
    scanner.take_all()?;
    query_from(text, scanner)
}

fn query_from(text: &str, mut scanner: Scanner) -> Result<ast::Query> {
    scanner.tokens = extensions::mark_calls(std::mem::take(&mut scanner.tokens));
    match parse(text, &scanner)? {
        Parsed::Query(query) => Ok(query),
        _ => bail!(Code::XPST0003, "expected a SPARQL query"),
    }
}

/// Parses a SPARQL-for from just after the word `for`. Returns the offset of its end too.
pub fn parse_for_clause(text: &str, start: usize, host: &mut dyn Host) -> Result<(ast::Clause, usize)> {
    parse_clause(text, start, Goal::ForClause, host)
}

/// Parses what follows the template in `construct {…} from … where {…}`, as a clause that projects `*`.
pub fn parse_construct_source(text: &str, start: usize, host: &mut dyn Host) -> Result<(ast::Clause, usize)> {
    parse_clause(text, start, Goal::ConstructSource, host)
}

/// Whether a group graph pattern stands at `open_brace`, rather than an SQL condition.
pub fn starts_graph_pattern(text: &str, open_brace: usize) -> bool {
    let mut scanner = Scanner::new(text, open_brace, Goal::Pattern);
    scanner.take_balanced().is_ok()
        && parse(text, &scanner).err().is_none_or(|error| fails_only_for_rdf_12(&error, &scanner))
}

/// Whether what stands before the RDF 1.2 in a pattern shows it to be one. XQuery has `$a << $b` too.
fn fails_only_for_rdf_12(error: &Error, scanner: &Scanner) -> bool {
    let Some(span) = error.span().filter(|_| error.payload::<Feature>().is_some()) else { return false };
    let before = scanner.tokens.iter().take_while(|(_, _, end)| *end <= span.start as usize);
    let before = before.map(|(_, token, _)| token).collect_vec();
    let is_term = |token: &Token| {
        matches!(token, Token::Variable(_) | Token::IriRef(_) | Token::PrefixedName(_) | Token::Keyword("a"))
    };
    matches!(before.last(), Some(Token::Symbol("{")))
        || before.iter().tuple_windows().any(|(first, second)| is_term(first) && is_term(second))
}

/// The error for a text that is no XQuery from `failure` on, if it is a query that needs RDF 1.2.
pub(super) fn as_sparql_12(text: &str, start: usize, failure: usize) -> Option<Error> {
    let error = parse_query(text, start).err()?;
    let place = error.span()?.start as usize;
    let is_in_pattern = place >= failure && text.get(start..place)?.contains('{');
    (*error.payload::<Feature>()? == Feature::Version || is_in_pattern).then_some(error)
}

/// The first token from `offset` on, by the rules inside XQuery. Keywords are still words.
pub(super) fn token_at(text: &str, offset: usize) -> Option<scanner::Spanned<'_>> {
    scanner::raw_token_at(text, offset, token::Dialect::InsideXQuery)
}

fn parse_clause(text: &str, start: usize, goal: Goal, host: &mut dyn Host) -> Result<(ast::Clause, usize)> {
    let mut scanner = Scanner::new(text, start, goal);
    scanner.take_through_pattern(host)?;
    scanner.take_modifiers(goal == Goal::ForClause, |part| parse(text, part).is_ok())?;
    match parse(text, &scanner)? {
        Parsed::Clause(clause) => Ok((clause, scanner.end())),
        _ => bail!(Code::XPST0003, "expected a SPARQL clause"),
    }
}

fn parse(text: &str, scanner: &Scanner) -> Result<Parsed> {
    grammar::EntryParser::new().parse(scanner.tokens.iter().cloned()).map_err(|error| match error {
        ParseError::User { error } => error,
        ParseError::UnrecognizedToken { token, expected } => {
            recognizing_rdf_12(unexpected(text, token, &expected), text)
        }
        ParseError::ExtraToken { token } => unexpected(text, token, &[]),
        ParseError::InvalidToken { location } => unexpected(text, (location, Token::Invalid, location), &[]),
        ParseError::UnrecognizedEof { location, expected } => {
            error!(Code::XPST0003, "the SPARQL ends too soon{}", expectation(&expected))
                .at(Span::new(location, location))
        }
    })
}

fn unexpected(text: &str, (start, token, end): scanner::Spanned, expected: &[String]) -> Error {
    let rest = text.get(start..).unwrap_or_default();
    let written: String = rest.char_indices().take_while(|(at, _)| start + at < end).map(|(_, c)| c).take(40).collect();
    let error = match token {
        Token::Invalid if rest.starts_with(['"', '\'']) => {
            error!(Code::XPST0003, "this string is not closed on its line")
        }
        Token::Invalid if rest.starts_with("(:") => error!(Code::XPST0003, "this comment is not closed"),
        _ => error!(Code::XPST0003, "unexpected `{written}` in SPARQL{}", expectation(expected)),
    };
    let span = Span::new(start, start + written.len());
    let expects = |wanted: &str| expected.iter().any(|terminal| terminal == wanted);
    match token {
        Token::PrefixedName(_) | Token::Builtin(_) | Token::Aggregate(_) | Token::Keyword("COUNT")
            if expects("SET_AGGREGATE") && !expects("BUILT_IN") =>
        {
            error.with_help("write a computed column as `(… AS ?name)`").at(span)
        }
        Token::Word(word) if word.len() > 2 => error.suggesting(word, token::known_words()).at(span),
        Token::Variable(_) | Token::IriRef(_) | Token::PrefixedName(_) | Token::BlankLabel(_) => {
            suspecting_a_missing_dot(error, expected).at(span)
        }
        _ => error.at(span),
    }
}

/// Lists what could have come next, if that is short enough to help.
fn expectation(terminals: &[String]) -> String {
    let describe = |terminal: &String| match terminal.as_str() {
        "IRI" | "PREFIXED_NAME" => "an IRI".to_owned(),
        "VARIABLE" => "a variable".into(),
        "BLANK_NODE" => "a blank node".into(),
        "LANGUAGE_TAG" => "a language tag".into(),
        "INTEGER" if terminals.len() == 1 => "an integer".into(),
        "INTEGER" | "NUMBER" | "SIGNED_NUMBER" | "STRING" | "BOOLEAN" => "a literal".into(),
        "BUILT_IN" | "AGGREGATE" => "a function".into(),
        "ENCLOSED" => "`{`".into(),
        quoted => quoted.replace('"', "`"),
    };
    let usual = terminals.iter().filter(|terminal| !["CALL", "SET_AGGREGATE"].contains(&terminal.as_str()));
    match usual.map(describe).unique().collect_vec().as_slice() {
        [only] => format!("; expected {only}"),
        [several @ .., last] if several.len() < 7 => format!("; expected {} or {last}", several.join(", ")),
        _ => String::new(),
    }
}

/// A host for clauses that stand alone in tests. It skips to the next closing brace.
#[cfg(test)]
pub struct SkippingHost<'a>(pub &'a str);

#[cfg(test)]
impl Host for SkippingHost<'_> {
    fn enclosed(&mut self, open_brace: usize) -> Result<(usize, usize)> {
        Ok((open_brace, open_brace + self.0[open_brace..].find('}').unwrap() + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Code;

    fn clause(text: &str) -> Result<(ast::Clause, usize)> {
        parse_for_clause(text, 0, &mut SkippingHost(text))
    }

    #[test]
    fn a_clause_ends_where_xquery_resumes() {
        for (modifiers, xquery) in [
            ("", " return <a>{$s}</a>"),
            ("", "(:comment:) construct { $s $p 'unclosed }"),
            ("", " where $s = 1 return 1"),
            ("", " stable order by $s return 1"),
            ("", ", $i in 1 to 2 return $i"),
            (" order by $s", " count $n return $n"),
            (" ORDER BY desc(count($o)) $s", " order by $o return 1"),
            (" order by $s descending, $o (: why :) limit 1 offset 2", " for $i in 1 return $i"),
            (" group by $s having (count(*) > 1)", " order by string($s) return 1"),
            (" order by $s", " group by $s return 1"),
            (" values ($s) { (1) }", " let $x := 1 return $x"),
            ("", " order by $s/name return 1"),
            ("", " order by $s empty greatest return 1"),
            ("", " group by $k := $s return 1"),
        ] {
            let text = format!("$s where {{ $s ?p $o }}{modifiers}{xquery}");
            assert_eq!(&text[clause(&text).unwrap().1..], xquery);
        }
    }

    #[test]
    fn a_construct_source_ends_before_a_comma() {
        let text = "from <g> where { ?s ?p ?o } order by ?s, construct { }";
        let (_, end) = parse_construct_source(text, 0, &mut SkippingHost(text)).unwrap();
        assert_eq!(&text[end..], ", construct { }");
    }

    #[test]
    fn names_and_comments_follow_xquery_inside_it() {
        let (parsed, _) =
            clause("$a.b-c from named { e } from $g where { :s (:p|:q) (: x (: y :) :) $a.b-c. }").unwrap();
        assert_eq!(parsed.select.projection.columns[0].variable.name, "a.b-c");
        let sources = parsed.dataset.iter().map(|part| (part.named, &part.source)).collect_vec();
        assert!(matches!(sources[..], [(true, ast::Source::Expression(18)), (false, ast::Source::Variable(_))]));
        assert!(parse_query("ASK { ?s ?p $a FILTER($a-1 > 0) }", 0).is_ok());
        assert!(parse_query("ASK { ?s ?p ?o (: comment :) }", 0).is_err());
    }

    #[test]
    fn sql_conditions_are_not_patterns() {
        for (text, is_pattern) in
            [("{ a.x = b.y }", false), ("{ $a = 1 }", false), ("{ }", true), ("{ $a a $b } x", true)]
        {
            assert_eq!(starts_graph_pattern(text, 0), is_pattern, "{text}");
        }
    }

    #[test]
    fn errors_point_at_the_cause() {
        let text = "SELECT * { ?s ?p ?o OPTINAL { } }";
        let error = parse_query(text, 0).unwrap_err();
        assert_eq!(&text[error.span().unwrap().range()], "OPTINAL");
        assert_eq!(error.help(), Some("did you mean `OPTIONAL`?"));
        assert!(clause("$s where { } limit $n").unwrap_err().message().ends_with("expected an integer"));
        assert!(clause("$s where { $s $p \"é }").unwrap_err().message().contains("not closed"));
        assert_eq!(parse_query(&format!("ASK {}", "{".repeat(100_000)), 0).unwrap_err().code(), Code::Limit.as_str());
    }
}
