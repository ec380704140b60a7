//! The order of a join: what is connected to known values comes first, so that it is probed and not scanned.

use itertools::Itertools;
use spargebra::algebra::{GraphPattern, PropertyPathExpression};
use spargebra::term::{TermPattern, TriplePattern};

use super::expression::Equality;
use super::{Context, Planner, allocate};
use crate::plan::sparql::program::{ComputedCandidates, Link, Operator, Path, Pipeline, Step};
use crate::plan::sparql::shape::{self, Names, SelectParts, certain, possible};

/// A VALUES block up to this long is cheaper to go through than any pattern.
const FEW_ROWS: usize = 16;

enum Operand<'a> {
    Triple(&'a TriplePattern),
    Path(&'a TermPattern, &'a PropertyPathExpression, &'a TermPattern),
    Other(&'a GraphPattern),
}

/// Lower ranks go first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// Must see no other operand's bindings.
    Grouping,
    Tiny,
    ConnectedStep,
    Connected,
    Table,
    Unconnected,
    /// Last, to be sent all the values that are known, its own name among them.
    Service,
}

/// An operand, the variables that it can be probed by, and its rank when it is connected and when it is not.
struct Candidate<'a> {
    operand: Operand<'a>,
    keys: Names<'a>,
    ranks: (Rank, Rank),
}

impl<'a> Candidate<'a> {
    /// Its keys, without blank nodes.
    fn variables(&self) -> Names<'a> {
        match self.operand {
            Operand::Triple(triple) => shape::triple_variables(triple).collect(),
            Operand::Path(subject, _, object) => {
                [subject, object].into_iter().filter_map(shape::term_variable).collect()
            }
            Operand::Other(_) => self.keys.clone(),
        }
    }
}

impl<'a> Planner<'a> {
    /// The `equalities` are those of a filter that its solutions must pass.
    pub(super) fn join(
        &mut self,
        pattern: &'a GraphPattern,
        mut equalities: Vec<Equality<'a>>,
        context: &Context<'a>,
    ) -> Pipeline {
        let mut remaining = operands(pattern);
        equalities.retain(|equality| !shape::read(equality.key).is_subset(&self.outer));
        // Steps alone are ordered while they run.
        let has_choice =
            !equalities.is_empty() || remaining.iter().any(|candidate| matches!(candidate.operand, Operand::Other(_)));
        let mut context = context.clone();
        let mut pipeline = Pipeline::new();
        // The keys of the operands so far, and the variables that they are sure to have bound.
        let (mut reached, mut known) = (Names::new(), self.outer.clone());
        while !remaining.is_empty() {
            if remaining.iter().all(|candidate| candidate.keys.is_disjoint(&reached)) {
                let usable = equalities.iter().filter(|equality| shape::read(equality.key).is_subset(&known));
                // The dataset's own indexes cost nothing to build.
                let mut usable = usable.sorted_by_key(|equality| equality.on_variable().is_none());
                if let Some((name, operator)) = usable.find_map(|equality| self.bridge(*equality, &remaining, &context))
                {
                    pipeline.push(operator);
                    context.joined.insert(name);
                    reached.insert(name);
                }
            }
            let rank = |candidate: &Candidate| match candidate.keys.iter().any(|key| context.has(key)) {
                true => (candidate.ranks.0, !equalities.is_empty() && candidate.keys.is_disjoint(&reached)),
                false => (candidate.ranks.1, false),
            };
            let best = has_choice.then(|| (0..remaining.len()).min_by_key(|index| rank(&remaining[*index])));
            let candidate = remaining.remove(best.flatten().unwrap_or(0));
            known.extend(candidate.variables());
            let Candidate { operand, keys, .. } = candidate;
            reached.extend(&keys - &self.outer);
            match operand {
                Operand::Triple(triple) => {
                    let link = Link::Predicate(self.name(&triple.predicate));
                    self.add_step(&mut pipeline, &triple.subject, link, &triple.object);
                }
                Operand::Path(subject, path, object) => {
                    let link = Link::Path(self.path(path));
                    self.add_step(&mut pipeline, subject, link, object);
                }
                Operand::Other(pattern) => {
                    let gets_one_row = pipeline.is_empty() && context.joined.is_empty();
                    let next = if gets_one_row || shape::is_grouped(pattern) {
                        self.pattern(pattern, &context)
                    } else if self.is_joined_only_by_binding(pattern, &keys, &context) {
                        self.tabled(pattern, &context)
                    } else {
                        self.operand(pattern, &context)
                    };
                    pipeline = append(pipeline, leading_service(&next), next);
                    context.joined.extend(possible(pattern));
                }
            }
            context.joined.extend(keys);
        }
        pipeline
    }

    /// An operator that finds the terms for a variable of a triple pattern that is still to come, and that variable.
    fn bridge(
        &mut self,
        equality: Equality<'a>,
        remaining: &[Candidate<'a>],
        context: &Context<'a>,
    ) -> Option<(&'a str, Operator)> {
        let name = shape::read(equality.side).into_iter().exactly_one().ok()?;
        let triple = remaining.iter().find_map(|next| match next.operand {
            Operand::Triple(triple) if next.variables().contains(name) => Some(triple),
            _ => None,
        })?;
        let (slot, key) = (self.slot(name), self.expression(equality.key, context));
        if let Some((_, equivalence)) = equality.on_variable() {
            return Some((name, Operator::Candidates { slot, key, equivalence }));
        }
        let link = Link::Predicate(self.name(&triple.predicate));
        let domain = Step { subject: self.term(&triple.subject), link, object: self.term(&triple.object) };
        let (number, computed) = (allocate(&mut self.tables), self.expression(equality.side, context));
        Some((name, Operator::ComputedCandidates(ComputedCandidates { number, slot, domain, computed, key }.into())))
    }

    /// Whether a row has no value to probe the pattern with, but one that a `BIND` in the pattern must agree with.
    fn is_joined_only_by_binding(&self, pattern: &GraphPattern, keys: &Names<'a>, context: &Context<'a>) -> bool {
        let is_service = |part: &GraphPattern| matches!(part, GraphPattern::Service { .. });
        matches!(pattern, GraphPattern::Extend { variable, .. } if context.joined.contains(variable.as_str()))
            && !self.is_rule
            && !keys.iter().any(|key| context.has(key))
            && !shape::subpatterns(pattern).any(is_service)
    }

    fn add_step(&mut self, pipeline: &mut Pipeline, subject: &'a TermPattern, link: Link, object: &'a TermPattern) {
        let step = Step { subject: self.term(subject), link, object: self.term(object) };
        match pipeline.last_mut() {
            Some(Operator::Match(steps)) => steps.push(step),
            _ => pipeline.push(Operator::Match(vec![step])),
        }
    }

    fn path(&mut self, path: &PropertyPathExpression) -> Path {
        use PropertyPathExpression as Algebra;
        let mut boxed = |path| Box::new(self.path(path));
        match path {
            Algebra::Reverse(path) => Path::Inverse(boxed(path)),
            Algebra::Sequence(first, second) => Path::Sequence(boxed(first), boxed(second)),
            Algebra::Alternative(first, second) => Path::Alternative(boxed(first), boxed(second)),
            Algebra::ZeroOrOne(path) => Path::Repeat { path: boxed(path), may_skip: true, may_repeat: false },
            Algebra::ZeroOrMore(path) => Path::Repeat { path: boxed(path), may_skip: true, may_repeat: true },
            Algebra::OneOrMore(path) => Path::Repeat { path: boxed(path), may_skip: false, may_repeat: true },
            Algebra::NamedNode(iri) => Path::Predicate(self.constant(iri.clone())),
            Algebra::NegatedPropertySet(iris) => {
                Path::AnyBut(iris.iter().map(|iri| self.constant(iri.clone())).collect())
            }
        }
    }
}

/// Flattens nested joins.
fn operands(pattern: &GraphPattern) -> Vec<Candidate<'_>> {
    let step = |operand, keys| Candidate { operand, keys, ranks: (Rank::ConnectedStep, Rank::Unconnected) };
    let mut found = Vec::new();
    let mut pending = vec![pattern];
    while let Some(pattern) = pending.pop() {
        match pattern {
            GraphPattern::Join { left, right } => pending.extend([&**right, left]),
            GraphPattern::Bgp { patterns } => found.extend(patterns.iter().map(|triple| {
                let blank_nodes = [&triple.subject, &triple.object].into_iter().filter_map(blank_label);
                step(Operand::Triple(triple), shape::triple_variables(triple).chain(blank_nodes).collect())
            })),
            GraphPattern::Path { subject, path, object } => {
                let keys = possible(pattern).into_iter().chain([subject, object].into_iter().filter_map(blank_label));
                found.push(step(Operand::Path(subject, path, object), keys.collect()));
            }
            _ => found.push(Candidate {
                operand: Operand::Other(pattern),
                keys: certain(pattern),
                ranks: ranks(pattern),
            }),
        }
    }
    found
}

/// Blank nodes connect steps as variables do. Should a variable have the same name, it is only hidden in vain.
fn blank_label(term: &TermPattern) -> Option<&str> {
    match term {
        TermPattern::BlankNode(node) => Some(node.as_str()),
        _ => None,
    }
}

fn ranks(pattern: &GraphPattern) -> (Rank, Rank) {
    let mut core = pattern;
    while let GraphPattern::Extend { inner, .. } | GraphPattern::Filter { inner, .. } = core {
        core = inner;
    }
    match core {
        _ if shape::is_grouped(core) => (Rank::Grouping, Rank::Grouping),
        GraphPattern::Service { .. } => (Rank::Service, Rank::Service),
        GraphPattern::Bgp { patterns } if patterns.is_empty() => (Rank::Tiny, Rank::Tiny),
        GraphPattern::Values { bindings, .. } if bindings.len() <= FEW_ROWS => (Rank::Tiny, Rank::Tiny),
        GraphPattern::Values { .. } => (Rank::Connected, Rank::Table),
        _ if !SelectParts::of(core).is_plain() => (Rank::Connected, Rank::Table),
        _ => (Rank::Connected, Rank::Unconnected),
    }
}

pub(super) fn leading_service(pipeline: &[Operator]) -> Option<usize> {
    match pipeline.first() {
        Some(Operator::Service(service)) => Some(*service),
        _ => None,
    }
}

/// Continues a pipeline. If what comes next starts by calling a service, the rows so far go to it in batches.
pub(super) fn append(before: Pipeline, service: Option<usize>, next: impl IntoIterator<Item = Operator>) -> Pipeline {
    let mut pipeline = match service {
        Some(service) if !before.is_empty() => vec![Operator::Prefetch { pattern: before, service }],
        _ => before,
    };
    pipeline.extend(next);
    pipeline
}
