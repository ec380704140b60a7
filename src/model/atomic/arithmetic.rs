//! The arithmetic operators, on numbers, durations and dates.

use std::fmt;

use super::AtomicType::{DayTimeDuration, YearMonthDuration};
use super::duration::NANOS_PER_DAY;
use super::{Atomic, AtomicType, DateTime, Decimal, Duration, Integer, Rounding, Timezone, parse_double};
use crate::error::{Code, Error, Result, bail, error};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Modulo,
}

use Arithmetic::{Add, Divide, IntegerDivide, Modulo, Multiply, Subtract};

impl fmt::Display for Arithmetic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Add => "+",
            Subtract => "-",
            Multiply => "*",
            Divide => "div",
            IntegerDivide => "idiv",
            Modulo => "mod",
        })
    }
}

/// Applies `op`. An untyped operand is read as a double.
#[inline]
pub fn arithmetic(op: Arithmetic, left: &Atomic, right: &Atomic, implicit: Timezone) -> Result<Atomic> {
    match (left, right) {
        (Atomic::Integer(a, _), Atomic::Integer(b, _)) => integers(op, a, b),
        (Atomic::Double(a), Atomic::Double(b)) => floating(op, *a, *b, Atomic::Double),
        _ => mixed(op, left, right, implicit),
    }
}

fn mixed(op: Arithmetic, left: &Atomic, right: &Atomic, implicit: Timezone) -> Result<Atomic> {
    let result = match (left, right) {
        (Atomic::Untyped(text), _) => return arithmetic(op, &parse_double(text)?.into(), right, implicit),
        (_, Atomic::Untyped(text)) => return arithmetic(op, left, &parse_double(text)?.into(), implicit),
        _ if !left.is_numeric() || !right.is_numeric() => temporal(op, left, right, implicit),
        (Atomic::Double(_), _) | (_, Atomic::Double(_)) => {
            left.to_f64().zip(right.to_f64()).map(|(a, b)| floating(op, a, b, Atomic::Double))
        }
        (Atomic::Float(_), _) | (_, Atomic::Float(_)) => {
            left.to_f32().zip(right.to_f32()).map(|(a, b)| floating(op, a, b, Atomic::Float))
        }
        _ => left.to_decimal().zip(right.to_decimal()).map(|(a, b)| decimals(op, &a, &b)),
    };
    result.unwrap_or_else(|| {
        bail!(Code::XPTY0004, "`{op}` is not defined for {} and {}", left.type_of(), right.type_of())
    })
}

#[cold]
fn division_by_zero() -> Error {
    Error::new(Code::FOAR0001, "division by zero")
}

#[inline]
fn integers(op: Arithmetic, a: &Integer, b: &Integer) -> Result<Atomic> {
    Ok(Atomic::from(match op {
        Add => a + b,
        Subtract => a - b,
        Multiply => a * b,
        Divide => return decimals(op, &a.into(), &b.into()),
        IntegerDivide => a.checked_div(b).ok_or_else(division_by_zero)?,
        Modulo => a.checked_rem(b).ok_or_else(division_by_zero)?,
    }))
}

fn decimals(op: Arithmetic, a: &Decimal, b: &Decimal) -> Result<Atomic> {
    Ok(match op {
        Add => (a + b).into(),
        Subtract => (a - b).into(),
        Multiply => (a * b).into(),
        Divide => a.checked_div(b).ok_or_else(division_by_zero)?.into(),
        IntegerDivide => a.checked_integer_div(b).ok_or_else(division_by_zero)?.into(),
        Modulo => a.checked_rem(b).ok_or_else(division_by_zero)?.into(),
    })
}

#[inline]
fn floating<F: num_traits::Float + Into<f64>>(op: Arithmetic, a: F, b: F, wrap: fn(F) -> Atomic) -> Result<Atomic> {
    Ok(match op {
        Add => wrap(a + b),
        Subtract => wrap(a - b),
        Multiply => wrap(a * b),
        Divide => wrap(a / b),
        Modulo => wrap(a % b),
        IntegerDivide if b.is_zero() => return Err(division_by_zero()),
        IntegerDivide => Integer::truncating((a / b).into())
            .ok_or_else(|| error!(Code::FOAR0002, "{} idiv {} has no integer result", wrap(a), wrap(b)))?
            .into(),
    })
}

/// Operations with a duration or a date, or `None` if there is no such operation.
fn temporal(op: Arithmetic, left: &Atomic, right: &Atomic, implicit: Timezone) -> Option<Result<Atomic>> {
    let sign = if op == Subtract { -1 } else { 1 };
    Some(match (op, left, right) {
        (_, Atomic::Duration(_, AtomicType::Duration), _) | (_, _, Atomic::Duration(_, AtomicType::Duration)) => {
            return None;
        }
        (Add | Subtract, Atomic::Duration(a, kind), Atomic::Duration(b, other)) if kind == other => {
            duration_of(amount(*a) + sign * amount(*b), *kind)
        }
        (Divide, Atomic::Duration(a, kind), Atomic::Duration(b, other)) if kind == other => {
            decimals(Divide, &Decimal::new(amount(*a), 0), &Decimal::new(amount(*b), 0))
        }
        (Multiply | Divide, Atomic::Duration(duration, kind), factor)
        | (Multiply, factor, Atomic::Duration(duration, kind))
            if factor.is_numeric() =>
        {
            scale(op, amount(*duration), factor).and_then(|amount| duration_of(amount, *kind))
        }
        (Subtract, Atomic::DateTime(a, kind), Atomic::DateTime(b, other))
            if kind.primitive() == other.primitive() && has_arithmetic(*kind) =>
        {
            duration_of(a.instant(implicit) - b.instant(implicit), DayTimeDuration)
        }
        (Add | Subtract, Atomic::DateTime(moment, kind), Atomic::Duration(duration, unit))
        | (Add, Atomic::Duration(duration, unit), Atomic::DateTime(moment, kind))
            if has_arithmetic(*kind) && (kind.has_year() || *unit == DayTimeDuration) =>
        {
            shift(*moment, kind.primitive(), sign * amount(*duration), *unit)
        }
        _ => return None,
    })
}

fn has_arithmetic(kind: AtomicType) -> bool {
    kind.has_time() || kind == AtomicType::Date
}

/// The months or nanoseconds of a duration that has only one of the two.
fn amount(duration: Duration) -> i128 {
    duration.months() + duration.nanoseconds()
}

fn duration_of(amount: i128, kind: AtomicType) -> Result<Atomic> {
    let duration = if kind == YearMonthDuration { Duration::new(amount, 0) } else { Duration::new(0, amount) };
    Ok(Atomic::Duration(duration?, kind))
}

fn scale(op: Arithmetic, amount: i128, factor: &Atomic) -> Result<i128> {
    if factor.is_nan() {
        bail!(Code::FOCA0005, "a duration cannot be multiplied or divided by NaN");
    }
    // The shortest decimal that names a double, so that 0.1e0 means a tenth.
    let factor = match factor {
        Atomic::Float(_) | Atomic::Double(_) => factor.to_f64().and_then(|value| Decimal::parse(&value.to_string())),
        _ => factor.to_decimal(),
    };
    let amount = Decimal::new(amount, 0);
    let scaled = match (op, factor) {
        (Multiply, factor) => factor.map(|factor| &amount * &factor),
        (_, Some(divisor)) => amount.checked_div(&divisor),
        (_, None) => Some(0.into()),
    };
    scaled
        .and_then(|scaled| scaled.round(0, Rounding::HalfCeiling).truncate().to_big().try_into().ok())
        .ok_or_else(Duration::overflow)
}

fn shift(moment: DateTime, kind: AtomicType, amount: i128, unit: AtomicType) -> Result<Atomic> {
    let shifted = match (kind, unit) {
        (_, YearMonthDuration) => moment.plus_months(amount),
        (AtomicType::Time, _) => moment.plus_nanoseconds(amount % NANOS_PER_DAY),
        _ => moment.plus_nanoseconds(amount),
    };
    Ok(Atomic::DateTime(shifted?.restricted_to(kind), kind))
}

pub fn negate(operand: &Atomic) -> Result<Atomic> {
    Ok(match operand {
        Atomic::Integer(value, _) => (-value).into(),
        Atomic::Decimal(value) => (-value).into(),
        Atomic::Float(value) => Atomic::Float(-value),
        Atomic::Double(value) => Atomic::Double(-value),
        Atomic::Untyped(text) => Atomic::Double(-parse_double(text)?),
        _ => bail!(Code::XPTY0004, "unary `-` needs a number, not an {}", operand.type_of()),
    })
}

pub fn unary_plus(operand: &Atomic) -> Result<Atomic> {
    match operand {
        Atomic::Untyped(text) => parse_double(text).map(Atomic::Double),
        _ if operand.is_numeric() => Ok(operand.clone()),
        _ => bail!(Code::XPTY0004, "unary `+` needs a number, not an {}", operand.type_of()),
    }
}
