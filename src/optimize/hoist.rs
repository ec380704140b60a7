//! Loop invariants. They stay where they are and remember their value, so no error is raised early.

use super::facts::{Effect, Functions};
use super::loops::{Position, Supply, walk};
use crate::model::Axis;
use crate::plan::{Callee, Clause, Dataset, Expr, ExprKind, Flwor, Program, Sparql, TermPlan};

pub fn remember_invariants(program: &mut Program, functions: &Functions) {
    let calls_make_blank_nodes =
        program.functions.iter().any(|function| makes_blank_nodes(&function.body.expression, false));
    walk(program, &mut |expression, position, supply| {
        if let ExprKind::Flwor(flwor) = &mut *expression.kind {
            remember_graphs(flwor, position, functions, calls_make_blank_nodes, supply);
        }
        if position.is_repeated && is_costly(expression) && !functions.facts(expression).depends_on(&position.varying) {
            remember(expression, functions, supply);
        }
    });
}

/// A graph that `from { … }` constructs is built once, unless each evaluation would have blank nodes of its own.
fn remember_graphs(
    flwor: &mut Flwor,
    position: &Position,
    functions: &Functions,
    calls_make_blank_nodes: bool,
    supply: &mut Supply,
) {
    let mut position = position.clone();
    for clause in &mut flwor.clauses {
        if let Clause::Sparql(Sparql { dataset: Dataset::Own(sources), .. }) = clause {
            for (_, source) in sources.iter_mut().filter(|_| position.is_repeated) {
                let facts = functions.facts(source);
                let is_invariant = !facts.uses_focus && !facts.depends_on(&position.varying);
                if facts.effect == Effect::Creates && is_invariant && !makes_blank_nodes(source, calls_make_blank_nodes)
                {
                    source.wrap(|expression| ExprKind::Memo {
                        expression,
                        depends_on: facts.free,
                        state: supply.state(),
                    });
                }
            }
        }
        position = position.after(clause);
    }
}

fn makes_blank_nodes(expression: &Expr, calls_do: bool) -> bool {
    let mut does = false;
    expression.descend(&mut |inner| {
        does |= match &*inner.kind {
            ExprKind::Construct(template) => {
                !template.labels.is_empty() || template.terms.iter().any(|(term, _)| matches!(term, TermPlan::Fresh))
            }
            ExprKind::Call(Callee::Builtin(function, _), _)
            | ExprKind::FunctionReference(Callee::Builtin(function, _)) => {
                matches!(function.name.local().as_str(), "createBNode" | "function-lookup")
            }
            ExprKind::Call(..) | ExprKind::FunctionReference(_) | ExprKind::Closure(..) => calls_do,
            ExprKind::DynamicCall(..) => true,
            _ => false,
        };
    });
    does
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
