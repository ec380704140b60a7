//! Evaluation to a number that stays in a register, for arithmetic and for the calls and comparisons around it.

use super::Evaluator;
use super::conversion::{in_data, optional_item};
use crate::error::{At, Result};
use crate::model::atomic::{Arithmetic, arithmetic};
use crate::model::{Atomic, AtomicType, Item, Sequence, with_stack};
use crate::plan::{Callee, Expr, ExprKind};

/// The value of an expression.
#[derive(Clone, Copy)]
pub(super) enum Scalar {
    /// Of the type `xs:integer` itself.
    Integer(i64),
    Double(f64),
    /// Any other value. It waits in the evaluator until it is taken, which must be before the next evaluation.
    Waiting,
}

impl Scalar {
    #[inline(always)]
    pub fn of(value: &Sequence) -> Option<Self> {
        match value.as_single()? {
            Item::Atomic(Atomic::Integer(integer, AtomicType::Integer)) => integer.to_i64().map(Self::Integer),
            Item::Atomic(Atomic::Double(number)) => Some(Self::Double(*number)),
            _ => None,
        }
    }
}

impl Evaluator<'_> {
    #[inline(always)]
    pub(super) fn scalar(&mut self, expression: &Expr) -> Result<Scalar> {
        let at_hand = match &*expression.kind {
            ExprKind::Local(slot) => Scalar::of(self.local(*slot)),
            ExprKind::Constant(value) => Scalar::of(value),
            ExprKind::Arithmetic(operation, left, right) => return self.calculate(expression, *operation, left, right),
            ExprKind::Call(Callee::User(index), operands) => {
                return self.call_user(*index, operands).at(expression.span);
            }
            _ => None,
        };
        at_hand.map_or_else(|| self.any_scalar(expression), Ok)
    }

    #[inline(never)]
    fn any_scalar(&mut self, expression: &Expr) -> Result<Scalar> {
        self.evaluate(expression).map(|value| self.hold(value))
    }

    #[inline]
    pub(super) fn hold(&mut self, value: Sequence) -> Scalar {
        Scalar::of(&value).unwrap_or_else(|| {
            self.waiting = value;
            Scalar::Waiting
        })
    }

    #[inline(always)]
    pub(super) fn take(&mut self, scalar: Scalar) -> Sequence {
        match scalar {
            Scalar::Integer(integer) => integer.into(),
            Scalar::Double(number) => number.into(),
            Scalar::Waiting => std::mem::take(&mut self.waiting),
        }
    }

    #[inline(never)]
    fn calculate(&mut self, whole: &Expr, operation: Arithmetic, left: &Expr, right: &Expr) -> Result<Scalar> {
        with_stack(|| {
            let first = self.scalar(left)?;
            if let Scalar::Waiting = first {
                return self.calculate_after_other(operation, left, right);
            }
            let second = self.scalar(right)?;
            let result = match (first, second) {
                (Scalar::Integer(a), Scalar::Integer(b)) => small_integers(operation, a, b).map(Scalar::Integer),
                (Scalar::Double(a), Scalar::Double(b)) => doubles(operation, a, b),
                (Scalar::Integer(a), Scalar::Double(b)) => doubles(operation, a as f64, b),
                (Scalar::Double(a), Scalar::Integer(b)) => doubles(operation, a, b as f64),
                _ => None,
            };
            result.map_or_else(|| self.calculate_in_general(operation, (first, left), (second, right)), Ok)
        })
        .at(whole.span)
    }

    #[inline(never)]
    fn calculate_after_other(&mut self, operation: Arithmetic, left: &Expr, right: &Expr) -> Result<Scalar> {
        let Some(first) = self.operand(Scalar::Waiting, left)? else { return Ok(Scalar::Waiting) };
        let second = self.scalar(right)?;
        let Some(second) = self.operand(second, right)? else { return Ok(Scalar::Waiting) };
        arithmetic(operation, &first, &second, self.run.timezone).map(|result| self.hold(result.into()))
    }

    #[inline(never)]
    fn calculate_in_general(
        &mut self,
        operation: Arithmetic,
        left: (Scalar, &Expr),
        right: (Scalar, &Expr),
    ) -> Result<Scalar> {
        let operands = self.operand(left.0, left.1)?.zip(self.operand(right.0, right.1)?);
        let result = operands.map(|(first, second)| arithmetic(operation, &first, &second, self.run.timezone));
        result.transpose().map(|result| self.hold(result.into()))
    }

    /// Takes an operand of arithmetic, with untyped text already a number so that a fault can name its node.
    pub(super) fn operand(&mut self, value: Scalar, written: &Expr) -> Result<Option<Atomic>> {
        let number = match optional_item(self.take(value)).at(written.span)? {
            None => return Ok(None),
            Some(Item::Atomic(atomic)) => Ok(atomic),
            Some(Item::Node(node)) if node.is_untyped() => Atomic::parse(node.string_value(), AtomicType::Double)
                .map_err(|error| in_data(error, Some(&node.into()))),
            Some(other) => other.typed_value(),
        };
        number.map(Some).at(written.span)
    }
}

/// Nothing if the result is an error, a decimal or a larger integer.
#[inline(always)]
fn small_integers(operation: Arithmetic, a: i64, b: i64) -> Option<i64> {
    match operation {
        Arithmetic::Add => a.checked_add(b),
        Arithmetic::Subtract => a.checked_sub(b),
        Arithmetic::Multiply => a.checked_mul(b),
        Arithmetic::IntegerDivide => a.checked_div(b),
        Arithmetic::Modulo => a.checked_rem(b),
        Arithmetic::Divide => None,
    }
}

#[inline(always)]
fn doubles(operation: Arithmetic, a: f64, b: f64) -> Option<Scalar> {
    Some(Scalar::Double(match operation {
        Arithmetic::Add => a + b,
        Arithmetic::Subtract => a - b,
        Arithmetic::Multiply => a * b,
        Arithmetic::Divide => a / b,
        Arithmetic::IntegerDivide | Arithmetic::Modulo => return None,
    }))
}
