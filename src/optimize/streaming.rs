//! Turns a `for` over a downward path of a document into a stream, if nothing looks outside the records.
//!
//! Guarantee: the batches together give the loop the items of its path, each once and in document order. That the rest
//! of the program cannot tell the difference is for `reach` to show.

use rustc_hash::FxHashMap;

use super::documents::{DocumentName, DocumentPath};
use super::facts::{ProgramFacts, readers};
use super::reach::{self, Loop};
use super::simplify::has_only_conditions;
use super::sites::walk_clauses;
use crate::functions::Effects;
use crate::model::{Axis, NodeKind};
use crate::plan::{
    Callee, Clause, Documents, Expr, ExprId, ExprKind, Header, Obstacle, Program, Repetition, StateId, Step, Stream,
};
use crate::sources::xml::Records;

/// How a loop streams.
struct Method {
    records: Records,
    repetition: Repetition,
}

type Verdict = Result<Method, Vec<Obstacle>>;

pub fn stream(program: &mut Program, facts: &ProgramFacts) {
    let is_only_reader = readers(program, Effects::READS_DOCUMENTS) == 1;
    let mut candidates = FxHashMap::default();
    walk_clauses(program, facts, &mut |clause, site, _| {
        if let Clause::For(binding, source) = clause
            && let Some(path) = DocumentPath::of(source)
            && !binding.allowing_empty
            // One document that is looped over again and again is better kept.
            && (!site.is_in_loop() || facts.of(path.start).depends_on(&site.varying))
        {
            let may_run_twice = site.may_run_twice();
            candidates.insert(
                source.id(),
                Loop { source: source.id(), span: source.span, may_run_twice, is_only_reader, header: binding.header },
            );
        }
    });
    let mut verdicts = judge(program, facts, &candidates);
    walk_clauses(program, facts, &mut |clause, _, allocator| {
        let Clause::For(binding, source) = clause else { return };
        match verdicts.remove(&source.id()) {
            Some(Ok(method)) => {
                let stream = into_stream(std::mem::take(source), method, is_only_reader, allocator.state());
                *clause = Clause::Stream(binding.clone(), stream);
            }
            Some(Err(obstacles)) => binding.obstacles = obstacles,
            None => {}
        }
    });
}

/// Decides for all candidates before any is changed, so that each analysis sees the whole program.
fn judge(program: &Program, facts: &ProgramFacts, candidates: &FxHashMap<ExprId, Loop>) -> FxHashMap<ExprId, Verdict> {
    let mut verdicts = Vec::new();
    let mut named_readers = Vec::new();
    program.descend(&mut |expression| {
        named_readers.extend(DocumentName::of(expression).map(|name| (name, expression)));
        if let (Some(&target), Some(path)) = (candidates.get(&expression.id()), DocumentPath::of(expression)) {
            verdicts.push((target.source, path.reader(), choose_method(program, facts, target, &path)));
        }
    });
    let streams = |reader: &Expr| verdicts.iter().any(|(_, own, verdict)| own.id() == reader.id() && verdict.is_ok());
    named_readers.retain(|(_, reader)| !streams(reader));
    // A document that is loaded anyway is not read a second time.
    let unless_loaded = |(source, reader, verdict): (ExprId, &Expr, Verdict)| {
        let name = DocumentName::of(reader);
        match named_readers.iter().find(|(loaded, _)| Some(loaded) == name.as_ref()) {
            Some((_, other)) if verdict.is_ok() => {
                (source, Err(vec![Obstacle { culprit: other.span, reason: "it loads the same document whole" }]))
            }
            _ => (source, verdict),
        }
    };
    verdicts.into_iter().map(unless_loaded).collect()
}

/// Finds the smallest elements on the path that nothing looks out of.
fn choose_method(program: &Program, facts: &ProgramFacts, target: Loop, path: &DocumentPath<'_>) -> Verdict {
    let refusal = |reason| vec![Obstacle { culprit: target.span, reason }];
    let declaration = &program.context_item;
    let function = path.start.as_standard_call().map(|(name, _)| name);
    if matches!(*path.reader().kind, ExprKind::InitialItem)
        && (declaration.is_fixed || !declaration.declared.is_empty())
    {
        return Err(refusal("the context item has a declared type or value"));
    }
    let mut choices: Vec<_> = (1..=steps_to_records(path.steps, facts))
        .rev()
        .filter_map(|length| Some((length, records(&path.steps[..length])?)))
        .collect();
    if function == Some("collection") {
        // Each file is a record.
        choices.push((0, Records::Matching { depth: Some(1), local_names: Vec::new() }));
    }
    if target.header == Some(Header::AttributeOfRoot) {
        choices = vec![(1, Records::None)];
    }
    let mut obstacle = refusal("the path does not lead down to elements below the root by conditions alone");
    for (length, records) in choices {
        let repetition = match reach::check(program, facts, target, length) {
            Ok(_) if !target.may_run_twice => Repetition::Never,
            Ok(needs) if needs.stable_ids => Repetition::Streams,
            Ok(_) => Repetition::Loads,
            Err(found) => {
                obstacle = found;
                continue;
            }
        };
        return Ok(Method { records, repetition });
    }
    Err(obstacle)
}

/// The most steps of a path that can lead to its records.
fn steps_to_records(steps: &[Step], facts: &ProgramFacts) -> usize {
    let leads_down = |step: &&Step| {
        matches!(step.axis, Axis::Child | Axis::Descendant)
            && step.test.kind() == Some(NodeKind::Element)
            && has_only_conditions(step)
    };
    // The conditions on an element above the records are tested again in each batch.
    let can_be_tested_again = |step: &&Step| step.predicates.iter().all(|each| facts.of(&each.test).is_deterministic());
    steps.iter().take_while(leads_down).count().min(1 + steps.iter().take_while(can_be_tested_again).count())
}

/// How the reader of a file knows the elements that these steps may select.
fn records(steps: &[Step]) -> Option<Records> {
    let depth = steps.iter().all(|step| step.axis == Axis::Child).then_some(steps.len());
    let names = steps.last()?.alternatives().into_iter().map(|test| test.local_name().cloned());
    let local_names = names.collect::<Option<Vec<_>>>().unwrap_or_default();
    depth.map_or(!local_names.is_empty(), |depth| depth > 1).then_some(Records::Matching { depth, local_names })
}

/// Moves the parts of a path, so that any loops within them keep their ids.
fn into_stream(mut path: Expr, Method { records, repetition }: Method, is_only_reader: bool, state: StateId) -> Stream {
    let span = path.span;
    let (mut start, steps) = match &mut *path.kind {
        ExprKind::Path(start, steps) => (std::mem::take(start), std::mem::take(steps)),
        _ => (path, Vec::new()),
    };
    let is_collection = matches!(start.as_standard_call(), Some(("collection", _)));
    let calls = match &mut *start.kind {
        ExprKind::Sequence(calls) => &mut calls[..],
        _ => std::slice::from_mut(&mut start),
    };
    let take_name = |call: &mut Expr| match &mut *call.kind {
        ExprKind::Call(Callee::Builtin(_, statics), arguments) => Some((arguments.pop()?, statics.clone())),
        _ => None,
    };
    let (mut names, mut statics): (Vec<_>, Vec<_>) = calls.iter_mut().filter_map(take_name).unzip();
    let documents = match statics.pop() {
        Some(statics) if is_collection => Documents::Collection(names.pop().unwrap_or_default(), statics),
        Some(statics) => Documents::Named(names, statics),
        None => Documents::Input(start),
    };
    Stream { documents, steps, records, is_only_reader, repetition, span, state }
}
