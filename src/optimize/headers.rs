//! Gives a header, which is read beside the loop over a document's records, a pass of its own.
//!
//! The start of the header's path becomes a loop in a global variable. Both loops can then stream, wherever in the file
//! the header stands.
//!
//! Guarantee: the variable holds the nodes that the start of the path gives, and is worked out when it is first needed.
//! No `try` could have caught an error of that path.

use rustc_hash::FxHashSet;

use super::documents::{DocumentName, DocumentPath};
use super::facts::ProgramFacts;
use super::simplify::has_only_conditions;
use super::sites::{walk, walk_clauses};
use crate::model::types::SequenceType;
use crate::model::{Axis, NodeKind, QName, Text};
use crate::plan::{Body, Clause, Expr, ExprKind, Flwor, For, Global, Header, Program, Step};

pub fn read_apart(program: &mut Program, facts: &ProgramFacts) {
    let (mut sources, mut loops) = (FxHashSet::default(), Vec::<(DocumentName, Vec<Text>)>::new());
    walk_clauses(program, facts, &mut |clause, site, _| {
        if let Clause::For(_, source) = clause
            && let Some(path) = DocumentPath::of(source).filter(|path| !path.steps.is_empty() && !site.is_in_loop())
        {
            sources.insert(source.id());
            loops.extend(DocumentName::of(path.reader()).map(|name| (name, names_in(path.steps))));
        }
    });
    let (first_global, mut headers) = (program.globals.len(), Vec::<Expr>::new());
    walk(program, facts, &mut |expression, site, _| {
        let Some(path) = DocumentPath::of(expression) else { return };
        let name = DocumentName::of(path.reader());
        let looped = loops.iter().filter(|(looped, _)| Some(looped) == name.as_ref());
        let looped: Vec<_> = looped.flat_map(|(_, names)| names.iter().cloned()).collect();
        if looped.is_empty() || site.is_under_try || sources.contains(&expression.id()) {
            return;
        }
        let Some(length) = header_length(path.steps, &looped) else { return };
        let (mut own, rest) = (path.steps[..length].to_vec(), path.steps[length..].to_vec());
        let predicates = own.last_mut().map(|last| std::mem::take(&mut last.predicates)).unwrap_or_default();
        let header = Expr::new(ExprKind::Path(path.start.clone(), own), expression.span);
        let index = headers.iter().position(|known| is_same(known, &header)).unwrap_or_else(|| {
            headers.push(header);
            headers.len() - 1
        });
        *expression.kind = ExprKind::Global(first_global + index);
        predicates.into_iter().for_each(|predicate| expression.wrap(|nodes| ExprKind::Filter(nodes, predicate)));
        if !rest.is_empty() {
            expression.wrap(|nodes| ExprKind::Path(nodes, rest));
        }
    });
    program.globals.extend(headers.into_iter().map(into_global));
}

/// The local names that some steps ask for.
pub fn names_in(steps: &[Step]) -> Vec<Text> {
    steps.iter().flat_map(Step::alternatives).filter_map(|test| test.local_name().cloned()).collect()
}

/// How many steps of a path lead to a header: to the first name that is not on the way to the records.
fn header_length(steps: &[Step], looped: &[Text]) -> Option<usize> {
    let goes_down = |step: &Step| {
        matches!(step.axis, Axis::Child | Axis::Descendant) && step.test.kind() == Some(NodeKind::Element)
    };
    for (index, step) in steps.iter().enumerate() {
        let is_root = index == 0 && step.axis == Axis::Child;
        let is_from_root = index == 1 && steps[0].axis == Axis::Child;
        if step.axis == Axis::Attribute {
            return is_from_root.then_some(2);
        } else if !goes_down(step) {
            return None;
        } else if !is_root && step.test.local_name().is_some_and(|name| !looped.contains(name)) {
            // Positions count from each node of the step before, and the root is the only such node.
            return (is_from_root || has_only_conditions(step)).then_some(index + 1);
        } else if !step.predicates.is_empty() {
            return None;
        }
    }
    None
}

fn is_same(a: &Expr, b: &Expr) -> bool {
    let Some((a, b)) = DocumentPath::of(a).zip(DocumentPath::of(b)) else { return false };
    let are_both_input = [&a, &b].iter().all(|path| matches!(*path.reader().kind, ExprKind::InitialItem));
    let start_alike = std::mem::discriminant(&*a.start.kind) == std::mem::discriminant(&*b.start.kind);
    DocumentName::of(a.reader()) == DocumentName::of(b.reader())
        && (a.is_like(&b) || (are_both_input && start_alike && Step::are_plain_and_equal(a.steps, b.steps)))
}

fn into_global(path: Expr) -> Global {
    let last_axis = DocumentPath::of(&path).and_then(|path| Some(path.steps.last()?.axis));
    let header = if last_axis == Some(Axis::Attribute) { Header::AttributeOfRoot } else { Header::Elements };
    let (span, binding) = (path.span, For { header: Some(header), ..For::plain(0) });
    let expression =
        Expr::new(ExprKind::Flwor(Flwor::new(vec![Clause::For(binding, path)], Expr::local(0, span))), span);
    let value = Some(Body { expression, slots: 1, names: Vec::new() });
    Global { name: QName::unqualified("header"), declared: SequenceType::ANY, is_external: false, value, span }
}
