//! Moves `doc(…)/path` from a variable or a function to the loops over it, where it can stream.
//!
//! The variable is left holding the document's name, which is evaluated where it was, with the focus that it had.
//!
//! Guarantee: each loop gets the same nodes, since `fn:doc` always gives the same nodes for a name. An error in reading
//! the document is caught by the same `try` as before, or by none: a path never moves into a `try`, and under a `try`
//! it moves only to a place that is sure to be evaluated.

mod path;
mod uses;

use std::sync::Arc;

use rustc_hash::FxHashSet;

pub use self::path::{DocumentName, DocumentPath};
use self::path::{movable, name_in};
use self::uses::{MOST_HOPS, Uses, Variable};
use super::facts::ProgramFacts;
use super::sites::walk;
use crate::model::types::SequenceType;
use crate::plan::{Callee, Check, CheckMode, Clause, Evaluated, Expr, ExprId, ExprKind, Program, Slot};

/// Each tells whether it has moved a path. A path that has moved may then move on, by any of them.
const MOVES: [fn(&mut Program, &ProgramFacts) -> bool; 4] = [inline_calls, move_global, move_locals, move_argument];

pub fn move_to_their_loops(program: &mut Program, facts: &ProgramFacts) {
    let mut newer_facts = None;
    for _ in 0..MOST_HOPS {
        let mut has_moved = false;
        for next_move in MOVES {
            if next_move(program, newer_facts.as_ref().unwrap_or(facts)) {
                has_moved = true;
                newer_facts = Some(ProgramFacts::new(program));
            }
        }
        if !has_moved {
            return;
        }
    }
}

/// A movable path, taken apart.
struct Split {
    /// What the variable holds from now on.
    name: Expr,
    /// What stands for the variable from now on: the path, with the variable as the name of its file.
    path: Expr,
}

impl Split {
    /// A name that is the same everywhere stays in the path, where later passes can tell which document it is.
    fn of(mut path: Expr, variable: Variable) -> Self {
        match name_in(&mut path).map(|name| &*name.kind) {
            Some(ExprKind::Constant(_) | ExprKind::Global(_)) => Self { name: Expr::constant(false, path.span), path },
            _ => Self::without_name(path, variable),
        }
    }

    /// Always takes the name out, as a parameter needs: each call may give another.
    fn without_name(mut path: Expr, variable: Variable) -> Self {
        let span = path.span;
        let name = name_in(&mut path).map(|name| std::mem::replace(name, Expr::new(variable.reference(), span)));
        // The input has no name, and its variable is no longer read.
        Self { name: name.unwrap_or_else(|| Expr::constant(false, span)), path }
    }
}

fn substitute(expression: &mut Expr, variable: Variable, replacement: &Expr) {
    expression.rewrite(&mut |inner| {
        if variable.is(inner) {
            inner.clone_from(replacement);
        } else {
            inner.join_paths();
        }
    });
}

fn move_global(program: &mut Program, facts: &ProgramFacts) -> bool {
    let mut globals = program.globals.iter().enumerate().filter(|(_, global)| !global.is_external);
    let found = globals.find_map(|(index, global)| {
        let path = movable(&global.value.as_ref()?.expression, &global.declared, facts)?;
        let mut uses = Uses::new(program, Variable::Global(index));
        for (place, body) in program.bodies().enumerate() {
            // No `try` catches the error of a global variable, not even a `try` around the call of a function.
            let evaluated = if facts.entry(place).is_under_try { Evaluated::UnderTry } else { Evaluated::Once };
            uses.count(&body.expression, evaluated);
        }
        uses.allow_moving(&path).then(|| (index, Split::of(path, Variable::Global(index))))
    });
    let Some((index, Split { name, path })) = found else { return false };
    for body in program.bodies_mut() {
        substitute(&mut body.expression, Variable::Global(index), &path);
    }
    let global = &mut program.globals[index];
    global.declared = SequenceType::ANY;
    if let Some(value) = &mut global.value {
        value.expression = name;
    }
    true
}

/// Moves the first `let` of each body that can be moved.
fn move_locals(program: &mut Program, facts: &ProgramFacts) -> bool {
    let mut under_try = FxHashSet::default();
    walk(program, facts, &mut |expression, site, _| under_try.extend(site.is_under_try.then(|| expression.id())));
    let found: Vec<_> =
        program.bodies().map(|body| movable_let(program, &body.expression, &under_try, facts)).collect();
    let has_moved = found.iter().any(Option::is_some);
    for (body, found) in program.bodies_mut().zip(found) {
        let Some((moved, Split { name, path })) = found else { continue };
        substitute(&mut body.expression, Variable::Local(moved), &path);
        body.expression.rewrite(&mut |expression| match &mut *expression.kind {
            ExprKind::Let(slot, value, _) if *slot == moved => value.clone_from(&name),
            ExprKind::Flwor(flwor) => flwor.clauses.iter_mut().for_each(|clause| match clause {
                Clause::Let(slot, value) if *slot == moved => value.clone_from(&name),
                _ => {}
            }),
            _ => {}
        });
    }
    has_moved
}

fn movable_let(
    program: &Program,
    body: &Expr,
    under_try: &FxHashSet<ExprId>,
    facts: &ProgramFacts,
) -> Option<(Slot, Split)> {
    let consider = |slot: Slot, value: &Expr, clauses: &[Clause], result: &Expr| {
        let (variable, path) = (Variable::Local(slot), movable(value, &SequenceType::ANY, facts)?);
        // After `group by`, the variable would hold a name for each tuple of the group.
        if clauses.iter().any(|clause| matches!(clause, Clause::GroupBy { .. })) {
            return None;
        }
        if under_try.contains(&value.id()) && !is_always_read(variable, clauses, result) {
            return None;
        }
        let mut uses = Uses::new(program, variable);
        uses.count_in_clauses(clauses, result, Evaluated::Once);
        uses.allow_moving(&path).then(|| (slot, Split::of(path, variable)))
    };
    let mut found = None;
    body.descend(&mut |expression| match &*expression.kind {
        _ if found.is_some() => {}
        ExprKind::Let(slot, value, result) => found = consider(*slot, value, &[], result),
        ExprKind::Flwor(flwor) => {
            found = flwor.clauses.iter().enumerate().find_map(|(index, clause)| match clause {
                Clause::Let(slot, value) => consider(*slot, value, &flwor.clauses[index + 1..], &flwor.body),
                _ => None,
            });
        }
        _ => {}
    });
    found
}

/// Whether a variable is read for every tuple that reaches these clauses.
fn is_always_read(variable: Variable, clauses: &[Clause], result: &Expr) -> bool {
    for clause in clauses {
        let mut is_read = false;
        clause.children(&mut |child, evaluated| {
            is_read |= evaluated == Evaluated::Once && variable.is_always_read_by(child)
        });
        if is_read || clause.next_is_evaluated() != Evaluated::Once {
            return is_read;
        }
    }
    variable.is_always_read_by(result)
}

/// Moves a path into a function if every call gives it the same path, of whatever document.
fn move_argument(program: &mut Program, facts: &ProgramFacts) -> bool {
    let mut calls = vec![Vec::new(); program.functions.len()];
    program.descend(&mut |expression| {
        if let ExprKind::Call(Callee::User(index), arguments) = &*expression.kind {
            calls[*index].push(arguments);
        }
    });
    // The calls of a function item cannot be listed, and would go on passing documents.
    let mut functions = program.functions.iter().enumerate().filter(|(index, _)| !facts.can_be_an_item(*index));
    let found = functions.find_map(|(index, function)| {
        function.signature.parameters.iter().enumerate().find_map(|(slot, wanted)| {
            let given = calls[index].iter().map(|arguments| movable(&arguments[slot], wanted, facts));
            let mut paths = given.collect::<Option<Vec<_>>>()?.into_iter();
            let (first, variable) = (paths.next()?, Variable::Local(slot));
            let is_like_first = |other: Expr| {
                DocumentPath::of(&first)
                    .zip(DocumentPath::of(&other))
                    .is_some_and(|(first, other)| first.is_like(&other))
            };
            let mut uses = Uses::new(program, variable);
            uses.count(&function.body.expression, Evaluated::Once);
            let spares_no_caught_error = !facts.entry(program.body_of_function(index)).is_under_try
                || variable.is_always_read_by(&function.body.expression);
            let can_move = uses.are_all_loops() && spares_no_caught_error && paths.all(is_like_first);
            can_move.then(|| (index, slot, wanted.clone(), Split::without_name(first, variable).path))
        })
    });
    let Some((index, slot, wanted, path)) = found else { return false };
    for body in program.bodies_mut() {
        body.expression.rewrite(&mut |expression| {
            if let ExprKind::Call(Callee::User(callee), arguments) = &mut *expression.kind
                && *callee == index
                && let Some(given) = movable(&arguments[slot], &wanted, facts)
            {
                arguments[slot] = Split::without_name(given, Variable::Local(slot)).name;
            }
        });
    }
    let function = &mut program.functions[index];
    Arc::make_mut(&mut function.signature).parameters[slot] = SequenceType::ANY;
    substitute(&mut function.body.expression, Variable::Local(slot), &path);
    true
}

/// Replaces a call of a function that is only a document path, with at most one parameter for the document's name.
fn inline_calls(program: &mut Program, facts: &ProgramFacts) -> bool {
    let paths = program.functions.iter().map(|function| {
        let (mut path, parameters) =
            (movable(&function.body.expression, &function.signature.result, facts)?, &function.signature.parameters);
        // A function has no focus, and must not be given the caller's.
        let mut is_self_contained =
            !facts.of(&path).uses_focus() && parameters.len() <= usize::from(name_in(&mut path).is_some());
        path.descend(&mut |inner| {
            is_self_contained &= inner.bound().is_empty() && !matches!(*inner.kind, ExprKind::Call(Callee::User(_), _));
        });
        is_self_contained.then(|| (path, parameters.first().cloned()))
    });
    let paths: Vec<_> = paths.collect();
    let mut has_moved = false;
    walk(program, facts, &mut |expression, _, allocator| {
        let ExprKind::Call(Callee::User(index), arguments) = &mut *expression.kind else { return };
        let Some((mut path, parameter)) = paths[*index].clone() else { return };
        if let (Some(mut argument), Some(wanted), Some(name)) = (arguments.pop(), parameter, name_in(&mut path)) {
            let check = Check { wanted, mode: CheckMode::Convert, role: "the argument".into() };
            argument.wrap(|argument| ExprKind::Check(argument, check));
            pass_argument(argument, name, || allocator.slot());
        }
        *expression = path;
        has_moved = true;
    });
    has_moved
}

/// Puts an argument for the first parameter into a function's expression. It is evaluated once, with the caller's focus.
fn pass_argument(argument: Expr, expression: &mut Expr, new_slot: impl FnOnce() -> Slot) {
    let parameter = Variable::Local(0);
    if expression.free_variables().len() == 1 && parameter.is_always_read_by(expression) {
        return substitute(expression, parameter, &argument);
    }
    let slot = new_slot();
    substitute(expression, parameter, &Expr::local(slot, argument.span));
    expression.wrap(|expression| ExprKind::Let(slot, argument, expression));
}
