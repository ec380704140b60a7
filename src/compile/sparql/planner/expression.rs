//! Expressions over slots, and the equalities in a filter that an index can answer.

use oxrdf::Variable;
use spargebra::algebra::{Expression as Algebra, Function, GraphPattern};

use super::{Context, Planner};
use crate::compile::sparql::effects;
use crate::compile::sparql::extensions::{Extension, xpath_function};
use crate::functions::Effects;
use crate::model::atomic::{Arithmetic, Comparison};
use crate::model::with_stack;
use crate::plan::sparql::program::{Equivalence, Expression, Operator, Pipeline};
use crate::plan::sparql::shape::{self, Names};

impl<'a> Planner<'a> {
    /// `visible` holds the variables that may be bound when it is evaluated.
    pub(super) fn expression(&mut self, expression: &'a Algebra, visible: &Context<'a>) -> Expression {
        if let Some(extension) = Extension::of(expression) {
            return self.extension(extension, visible);
        }
        let mut one = |operand: &'a Algebra| with_stack(|| self.expression(operand, visible));
        match expression {
            Algebra::NamedNode(iri) => Expression::Constant(iri.clone().into()),
            Algebra::Literal(literal) => Expression::Constant(literal.clone().into()),
            Algebra::Variable(variable) => Expression::Variable(self.slot(variable.as_str())),
            Algebra::Bound(variable) => Expression::Bound(self.slot(variable.as_str())),
            Algebra::Exists(pattern) => Expression::Exists(self.correlated(pattern, visible)),
            Algebra::Not(a) => Expression::Not(one(a).into()),
            Algebra::UnaryPlus(a) => Expression::UnaryPlus(one(a).into()),
            Algebra::UnaryMinus(a) => Expression::UnaryMinus(one(a).into()),
            Algebra::Or(a, b) => Expression::Or([one(a), one(b)].into()),
            Algebra::And(a, b) => Expression::And([one(a), one(b)].into()),
            Algebra::SameTerm(a, b) => Expression::SameTerm([one(a), one(b)].into()),
            Algebra::Equal(a, b) => Expression::Compare(Comparison::Equal, [one(a), one(b)].into()),
            Algebra::Less(a, b) => Expression::Compare(Comparison::Less, [one(a), one(b)].into()),
            Algebra::LessOrEqual(a, b) => Expression::Compare(Comparison::LessOrEqual, [one(a), one(b)].into()),
            Algebra::Greater(a, b) => Expression::Compare(Comparison::Greater, [one(a), one(b)].into()),
            Algebra::GreaterOrEqual(a, b) => Expression::Compare(Comparison::GreaterOrEqual, [one(a), one(b)].into()),
            Algebra::Add(a, b) => Expression::Arithmetic(Arithmetic::Add, [one(a), one(b)].into()),
            Algebra::Subtract(a, b) => Expression::Arithmetic(Arithmetic::Subtract, [one(a), one(b)].into()),
            Algebra::Multiply(a, b) => Expression::Arithmetic(Arithmetic::Multiply, [one(a), one(b)].into()),
            Algebra::Divide(a, b) => Expression::Arithmetic(Arithmetic::Divide, [one(a), one(b)].into()),
            Algebra::If(a, b, c) => Expression::If([one(a), one(b), one(c)].into()),
            Algebra::In(needle, list) => Expression::In(one(needle).into(), list.iter().map(one).collect()),
            Algebra::Coalesce(list) => Expression::Coalesce(list.iter().map(one).collect()),
            Algebra::FunctionCall(function, arguments) => {
                let arguments: Vec<_> = arguments.iter().map(one).collect();
                if let Function::Custom(iri) = function
                    && let Some(callee) = xpath_function(iri, arguments.len(), self.location)
                {
                    return Expression::XPath(callee, arguments);
                }
                Expression::Call(function.clone(), arguments)
            }
        }
    }

    fn correlated(&mut self, pattern: &'a GraphPattern, visible: &Context<'a>) -> Pipeline {
        let first_table = self.tables;
        let mut pipeline = self.pattern(pattern, &Context::with_constants(&visible.constant | &visible.joined));
        if self.tables > first_table && self.draws_values(pattern) {
            pipeline.insert(0, Operator::Forget(first_table..self.tables));
        }
        pipeline
    }

    fn extension(&mut self, extension: Extension<'a>, visible: &Context<'a>) -> Expression {
        match extension {
            Extension::Aggregate(function, pattern, variables) => Expression::SetAggregate {
                function,
                tuple: self.slots(variables.iter().flat_map(shape::read)),
                pattern: self.correlated(pattern, visible),
            },
            Extension::Ask(pattern, dataset) => {
                Expression::AskElsewhere { dataset, pattern: self.correlated(pattern, visible) }
            }
        }
    }

    /// For each conjunct that equates a variable of the pattern with something known before the pattern is matched,
    /// an operator that tries only the terms that could pass. Returns those variables too.
    pub(super) fn candidates(
        &mut self,
        pattern: &'a GraphPattern,
        condition: &'a Algebra,
        context: &Context<'a>,
    ) -> (Pipeline, Names<'a>) {
        let matched = &shape::matched(pattern) - &self.outer;
        let unknown = &shape::possible(pattern) - &self.outer;
        let is_known = |key| shape::read(key).is_disjoint(&unknown);
        let (mut pipeline, mut narrowed) = (Pipeline::new(), Names::new());
        for equality in equalities(condition) {
            let Some((name, equivalence)) = equality.on_variable() else { continue };
            let key = equality.key;
            if matched.contains(name) && is_known(key) && narrowed.insert(name) {
                let key = self.expression(key, context);
                pipeline.push(Operator::Candidates { slot: self.slot(name), key, equivalence });
            }
        }
        (pipeline, narrowed)
    }
}

/// Two expressions that must be alike, and that can be evaluated early.
#[derive(Clone, Copy)]
pub(super) struct Equality<'a> {
    pub side: &'a Algebra,
    pub key: &'a Algebra,
    is_of_terms: bool,
}

impl<'a> Equality<'a> {
    /// The variable, if the dataset's own indexes can find the terms for it.
    pub fn on_variable(self) -> Option<(&'a str, Equivalence)> {
        match self.side {
            Algebra::Variable(variable) => {
                Some((variable.as_str(), if self.is_of_terms { Equivalence::Term } else { Equivalence::Value }))
            }
            Algebra::FunctionCall(Function::Str, arguments) => match arguments.as_slice() {
                [Algebra::Variable(variable)] => Some((variable.as_str(), Equivalence::Text)),
                _ => None,
            },
            _ => None,
        }
    }

    /// What it says of the pattern before a `BIND`.
    pub fn before_binding(self, variable: &Variable, value: &'a Algebra) -> Self {
        let replaced = |operand: &'a Algebra| match operand {
            Algebra::Variable(own) if own == variable && can_be_evaluated_early(value) => value,
            _ => operand,
        };
        Self { side: replaced(self.side), key: replaced(self.key), ..self }
    }
}

/// Each equality comes both ways round.
pub(super) fn equalities(condition: &Algebra) -> Vec<Equality<'_>> {
    let (a, b, is_of_terms) = match condition {
        Algebra::And(a, b) => return [equalities(a), equalities(b)].concat(),
        Algebra::Equal(a, b) => (&**a, &**b, false),
        Algebra::SameTerm(a, b) => (&**a, &**b, true),
        Algebra::In(a, list) if list.len() == 1 => (&**a, &list[0], false),
        _ => return Vec::new(),
    };
    let sides = [(a, b), (b, a)].into_iter().filter(|_| can_be_evaluated_early(a) && can_be_evaluated_early(b));
    sides.map(|(side, key)| Equality { side, key, is_of_terms }).collect()
}

fn can_be_evaluated_early(expression: &Algebra) -> bool {
    !effects::of_expression(expression).contains(Effects::NON_DETERMINISTIC)
        && !shape::parts(expression).any(|part| matches!(part, Algebra::Exists(_)))
}
