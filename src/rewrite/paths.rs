//! Property paths. A path of bounded length becomes triple patterns. A closure needs definitions that are paths.

use itertools::Itertools;
use oxrdf::{NamedNode, Variable};
use spargebra::algebra::{Expression, GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{filter, join, nothing, union};
use super::branch::Branch;
use super::condition::Comparison;
use super::neighbours::Anchor;
use super::pattern::{Context, Restriction, Rewriter};
use super::render::same;
use super::term::Term;
use crate::error::{Code, Error, Result, error};
use crate::plan::sparql::shape;

impl Rewriter<'_> {
    pub(super) fn path(
        &mut self,
        from: &TermPattern,
        path: &Path,
        to: &TermPattern,
        context: &Context,
    ) -> Result<GraphPattern> {
        Ok(match path {
            Path::NamedNode(iri) => self.basic_pattern(&[triple(from, iri.clone(), to)], context),
            Path::Reverse(inner) => self.path(to, inner, from, context)?,
            Path::Alternative(a, b) => union([self.path(from, a, to, context)?, self.path(from, b, to, context)?]),
            Path::Sequence(a, b) => {
                let middle = self.fresh.variable().into();
                let [for_a, for_b] = [(b, true), (a, false)].map(|(other, is_start)| {
                    let mut context = context.clone();
                    context.neighbours.anchors.extend(Anchor::of_path(&middle, other, is_start));
                    context
                });
                join(self.path(from, a, &middle, &for_a)?, self.path(&middle, b, to, &for_b)?)
            }
            Path::NegatedPropertySet(iris) => {
                let predicate = self.fresh.variable();
                let mut context = context.clone();
                context.restrictions.extend(iris.iter().map(|iri| Restriction {
                    variable: predicate.clone(),
                    operator: Comparison::NotEqual,
                    value: Term::constant(iri.clone()),
                }));
                self.basic_pattern(&[triple(from, predicate, to)], &context)
            }
            Path::OneOrMore(inner) if may_be_empty(inner) => return Err(not_unfoldable(path, "its step may be empty")),
            Path::OneOrMore(_) => {
                let target = self.target_path(path)?;
                self.trace.note(0, |show| {
                    let unfolded = target.as_ref().map_or("none".into(), |target| show.path(target));
                    format!("path {}: {unfolded}", show.path(path))
                });
                target.map_or_else(nothing, |path| GraphPattern::Path {
                    subject: from.clone(),
                    path,
                    object: to.clone(),
                })
            }
            Path::ZeroOrOne(inner) => self.or_empty(from, inner, to, context)?,
            Path::ZeroOrMore(inner) => self.or_empty(from, &Path::OneOrMore(inner.clone()), to, context)?,
        })
    }

    /// The empty path leads from each node of the derived graph to itself, and not from each node of the data.
    fn or_empty(
        &mut self,
        from: &TermPattern,
        path: &Path,
        to: &TermPattern,
        context: &Context,
    ) -> Result<GraphPattern> {
        let inside = Context { counts: false, ..context.clone() };
        let value = |term: &TermPattern| match term {
            TermPattern::NamedNode(iri) => Expression::from(iri.clone()),
            TermPattern::Literal(literal) => literal.clone().into(),
            TermPattern::Variable(variable) => variable.clone().into(),
            TermPattern::BlankNode(_) => unreachable!("blank nodes have been replaced by variables"),
        };
        let free = |term: &TermPattern| match term {
            TermPattern::Variable(variable) if !self.outer.contains(variable) => Some(variable.clone()),
            _ => None,
        };
        let (start, end) = (free(from), free(to));
        let variables: Vec<Variable> = [start.clone(), end.clone()].into_iter().flatten().unique().collect();
        let bind = |pattern, variable, term| context.given.bind(pattern, Vec::new(), vec![(variable, value(term))]);
        // A script's variable may be empty, and then no path starts from it.
        let constant = |term| {
            let variable = shape::term_variable(term).map(Variable::new_unchecked);
            filter(GraphPattern::default(), variable.map(Expression::Bound))
        };
        let empty = match (start, end) {
            (None, None) => filter(GraphPattern::default(), [same(value(from), value(to))]),
            (Some(start), None) => bind(constant(to), start, to),
            (None, Some(end)) => bind(constant(from), end, from),
            (Some(start), Some(end)) => {
                let anchors =
                    context.neighbours.anchors.iter().filter(|anchor| [&start, &end].contains(&&anchor.variable));
                let is_open = |triple: &TriplePattern| matches!(triple.predicate, NamedNodePattern::Variable(_));
                let anchor = anchors.min_by_key(|anchor| anchor.triples.iter().any(is_open));
                let (known, other) =
                    if anchor.is_some_and(|anchor| anchor.variable == end) { (to, start) } else { (from, end) };
                let nodes = self.nodes(known, anchor, &inside);
                if from == to { nodes } else { bind(nodes, other, known) }
            }
        };
        let both = union([empty, self.path(from, path, to, &inside)?]);
        Ok(if context.counts { self.distinct(both, variables, context) } else { both })
    }

    /// Binds a variable to the nodes of the derived graph: to all, or only to those that a neighbour can join with.
    fn nodes(&mut self, node: &TermPattern, anchor: Option<&Anchor>, context: &Context) -> GraphPattern {
        let sides = anchor.map_or_else(|| Anchor::any_triple(node), |anchor| anchor.triples.clone());
        union(sides.into_iter().map(|mut side| {
            if let NamedNodePattern::Variable(predicate) = &mut side.predicate {
                *predicate = self.fresh.variable();
            }
            for end in [&mut side.subject, &mut side.object] {
                if end != node && matches!(end, TermPattern::Variable(_)) {
                    *end = self.fresh.variable().into();
                }
            }
            self.basic_pattern(&[side], &context.unrestricted())
        }))
    }

    /// A path over the data that connects the same nodes, or nothing if none are connected.
    fn target_path(&mut self, path: &Path) -> Result<Option<Path>> {
        let mut unfold = |inner: &Path| Ok::<_, Error>(self.target_path(inner)?.map(Box::new));
        Ok(match path {
            Path::NamedNode(iri) => self.target_link(iri)?,
            Path::Reverse(inner) => unfold(inner)?.map(Path::Reverse),
            Path::OneOrMore(inner) => unfold(inner)?.map(Path::OneOrMore),
            Path::Sequence(a, b) => unfold(a)?.zip(unfold(b)?).map(|(a, b)| Path::Sequence(a, b)),
            Path::Alternative(a, b) => any_of([unfold(a)?, unfold(b)?].into_iter().flatten().map(|path| *path)),
            Path::ZeroOrOne(inner) | Path::ZeroOrMore(inner) => {
                let inner = unfold(inner)?.ok_or_else(|| not_unfoldable(path, "no rule maps it"))?;
                Some(if matches!(path, Path::ZeroOrOne(_)) { Path::ZeroOrOne(inner) } else { Path::ZeroOrMore(inner) })
            }
            Path::NegatedPropertySet(_) => return Err(not_unfoldable(path, "it is negated")),
        })
    }

    fn target_link(&mut self, iri: &NamedNode) -> Result<Option<Path>> {
        let link = Path::NamedNode(iri.clone());
        let [from, to] = [(); 2].map(|()| self.fresh.variable().into());
        let Some(definitions) = self.candidates(&triple(&from, iri.clone(), &to)) else { return Ok(Some(link)) };
        // A definition whose predicate comes from the data is narrowed to this predicate.
        let definitions = definitions.into_iter().cloned().filter_map(|mut definition| {
            definition
                .equate(definition.outputs[1].clone(), Term::constant(iri.clone()))
                .and_then(|()| definition.simplify())
                .ok()?;
            Some(definition)
        });
        let chain = |definition: Branch| {
            as_path(&definition)
                .ok_or_else(|| not_unfoldable(&link, &format!("{} is not a chain of properties", definition.label())))
        };
        Ok(any_of(definitions.map(chain).collect::<Result<Vec<_>>>()?.into_iter()))
    }
}

pub fn triple(subject: &TermPattern, predicate: impl Into<NamedNodePattern>, object: &TermPattern) -> TriplePattern {
    TriplePattern { subject: subject.clone(), predicate: predicate.into(), object: object.clone() }
}

fn any_of(paths: impl Iterator<Item = Path>) -> Option<Path> {
    paths.tree_reduce(|a, b| Path::Alternative(a.into(), b.into()))
}

pub fn may_be_empty(path: &Path) -> bool {
    match path {
        Path::NamedNode(_) | Path::NegatedPropertySet(_) => false,
        Path::ZeroOrOne(_) | Path::ZeroOrMore(_) => true,
        Path::Reverse(inner) | Path::OneOrMore(inner) => may_be_empty(inner),
        Path::Sequence(a, b) => may_be_empty(a) && may_be_empty(b),
        Path::Alternative(a, b) => may_be_empty(a) || may_be_empty(b),
    }
}

/// A body whose atoms lead from the head's subject to its object, through variables that nothing else uses.
fn as_path(definition: &Branch) -> Option<Path> {
    if !definition.conditions.is_empty() || !definition.nested.is_empty() || definition.outputs[1].iri().is_none() {
        return None;
    }
    let (mut atoms, mut visited, mut steps) =
        (definition.atoms.iter().collect_vec(), vec![&definition.outputs[0]], Vec::new());
    while !atoms.is_empty() {
        let here = *visited.last()?;
        let index = atoms.iter().position(|[subject, _, object]| subject == here || object == here)?;
        let [subject, predicate, object] = atoms.swap_remove(index);
        let link = Path::NamedNode(NamedNode::new_unchecked(predicate.iri()?));
        let (step, next) = if subject == here { (link, object) } else { (Path::Reverse(link.into()), subject) };
        steps.push(step);
        visited.push(next);
    }
    let is_chain = visited.last() == Some(&&definition.outputs[2])
        && visited.iter().all(|term| matches!(term, Term::Variable(_)))
        && visited.iter().array_combinations().all(|[a, b]| a != b);
    if !is_chain {
        return None;
    }
    steps.into_iter().tree_reduce(|a, b| Path::Sequence(a.into(), b.into()))
}

fn not_unfoldable(path: &Path, reason: &str) -> Error {
    error!(Code::Rewriting, "the path {path} cannot be unfolded under `+` or `*`: {reason}")
        .with_help("SPARQL repeats only plain paths; spell out the steps, as in `p | p/p`")
}
