//! Expressions to algebra.

use itertools::Itertools;
use oxrdf::{NamedNode, Variable};
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function};
use spargebra::term::GroundTerm;

use super::extensions::{concat, xpath_function, xpath_name};
use super::regex;
use super::translator::Translator;
use crate::error::{Code, Result, Span, error};
use crate::model::namespace;
use crate::syntax::sparql::ast::{self, Builtin, Comparison, ExpressionKind, Operator};

type Binary = fn(Box<Expression>, Box<Expression>) -> Expression;

impl Translator<'_> {
    pub fn expression(&mut self, expression: &ast::Expression) -> Result<Expression> {
        let levels = match &*expression.kind {
            ExpressionKind::Chain(_, rest) => rest.len(),
            _ => 1,
        };
        let algebra = self.nested(levels, expression.span, |this| this.operation(&expression.kind, expression.span))?;
        if !self.in_service {
            self.warnings.extend(regex::fault_in(&algebra).map(|fault| fault.at(expression.span)));
        }
        Ok(algebra)
    }

    fn operation(&mut self, kind: &ExpressionKind, span: Span) -> Result<Expression> {
        Ok(match kind {
            ExpressionKind::Variable(variable) => Expression::Variable(self.read(variable)),
            ExpressionKind::Bound(variable) => Expression::Bound(self.read(variable)),
            ExpressionKind::Constant(constant) => match self.constant(constant)? {
                GroundTerm::NamedNode(iri) => iri.into(),
                GroundTerm::Literal(literal) => literal.into(),
            },
            ExpressionKind::Or(operands) => self.associate(operands, Expression::Or)?,
            ExpressionKind::And(operands) => self.associate(operands, Expression::And)?,
            ExpressionKind::Chain(first, rest) => {
                let mut left = self.expression(first)?;
                for (operator, right) in rest {
                    left = binary(left, *operator, self.expression(right)?);
                }
                left
            }
            ExpressionKind::In { needle, list, negated } => {
                negate_if(*negated, Expression::In(self.expression(needle)?.into(), self.expressions(list)?))
            }
            ExpressionKind::Not(operand) => Expression::Not(self.expression(operand)?.into()),
            ExpressionKind::Plus(operand) => Expression::UnaryPlus(self.expression(operand)?.into()),
            ExpressionKind::Minus(operand) => Expression::UnaryMinus(self.expression(operand)?.into()),
            ExpressionKind::Exists { pattern, negated } => {
                negate_if(*negated, Expression::Exists(self.group(pattern)?.into()))
            }
            ExpressionKind::Ask { dataset, pattern } => self.ask(dataset, pattern)?,
            ExpressionKind::SetAggregate { function, variables, pattern } => {
                self.set_aggregate(*function, variables, pattern)?
            }
            ExpressionKind::Builtin(builtin, arguments) => builtin_call(builtin, self.expressions(arguments)?, span)?,
            ExpressionKind::Call { name, distinct, arguments } => self.call(name, *distinct, arguments)?,
            ExpressionKind::Aggregate { function, distinct, argument } => {
                self.aggregate(function, *distinct, argument.as_ref(), span)?.into()
            }
        })
    }

    fn expressions(&mut self, expressions: &[ast::Expression]) -> Result<Vec<Expression>> {
        expressions.iter().map(|expression| self.expression(expression)).collect()
    }

    /// A balanced tree, so that a long list is not a deep one.
    fn associate(&mut self, operands: &[ast::Expression], pair: Binary) -> Result<Expression> {
        let tree = self.expressions(operands)?.into_iter().tree_reduce(|left, right| pair(left.into(), right.into()));
        tree.ok_or_else(|| error!(Code::XPST0003, "an operator has no operands"))
    }

    fn read(&mut self, variable: &ast::Variable) -> Variable {
        if let Some(aggregation) = &mut self.aggregation {
            aggregation.bare.push(variable.clone());
        }
        self.variable(variable)
    }

    fn call(&mut self, name: &ast::Iri, distinct: bool, arguments: &[ast::Expression]) -> Result<Expression> {
        let iri = self.iri(name)?;
        let arguments = self.expressions(arguments)?;
        if let Some(function) = xpath_equivalent(&iri, arguments.len()).filter(|_| !distinct) {
            return Ok(Expression::FunctionCall(function, arguments));
        }
        if xpath_name(&iri) == Some("concat") && !distinct {
            return Ok(concat(arguments));
        }
        let is_xpath = !distinct && xpath_function(&iri, arguments.len(), None).is_some();
        let is_cast = iri.as_str().starts_with(namespace::XSD) && arguments.len() == 1 && !distinct;
        if !is_cast && !is_xpath && !self.in_service && self.unknown_function.is_none() {
            let error = error!(Code::XPST0017, "SPARQL has no function {iri} with {} argument(s)", arguments.len());
            let help = "functions outside `fn:` can be used in a later `let`, `where` or `stable order by`";
            self.unknown_function = Some(error.with_help(help).at(name.span));
        }
        Ok(Expression::FunctionCall(Function::Custom(iri), arguments))
    }

    /// The variable that will hold the aggregate's value.
    fn aggregate(
        &mut self,
        function: &AggregateFunction,
        distinct: bool,
        argument: Option<&ast::Expression>,
        span: Span,
    ) -> Result<Variable> {
        let Some(mut aggregation) = self.aggregation.take() else {
            let message = "an aggregate can stand only in the projection, HAVING or ORDER BY, and not in another";
            return Err(error!(Code::XPST0003, "{message}").at(span));
        };
        let aggregate = match argument {
            Some(argument) => {
                AggregateExpression::FunctionCall { name: function.clone(), expr: self.expression(argument)?, distinct }
            }
            None => AggregateExpression::CountSolutions { distinct },
        };
        let variable = match aggregation.aggregates.iter().find(|(_, known)| *known == aggregate) {
            Some((variable, _)) => variable.clone(),
            None => {
                let variable = self.fresh_variable();
                aggregation.aggregates.push((variable.clone(), aggregate));
                variable
            }
        };
        self.aggregation = Some(aggregation);
        Ok(variable)
    }
}

fn negate_if(negated: bool, expression: Expression) -> Expression {
    if negated { Expression::Not(expression.into()) } else { expression }
}

fn binary(left: Expression, operator: Operator, right: Expression) -> Expression {
    let pair: Binary = match operator {
        Operator::Compare(operator) => return comparison(left, operator, right),
        Operator::Add => Expression::Add,
        Operator::Subtract => Expression::Subtract,
        Operator::Multiply => Expression::Multiply,
        Operator::Divide => Expression::Divide,
    };
    pair(left.into(), right.into())
}

pub fn comparison(left: Expression, operator: Comparison, right: Expression) -> Expression {
    let (a, b) = (Box::new(left), Box::new(right));
    match operator {
        Comparison::Equal => Expression::Equal(a, b),
        Comparison::NotEqual => Expression::Not(Expression::Equal(a, b).into()),
        Comparison::Less => Expression::Less(a, b),
        Comparison::LessOrEqual => Expression::LessOrEqual(a, b),
        Comparison::Greater => Expression::Greater(a, b),
        Comparison::GreaterOrEqual => Expression::GreaterOrEqual(a, b),
    }
}

fn builtin_call(builtin: &Builtin, arguments: Vec<Expression>, span: Span) -> Result<Expression> {
    let call = match builtin {
        Builtin::Function(function) => Some(Expression::FunctionCall(function.clone(), arguments)),
        Builtin::Coalesce => Some(Expression::Coalesce(arguments)),
        Builtin::SameTerm => {
            arguments.into_iter().map(Box::new).collect_tuple().map(|(a, b)| Expression::SameTerm(a, b))
        }
        Builtin::If => arguments.into_iter().map(Box::new).collect_tuple().map(|(a, b, c)| Expression::If(a, b, c)),
    };
    call.ok_or_else(|| error!(Code::XPST0003, "wrong number of arguments").at(span))
}

/// The built-in that SPARQL defines by reference to an XPath function.
fn xpath_equivalent(iri: &NamedNode, arity: usize) -> Option<Function> {
    if arity == 1 && iri.as_str().strip_prefix(namespace::RDF) == Some("Resource") {
        return Some(Function::Iri);
    }
    Some(match (xpath_name(iri)?, arity) {
        ("string", 1) => Function::Str,
        ("string-length", 1) => Function::StrLen,
        ("substring", 2 | 3) => Function::SubStr,
        ("upper-case", 1) => Function::UCase,
        ("lower-case", 1) => Function::LCase,
        ("starts-with", 2) => Function::StrStarts,
        ("ends-with", 2) => Function::StrEnds,
        ("contains", 2) => Function::Contains,
        ("substring-before", 2) => Function::StrBefore,
        ("substring-after", 2) => Function::StrAfter,
        ("encode-for-uri", 1) => Function::EncodeForUri,
        ("matches", 2 | 3) => Function::Regex,
        ("replace", 3 | 4) => Function::Replace,
        ("abs", 1) => Function::Abs,
        ("round", 1) => Function::Round,
        ("ceiling", 1) => Function::Ceil,
        ("floor", 1) => Function::Floor,
        ("year-from-dateTime" | "year-from-date", 1) => Function::Year,
        ("month-from-dateTime" | "month-from-date", 1) => Function::Month,
        ("day-from-dateTime" | "day-from-date", 1) => Function::Day,
        _ => return None,
    })
}
