//! Turns a `for` over a downward path of a document into a stream, if nothing looks outside the records.

use super::documents::DocumentPath;
use super::facts::Functions;
use super::loops::walk;
use super::reach;
use super::simplify::has_only_conditions;
use crate::error::Span;
use crate::model::types::{NameTest, NodeTest};
use crate::model::{Axis, NodeKind, Text};
use crate::plan::{Callee, Clause, Documents, Expr, ExprKind, Program, Step, Stream};
use crate::sources::xml::Records;

/// Why a loop reads its document whole.
#[derive(Clone, Copy, Debug)]
pub struct Refusal {
    /// The loop's path.
    pub path: Span,
    pub culprit: Span,
    pub reason: &'static str,
}

/// Tells one loop from the others: the address of its path, which is boxed and so stays where it is.
pub fn identity(path: &Expr) -> usize {
    std::ptr::from_ref::<ExprKind>(&path.kind).addr()
}

#[derive(Clone, Copy)]
struct Target {
    identity: usize,
    path: Span,
}

pub fn stream(program: &mut Program, functions: &Functions) -> Vec<Refusal> {
    let mut candidates = Vec::new();
    walk(program, &mut |expression, position, _| {
        let ExprKind::Flwor(flwor) = &*expression.kind else { return };
        let mut position = position.clone();
        for clause in &flwor.clauses {
            if let Clause::For(binding, source) = clause
                && let Some(path) = DocumentPath::of(source).filter(|_| !binding.allowing_empty)
                // One document that is looped over again and again is better kept.
                && (!position.is_repeated || functions.facts(path.start).depends_on(&position.varying))
            {
                candidates.push((Target { identity: identity(source), path: source.span }, source.clone()));
            }
            position = position.after(clause);
        }
    });
    let is_only_reader = readers(program) == 1;
    let mut verdicts = Vec::new();
    for (target, source) in &candidates {
        verdicts.extend(DocumentPath::of(source).map(|path| (*target, choose_records(program, *target, &path), path)));
    }
    let streamed: Vec<Span> =
        verdicts.iter().filter(|(_, verdict, _)| verdict.is_ok()).map(|(.., path)| path.start.span).collect();
    let loaded = loaded_whole(program, &streamed);
    let mut refusals = Vec::new();
    // Inner loops come first, so that none is dropped with the path of an outer one and its address used again.
    for (target, verdict, path) in verdicts.into_iter().rev() {
        let other_use = loaded.iter().find(|(name, _)| Some(name) == fixed_name(path.start).as_ref());
        match verdict.and_then(|records| {
            other_use.map_or(Ok(records), |(_, span)| Err((*span, "it loads the same document whole")))
        }) {
            Ok(records) => {
                let (documents, steps, state) = (documents(path.start), path.steps.to_vec(), program.new_state());
                replace(
                    program,
                    target,
                    &Stream { documents, steps, records, is_only_reader, span: target.path, state },
                );
            }
            Err((culprit, reason)) => refusals.push(Refusal { path: target.path, culprit, reason }),
        }
    }
    refusals
}

/// A document, where it is plain which one an expression reads.
#[derive(PartialEq)]
enum Name {
    Input,
    Written(Text),
    InVariable(usize),
}

fn fixed_name(reader: &Expr) -> Option<Name> {
    match (&*reader.kind, reader.as_standard_call()) {
        (ExprKind::InitialItem, _) => Some(Name::Input),
        (ExprKind::Root(operand), _) => fixed_name(operand),
        (_, Some(("doc", [name]))) => match &*name.kind {
            ExprKind::Constant(name) => name.as_single()?.to_text().ok().map(Name::Written),
            ExprKind::Global(index) => Some(Name::InVariable(*index)),
            _ => None,
        },
        _ => None,
    }
}

/// The documents that are read elsewhere than at the places that could stream.
fn loaded_whole(program: &Program, streamed: &[Span]) -> Vec<(Name, Span)> {
    let mut loaded = Vec::new();
    program.descend(&mut |expression| {
        loaded.extend(
            fixed_name(expression).filter(|_| !streamed.contains(&expression.span)).map(|name| (name, expression.span)),
        );
    });
    loaded
}

/// How many expressions read XML documents.
pub fn readers(program: &Program) -> usize {
    let mut count = 0;
    program.descend(&mut |expression| {
        count += usize::from(match &*expression.kind {
            ExprKind::InitialItem | ExprKind::InitialFocus(_) => true,
            ExprKind::Flwor(flwor) => flwor.clauses.iter().any(|clause| matches!(clause, Clause::Stream(..))),
            ExprKind::Call(Callee::Builtin(function, _), _)
            | ExprKind::FunctionReference(Callee::Builtin(function, _)) => {
                matches!(function.standard_name(), Some("doc" | "doc-available" | "collection" | "function-lookup"))
            }
            _ => false,
        });
    });
    count
}

/// Finds the smallest elements on the path that nothing looks out of.
fn choose_records(program: &Program, target: Target, path: &DocumentPath<'_>) -> Result<Records, reach::Obstacle> {
    let declaration = &program.context_item;
    let name = path.start.as_standard_call().map(|(name, _)| name);
    if name.is_none() && (declaration.is_fixed || !declaration.declared.is_empty()) {
        return Err((target.path, "the context item has a declared type or value"));
    }
    let is_plain = |step: &&Step| {
        matches!(step.axis, Axis::Child | Axis::Descendant)
            && step.test.kind() == Some(NodeKind::Element)
            && has_only_conditions(step)
    };
    let plain = path.steps.iter().take_while(is_plain).count();
    let mut obstacle = None;
    for length in (1..=plain).rev() {
        let Some(records) = records(&path.steps[..length]) else { continue };
        match reach::check(program, target.identity, length) {
            Ok(()) => return Ok(records),
            Err(found) => obstacle = Some(found),
        }
    }
    if name == Some("collection") {
        // Each file is a record.
        return reach::check(program, target.identity, 0)
            .map(|()| Records::Matching { depth: Some(1), local_name: None });
    }
    Err(obstacle.unwrap_or((target.path, "the path does not lead down to elements below the root by conditions alone")))
}

fn records(steps: &[Step]) -> Option<Records> {
    let depth = steps.iter().all(|step| step.axis == Axis::Child).then_some(steps.len());
    let local_name = match &steps.last()?.test {
        NodeTest::Named(_, NameTest::Exact(name)) => Some(name.local().clone()),
        NodeTest::Named(_, NameTest::WithLocalName(local)) => Some(local.clone()),
        _ => None,
    };
    depth.map_or(local_name.is_some(), |depth| depth > 1).then_some(Records::Matching { depth, local_name })
}

fn documents(start: &Expr) -> Documents {
    match (&*start.kind, start.as_standard_call()) {
        (ExprKind::Call(Callee::Builtin(_, statics), _), Some(("doc", [name]))) => {
            Documents::Named(name.clone(), statics.clone())
        }
        (ExprKind::Call(Callee::Builtin(_, statics), _), Some((_, [name]))) => {
            Documents::Collection(name.clone(), statics.clone())
        }
        _ => Documents::Input(start.clone()),
    }
}

fn replace(program: &mut Program, target: Target, stream: &Stream) {
    for body in program.bodies_mut() {
        body.expression.rewrite(&mut |expression| {
            let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
            for clause in &mut flwor.clauses {
                match clause {
                    Clause::For(binding, source) if identity(source) == target.identity => {
                        *clause = Clause::Stream(binding.clone(), stream.clone());
                    }
                    _ => {}
                }
            }
        });
    }
}
