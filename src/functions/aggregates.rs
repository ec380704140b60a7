//! Aggregate functions (section 14.4).

use std::cmp::Ordering;

use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::atomic::{Arithmetic, Comparer, Timezone, arithmetic, parse_double};
use crate::model::{Atomic, AtomicType, Collation, Sequence};

pub const FUNCTIONS: &[Builtin] = &[
    declared("fn:count(item()*) as xs:integer", Effects::NONE, |_, args| Ok(args[0].len().into())),
    pure("fn:sum(xs:anyAtomicType* [, xs:anyAtomicType?]) as xs:anyAtomicType?", |_, args| {
        Ok(total(&args[0])?.map_or_else(|| args.get(1).cloned().unwrap_or(0_i64.into()), Sequence::from))
    }),
    pure("fn:avg(xs:anyAtomicType*) as xs:anyAtomicType?", |_, args| {
        let divide = |total| arithmetic(Arithmetic::Divide, &total, &args[0].len().into(), Timezone::UTC);
        Ok(total(&args[0])?.map(divide).transpose()?.into())
    }),
    pure("fn:min(xs:anyAtomicType* [, xs:string]) as xs:anyAtomicType?", |context, args| {
        extreme(context, args, Ordering::Less)
    }),
    pure("fn:max(xs:anyAtomicType* [, xs:string]) as xs:anyAtomicType?", |context, args| {
        extreme(context, args, Ordering::Greater)
    }),
];

#[inline]
fn typed(value: Atomic) -> Result<Atomic> {
    match &value {
        Atomic::Untyped(text) => parse_double(text).map(Atomic::Double),
        _ => Ok(value),
    }
}

/// An aggregate that can be worked out one value at a time, and that is the aggregate of itself and the later values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fold {
    Sum,
    /// These two compare strings by their code points.
    Min,
    Max,
}

/// The aggregate of one more value.
pub fn fold_step(fold: Fold, so_far: Option<&Atomic>, value: Atomic, timezone: Timezone) -> Result<Atomic> {
    let comparer = Comparer { collation: &Collation::default(), timezone };
    match fold {
        Fold::Sum => add(so_far, value),
        Fold::Min => better(so_far, value, Ordering::Less, comparer),
        Fold::Max => better(so_far, value, Ordering::Greater, comparer),
    }
}

fn fold(values: &Sequence, step: impl Fn(Option<&Atomic>, Atomic) -> Result<Atomic>) -> Result<Option<Atomic>> {
    let mut so_far = None;
    values.try_each_atomic(|value| step(so_far.as_ref(), value).map(|next| so_far = Some(next)))?;
    Ok(so_far)
}

fn total(values: &Sequence) -> Result<Option<Atomic>> {
    fold(values, add)
}

#[inline]
fn add(total: Option<&Atomic>, value: Atomic) -> Result<Atomic> {
    let value = typed(value)?;
    let kind = value.type_of();
    if !value.is_numeric() && !matches!(kind, AtomicType::YearMonthDuration | AtomicType::DayTimeDuration) {
        bail!(Code::FORG0006, "only numbers and durations can be added up, not the {kind} \"{value}\"");
    }
    match total {
        None => Ok(value),
        Some(sum) if (sum.is_numeric() && value.is_numeric()) || sum.type_of() == kind => {
            arithmetic(Arithmetic::Add, sum, &value, Timezone::UTC)
        }
        Some(sum) => bail!(Code::FORG0006, "an {kind} cannot be added to an {}", sum.type_of()),
    }
}

fn extreme(context: &Context<'_>, args: Args<'_>, wanted: Ordering) -> Result<Sequence> {
    let collation = context.collation(args.optional_string(1))?;
    let comparer = context.comparer(&collation);
    Ok(fold(&args[0], |best, value| better(best, value, wanted, comparer))?.into())
}

#[inline]
fn better(best: Option<&Atomic>, value: Atomic, wanted: Ordering, comparer: Comparer<'_>) -> Result<Atomic> {
    let value = typed(value)?;
    // The first value is compared with itself, to refuse a type that has no order.
    let so_far = best.unwrap_or(&value);
    let ordering = comparer.order(&value, so_far).map_err(|error| error.with_code(Code::FORG0006))?;
    let (winner, loser) = if ordering == Some(wanted) || value.is_nan() { (&value, so_far) } else { (so_far, &value) };
    Ok(match (winner, loser) {
        (_, Atomic::Double(_)) => winner.cast(AtomicType::Double)?,
        (Atomic::Integer(..) | Atomic::Decimal(_), Atomic::Float(_)) => winner.cast(AtomicType::Float)?,
        (Atomic::AnyUri(text), Atomic::String(..)) => Atomic::string(text.clone()),
        _ => winner.clone(),
    })
}
