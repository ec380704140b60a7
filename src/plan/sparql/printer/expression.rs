//! Expressions and aggregates. Every operation is in parentheses, so precedence plays no part.

use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function};

use super::{Layout, Printer};
use crate::model::with_stack;

impl Printer<'_> {
    pub(super) fn expression(&mut self, expression: &Expression) {
        if is_operation(expression) {
            self.parentheses(|this| this.bare(expression));
        } else {
            self.bare(expression);
        }
    }

    /// An expression that is all there is between two parentheses, and so needs none of its own.
    pub(super) fn sole_operand(&mut self, expression: &Expression) {
        match self.layout {
            Layout::OneLine => self.expression(expression),
            Layout::Indented => self.bare(expression),
        }
    }

    /// An expression without parentheses around it.
    fn bare(&mut self, expression: &Expression) {
        with_stack(|| match expression {
            Expression::NamedNode(iri) => self.iri(iri.as_str()),
            Expression::Literal(literal) => self.literal(literal.as_ref()),
            Expression::Variable(name) => self.variable_or_value(name),
            Expression::Bound(name) => match self.outer.fixed.get(name.as_str()) {
                Some(Some(_)) => self.push("true"),
                Some(None) => self.push("false"),
                None => {
                    self.push("BOUND");
                    self.parentheses(|this| this.variable(name.as_str()));
                }
            },
            Expression::Or(a, b) => self.infix(a, " || ", b),
            Expression::And(a, b) => self.infix(a, " && ", b),
            Expression::Equal(a, b) => self.infix(a, " = ", b),
            Expression::Greater(a, b) => self.infix(a, " > ", b),
            Expression::GreaterOrEqual(a, b) => self.infix(a, " >= ", b),
            Expression::Less(a, b) => self.infix(a, " < ", b),
            Expression::LessOrEqual(a, b) => self.infix(a, " <= ", b),
            Expression::Add(a, b) => self.infix(a, " + ", b),
            Expression::Subtract(a, b) => self.infix(a, " - ", b),
            Expression::Multiply(a, b) => self.infix(a, " * ", b),
            Expression::Divide(a, b) => self.infix(a, " / ", b),
            Expression::In(needle, members) => {
                self.expression(needle);
                self.call(" IN ", members);
            }
            Expression::UnaryPlus(operand) => self.prefix("+ ", operand),
            Expression::UnaryMinus(operand) => self.prefix("- ", operand),
            Expression::Not(operand) => self.prefix("! ", operand),
            Expression::Exists(pattern) => {
                // The pattern is tested on solutions in which the outer variables are already bound.
                let several = std::mem::take(&mut self.outer.several);
                self.push("EXISTS ");
                self.group(pattern);
                self.outer.several = several;
            }
            Expression::SameTerm(a, b) => self.call("sameTerm", [&**a, b]),
            Expression::If(test, a, b) => self.call("IF", [&**test, a, b]),
            Expression::Coalesce(operands) => self.call("COALESCE", operands),
            Expression::FunctionCall(Function::Custom(iri), arguments) => {
                self.iri(iri.as_str());
                self.call("", arguments);
            }
            Expression::FunctionCall(function, arguments) => self.call(&function.to_string(), arguments),
        });
    }

    fn infix(&mut self, left: &Expression, operator: &str, right: &Expression) {
        self.list([left, right], operator, Self::expression);
    }

    fn prefix(&mut self, operator: &str, operand: &Expression) {
        self.push(operator);
        self.expression(operand);
    }

    fn call<'e>(
        &mut self,
        name: &str,
        arguments: impl IntoIterator<Item = &'e Expression, IntoIter: ExactSizeIterator>,
    ) {
        let arguments = arguments.into_iter();
        let print = if arguments.len() == 1 { Self::sole_operand } else { Self::expression };
        self.push(name);
        self.parentheses(|this| this.list(arguments, ", ", print));
    }

    pub(super) fn aggregate(&mut self, aggregate: &AggregateExpression) {
        let (function, argument, distinct) = match aggregate {
            AggregateExpression::CountSolutions { distinct: true } => return self.push("COUNT(DISTINCT *)"),
            AggregateExpression::CountSolutions { distinct: false } => return self.push("COUNT(*)"),
            AggregateExpression::FunctionCall { name, expr, distinct } => (name, expr, *distinct),
        };
        match function {
            AggregateFunction::Custom(iri) => self.iri(iri.as_str()),
            _ => self.push(&function.to_string()),
        }
        let separator = match function {
            AggregateFunction::GroupConcat { separator } => separator.as_deref(),
            _ => None,
        };
        self.parentheses(|this| {
            if !distinct && separator.is_none() {
                return this.sole_operand(argument);
            }
            if distinct {
                this.push("DISTINCT ");
            }
            this.expression(argument);
            if let Some(separator) = separator {
                this.push("; SEPARATOR = ");
                this.string(separator);
            }
        });
    }
}

/// Whether an expression has an operator, rather than being a term or a call.
fn is_operation(expression: &Expression) -> bool {
    !matches!(
        expression,
        Expression::NamedNode(_)
            | Expression::Literal(_)
            | Expression::Variable(_)
            | Expression::Bound(_)
            | Expression::Exists(_)
            | Expression::SameTerm(..)
            | Expression::If(..)
            | Expression::Coalesce(_)
            | Expression::FunctionCall(..)
    )
}
