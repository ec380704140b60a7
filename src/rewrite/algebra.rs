//! Building and walking SPARQL algebra.

use itertools::Itertools;
use oxrdf::Variable;
use rustc_hash::FxHashSet;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};
use spargebra::term::{NamedNodePattern, TermPattern};

use crate::model::with_stack;
use crate::plan::sparql::shape;

/// Makes variables that a query does not have.
#[derive(Default)]
pub struct Fresh {
    taken: FxHashSet<String>,
    count: usize,
}

impl Fresh {
    pub fn avoid<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) {
        self.taken.extend(names.into_iter().map(str::to_owned));
    }

    pub fn variable(&mut self) -> Variable {
        loop {
            self.count += 1;
            let name = format!("_{}", self.count);
            if !self.taken.contains(&name) {
                return Variable::new_unchecked(name);
            }
        }
    }
}

/// The pattern without solutions.
pub fn nothing() -> GraphPattern {
    GraphPattern::Values { variables: Vec::new(), bindings: Vec::new() }
}

pub fn is_nothing(pattern: &GraphPattern) -> bool {
    matches!(pattern, GraphPattern::Values { bindings, .. } if bindings.is_empty())
}

pub fn join(left: GraphPattern, right: GraphPattern) -> GraphPattern {
    match (left, right) {
        (left, right) if is_nothing(&left) || is_nothing(&right) => nothing(),
        (unit, other) | (other, unit) if unit == GraphPattern::default() => other,
        (left, right) => GraphPattern::Join { left: left.into(), right: right.into() },
    }
}

pub fn union(branches: impl IntoIterator<Item = GraphPattern>) -> GraphPattern {
    let branches = branches.into_iter().filter(|branch| !is_nothing(branch));
    branches.tree_reduce(|a, b| GraphPattern::Union { left: a.into(), right: b.into() }).unwrap_or_else(nothing)
}

pub fn conjunction(conditions: impl IntoIterator<Item = Expression>) -> Option<Expression> {
    conditions.into_iter().tree_reduce(|a, b| Expression::And(a.into(), b.into()))
}

pub fn conjuncts(condition: &Expression) -> Vec<&Expression> {
    match condition {
        Expression::And(a, b) => with_stack(|| [conjuncts(a), conjuncts(b)].concat()),
        _ => vec![condition],
    }
}

pub fn filter(inner: GraphPattern, conditions: impl IntoIterator<Item = Expression>) -> GraphPattern {
    match conjunction(conditions) {
        Some(expr) if !is_nothing(&inner) => GraphPattern::Filter { expr, inner: inner.into() },
        _ => inner,
    }
}

pub fn extend(inner: GraphPattern, variable: Variable, expression: Expression) -> GraphPattern {
    if is_nothing(&inner) { inner } else { GraphPattern::Extend { inner: inner.into(), variable, expression } }
}

/// Each combination of values once.
pub fn distinct(inner: GraphPattern, variables: Vec<Variable>) -> GraphPattern {
    if is_nothing(&inner) {
        inner
    } else if variables.is_empty() {
        filter(GraphPattern::default(), [Expression::Exists(inner.into())])
    } else {
        GraphPattern::Distinct { inner: GraphPattern::Project { inner: inner.into(), variables }.into() }
    }
}

/// Has the subqueries of a pattern project the variable of the GRAPH around it. By the standard that is unbound there
/// and changes nothing, but Oxigraph matches a subquery against all graphs at once unless it projects it.
pub fn project_graph(pattern: &mut GraphPattern, graph: &Variable) {
    each_pattern(pattern, &mut |pattern| {
        if let GraphPattern::Project { inner, variables } | GraphPattern::Group { inner, variables, .. } = pattern
            && !variables.is_empty()
            && !variables.contains(graph)
            && !shape::mentioned(inner).contains(graph.as_str())
        {
            variables.push(graph.clone());
        }
    });
}

pub fn operands(expression: &mut Expression) -> Vec<&mut Expression> {
    use Expression::*;
    match expression {
        NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => Vec::new(),
        UnaryPlus(a) | UnaryMinus(a) | Not(a) => vec![a],
        Or(a, b) | And(a, b) | Equal(a, b) | SameTerm(a, b) => vec![a, b],
        Greater(a, b) | GreaterOrEqual(a, b) | Less(a, b) | LessOrEqual(a, b) => vec![a, b],
        Add(a, b) | Subtract(a, b) | Multiply(a, b) | Divide(a, b) => vec![a, b],
        If(a, b, c) => vec![a, b, c],
        In(a, list) => list.iter_mut().chain([&mut **a]).collect(),
        Coalesce(list) | FunctionCall(_, list) => list.iter_mut().collect(),
    }
}

/// The patterns and the expressions directly in a pattern.
pub fn children(pattern: &mut GraphPattern) -> (Vec<&mut GraphPattern>, Vec<&mut Expression>) {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } | Values { .. } => (Vec::new(), Vec::new()),
        Join { left, right } | Lateral { left, right } | Union { left, right } | Minus { left, right } => {
            (vec![left, right], Vec::new())
        }
        LeftJoin { left, right, expression } => (vec![left, right], expression.iter_mut().collect()),
        Filter { expr: expression, inner } | Extend { inner, expression, .. } => (vec![inner], vec![expression]),
        Graph { inner, .. } | Service { inner, .. } | Project { inner, .. } => (vec![inner], Vec::new()),
        Distinct { inner } | Reduced { inner } | Slice { inner, .. } => (vec![inner], Vec::new()),
        OrderBy { inner, expression } => {
            let keys = expression.iter_mut().map(|(OrderExpression::Asc(key) | OrderExpression::Desc(key))| key);
            (vec![inner], keys.collect())
        }
        Group { inner, aggregates, .. } => {
            let arguments = aggregates.iter_mut().filter_map(|(_, aggregate)| match aggregate {
                AggregateExpression::FunctionCall { expr, .. } => Some(expr),
                AggregateExpression::CountSolutions { .. } => None,
            });
            (vec![inner], arguments.collect())
        }
    }
}

/// Visits an expression and all its operands, outside patterns.
pub fn each_part(expression: &mut Expression, mut visit: impl FnMut(&mut Expression)) {
    let mut pending = vec![expression];
    while let Some(part) = pending.pop() {
        visit(part);
        pending.extend(operands(part).into_iter().rev());
    }
}

/// Visits a pattern and all patterns in it, those of EXISTS too.
pub fn each_pattern(pattern: &mut GraphPattern, visit: &mut dyn FnMut(&mut GraphPattern)) {
    visit(pattern);
    let (patterns, expressions) = children(pattern);
    patterns.into_iter().for_each(|inner| with_stack(|| each_pattern(inner, visit)));
    for expression in expressions {
        each_part(expression, |part| {
            if let Expression::Exists(inner) = part {
                with_stack(|| each_pattern(inner, visit));
            }
        });
    }
}

/// The subjects and objects of a basic graph pattern or a path.
pub fn nodes(pattern: &mut GraphPattern) -> Vec<&mut TermPattern> {
    match pattern {
        GraphPattern::Bgp { patterns } => patterns.iter_mut().flat_map(|t| [&mut t.subject, &mut t.object]).collect(),
        GraphPattern::Path { subject, object, .. } => vec![subject, object],
        _ => Vec::new(),
    }
}

/// Visits every occurrence of a variable.
pub fn each_variable(pattern: &mut GraphPattern, visit: &mut dyn FnMut(&mut Variable)) {
    fn named(name: &mut NamedNodePattern) -> Option<&mut Variable> {
        if let NamedNodePattern::Variable(variable) = name { Some(variable) } else { None }
    }
    each_pattern(pattern, &mut |pattern| {
        for node in nodes(pattern) {
            if let TermPattern::Variable(variable) = node {
                visit(variable);
            }
        }
        for expression in children(pattern).1 {
            each_part(expression, |part| {
                if let Expression::Variable(variable) | Expression::Bound(variable) = part {
                    visit(variable);
                }
            });
        }
        let own = match pattern {
            GraphPattern::Bgp { patterns } => patterns.iter_mut().filter_map(|t| named(&mut t.predicate)).collect(),
            GraphPattern::Graph { name, .. } | GraphPattern::Service { name, .. } => Vec::from_iter(named(name)),
            GraphPattern::Extend { variable, .. } => vec![variable],
            GraphPattern::Values { variables, .. } | GraphPattern::Project { variables, .. } => {
                variables.iter_mut().collect()
            }
            GraphPattern::Group { variables, aggregates, .. } => {
                variables.iter_mut().chain(aggregates.iter_mut().map(|(result, _)| result)).collect()
            }
            _ => Vec::new(),
        };
        own.into_iter().for_each(&mut *visit);
    });
}

pub fn in_scope(pattern: &GraphPattern) -> Vec<Variable> {
    shape::possible(pattern).into_iter().map(Variable::new_unchecked).collect()
}
