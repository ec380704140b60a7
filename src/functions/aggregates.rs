//! Aggregate functions (section 14.4).

use std::cmp::Ordering;

use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::atomic::{Arithmetic, Timezone, arithmetic, parse_double};
use crate::model::{Atomic, AtomicType, Sequence};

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

fn total(values: &Sequence) -> Result<Option<Atomic>> {
    let mut total: Option<Atomic> = None;
    values.try_each_atomic(|value| {
        let value = typed(value)?;
        let kind = value.type_of();
        if !value.is_numeric() && !matches!(kind, AtomicType::YearMonthDuration | AtomicType::DayTimeDuration) {
            bail!(Code::FORG0006, "only numbers and durations can be added up, not the {kind} \"{value}\"");
        }
        total = Some(match &total {
            None => value,
            Some(sum) if (sum.is_numeric() && value.is_numeric()) || sum.type_of() == kind => {
                arithmetic(Arithmetic::Add, sum, &value, Timezone::UTC)?
            }
            Some(sum) => bail!(Code::FORG0006, "an {kind} cannot be added to an {}", sum.type_of()),
        });
        Ok(())
    })?;
    Ok(total)
}

fn extreme(context: &Context<'_>, args: Args<'_>, wanted: Ordering) -> Result<Sequence> {
    let collation = context.collation(args.optional_string(1))?;
    let comparer = context.comparer(&collation);
    let mut best: Option<Atomic> = None;
    args[0].try_each_atomic(|value| {
        let value = typed(value)?;
        // The first value is compared with itself, to refuse a type that has no order.
        let so_far = best.as_ref().unwrap_or(&value);
        let ordering = comparer.order(&value, so_far).map_err(|error| error.with_code(Code::FORG0006))?;
        let (winner, loser) =
            if ordering == Some(wanted) || value.is_nan() { (&value, so_far) } else { (so_far, &value) };
        best = Some(match (winner, loser) {
            (_, Atomic::Double(_)) => winner.cast(AtomicType::Double)?,
            (Atomic::Integer(..) | Atomic::Decimal(_), Atomic::Float(_)) => winner.cast(AtomicType::Float)?,
            (Atomic::AnyUri(text), Atomic::String(..)) => Atomic::string(text.clone()),
            _ => winner.clone(),
        });
        Ok(())
    })?;
    Ok(best.into())
}
