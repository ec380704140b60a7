//! The effects of SPARQL, in the same terms as those of XQuery.
//!
//! They are found in the algebra, so they include what a `SERVICE` is sent, and no literal can be mistaken for a call.

use spargebra::algebra::{Expression, Function, GraphPattern};

use super::extensions::xpath_function;
use crate::functions::Effects;
use crate::plan::Callee;
use crate::plan::sparql::shape;

pub fn of_pattern(pattern: &GraphPattern) -> Effects {
    let own = |pattern: &GraphPattern| match pattern {
        GraphPattern::Service { .. } => Effects::READS_SERVERS,
        _ => shape::own_expressions(pattern).into_iter().map(of_expression).collect(),
    };
    shape::subpatterns(pattern).map(own).collect()
}

/// The effects of the calls in an expression, outside its patterns.
pub fn of_expression(expression: &Expression) -> Effects {
    let own = |part: &Expression| match part {
        Expression::FunctionCall(function, arguments) => of_function(function, arguments.len()),
        _ => Effects::NONE,
    };
    shape::parts(expression).map(own).collect()
}

pub fn of_function(function: &Function, arity: usize) -> Effects {
    match function {
        Function::BNode | Function::Rand | Function::Uuid | Function::StrUuid => Effects::NON_DETERMINISTIC,
        Function::Now => Effects::READS_CLOCK,
        Function::Custom(iri) => match xpath_function(iri, arity, None) {
            // SPARQL has no focus to pass in, and only a term comes back: no node and no function.
            Some(Callee::Builtin(function, _)) => function.effects & (Effects::READS_OUTSIDE | Effects::READS_CLOCK),
            _ => Effects::NONE,
        },
        _ => Effects::NONE,
    }
}
