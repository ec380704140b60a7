//! What the grammar's actions call: escapes, literals, and the checks that a rule cannot express.

use super::ast::{
    Clause, Column, Constant, Duplicates, Expression, ExpressionKind, Iri, Operator, Projection, Query, Values,
    Variable,
};
use super::token::Signature;
use crate::error::{Code, Result, Span, error};
use crate::model::{AtomicType, Text, namespace};

/// What the parser's one entry yields, by the marker it starts with.
pub enum Parsed {
    Query(Query),
    Clause(Clause),
    Term(Expression),
    /// The text is well-formed, which is all that was asked.
    Recognised,
}

pub fn iri_ref(token: &str, span: Span) -> Result<Iri> {
    Ok(Iri { prefix: None, text: unescape(&token[1..token.len() - 1], span)?, span })
}

pub fn prefixed_name(token: &str, span: Span) -> Iri {
    let (prefix, local) = token.split_once(':').unwrap_or(("", token));
    Iri { prefix: Some(prefix.into()), text: local.replace('\\', "").into(), span }
}

pub fn declared_prefix(token: &str, span: Span) -> Result<Text> {
    match token.split_once(':') {
        Some((prefix, "")) => Ok(prefix.into()),
        _ => Err(error!(Code::XPST0003, "expected a prefix that ends in a colon, found `{token}`").at(span)),
    }
}

pub fn rdf_type(span: Span) -> Iri {
    Iri { prefix: None, text: oxrdf::vocab::rdf::TYPE.as_str().into(), span }
}

pub fn number(token: &str, span: Span) -> Constant {
    xsd_literal(token, type_of_number(token).local_name(), span)
}

pub fn type_of_number(token: &str) -> AtomicType {
    match (token.contains(['e', 'E']), token.contains('.')) {
        (true, _) => AtomicType::Double,
        (false, true) => AtomicType::Decimal,
        (false, false) => AtomicType::Integer,
    }
}

pub fn xsd_literal(lexical: &str, datatype: &str, span: Span) -> Constant {
    Constant::Typed(lexical.into(), Iri { prefix: None, text: ecow::eco_format!("{}{datatype}", namespace::XSD), span })
}

pub fn unescape(text: &str, span: Span) -> Result<Text> {
    let mut result = Text::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('\\') {
        let Some((character, length)) = escaped(after) else {
            let written: String = after.chars().take(if after.starts_with(['u', 'U']) { 5 } else { 1 }).collect();
            let error = error!(Code::XPST0003, "`\\{written}` is not an escape");
            return Err(error.with_help("a backslash itself is written `\\\\`").at(span));
        };
        result.push_str(before);
        result.push(character);
        rest = &after[length..];
    }
    result.push_str(rest);
    Ok(result)
}

/// The character that the text after a backslash stands for, and how many bytes say so.
fn escaped(text: &str) -> Option<(char, usize)> {
    let code_point = |length: usize| {
        let digits = text.get(1..length).filter(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()))?;
        Some((char::from_u32(u32::from_str_radix(digits, 16).ok()?)?, length))
    };
    let character = match text.chars().next()? {
        'u' => return code_point(5),
        'U' => return code_point(9),
        't' => '\t',
        'b' => '\u{8}',
        'n' => '\n',
        'r' => '\r',
        'f' => '\u{C}',
        same @ ('"' | '\'' | '\\') => same,
        _ => return None,
    };
    Some((character, 1))
}

pub fn star(span: Span) -> Projection {
    Projection { duplicates: Duplicates::Keep, columns: Vec::new(), is_written: false, span }
}

/// Aggregates that are projected without `AS` become `?agg1`, `?agg2` and so on.
pub fn name_aggregates(mut columns: Vec<Column>) -> Vec<Column> {
    for (column, number) in columns.iter_mut().filter(|column| column.variable.name.is_empty()).zip(1_usize..) {
        column.variable.name = ecow::eco_format!("agg{number}");
    }
    columns
}

/// `1 < COUNT{…} <= 3`
pub fn range_test(
    low: Expression,
    first: Operator,
    value: Expression,
    second: Operator,
    high: Expression,
) -> Result<Expression> {
    if !matches!(*value.kind, ExpressionKind::SetAggregate { .. }) {
        let error = error!(Code::XPST0003, "only an aggregate over a set can stand between two comparisons");
        return Err(error.with_help("join the comparisons with `&&`").at(value.span));
    }
    let lower = chain(low, vec![(first, value.clone())]);
    Ok(connect(lower, vec![chain(value, vec![(second, high)])], ExpressionKind::And))
}

pub fn values(variables: Vec<Variable>, rows: Vec<(Vec<Option<Constant>>, Span)>) -> Result<Values> {
    if let Some((row, span)) = rows.iter().find(|(row, _)| row.len() != variables.len()) {
        return Err(
            error!(Code::XPST0003, "this row has {} values for {} variables", row.len(), variables.len()).at(*span)
        );
    }
    Ok(Values { variables, rows: rows.into_iter().map(|(row, _)| row).collect() })
}

pub fn expression(kind: ExpressionKind, span: Span) -> Expression {
    Expression { kind: Box::new(kind), span }
}

pub fn chain(first: Expression, rest: Vec<(Operator, Expression)>) -> Expression {
    match rest.last() {
        Some((_, last)) => {
            let span = first.span.to(last.span);
            expression(ExpressionKind::Chain(first, rest), span)
        }
        None => first,
    }
}

/// `||` or `&&` over the operands, if there are several.
pub fn connect(first: Expression, rest: Vec<Expression>, kind: fn(Vec<Expression>) -> ExpressionKind) -> Expression {
    match rest.last() {
        Some(last) => {
            let span = first.span.to(last.span);
            expression(kind(std::iter::once(first).chain(rest).collect()), span)
        }
        None => first,
    }
}

pub fn builtin_call(signature: &Signature, arguments: Vec<Expression>, span: Span) -> Result<ExpressionKind> {
    if signature.arity.contains(&arguments.len()) {
        return Ok(ExpressionKind::Builtin(signature.builtin.clone(), arguments));
    }
    let expected = match (signature.arity.start(), signature.arity.end()) {
        (1, 1) => "1 argument".to_owned(),
        (least, most) if least == most => format!("{least} arguments"),
        (least, most) => format!("{least} or {most} arguments"),
    };
    Err(error!(Code::XPST0003, "{} takes {expected}, not {}", signature.name, arguments.len()).at(span))
}
