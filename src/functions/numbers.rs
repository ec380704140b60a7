//! Functions on numbers, trigonometry and random numbers (chapter 4).

use std::sync::Arc;

use super::{Args, Builtin, Effects, declared, native, pure};
use crate::error::Result;
use crate::model::atomic::{Decimal, Rounding, key_hash, try_parse_double};
use crate::model::types::{ItemType, SequenceType, Signature};
use crate::model::{Atomic, AtomicType, Item, Map, Sequence};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:abs(xs:numeric?) as xs:numeric?", |_, args| Ok(args.atomic(0).map(abs).into())),
    pure("fn:ceiling(xs:numeric?) as xs:numeric?", |_, args| rounded(args, Rounding::Ceiling)),
    pure("fn:floor(xs:numeric?) as xs:numeric?", |_, args| rounded(args, Rounding::Floor)),
    pure("fn:round(xs:numeric? [, xs:integer]) as xs:numeric?", |_, args| rounded(args, Rounding::HalfCeiling)),
    pure("fn:round-half-to-even(xs:numeric? [, xs:integer]) as xs:numeric?", |_, args| {
        rounded(args, Rounding::HalfEven)
    }),
    pure("fn:number([xs:anyAtomicType? := .]) as xs:double", |_, args| {
        Ok(args.atomic(0).and_then(number).unwrap_or(f64::NAN).into())
    }),
    declared("fn:random-number-generator() as map(xs:string, item())", Effects::READS_CLOCK, |context, _| {
        Ok(generator(context.host.now().timestamp_micros().cast_unsigned()).into())
    }),
    pure("fn:random-number-generator(xs:anyAtomicType?) as map(xs:string, item())", |context, args| {
        Ok(generator(args.atomic(0).map_or_else(|| context.host.default_seed(), key_hash)).into())
    }),
    pure("math:pi() as xs:double", |_, _| Ok(std::f64::consts::PI.into())),
    pure("math:exp(xs:double?) as xs:double?", |_, args| unary(args, f64::exp)),
    pure("math:exp10(xs:double?) as xs:double?", |_, args| unary(args, |power| 10_f64.powf(power))),
    pure("math:log(xs:double?) as xs:double?", |_, args| unary(args, f64::ln)),
    pure("math:log10(xs:double?) as xs:double?", |_, args| unary(args, f64::log10)),
    pure("math:sqrt(xs:double?) as xs:double?", |_, args| unary(args, f64::sqrt)),
    pure("math:sin(xs:double?) as xs:double?", |_, args| unary(args, f64::sin)),
    pure("math:cos(xs:double?) as xs:double?", |_, args| unary(args, f64::cos)),
    pure("math:tan(xs:double?) as xs:double?", |_, args| unary(args, f64::tan)),
    pure("math:asin(xs:double?) as xs:double?", |_, args| unary(args, f64::asin)),
    pure("math:acos(xs:double?) as xs:double?", |_, args| unary(args, f64::acos)),
    pure("math:atan(xs:double?) as xs:double?", |_, args| unary(args, f64::atan)),
    pure("math:atan2(xs:double, xs:double) as xs:double", |_, args| binary(args, f64::atan2)),
    pure("math:pow(xs:double?, xs:numeric) as xs:double?", |_, args| binary(args, f64::powf)),
];

fn unary(args: Args<'_>, function: fn(f64) -> f64) -> Result<Sequence> {
    Ok(args.double(0).map(function).into())
}

fn binary(args: Args<'_>, function: fn(f64, f64) -> f64) -> Result<Sequence> {
    Ok(args.double(0).zip(args.double(1)).map(|(a, b)| function(a, b)).into())
}

fn abs(value: &Atomic) -> Atomic {
    match value {
        Atomic::Integer(value, _) => value.abs().into(),
        Atomic::Decimal(value) => value.abs().into(),
        Atomic::Float(value) => Atomic::Float(value.abs()),
        Atomic::Double(value) => value.abs().into(),
        other => other.clone(),
    }
}

fn number(value: &Atomic) -> Option<f64> {
    match value {
        Atomic::Untyped(text) | Atomic::String(text, _) => try_parse_double(text),
        Atomic::Boolean(value) => Some(f64::from(*value)),
        _ => value.to_f64(),
    }
}

fn rounded(args: Args<'_>, rounding: Rounding) -> Result<Sequence> {
    let precision = args.integer(1).unwrap_or(0);
    let round = |value: &Atomic| match value {
        Atomic::Integer(value, _) if precision >= 0 => value.clone().into(),
        Atomic::Integer(value, _) => Decimal::from(value).round(precision, rounding).truncate().into(),
        Atomic::Decimal(value) => value.round(precision, rounding).into(),
        Atomic::Float(value) => Atomic::Float(round_double((*value).into(), precision, rounding) as f32),
        Atomic::Double(value) => round_double(*value, precision, rounding).into(),
        other => other.clone(),
    };
    Ok(args.atomic(0).map(round).into())
}

fn round_double(value: f64, precision: i64, rounding: Rounding) -> f64 {
    let rounded = match (precision, rounding) {
        (0, Rounding::Floor) => value.floor(),
        (0, Rounding::Ceiling) => value.ceil(),
        (0, Rounding::HalfEven) => value.round_ties_even(),
        (0, Rounding::HalfCeiling) => round_half_up(value),
        _ => Decimal::from_f64(value).map_or(value, |exact| exact.round(precision, rounding).to_f64()),
    };
    rounded.copysign(value)
}

/// What `fn:round` gives, apart from the sign of zero.
#[inline]
pub fn round_half_up(value: f64) -> f64 {
    let floor = value.floor();
    if value - floor >= 0.5 { floor + 1.0 } else { floor }
}

fn generator(seed: u64) -> Map {
    let mut random = fastrand::Rng::with_seed(seed);
    let (number, next_seed, permutation_seed) = (random.f64(), random.u64(..), random.u64(..));
    let entries = (AtomicType::String, SequenceType::one(ItemType::Any));
    let result = SequenceType::one(ItemType::Map(Some(Arc::new(entries))));
    let next = native(Signature { parameters: Vec::new(), result }, move |_, _| Ok(generator(next_seed).into()));
    let permute =
        native(Signature { parameters: vec![SequenceType::ANY], result: SequenceType::ANY }, move |_, args| {
            let mut items = args[0].clone().into_vec();
            fastrand::Rng::with_seed(permutation_seed).shuffle(&mut items);
            Ok(items.into())
        });
    [("number", Item::from(number)), ("next", next.into()), ("permute", permute.into())]
        .into_iter()
        .map(|(key, value)| (Atomic::string(key), value.into()))
        .collect()
}
