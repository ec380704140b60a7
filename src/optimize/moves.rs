//! Marks the last use of a variable in a function, where its value is moved rather than cloned.
//!
//! A string or a sequence that a recursion passes on then has one owner, and can grow in place.
//!
//! Guarantee: after a marked use, the variable is not read again in that frame. Only constructs that evaluate each
//! operand at most once, and in order, are looked into; within any other, each free variable counts as still needed.

use super::facts::ProgramFacts;
use crate::model::with_stack;
use crate::plan::{Expr, ExprKind, Program};

pub fn mark_last_uses(program: &mut Program, facts: &ProgramFacts) {
    for function in &mut program.functions {
        mark(&mut function.body.expression, &mut vec![false; function.body.slots], facts);
    }
}

/// `is_needed` tells for each slot whether it is read after the expression, and afterwards whether from its start on.
fn mark(expression: &mut Expr, is_needed: &mut [bool], facts: &ProgramFacts) {
    with_stack(|| match &mut *expression.kind {
        ExprKind::Local(slot) => expression.notes.is_last_use = !std::mem::replace(&mut is_needed[*slot], true),
        ExprKind::Check(operand, _) => mark(operand, is_needed, facts),
        ExprKind::Let(_, value, body) => {
            mark(body, is_needed, facts);
            mark(value, is_needed, facts);
        }
        ExprKind::If(condition, then, otherwise) => {
            let mut in_other_branch = is_needed.to_vec();
            mark(then, is_needed, facts);
            mark(otherwise, &mut in_other_branch, facts);
            is_needed.iter_mut().zip(in_other_branch).for_each(|(here, there)| *here |= there);
            mark(condition, is_needed, facts);
        }
        ExprKind::Sequence(operands) | ExprKind::Call(_, operands) => {
            operands.iter_mut().rev().for_each(|operand| mark(operand, is_needed, facts));
        }
        _ => facts.of(expression).free.into_iter().for_each(|slot| is_needed[slot] = true),
    });
}
