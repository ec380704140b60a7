//! Walks a query's algebra, and replaces each pattern that reads the data by one with the same solutions.

use indexmap::IndexSet;
use itertools::Itertools;
use oxrdf::Variable;
use rustc_hash::FxHashMap;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, PropertyPathExpression};
use spargebra::term::{NamedNodePattern, TermPattern};

use super::algebra::{
    self, Fresh, children, conjunction, conjuncts, each_part, each_pattern, each_variable, extend, filter, in_scope,
    is_nothing, join, nodes, union,
};
use super::condition::{Comparison, as_comparison, as_constant};
use super::definitions::{Definitions, OntologyTerm};
use super::neighbours::{Choice, Neighbours, move_into};
use super::render::{Given, same_if_bound};
use super::term::Term;
use super::trace::Trace;
use crate::error::{Result, Span};
use crate::model::with_stack;
use crate::plan::sparql::shape;

pub struct Rewriter<'a> {
    pub(super) definitions: &'a Definitions,
    /// Whether the pattern is the body of a correspondence, where a term without a definition is read from the data.
    pub(super) is_in_correspondence: bool,
    /// The script's variables, which are constants in a clause.
    pub outer: Vec<Variable>,
    /// Whether the query makes up values, which differ from one duplicate to the next.
    pub is_non_deterministic: bool,
    /// Where the property paths are written.
    pub paths: &'a [(PropertyPathExpression, Span)],
    pub fresh: Fresh,
    pub trace: Trace<'a>,
    /// The terms that the query asks for and the alignment does not define.
    pub undefined: IndexSet<OntologyTerm>,
    /// The variables that stand for blank nodes.
    anonymous: FxHashMap<oxrdf::BlankNode, Variable>,
}

/// What surrounds a pattern.
#[derive(Clone, Default)]
pub struct Context {
    /// Whether it matters how often a solution comes.
    pub counts: bool,
    /// Whether an EXISTS only asks if there is a solution.
    pub is_test: bool,
    pub given: Given,
    /// Parts of filters, which the triple patterns that bind their variables must apply.
    pub restrictions: Vec<Restriction>,
    pub neighbours: Neighbours,
    /// The variable of the enclosing GRAPH.
    pub graph: Option<Variable>,
}

#[derive(Clone)]
pub struct Restriction {
    pub variable: Variable,
    pub operator: Comparison,
    pub value: Term,
}

impl Context {
    pub fn unrestricted(&self) -> Self {
        Self {
            given: self.given.clone(),
            graph: self.graph.clone(),
            counts: self.counts,
            is_test: self.is_test,
            ..Self::default()
        }
    }

    /// For a pattern whose solutions matter only where they are compatible with one of `other`.
    fn beside(mut self, other: &GraphPattern) -> Self {
        self.neighbours.add(other);
        self
    }

    /// Takes over the parts of a condition that `pattern` can apply, and gives the others.
    fn restrict(&mut self, condition: Option<&Expression>, pattern: &GraphPattern) -> Vec<Expression> {
        let mut rest = Vec::new();
        for part in condition.into_iter().flat_map(conjuncts) {
            self.neighbours.choices.extend(Choice::of_condition(part));
            match Restriction::of(part).filter(|restriction| applies(pattern, &restriction.variable)) {
                Some(restriction) => self.restrictions.push(restriction),
                None => rest.push(part.clone()),
            }
        }
        rest
    }
}

impl Restriction {
    fn of(condition: &Expression) -> Option<Self> {
        let (variable, operator, value) = match as_comparison(condition)? {
            (Expression::Variable(variable), operator, value) => (variable, operator, value),
            (value, operator, Expression::Variable(variable)) => (variable, operator.mirrored(), value),
            _ => return None,
        };
        Some(Self { variable: variable.clone(), operator, value: as_constant(value)? })
    }
}

/// Whether every solution binds the variable by a triple pattern that restrictions reach.
fn applies(pattern: &GraphPattern, variable: &Variable) -> bool {
    with_stack(|| match pattern {
        GraphPattern::Bgp { patterns } => patterns.iter().flat_map(shape::triple_variables).contains(variable.as_str()),
        GraphPattern::Join { left, right } => applies(left, variable) || applies(right, variable),
        GraphPattern::Union { left, right } => applies(left, variable) && applies(right, variable),
        GraphPattern::LeftJoin { left: inner, .. }
        | GraphPattern::Minus { left: inner, .. }
        | GraphPattern::Graph { inner, .. }
        | GraphPattern::Filter { inner, .. }
        | GraphPattern::Extend { inner, .. } => applies(inner, variable),
        _ => false,
    })
}

impl<'a> Rewriter<'a> {
    pub fn new(definitions: &'a Definitions) -> Self {
        Self {
            definitions,
            is_in_correspondence: false,
            outer: Vec::new(),
            is_non_deterministic: false,
            paths: &[],
            fresh: Fresh::default(),
            trace: Trace::default(),
            undefined: IndexSet::new(),
            anonymous: FxHashMap::default(),
        }
    }

    pub fn for_correspondence(definitions: &'a Definitions) -> Self {
        Self { is_in_correspondence: true, ..Self::new(definitions) }
    }

    /// Unless it `counts`, a solution may come more often than it did.
    pub fn rewrite(&mut self, mut pattern: GraphPattern, counts: bool) -> Result<GraphPattern> {
        self.fresh.avoid(shape::mentioned(&pattern));
        each_pattern(&mut pattern, &mut |pattern| {
            for node in nodes(pattern) {
                if let TermPattern::BlankNode(label) = node {
                    *node = self.anonymous.entry(label.clone()).or_insert_with(|| self.fresh.variable()).clone().into();
                }
            }
        });
        let given = Given { outer: self.outer.clone(), tested: Vec::new() };
        self.pattern(pattern, &Context { counts: counts || self.is_non_deterministic, given, ..Context::default() })
    }

    pub(super) fn pattern(&mut self, pattern: GraphPattern, context: &Context) -> Result<GraphPattern> {
        with_stack(|| self.operator(pattern, context))
    }

    fn operator(&mut self, pattern: GraphPattern, context: &Context) -> Result<GraphPattern> {
        Ok(match pattern {
            GraphPattern::Bgp { patterns } if patterns.is_empty() => GraphPattern::default(),
            GraphPattern::Bgp { patterns } => self.basic_pattern(&patterns, context),
            GraphPattern::Path { .. } if self.is_in_correspondence && !self.definitions.defines_any_in(&pattern) => {
                pattern
            }
            GraphPattern::Path { subject, path, object } => {
                let place = self.paths.iter().find(|(written, _)| *written == path).map(|(_, span)| *span);
                let context = Context { restrictions: Vec::new(), ..context.clone() };
                self.path(&subject, &path, &object, &context).map_err(|error| match place {
                    Some(span) => error.at(span),
                    None => error,
                })?
            }
            GraphPattern::Service { .. } if !self.definitions.defines_any_in(&pattern) => pattern,
            GraphPattern::Join { left, right } => self.join(*left, *right, context)?,
            GraphPattern::Graph { name, inner } => self.graph(name, *inner, context)?,
            GraphPattern::Union { left, right } => {
                union([self.pattern(*left, context)?, self.pattern(*right, context)?])
            }
            GraphPattern::Filter { expr, inner } => {
                let mut inside = context.clone();
                let mut rest = inside.restrict(Some(&expr), &inner);
                self.tests(rest.iter_mut(), &[&inner], context)?;
                filter(self.pattern(*inner, &inside)?, rest)
            }
            GraphPattern::Extend { inner, variable, mut expression } => {
                self.tests([&mut expression], &[&inner], context)?;
                extend(self.pattern(*inner, context)?, variable, expression)
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                let mut inside = context.unrestricted().beside(&left);
                let mut rest = inside.restrict(expression.as_ref(), &right);
                self.tests(rest.iter_mut(), &[&left, &right], context)?;
                match (self.pattern(*left, context)?, self.pattern(*right, &inside)?) {
                    (left, right) if is_nothing(&left) || is_nothing(&right) => left,
                    (left, right) => {
                        GraphPattern::LeftJoin { left: left.into(), right: right.into(), expression: conjunction(rest) }
                    }
                }
            }
            GraphPattern::Minus { left, right } => self.minus(*left, *right, context)?,
            other => self.wrapper(other, context.unrestricted())?,
        })
    }

    fn join(&mut self, mut left: GraphPattern, mut right: GraphPattern, context: &Context) -> Result<GraphPattern> {
        match (&mut left, &mut right) {
            // A value that is made up would be made for other solutions.
            _ if self.is_non_deterministic => {}
            (other, GraphPattern::Bgp { patterns }) | (GraphPattern::Bgp { patterns }, other) => {
                move_into(other, patterns)
            }
            _ => {}
        }
        let (for_left, for_right) = (context.clone().beside(&right), context.clone().beside(&left));
        Ok(join(self.pattern(left, &for_left)?, self.pattern(right, &for_right)?))
    }

    fn minus(&mut self, left: GraphPattern, right: GraphPattern, context: &Context) -> Result<GraphPattern> {
        let inside = Context { counts: self.is_non_deterministic, ..context.unrestricted().beside(&left) };
        let (left, mut right) = (self.pattern(left, context)?, self.pattern(right, &inside)?);
        if is_nothing(&left) || is_nothing(&right) {
            return Ok(left);
        }
        // Computed values cannot be looked up, so they are listed once and not for each solution on the left.
        let shared = in_scope(&right).into_iter().filter(|name| !self.outer.contains(name));
        let (on_left, certain) = (shape::possible(&left), shape::certain(&right));
        let shared = shared.filter(|name| on_left.contains(name.as_str())).collect_vec();
        let is_computed = !shared.is_empty() && !shared.iter().any(|name| certain.contains(name.as_str()));
        if is_computed && !context.is_test && !matches!(right, GraphPattern::Distinct { .. }) {
            right = self.distinct(right, shared, context);
        }
        Ok(GraphPattern::Minus { left: left.into(), right: right.into() })
    }

    fn graph(&mut self, name: NamedNodePattern, mut inner: GraphPattern, context: &Context) -> Result<GraphPattern> {
        let mut inside = context.clone();
        // They are nodes of another graph.
        inside.neighbours.anchors.clear();
        inside.graph =
            shape::name_variable(&name).map(Variable::new_unchecked).filter(|name| !self.outer.contains(name));
        let mut agreement = None;
        // Subqueries will project the graph's variable, so where the pattern binds that too it gets another.
        if let Some(graph) = inside.graph.clone().filter(|graph| in_scope(&inner).contains(graph)) {
            if context.given.tested.contains(&graph) && !shape::certain(&inner).contains(graph.as_str()) {
                inside.graph = None;
            } else {
                let other = self.fresh.variable();
                let mut rename = |variable: &mut Variable| {
                    if *variable == graph {
                        variable.clone_from(&other);
                    }
                };
                each_variable(&mut inner, &mut rename);
                inside.restrictions.iter_mut().for_each(|restriction| rename(&mut restriction.variable));
                agreement = Some(same_if_bound(other, graph.into()));
            }
        }
        let inner = self.pattern(inner, &inside)?;
        Ok(if is_nothing(&inner) {
            inner
        } else {
            filter(GraphPattern::Graph { name, inner: inner.into() }, agreement)
        })
    }

    /// An operator that stays as it is around its pattern.
    fn wrapper(&mut self, mut wrapper: GraphPattern, mut context: Context) -> Result<GraphPattern> {
        let mut visible = None;
        match &wrapper {
            GraphPattern::Distinct { .. } => context.counts = self.is_non_deterministic,
            GraphPattern::Slice { .. } => context.counts = true,
            GraphPattern::Group { inner, aggregates, .. } => {
                context.counts = true;
                // COUNT(DISTINCT *) would see the variables that stand for blank nodes and for steps of paths.
                if aggregates.iter().any(|(_, of)| *of == AggregateExpression::CountSolutions { distinct: true }) {
                    let is_named = |name: &Variable| !self.anonymous.values().contains(name);
                    visible = Some(in_scope(inner).into_iter().filter(is_named).collect());
                }
            }
            GraphPattern::Project { variables, .. } => context.given.tested.retain(|name| variables.contains(name)),
            _ => {}
        }
        if let (mut patterns, expressions) = children(&mut wrapper)
            && let Some(inner) = patterns.pop()
        {
            self.tests(expressions, &[inner], &context)?;
            *inner = self.pattern(std::mem::take(inner), &context)?;
            if let Some(variables) = visible {
                *inner = GraphPattern::Project { inner: std::mem::take(inner).into(), variables };
            }
        }
        Ok(wrapper)
    }

    /// Rewrites each EXISTS in expressions that are evaluated on the joined solutions of some patterns.
    fn tests<'e>(
        &mut self,
        expressions: impl IntoIterator<Item = &'e mut Expression>,
        patterns: &[&GraphPattern],
        context: &Context,
    ) -> Result<()> {
        let mut outcome = Ok(());
        for expression in expressions {
            each_part(expression, |part| {
                let (Expression::Exists(test), Ok(())) = (part, &outcome) else { return };
                let mut inside = Context { counts: self.is_non_deterministic, is_test: true, ..context.unrestricted() };
                inside.given.tested.extend(patterns.iter().flat_map(|pattern| in_scope(pattern)));
                outcome = self.pattern(std::mem::take(test), &inside).map(|pattern| **test = pattern);
            });
        }
        outcome
    }

    pub(super) fn distinct(
        &self,
        pattern: GraphPattern,
        mut variables: Vec<Variable>,
        context: &Context,
    ) -> GraphPattern {
        variables.retain(|variable| !self.outer.contains(variable));
        variables.extend(context.graph.clone().filter(|graph| !variables.is_empty() && !variables.contains(graph)));
        algebra::distinct(pattern, variables)
    }
}
