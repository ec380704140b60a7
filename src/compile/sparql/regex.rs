//! Checks constant regular expressions. SPARQL takes an invalid one for a mismatch, which would hide the mistake.

use oxrdf::vocab::xsd;
use spargebra::algebra::{Expression, Function};

use crate::error::Error;
use crate::functions::Pattern;
use crate::model::item::quoted;

/// Why a call can never succeed, if it has a constant pattern.
pub fn fault_in(call: &Expression) -> Option<Error> {
    let Expression::FunctionCall(function, arguments) = call else { return None };
    let (pattern, replacement, flags, outcome) = match (function, &arguments[..]) {
        (Function::Regex, [_, pattern, flags @ ..]) => (pattern, None, flags, "REGEX matches nothing"),
        (Function::Replace, [_, pattern, with, flags @ ..]) => (pattern, Some(with), flags, "REPLACE gives no value"),
        _ => return None,
    };
    let (source, flags) = (constant(pattern)?, flags.first().map_or(Some(""), constant)?);
    let fault = Pattern::cached(source.into(), flags.into()).and_then(|pattern| match replacement {
        Some(replacement) => pattern.replace("", constant(replacement).unwrap_or_default()).map(drop),
        None => Ok(()),
    });
    let error = fault.err()?.within(format_args!("{outcome} with the pattern {}", quoted(source)));
    Some(if source.starts_with("(?") { error.with_help("flags are the last argument, as in \"i\"") } else { error })
}

fn constant(expression: &Expression) -> Option<&str> {
    match expression {
        Expression::Literal(literal) if literal.datatype() == xsd::STRING => Some(literal.value()),
        _ => None,
    }
}
