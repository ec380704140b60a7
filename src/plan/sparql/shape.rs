//! Which variables a pattern binds, and which it mentions.

use std::collections::BTreeSet;

use oxrdf::Variable;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::OrderCondition;
use crate::model::with_stack;

pub type Names<'a> = BTreeSet<&'a str>;

pub fn names(variables: &[Variable]) -> Names<'_> {
    variables.iter().map(Variable::as_str).collect()
}

/// The variables that some solution may bind.
pub fn possible(pattern: &GraphPattern) -> Names<'_> {
    let mut found = Names::new();
    pattern.on_in_scope_variable(|variable| {
        found.insert(variable.as_str());
    });
    found
}

/// The variables that every solution binds.
pub fn certain(pattern: &GraphPattern) -> Names<'_> {
    always_bound(pattern, false)
}

/// The variables that every solution binds to a term of the dataset.
pub fn matched(pattern: &GraphPattern) -> Names<'_> {
    always_bound(pattern, true)
}

fn always_bound(pattern: &GraphPattern, by_triples: bool) -> Names<'_> {
    let of = |pattern| with_stack(|| always_bound(pattern, by_triples));
    match pattern {
        GraphPattern::Bgp { .. } => possible(pattern),
        GraphPattern::Join { left, right } | GraphPattern::Lateral { left, right } => &of(left) | &of(right),
        GraphPattern::Union { left, right } => &of(left) & &of(right),
        GraphPattern::LeftJoin { left: inner, .. }
        | GraphPattern::Minus { left: inner, .. }
        | GraphPattern::Filter { inner, .. }
        | GraphPattern::Extend { inner, .. } => of(inner),
        GraphPattern::Graph { inner, .. } if by_triples => of(inner),
        _ if by_triples => Names::new(),
        GraphPattern::Path { .. } => possible(pattern),
        GraphPattern::Graph { name, inner } => of(inner).into_iter().chain(name_variable(name)).collect(),
        GraphPattern::Values { variables, bindings } => {
            let is_filled = |column: usize| bindings.iter().all(|row| matches!(row.get(column), Some(Some(_))));
            variables
                .iter()
                .enumerate()
                .filter(|(column, _)| is_filled(*column))
                .map(|(_, name)| name.as_str())
                .collect()
        }
        GraphPattern::Project { inner, variables } | GraphPattern::Group { inner, variables, .. } => {
            &of(inner) & &names(variables)
        }
        GraphPattern::Service { silent: true, .. } => Names::new(),
        GraphPattern::Service { inner, .. }
        | GraphPattern::OrderBy { inner, .. }
        | GraphPattern::Distinct { inner }
        | GraphPattern::Reduced { inner }
        | GraphPattern::Slice { inner, .. } => of(inner),
    }
}

/// Whether this part of a SELECT stands on a GROUP BY or an aggregate.
pub fn is_grouped(mut pattern: &GraphPattern) -> bool {
    loop {
        match pattern {
            GraphPattern::Group { .. } => return true,
            GraphPattern::Extend { inner, .. }
            | GraphPattern::Filter { inner, .. }
            | GraphPattern::Join { left: inner, .. } => pattern = inner,
            _ => return false,
        }
    }
}

/// The parts of a SELECT, which the algebra wraps around each other.
pub struct SelectParts<'a> {
    pub body: &'a GraphPattern,
    /// Each key with whether it descends.
    pub order: Vec<OrderCondition<&'a Expression>>,
    pub variables: &'a [Variable],
    pub distinct: bool,
    pub offset: usize,
    pub limit: Option<usize>,
}

impl<'a> SelectParts<'a> {
    pub fn of(body: &'a GraphPattern) -> Self {
        let mut parts = Self { body, order: Vec::new(), variables: &[], distinct: false, offset: 0, limit: None };
        if let GraphPattern::Slice { inner, start, length } = parts.body {
            parts = Self { body: inner, offset: *start, limit: *length, ..parts };
        }
        if let GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } = parts.body {
            parts = Self { body: inner, distinct: true, ..parts };
        }
        if let GraphPattern::Project { inner, variables } = parts.body {
            parts = Self { body: inner, variables, ..parts };
        }
        if let GraphPattern::OrderBy { inner, expression } = parts.body {
            parts = Self { body: inner, order: expression.iter().map(order_condition).collect(), ..parts };
        }
        parts
    }

    /// Whether it only hides variables.
    pub fn is_plain(&self) -> bool {
        self.order.is_empty() && !self.distinct && !self.is_summary()
    }

    pub fn is_sliced(&self) -> bool {
        self.offset > 0 || self.limit.is_some()
    }

    /// Whether it groups its solutions or leaves some out.
    pub fn is_summary(&self) -> bool {
        self.is_sliced() || is_grouped(self.body)
    }
}

fn order_condition(key: &OrderExpression) -> OrderCondition<&Expression> {
    match key {
        OrderExpression::Asc(key) => OrderCondition { key, descends: false },
        OrderExpression::Desc(key) => OrderCondition { key, descends: true },
    }
}

pub fn term_variable(term: &TermPattern) -> Option<&str> {
    match term {
        TermPattern::Variable(variable) => Some(variable.as_str()),
        _ => None,
    }
}

pub fn name_variable(name: &NamedNodePattern) -> Option<&str> {
    match name {
        NamedNodePattern::Variable(variable) => Some(variable.as_str()),
        NamedNodePattern::NamedNode(_) => None,
    }
}

pub fn triple_variables(triple: &TriplePattern) -> impl Iterator<Item = &str> {
    [term_variable(&triple.subject), name_variable(&triple.predicate), term_variable(&triple.object)]
        .into_iter()
        .flatten()
}

/// Every variable that occurs in a pattern, however deep.
pub fn mentioned(pattern: &GraphPattern) -> Names<'_> {
    let of = |pattern| with_stack(|| mentioned(pattern));
    match pattern {
        GraphPattern::Bgp { .. } | GraphPattern::Path { .. } | GraphPattern::Values { .. } => possible(pattern),
        GraphPattern::Join { left, right }
        | GraphPattern::Lateral { left, right }
        | GraphPattern::Union { left, right }
        | GraphPattern::Minus { left, right } => &of(left) | &of(right),
        GraphPattern::LeftJoin { left, right, expression } => {
            of(left).into_iter().chain(of(right)).chain(expression.iter().flat_map(read)).collect()
        }
        GraphPattern::Filter { expr, inner } => &of(inner) | &read(expr),
        GraphPattern::Extend { inner, variable, expression } => {
            of(inner).into_iter().chain(read(expression)).chain([variable.as_str()]).collect()
        }
        GraphPattern::Graph { name, inner } | GraphPattern::Service { name, inner, .. } => {
            of(inner).into_iter().chain(name_variable(name)).collect()
        }
        GraphPattern::OrderBy { inner, expression } => {
            of(inner).into_iter().chain(expression.iter().flat_map(|key| read(order_condition(key).key))).collect()
        }
        GraphPattern::Group { inner, variables, aggregates } => {
            let arguments = aggregates.iter().flat_map(|(_, aggregate)| match aggregate {
                AggregateExpression::FunctionCall { expr, .. } => read(expr),
                AggregateExpression::CountSolutions { .. } => Names::new(),
            });
            of(inner).into_iter().chain(names(variables)).chain(arguments).collect()
        }
        GraphPattern::Project { inner, variables } => &of(inner) | &names(variables),
        GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } | GraphPattern::Slice { inner, .. } => {
            of(inner)
        }
    }
}

/// The expressions of a pattern's own operator, without those of the patterns within it.
pub fn own_expressions(pattern: &GraphPattern) -> Vec<&Expression> {
    match pattern {
        GraphPattern::Filter { expr: expression, .. } | GraphPattern::Extend { expression, .. } => vec![expression],
        GraphPattern::LeftJoin { expression, .. } => expression.iter().collect(),
        GraphPattern::OrderBy { expression, .. } => expression.iter().map(|key| order_condition(key).key).collect(),
        GraphPattern::Group { aggregates, .. } => aggregates
            .iter()
            .filter_map(|(_, aggregate)| match aggregate {
                AggregateExpression::FunctionCall { expr, .. } => Some(expr),
                AggregateExpression::CountSolutions { .. } => None,
            })
            .collect(),
        _ => Vec::new(),
    }
}

/// A pattern and all the patterns within it, those under `EXISTS` too.
pub fn subpatterns(pattern: &GraphPattern) -> impl Iterator<Item = &GraphPattern> {
    use GraphPattern::*;
    let mut pending = vec![pattern];
    std::iter::from_fn(move || {
        let next = pending.pop()?;
        match next {
            Bgp { .. } | Path { .. } | Values { .. } => {}
            Join { left, right } | Lateral { left, right } | LeftJoin { left, right, .. } => {
                pending.extend([&**left, right])
            }
            Union { left, right } | Minus { left, right } => pending.extend([&**left, right]),
            Filter { inner, .. } | Extend { inner, .. } | Graph { inner, .. } | Service { inner, .. } => {
                pending.push(inner)
            }
            OrderBy { inner, .. } | Project { inner, .. } | Group { inner, .. } => pending.push(inner),
            Distinct { inner } | Reduced { inner } | Slice { inner, .. } => pending.push(inner),
        }
        for part in own_expressions(next).into_iter().flat_map(parts) {
            if let Expression::Exists(tested) = part {
                pending.push(tested);
            }
        }
        Some(next)
    })
}

/// Every variable that occurs in an expression.
pub fn read(expression: &Expression) -> Names<'_> {
    let mut found = Names::new();
    for part in parts(expression) {
        match part {
            Expression::Variable(variable) | Expression::Bound(variable) => found.extend([variable.as_str()]),
            Expression::Exists(pattern) => found.extend(mentioned(pattern)),
            _ => {}
        }
    }
    found
}

/// An expression and all its operands, outside patterns.
pub fn parts(expression: &Expression) -> impl Iterator<Item = &Expression> {
    use Expression::*;
    let mut pending = vec![expression];
    std::iter::from_fn(move || {
        let part = pending.pop()?;
        match part {
            NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => {}
            UnaryPlus(a) | UnaryMinus(a) | Not(a) => pending.push(a),
            Or(a, b) | And(a, b) | Equal(a, b) | SameTerm(a, b) => pending.extend([&**a, b]),
            Greater(a, b) | GreaterOrEqual(a, b) | Less(a, b) | LessOrEqual(a, b) => pending.extend([&**a, b]),
            Add(a, b) | Subtract(a, b) | Multiply(a, b) | Divide(a, b) => pending.extend([&**a, b]),
            If(a, b, c) => pending.extend([&**a, b, c]),
            In(a, list) => pending.extend(list.iter().chain([&**a])),
            Coalesce(list) | FunctionCall(_, list) => pending.extend(list),
        }
        Some(part)
    })
}
