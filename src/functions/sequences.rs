//! Functions on sequences (sections 14.1 to 14.3).

use std::ops::Range;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::equality::deep_equal;
use super::higher_order::concatenate;
use super::numbers::round_half_up;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::{Atomic, Item, Sequence};

pub const FUNCTIONS: &[Builtin] = &[
    declared("fn:empty(item()*) as xs:boolean", Effects::NONE, |_, args| Ok(args[0].is_empty().into())),
    declared("fn:exists(item()*) as xs:boolean", Effects::NONE, |_, args| Ok((!args[0].is_empty()).into())),
    declared("fn:head(item()*) as item()?", Effects::RETURNS_ARGUMENTS, |_, args| Ok(args[0].get(0).into())),
    declared("fn:tail(item()*) as item()*", Effects::RETURNS_ARGUMENTS, |_, args| Ok(args[0].slice(1..usize::MAX))),
    declared("fn:insert-before(item()*, xs:integer, item()*) as item()*", Effects::RETURNS_ARGUMENTS, |_, args| {
        let index = index(args).unwrap_or(0);
        let (before, after) = (args[0].slice(0..index), args[0].slice(index..usize::MAX));
        concatenate([before, args[2].clone(), after].into_iter().map(Ok))
    }),
    declared("fn:remove(item()*, xs:integer) as item()*", Effects::RETURNS_ARGUMENTS, |_, args| {
        let Some(index) = index(args).filter(|index| *index < args[0].len()) else { return Ok(args[0].clone()) };
        concatenate([args[0].slice(0..index), args[0].slice(index + 1..usize::MAX)].into_iter().map(Ok))
    }),
    declared("fn:reverse(item()*) as item()*", Effects::RETURNS_ARGUMENTS, |_, args| {
        Ok(args[0].iter().rev().collect())
    }),
    declared("fn:subsequence(item()*, xs:double [, xs:double]) as item()*", Effects::RETURNS_ARGUMENTS, |_, args| {
        Ok(args[0].slice(selected_range(args)))
    }),
    declared("fn:unordered(item()*) as item()*", Effects::RETURNS_ARGUMENTS, |_, args| Ok(args[0].clone())),
    pure("fn:distinct-values(xs:anyAtomicType* [, xs:string]) as xs:anyAtomicType*", distinct_values),
    pure("fn:index-of(xs:anyAtomicType*, xs:anyAtomicType [, xs:string]) as xs:integer*", index_of),
    pure("fn:deep-equal(item()*, item()* [, xs:string]) as xs:boolean", |context, args| {
        let collation = context.collation(args.optional_string(2))?;
        Ok(deep_equal(&args[0], &args[1], context.comparer(&collation))?.into())
    }),
    declared("fn:zero-or-one(item()*) as item()?", Effects::RETURNS_ARGUMENTS, |_, args| {
        require(args, 0..2, Code::FORG0003, "at most one item")
    }),
    declared("fn:one-or-more(item()*) as item()+", Effects::RETURNS_ARGUMENTS, |_, args| {
        require(args, 1..usize::MAX, Code::FORG0004, "an item")
    }),
    declared("fn:exactly-one(item()*) as item()", Effects::RETURNS_ARGUMENTS, |_, args| {
        require(args, 1..2, Code::FORG0005, "exactly one item")
    }),
];

/// The second argument as an index from 0, unless it lies before the start.
fn index(args: Args<'_>) -> Option<usize> {
    usize::try_from(args.integer(1)?).ok()?.checked_sub(1)
}

/// The indices from 0 that a start and an optional length select, as the second and third argument.
pub fn selected_range(args: Args<'_>) -> Range<usize> {
    let start = args.double(1).map_or(f64::NAN, round_half_up);
    let end = args.double(2).map_or(f64::INFINITY, |length| start + round_half_up(length));
    // The casts saturate, and NaN fails the comparison.
    if start < end { (start - 1.0) as usize..(end - 1.0) as usize } else { 0..0 }
}

fn require(args: Args<'_>, allowed: Range<usize>, code: Code, wanted: &str) -> Result<Sequence> {
    if !allowed.contains(&args[0].len()) {
        bail!(code, "expected {wanted}, found {}", args[0].describe());
    }
    Ok(args[0].clone())
}

fn distinct_values(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let collation = context.collation(args.optional_string(1))?;
    let comparer = context.comparer(&collation);
    let mut distinct: Vec<Atomic> = Vec::new();
    let mut seen: HashTable<(u64, usize)> = HashTable::new();
    // A float equals every decimal that rounds to it, so beside floats all numbers must hash as floats.
    let has_floats = args[0].iter().any(|item| matches!(item, Item::Atomic(Atomic::Float(_))));
    args[0].try_each_atomic(|value| {
        let as_float = has_floats.then(|| value.to_f32()).flatten().map(Atomic::Float);
        let hash = comparer.hash(as_float.as_ref().unwrap_or(&value));
        let is_same = |&(known, index): &(u64, usize)| known == hash && comparer.same(&distinct[index], &value);
        if let Entry::Vacant(entry) = seen.entry(hash, is_same, |(hash, _)| *hash) {
            entry.insert((hash, distinct.len()));
            distinct.push(value);
        }
        Ok(())
    })?;
    Ok(distinct.into_iter().collect())
}

fn index_of(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let collation = context.collation(args.optional_string(2))?;
    let comparer = context.comparer(&collation);
    let Some(wanted) = args.atomic(1).filter(|wanted| !wanted.is_nan()) else { return Ok(Sequence::EMPTY) };
    let found = args[0]
        .iter()
        .zip(1_i64..)
        .filter(|(item, _)| item.as_atomic().is_some_and(|value| comparer.same(value, wanted)));
    Ok(found.map(|(_, position)| position).collect())
}
