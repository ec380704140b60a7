//! Loop invariants. They stay where they are and remember their value, so no error is raised early.

use super::facts::Functions;
use super::loops::{Supply, walk};
use crate::model::Axis;
use crate::plan::{Expr, ExprKind, Program};

pub fn remember_invariants(program: &mut Program, functions: &Functions) {
    walk(program, &mut |expression, position, supply| {
        if position.is_repeated && is_costly(expression) && !functions.facts(expression).depends_on(&position.varying) {
            remember(expression, functions, supply);
        }
    });
}

/// Makes an expression remember its value if it can, and tells whether its value is now kept somewhere.
pub fn remember(expression: &mut Expr, functions: &Functions, supply: &mut Supply) -> bool {
    if matches!(
        *expression.kind,
        ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Constant(_) | ExprKind::Memo { .. }
    ) {
        return true;
    }
    let facts = functions.facts(expression);
    let can = facts.is_pure() && !facts.uses_focus;
    if can {
        expression.wrap(|expression| ExprKind::Memo { expression, depends_on: facts.free, state: supply.state() });
    }
    can
}

/// Whether evaluating it takes clearly longer than checking that its variables are unchanged.
fn is_costly(expression: &Expr) -> bool {
    use ExprKind as Kind;
    match &*expression.kind {
        Kind::Path(start, steps) => is_costly(start) || !matches!(&steps[..], [only] if only.axis == Axis::Attribute),
        Kind::Call(..)
        | Kind::Flwor(_)
        | Kind::Filter(..)
        | Kind::Slash(..)
        | Kind::Each(..)
        | Kind::Set(..)
        | Kind::Quantified { .. }
        | Kind::Map(_)
        | Kind::SquareArray(_)
        | Kind::CurlyArray(_)
        | Kind::Sequence(_) => true,
        _ => false,
    }
}
