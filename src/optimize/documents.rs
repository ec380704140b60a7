//! Moves `doc(…)/path` from a variable or a function to the loops over it, where it can stream.
//!
//! The variable is left holding the document's name. Since `fn:doc` always gives the same nodes for a name, this
//! changes nothing even if the loop turns out not to stream.

use std::sync::Arc;

use super::rows::reads_rows;
use crate::model::types::{ItemType, NodeTest, Occurrence, SequenceType};
use crate::model::{NodeKind, with_stack};
use crate::plan::{Callee, Check, CheckMode, Clause, Expr, ExprKind, Place, Program, Slot, Step};

/// How many variables and calls a document is followed through.
const LONGEST_WAY: usize = 8;

/// Steps from `doc(name)`, `collection(name)` or the input.
pub struct DocumentPath<'e> {
    pub start: &'e Expr,
    pub steps: &'e [Step],
}

impl<'e> DocumentPath<'e> {
    pub fn of(expression: &'e Expr) -> Option<Self> {
        let (start, steps) = match &*expression.kind {
            ExprKind::Path(start, steps) => (start, &steps[..]),
            _ => (expression, &[][..]),
        };
        let is_input = match &*start.kind {
            ExprKind::Root(operand) => matches!(*operand.kind, ExprKind::InitialItem),
            other => matches!(other, ExprKind::InitialItem),
        };
        (is_input || matches!(start.as_standard_call(), Some(("doc" | "collection", [_]))))
            .then_some(Self { start, steps })
    }

    /// Whether it is sure to have a type, so that a check of it can go.
    fn has_type(&self, wanted: &SequenceType) -> bool {
        let (test, is_one) = match (self.steps.last(), self.start.as_standard_call()) {
            (Some(last), _) => (last.test.clone(), false),
            (None, Some((name, _))) => (NodeTest::Kind(NodeKind::Document), name == "doc"),
            (None, None) => return wanted.is_any(),
        };
        let occurrence = if is_one { Occurrence::One } else { Occurrence::ZeroOrMore };
        SequenceType { item: ItemType::Node(test), occurrence }.is_subtype_of(wanted)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Variable {
    Local(Slot),
    Global(usize),
}

impl Variable {
    fn is(self, expression: &Expr) -> bool {
        match *expression.kind {
            ExprKind::Local(slot) => self == Self::Local(slot),
            ExprKind::Global(index) => self == Self::Global(index),
            _ => false,
        }
    }
}

pub fn move_to_their_loops(program: &mut Program) {
    let mut can_be_looked_up = false;
    program.descend(&mut |expression| {
        can_be_looked_up |= matches!(expression.as_standard_call(), Some(("function-lookup", _)))
    });
    for _ in 0..LONGEST_WAY {
        let mut has_moved = inline_calls(program);
        has_moved |= (0..program.globals.len()).any(|index| move_global(program, index));
        for index in 0..program.bodies().count() {
            has_moved |= move_locals(program, index);
        }
        has_moved |= !can_be_looked_up && (0..program.functions.len()).any(|index| move_arguments(program, index));
        if !has_moved {
            return;
        }
    }
}

/// A path that means the same in any frame once its document's name is put in, and is sure to have this type.
fn movable<'e>(value: &'e Expr, wanted: &SequenceType) -> Option<&'e Expr> {
    if reads_rows(value) {
        return has_movable_rows(value, wanted).then_some(value);
    }
    let value = match &*value.kind {
        ExprKind::Check(inner, check) if DocumentPath::of(inner)?.has_type(&check.wanted) => inner,
        _ => value,
    };
    let path = DocumentPath::of(value).filter(|path| path.has_type(wanted))?;
    let mut uses_slots = false;
    for predicate in path.steps.iter().flat_map(|step| &step.predicates) {
        predicate
            .test
            .descend(&mut |inner| uses_slots |= matches!(*inner.kind, ExprKind::Local(_)) || !inner.bound().is_empty());
    }
    (!uses_slots).then_some(value)
}

/// The same holds for a file of rows, if its options are written out.
fn has_movable_rows(call: &Expr, wanted: &SequenceType) -> bool {
    let ExprKind::Call(Callee::Builtin(function, _), arguments) = &*call.kind else { return false };
    let mut is_fixed = true;
    for options in &arguments[1..] {
        options.descend(&mut |inner| {
            is_fixed &= matches!(*inner.kind, ExprKind::Map(_) | ExprKind::Constant(_) | ExprKind::Global(_))
                || matches!(inner.as_standard_call(), Some(("true" | "false", _)));
        });
    }
    is_fixed && function.signature.result.is_subtype_of(wanted)
}

/// The argument of a document path's `doc` or `collection`.
fn name_in(path: &mut Expr) -> Option<&mut Expr> {
    match &mut *path.kind {
        ExprKind::Path(start, _) => name_in(start),
        ExprKind::Call(_, arguments) => arguments.first_mut(),
        _ => None,
    }
}

/// Splits a document path into its name and the same path over a variable that holds the name.
fn split(path: &Expr, variable: Variable) -> (Expr, Expr) {
    let kind = match variable {
        Variable::Local(slot) => ExprKind::Local(slot),
        Variable::Global(index) => ExprKind::Global(index),
    };
    let (mut path, span) = (path.clone(), path.span);
    let name = name_in(&mut path).map(|name| std::mem::replace(name, Expr::new(kind, span)));
    (name.unwrap_or_else(|| Expr::constant(false, span)), path)
}

fn substitute(expression: &mut Expr, variable: Variable, replacement: &Expr) {
    expression.rewrite(&mut |inner| {
        if variable.is(inner) {
            inner.clone_from(replacement);
        } else if let ExprKind::Path(start, steps) = &mut *inner.kind
            && let ExprKind::Path(earlier_start, earlier) = &mut *start.kind
        {
            steps.splice(..0, std::mem::take(earlier));
            *start = std::mem::take(earlier_start);
        }
    });
}

/// Counts the uses of a variable, and those of them that lead to a loop which runs once.
struct Uses<'p> {
    program: &'p Program,
    variable: Variable,
    way: usize,
    all: usize,
    looped: usize,
}

impl<'p> Uses<'p> {
    fn new(program: &'p Program, variable: Variable, way: usize) -> Self {
        Self { program, variable, way, all: 0, looped: 0 }
    }

    fn are_all_loops(&self) -> bool {
        self.all > 0 && self.all == self.looped
    }

    fn starts(&self, expression: &Expr) -> bool {
        match &*expression.kind {
            ExprKind::Path(inner, _) | ExprKind::Filter(inner, _) | ExprKind::Check(inner, _) => {
                with_stack(|| self.starts(inner))
            }
            _ => self.variable.is(expression),
        }
    }

    /// Whether another variable, which gets its value from this one, is only looped over in turn.
    fn passes_on(&self, slot: Slot, clauses: &[Clause], body: &Expr) -> bool {
        let mut next = Self::new(self.program, Variable::Local(slot), self.way + 1);
        if next.way < LONGEST_WAY {
            next.in_clauses(clauses, body, true);
        }
        next.are_all_loops()
    }

    fn count(&mut self, expression: &Expr, runs_once: bool) {
        match &*expression.kind {
            _ if self.variable.is(expression) => self.all += 1,
            ExprKind::Flwor(flwor) => return self.in_clauses(&flwor.clauses, &flwor.body, runs_once),
            ExprKind::Let(slot, value, body) if runs_once && self.starts(value) => {
                self.looped += usize::from(self.passes_on(*slot, &[], body))
            }
            ExprKind::Call(Callee::User(index), arguments) if runs_once => {
                let body = &self.program.functions[*index].body.expression;
                self.looped += arguments
                    .iter()
                    .enumerate()
                    .filter(|(slot, each)| self.starts(each) && self.passes_on(*slot, &[], body))
                    .count();
            }
            _ => {}
        }
        with_stack(|| expression.children(&mut |child, place| self.count(child, runs_once && place == Place::Once)));
    }

    fn in_clauses(&mut self, clauses: &[Clause], body: &Expr, mut runs_once: bool) {
        for (index, clause) in clauses.iter().enumerate() {
            self.looped += usize::from(match clause {
                Clause::For(_, source) => runs_once && self.starts(source),
                Clause::Let(slot, value) => {
                    runs_once && self.starts(value) && self.passes_on(*slot, &clauses[index + 1..], body)
                }
                _ => false,
            });
            clause.children(&mut |child, place| self.count(child, runs_once && place == Place::Once));
            runs_once &= !clause.is_loop();
        }
        self.count(body, runs_once);
    }
}

fn move_global(program: &mut Program, index: usize) -> bool {
    let (global, variable) = (&program.globals[index], Variable::Global(index));
    let value = global.value.as_ref().filter(|_| !global.is_external);
    let Some(path) = value.and_then(|value| movable(&value.expression, &global.declared)) else { return false };
    let mut uses = Uses::new(program, variable, 0);
    program.bodies().for_each(|body| uses.count(&body.expression, true));
    if !uses.are_all_loops() {
        return false;
    }
    let (name, path) = split(path, variable);
    program.bodies_mut().for_each(|body| substitute(&mut body.expression, variable, &path));
    let global = &mut program.globals[index];
    global.declared = SequenceType::ANY;
    global.value.iter_mut().for_each(|value| value.expression = name.clone());
    true
}

/// Moves the first `let` of a body that can be moved.
fn move_locals(program: &mut Program, body: usize) -> bool {
    let mut found = None;
    let mut consider = |slot: Slot, value: &Expr, clauses: &[Clause], result: &Expr| {
        let is_regrouped = clauses.iter().any(|clause| matches!(clause, Clause::GroupBy { .. }));
        if let Some(path) = movable(value, &SequenceType::ANY).filter(|_| found.is_none() && !is_regrouped) {
            let mut uses = Uses::new(program, Variable::Local(slot), 0);
            uses.in_clauses(clauses, result, true);
            found = uses.are_all_loops().then(|| (slot, split(path, Variable::Local(slot))));
        }
    };
    program.bodies().nth(body).into_iter().for_each(|body| {
        body.expression.descend(&mut |expression| match &*expression.kind {
            ExprKind::Let(slot, value, result) => consider(*slot, value, &[], result),
            ExprKind::Flwor(flwor) => {
                for (index, clause) in flwor.clauses.iter().enumerate() {
                    if let Clause::Let(slot, value) = clause {
                        consider(*slot, value, &flwor.clauses[index + 1..], &flwor.body);
                    }
                }
            }
            _ => {}
        });
    });
    let (Some((moved, (name, path))), Some(body)) = (found, program.bodies_mut().nth(body)) else { return false };
    substitute(&mut body.expression, Variable::Local(moved), &path);
    body.expression.rewrite(&mut |expression| match &mut *expression.kind {
        ExprKind::Let(slot, value, _) if *slot == moved => value.clone_from(&name),
        ExprKind::Flwor(flwor) => flwor.clauses.iter_mut().for_each(|clause| match clause {
            Clause::Let(slot, value) if *slot == moved => value.clone_from(&name),
            _ => {}
        }),
        _ => {}
    });
    true
}

/// Moves a path into a function if every call gives it the same one, of whatever document.
fn move_arguments(program: &mut Program, index: usize) -> bool {
    let (mut calls, mut is_referenced) = (Vec::new(), false);
    program.descend(&mut |expression| match &*expression.kind {
        ExprKind::Call(Callee::User(callee), arguments) if *callee == index => calls.push(arguments),
        ExprKind::FunctionReference(Callee::User(callee)) => is_referenced |= *callee == index,
        _ => {}
    });
    let function = &program.functions[index];
    let moved =
        function.signature.parameters.iter().enumerate().filter(|_| !is_referenced).find_map(|(slot, wanted)| {
            let paths: Vec<&Expr> =
                calls.iter().map(|arguments| movable(&arguments[slot], wanted)).collect::<Option<_>>()?;
            let (first, others) = paths.split_first()?;
            let mut uses = Uses::new(program, Variable::Local(slot), 0);
            uses.count(&function.body.expression, true);
            (uses.are_all_loops() && others.iter().all(|other| take_the_same_steps(first, other)))
                .then(|| (slot, split(first, Variable::Local(slot)).1))
        });
    let Some((slot, path)) = moved else { return false };
    for body in program.bodies_mut() {
        body.expression.rewrite(&mut |expression| match &mut *expression.kind {
            ExprKind::Call(Callee::User(callee), arguments) if *callee == index => {
                let given =
                    movable(&arguments[slot], &SequenceType::ANY).map(|given| split(given, Variable::Local(slot)).0);
                given.into_iter().for_each(|name| arguments[slot] = name);
            }
            _ => {}
        });
    }
    let function = &mut program.functions[index];
    Arc::make_mut(&mut function.signature).parameters[slot] = SequenceType::ANY;
    substitute(&mut function.body.expression, Variable::Local(slot), &path);
    true
}

fn take_the_same_steps(a: &Expr, b: &Expr) -> bool {
    let (Some(a), Some(b)) = (DocumentPath::of(a), DocumentPath::of(b)) else { return false };
    let same_start = match (&*a.start.kind, &*b.start.kind) {
        (ExprKind::Call(Callee::Builtin(f, here), _), ExprKind::Call(Callee::Builtin(g, there), _)) => {
            f.name == g.name && here.base_uri == there.base_uri
        }
        _ => false,
    };
    same_start && Step::are_plain_and_equal(a.steps, b.steps)
}

/// Replaces a call of a function that is only a document path, with at most the document's name as a parameter.
fn inline_calls(program: &mut Program) -> bool {
    let paths = program.functions.iter().map(|function| {
        let path = movable(&function.body.expression, &function.signature.result)?;
        let mut is_self_contained = function.signature.parameters.len() <= 1;
        path.descend(&mut |inner| {
            is_self_contained &= inner.bound().is_empty()
                && !matches!(*inner.kind, ExprKind::ContextItem | ExprKind::Call(Callee::User(_), _));
        });
        is_self_contained.then(|| (path.clone(), function.signature.parameters.first().cloned()))
    });
    let paths: Vec<_> = paths.collect();
    let mut has_moved = false;
    for body in program.bodies_mut() {
        body.expression.rewrite(&mut |expression| {
            let ExprKind::Call(Callee::User(index), arguments) = &mut *expression.kind else { return };
            let Some((mut path, parameter)) = paths[*index].clone() else { return };
            if let Some((mut argument, wanted)) = arguments.pop().zip(parameter) {
                let check = Check { wanted, mode: CheckMode::Convert, role: "the argument".into() };
                argument.wrap(|argument| ExprKind::Check(argument, check));
                substitute(&mut path, Variable::Local(0), &argument);
            }
            (*expression, has_moved) = (path, true);
        });
    }
    has_moved
}
