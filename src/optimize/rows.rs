//! Turns a `for` over the rows of a CSV or JSON Lines file into a stream. A row never refers to another.

use std::sync::Arc;

use super::facts::Functions;
use super::loops::walk;
use crate::functions::RowFormat;
use crate::model::with_stack;
use crate::plan::{Callee, Clause, Documents, Expr, ExprKind, PredicateKind, Program, RowCall, Stream};
use crate::sources::xml::Records;

pub fn stream(program: &mut Program, functions: &Functions) {
    let mut readers = 0;
    program.descend(&mut |expression| readers += usize::from(reads_rows(expression)));
    walk(program, &mut |expression, position, supply| {
        let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
        let mut position = position.clone();
        for clause in &mut flwor.clauses {
            if let Clause::For(binding, source) = clause
                && let Some(call) = row_call(source).filter(|_| !binding.allowing_empty)
                // One file that is looped over again and again is better kept.
                && (!position.is_repeated || call.arguments.iter().any(|each| functions.facts(each).depends_on(&position.varying)))
            {
                let stream = Stream {
                    documents: Documents::Rows(Box::new(call)),
                    steps: Vec::new(),
                    records: Records::None,
                    is_only_reader: readers == 1,
                    span: source.span,
                    state: supply.state(),
                };
                *clause = Clause::Stream(binding.clone(), stream);
            }
            position = position.after(clause);
        }
    });
}

/// Whether it calls a function that reads rows.
pub fn reads_rows(expression: &Expr) -> bool {
    matches!(&*expression.kind, ExprKind::Call(Callee::Builtin(function, _), _) if RowFormat::read_by(&function.name).is_some())
}

/// Such a call, and the conditions on its rows.
pub fn row_call(expression: &Expr) -> Option<RowCall> {
    match &*expression.kind {
        ExprKind::Call(Callee::Builtin(function, statics), arguments) => Some(RowCall {
            format: RowFormat::read_by(&function.name)?,
            function: Arc::clone(function),
            statics: Arc::clone(statics),
            arguments: arguments.clone(),
            conditions: Vec::new(),
        }),
        ExprKind::Filter(rows, condition) if condition.kind == PredicateKind::Condition => {
            let mut call = with_stack(|| row_call(rows))?;
            call.conditions.push(condition.clone());
            Some(call)
        }
        _ => None,
    }
}
