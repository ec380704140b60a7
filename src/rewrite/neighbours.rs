//! What the patterns that are joined with one tell about the solutions that it need give.

use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{TermPattern, TriplePattern};

use super::condition::as_constant;
use super::paths::{may_be_empty, triple};
use super::term::Term;
use crate::model::with_stack;
use crate::plan::sparql::shape::{self, Names, certain, mentioned, possible};

/// A longer list is not tried against every branch.
const MOST_CHOICES: usize = 64;

/// A variable must equal one of some values. Whatever says so stays in the query.
#[derive(Clone)]
pub struct Choice {
    pub variable: Variable,
    pub values: Vec<Term>,
}

impl Choice {
    /// That of `?variable IN (…)`.
    pub fn of_condition(condition: &Expression) -> Option<Self> {
        let Expression::In(needle, list) = condition else { return None };
        let Expression::Variable(variable) = &**needle else { return None };
        Self::new(variable, list.iter().map(as_constant))
    }

    fn new(variable: &Variable, values: impl ExactSizeIterator<Item = Option<Term>>) -> Option<Self> {
        let values = (values.len() <= MOST_CHOICES).then_some(values)?.collect::<Option<_>>()?;
        Some(Self { variable: variable.clone(), values })
    }
}

/// A variable must be a node of the derived graph that matches one of some triple patterns.
#[derive(Clone)]
pub struct Anchor {
    pub variable: Variable,
    pub triples: Vec<TriplePattern>,
}

impl Anchor {
    /// That of the start of a path, or of its end.
    pub fn of_path(node: &TermPattern, path: &Path, is_start: bool) -> Option<Self> {
        let TermPattern::Variable(variable) = node else { return None };
        (!may_be_empty(path)).then(|| Self { variable: variable.clone(), triples: outer_steps(node, path, is_start) })
    }

    /// The patterns of which every node matches one.
    pub fn any_triple(node: &TermPattern) -> Vec<TriplePattern> {
        [true, false].map(|is_start| outer_steps(node, &Path::NegatedPropertySet(Vec::new()), is_start)).concat()
    }
}

fn outer_steps(node: &TermPattern, path: &Path, is_start: bool) -> Vec<TriplePattern> {
    // No name in a script starts with a dot.
    let (predicate, other) = (Variable::new_unchecked(".link"), Variable::new_unchecked(".other").into());
    let (subject, object) = if is_start { (node, &other) } else { (&other, node) };
    let steps = |path| outer_steps(node, path, is_start);
    match path {
        Path::NamedNode(iri) => vec![triple(subject, iri.clone(), object)],
        Path::NegatedPropertySet(_) => vec![triple(subject, predicate, object)],
        Path::Reverse(inner) => outer_steps(node, inner, !is_start),
        Path::ZeroOrOne(inner) | Path::ZeroOrMore(inner) | Path::OneOrMore(inner) => steps(inner),
        Path::Alternative(a, b) => [steps(a), steps(b)].concat(),
        Path::Sequence(a, b) => {
            let (near, far) = if is_start { (a, b) } else { (b, a) };
            if may_be_empty(near) { [steps(near), steps(far)].concat() } else { steps(near) }
        }
    }
}

#[derive(Clone, Default)]
pub struct Neighbours {
    pub choices: Vec<Choice>,
    pub anchors: Vec<Anchor>,
}

impl Neighbours {
    /// Takes in what holds for every solution of a pattern.
    pub fn add(&mut self, pattern: &GraphPattern) {
        match pattern {
            GraphPattern::Bgp { patterns } => {
                for triple in patterns {
                    for node in [&triple.subject, &triple.object] {
                        if let TermPattern::Variable(variable) = node {
                            self.anchors.push(Anchor { variable: variable.clone(), triples: vec![triple.clone()] });
                        }
                    }
                }
            }
            GraphPattern::Path { subject, path, object } => {
                self.anchors.extend(Anchor::of_path(subject, path, true));
                self.anchors.extend(Anchor::of_path(object, path, false));
            }
            GraphPattern::Values { variables, bindings } => {
                let cells = |column: usize| bindings.iter().map(move |row| row[column].clone().map(Term::constant));
                let columns = variables.iter().enumerate();
                self.choices.extend(columns.filter_map(|(column, variable)| Choice::new(variable, cells(column))));
            }
            GraphPattern::Join { left, right } => {
                [left, right].into_iter().for_each(|side| with_stack(|| self.add(side)))
            }
            GraphPattern::LeftJoin { left: inner, .. }
            | GraphPattern::Minus { left: inner, .. }
            | GraphPattern::Filter { inner, .. }
            | GraphPattern::Extend { inner, .. } => with_stack(|| self.add(inner)),
            _ => {}
        }
    }
}

/// Moves triple patterns that are joined with `pattern` into a basic graph pattern in it, where their branches can
/// prune each other. They are left if none shares a variable with them, or if they would change what an operator on
/// the way there does.
pub fn move_into(pattern: &mut GraphPattern, triples: &mut Vec<TriplePattern>) {
    let own: Names = triples.iter().flat_map(shape::triple_variables).collect();
    let (looked_at, inner): (Names, _) = match pattern {
        GraphPattern::Bgp { patterns } => {
            if patterns.iter().flat_map(shape::triple_variables).any(|name| own.contains(name)) {
                patterns.append(triples);
            }
            return;
        }
        GraphPattern::Join { left, right } => {
            return [left, right].into_iter().for_each(|side| with_stack(|| move_into(side, triples)));
        }
        GraphPattern::LeftJoin { left, right, expression } => {
            (mentioned(right).into_iter().chain(expression.iter().flat_map(shape::read)).collect(), left)
        }
        GraphPattern::Minus { left, right } => (possible(right), left),
        GraphPattern::Filter { expr, inner } => (shape::read(expr), inner),
        GraphPattern::Extend { inner, variable, expression } => {
            (shape::read(expression).into_iter().chain([variable.as_str()]).collect(), inner)
        }
        _ => return,
    };
    if !own.is_empty() && (&own & &looked_at).is_subset(&certain(inner)) {
        with_stack(|| move_into(inner, triples));
    }
}
