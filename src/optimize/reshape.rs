//! Gives other ways of going through a document the one shape that streams: a `for` over the path to its records.
//!
//! Guarantee: the new loop gives the same items in the same order, whether or not it then streams.

use super::documents::DocumentPath;
use super::facts::{ProgramFacts, readers};
use super::rows::row_call;
use super::sites::{Allocator, walk};
use crate::error::Span;
use crate::functions::Effects;
use crate::model::types::{ItemType, NodeTest, Occurrence, SequenceType};
use crate::model::{AtomicType, Axis, with_stack};
use crate::plan::{Callee, Check, CheckMode, Clause, Content, Expr, ExprKind, Flwor, For, Program, Slot, Step};

/// How many copies of one loop are made.
const MOST_COPIES: usize = 32;

pub fn into_loops(program: &mut Program, facts: &ProgramFacts) {
    let constructing_functions: Vec<bool> =
        program.functions.iter().map(|function| only_constructs(&function.body.expression, &[])).collect();
    // Where a document is read in several places, loading it once is likely the better plan.
    let is_only_reader = readers(program, Effects::READS_DOCUMENTS) == 1;
    walk(program, facts, &mut |expression, site, allocator| {
        fuse_loops(expression);
        if site.is_in_loop() {
            return;
        }
        split_loop(expression);
        let can_drop_focus = |body: &Expr| !facts.of(body).uses_position();
        match &mut *expression.kind {
            ExprKind::Each(records, body)
                if (has_steps(records) || row_call(records).is_some()) && can_drop_focus(body) =>
            {
                as_loop(expression, allocator)
            }
            ExprKind::Slash(records, body)
                if has_steps(records) && can_drop_focus(body) && only_constructs(body, &constructing_functions) =>
            {
                as_loop(expression, allocator);
            }
            ExprKind::Call(_, arguments)
                if arguments
                    .first()
                    .is_some_and(|first| has_steps(first) && is_only_reader || row_call(first).is_some()) =>
            {
                aggregate_in_loop(expression, allocator)
            }
            ExprKind::Element(element) if is_only_reader => {
                for piece in &mut element.content {
                    match piece {
                        Content::Enclosed(nodes) if has_steps(nodes) => for_each(nodes, allocator, |item| item),
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    });
}

/// `for $x in (a, b) …` is a loop over `a` and then one over `b`, each of which can stream.
fn split_loop(expression: &mut Expr) {
    let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
    let [Clause::For(binding, source), rest @ ..] = &mut flwor.clauses[..] else { return };
    let ExprKind::Sequence(parts) = &mut *source.kind else { return };
    let can_stream = |part: &Expr| has_steps(part) || row_call(part).is_some();
    let are_independent = binding.position.is_none() && !binding.allowing_empty && rest.iter().all(treats_tuples_alike);
    if !(are_independent && (2..=MOST_COPIES).contains(&parts.len()) && parts.iter().all(can_stream)) {
        return;
    }
    let (parts, binding, span) = (std::mem::take(parts), binding.clone(), expression.span);
    let over = |part| {
        let mut copy = flwor.clone();
        copy.clauses[0] = Clause::For(binding.clone(), part);
        Expr::new(ExprKind::Flwor(copy), span)
    };
    *expression.kind = ExprKind::Sequence(parts.into_iter().map(over).collect());
}

fn treats_tuples_alike(clause: &Clause) -> bool {
    !clause.is_blocking() && !matches!(clause, Clause::Count(_))
}

fn has_steps(expression: &Expr) -> bool {
    DocumentPath::of(expression).is_some_and(|path| !path.steps.is_empty())
}

/// Whether it gives only new elements or triples, which `/` has no need to sort. `constructing_functions` says the
/// same of each function.
fn only_constructs(expression: &Expr, constructing_functions: &[bool]) -> bool {
    let is = |inner: &Expr| with_stack(|| only_constructs(inner, constructing_functions));
    match &*expression.kind {
        ExprKind::Construct(_) | ExprKind::Element(_) => true,
        ExprKind::Flwor(Flwor { body, .. }) | ExprKind::Let(_, _, body) => is(body),
        ExprKind::Call(Callee::User(index), _) => constructing_functions.get(*index) == Some(&true),
        _ => false,
    }
}

/// Makes `records` into `for $item in records return body($item)`.
fn for_each(records: &mut Expr, allocator: &mut Allocator, body: impl FnOnce(Expr) -> Expr) {
    let (slot, span) = (allocator.slot(), records.span);
    records.wrap(|records| {
        ExprKind::Flwor(Flwor::new(vec![Clause::For(For::plain(slot), records)], body(Expr::local(slot, span))))
    });
}

fn as_loop(expression: &mut Expr, allocator: &mut Allocator) {
    let (ExprKind::Each(records, body) | ExprKind::Slash(records, body)) = &mut *expression.kind else { return };
    let span = body.span;
    for_each(records, allocator, |item| Expr::new(ExprKind::Each(item, std::mem::take(body)), span));
    *expression = std::mem::take(records);
}

/// An aggregate of records keeps a value for each, in place of the record.
fn aggregate_in_loop(call: &mut Expr, allocator: &mut Allocator) {
    let span = call.span;
    let ExprKind::Call(Callee::Builtin(function, _), arguments) = &mut *call.kind else { return };
    let Some(records) = arguments.first_mut() else { return };
    match function.standard_name() {
        Some("count") => for_each(records, allocator, |_| Expr::constant(true, span)),
        Some("data" | "distinct-values" | "sum" | "avg" | "min" | "max" | "string-join") => {
            let wanted =
                SequenceType { item: ItemType::Atomic(AtomicType::AnyAtomic), occurrence: Occurrence::ZeroOrMore };
            let atomized =
                Check { wanted, mode: CheckMode::Convert, role: format!("argument 1 of {}", function.name).into() };
            for_each(records, allocator, |item| Expr::new(ExprKind::Check(item, atomized), span));
        }
        _ => {}
    }
}

/// `for $a in doc(…)/x for $b in $a/y` is `for $b in doc(…)/x/y let $a := $b/..`, whose records are smaller.
fn fuse_loops(expression: &mut Expr) {
    let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
    if let ([outer], ExprKind::Flwor(inner)) = (&flwor.clauses[..], &mut *flwor.body.kind)
        && inner.clauses.iter().all(treats_tuples_alike)
        && inner.clauses.first().is_some_and(|first| fused(outer, first).is_some())
    {
        flwor.clauses.append(&mut inner.clauses);
        flwor.body = std::mem::take(&mut inner.body);
    }
    let mut ancestors = 0;
    while let Some((records, ancestor)) =
        flwor.clauses.get(1 + ancestors).and_then(|inner| fused(&flwor.clauses[0], inner))
    {
        flwor.clauses.remove(1 + ancestors);
        flwor.clauses.splice(..1, [records, ancestor]);
        ancestors += 1;
    }
}

/// The one loop that two nested loops over children make, and the `let` that finds the outer variable again.
fn fused(outer: &Clause, inner: &Clause) -> Option<(Clause, Clause)> {
    let (Clause::For(parent, above), Clause::For(child, below)) = (outer, inner) else { return None };
    let (path, ExprKind::Path(start, steps)) = (DocumentPath::of(above)?, &*below.kind) else { return None };
    let are_plain = parent.is_plain() && child.position.is_none() && !child.allowing_empty;
    let go_to_children = !path.steps.is_empty() && path.steps.iter().chain(steps).all(|step| step.axis == Axis::Child);
    let starts_at_parent =
        matches!(*start.kind, ExprKind::Local(slot) if slot == parent.slot) && below.free_variables().len() == 1;
    if !(are_plain && go_to_children && starts_at_parent) {
        return None;
    }
    let records =
        Expr::new(ExprKind::Path(path.start.clone(), [path.steps, steps].concat()), above.span.to(below.span));
    Some((Clause::For(child.clone(), records), Clause::Let(parent.slot, ancestor(child.slot, steps.len(), above.span))))
}

fn ancestor(of: Slot, levels: usize, span: Span) -> Expr {
    let up = Step::new(Axis::Parent, NodeTest::Any, Vec::new());
    Expr::new(ExprKind::Path(Expr::local(of, span), vec![up; levels]), span)
}
