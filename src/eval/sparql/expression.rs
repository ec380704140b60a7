//! Evaluates expressions. A type error is an ordinary outcome in SPARQL, which a filter reads as false.

use smallvec::SmallVec;

use super::machine::{Machine, NOTHING};
use super::value::ExpressionTerm;
use crate::error::{Error, Result};
use crate::model::atomic::{Comparison, Timezone, arithmetic, negate, unary_plus};
use crate::model::with_stack;
use crate::plan::sparql::program::Expression;
use crate::sources::rdf::{Id, UNBOUND};

enum ExpressionError {
    Type,
    /// Ends the query, as a service that fails under EXISTS does.
    Fatal(Error),
}

/// Gives nothing for a type error, and fails only for a fatal error.
fn settle<T>(outcome: Result<T, ExpressionError>) -> Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(ExpressionError::Type) => Ok(None),
        Err(ExpressionError::Fatal(error)) => Err(error),
    }
}

impl<'a> Machine<'a> {
    #[inline]
    pub fn value<'e>(&self, expression: &'e Expression, row: &[Id]) -> Result<Option<ExpressionTerm<'e>>>
    where
        'a: 'e,
    {
        settle(self.evaluate(expression, row))
    }

    /// The number of an expression's value, which is unbound after a type error.
    pub fn id(&self, expression: &Expression, row: &[Id]) -> Result<Id> {
        match expression {
            Expression::Variable(slot) if row[*slot] != NOTHING => Ok(row[*slot]),
            _ => self.value(expression, row)?.map_or(Ok(UNBOUND), |value| self.session.id_of_value(value)),
        }
    }

    pub fn holds(&self, condition: &Expression, row: &[Id]) -> Result<bool> {
        Ok(settle(self.truth(condition, row))? == Some(true))
    }

    fn truth(&self, expression: &Expression, row: &[Id]) -> Result<bool, ExpressionError> {
        self.evaluate(expression, row)?.effective_boolean().ok_or(ExpressionError::Type)
    }

    #[inline]
    fn evaluate<'e>(&self, expression: &'e Expression, row: &[Id]) -> Result<ExpressionTerm<'e>, ExpressionError>
    where
        'a: 'e,
    {
        match expression {
            Expression::Variable(slot) => self.session.value(row[*slot]).ok_or(ExpressionError::Type),
            _ => with_stack(|| self.operation(expression, row))?.ok_or(ExpressionError::Type),
        }
    }

    fn operation<'e>(
        &self,
        expression: &'e Expression,
        row: &[Id],
    ) -> Result<Option<ExpressionTerm<'e>>, ExpressionError>
    where
        'a: 'e,
    {
        let evaluate = |operand| self.evaluate(operand, row);
        let atomic = |operand| evaluate(operand)?.atomic().ok_or(ExpressionError::Type);
        Ok(match expression {
            Expression::Variable(slot) => self.session.value(row[*slot]),
            Expression::Constant(term) => Some(ExpressionTerm::Borrowed(term.as_ref())),
            Expression::Bound(slot) => Some((!matches!(row[*slot], UNBOUND | NOTHING)).into()),
            Expression::Exists(pattern) => {
                match self.assumed.iter().find(|(test, _)| std::ptr::eq(*test, expression)) {
                    Some((_, truth)) => Some((*truth).into()),
                    None => Some(self.any(pattern, row, |_| true).map_err(ExpressionError::Fatal)?.into()),
                }
            }
            Expression::AskElsewhere { dataset, pattern } => {
                Some(self.ask_elsewhere(dataset, pattern, row).map_err(ExpressionError::Fatal)?.into())
            }
            Expression::SetAggregate { function, tuple, pattern } => {
                self.set_aggregate(*function, tuple, pattern, row).map_err(ExpressionError::Fatal)?
            }
            Expression::XPath(callee, arguments) => {
                self.xpath_call(callee, &arguments.iter().map(evaluate).collect::<Result<SmallVec<[_; 3]>, _>>()?)
            }
            Expression::Not(operand) => Some((!self.truth(operand, row)?).into()),
            Expression::UnaryMinus(operand) => negate(&atomic(operand)?).ok().map(ExpressionTerm::Computed),
            Expression::UnaryPlus(operand) => unary_plus(&atomic(operand)?).ok().map(ExpressionTerm::Computed),
            Expression::Or(operands) => decide(true, operands.iter().map(|operand| self.truth(operand, row)))?,
            Expression::And(operands) => decide(false, operands.iter().map(|operand| self.truth(operand, row)))?,
            Expression::SameTerm(pair) => Some(evaluate(&pair[0])?.same_term(evaluate(&pair[1])?).into()),
            Expression::Compare(comparison, pair) => {
                evaluate(&pair[0])?.compare(*comparison, &evaluate(&pair[1])?).map(ExpressionTerm::from)
            }
            Expression::Arithmetic(operator, pair) => {
                arithmetic(*operator, &atomic(&pair[0])?, &atomic(&pair[1])?, Timezone::UTC)
                    .ok()
                    .map(ExpressionTerm::Computed)
            }
            Expression::If(parts) => Some(evaluate(if self.truth(&parts[0], row)? { &parts[1] } else { &parts[2] })?),
            Expression::In(_, list) if list.is_empty() => Some(false.into()),
            Expression::In(needle, list) => {
                let needle = evaluate(needle)?;
                let equals =
                    |member| needle.compare(Comparison::Equal, &evaluate(member)?).ok_or(ExpressionError::Type);
                decide(true, list.iter().map(equals))?
            }
            Expression::Coalesce(list) => {
                list.iter().map(evaluate).find(|value| !matches!(value, Err(ExpressionError::Type))).transpose()?
            }
            Expression::Call(function, arguments) => {
                self.call(function, &arguments.iter().map(evaluate).collect::<Result<SmallVec<[_; 3]>, _>>()?)
            }
        })
    }
}

/// Three-valued `||` and `&&`: one `decisive` operand outweighs the type errors of the others.
fn decide<'e>(
    decisive: bool,
    operands: impl Iterator<Item = Result<bool, ExpressionError>>,
) -> Result<Option<ExpressionTerm<'e>>, ExpressionError> {
    let mut otherwise = Some(!decisive);
    for operand in operands {
        match operand {
            Ok(truth) if truth == decisive => return Ok(Some(decisive.into())),
            Ok(_) => {}
            Err(ExpressionError::Type) => otherwise = None,
            Err(fatal) => return Err(fatal),
        }
    }
    Ok(otherwise.map(ExpressionTerm::from))
}
