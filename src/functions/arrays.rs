//! Functions on arrays (section 17.3).

use std::collections::BTreeSet;
use std::ops::Range;

use super::higher_order::{filter, fold_left, fold_right};
use super::sorting::sort_members;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail, error};
use crate::model::{Array, Item, Sequence};

/// Appending a member to a long array costs about as much as copying so many.
const COPIES_PER_APPEND: usize = 64;

pub const FUNCTIONS: &[Builtin] = &[
    pure("array:size(array(*)) as xs:integer", |_, args| Ok(args.array(0)?.len().into())),
    pure("array:get(array(*), xs:integer) as item()*", |_, args| {
        args.array(0)?.member(&args.one(1)?.typed_value()?).cloned()
    }),
    pure("array:put(array(*), xs:integer, item()*) as array(*)", |_, args| {
        let array = args.array(0)?;
        Ok(array.with(index(args.one(1)?, array.len(), 0)?, args[2].clone()).into())
    }),
    pure("array:append(array(*), item()*) as array(*)", |_, args| {
        let array = args.array(0)?;
        Ok(array.with(array.len(), args[1].clone()).into())
    }),
    pure("array:subarray(array(*), xs:integer [, xs:integer]) as array(*)", subarray),
    pure("array:remove(array(*), xs:integer*) as array(*)", remove),
    pure("array:insert-before(array(*), xs:integer, item()*) as array(*)", insert_before),
    pure("array:head(array(*)) as item()*", |_, args| first(args).cloned()),
    pure("array:tail(array(*)) as array(*)", |_, args| first(args).and_then(|_| Ok(args.array(0)?.skip(1).into()))),
    pure("array:reverse(array(*)) as array(*)", |_, args| array(members(args)?.iter().rev().cloned())),
    pure("array:join(array(*)*) as array(*)", |_, args| Ok(join(args[0].as_slice().unwrap_or_default()).into())),
    declared(
        "array:for-each(array(*), function(item()*) as item()*) as array(*)",
        Effects::HIGHER_ORDER,
        |context, args| {
            let results = members(args)?.iter().map(|member| context.host.call(args.one(1)?, &mut [member.clone()]));
            Ok(results.collect::<Result<Array>>()?.into())
        },
    ),
    declared(
        "array:filter(array(*), function(item()*) as xs:boolean) as array(*)",
        Effects::HIGHER_ORDER,
        |context, args| array(filter(context, args, members(args)?.iter().cloned())?),
    ),
    declared(
        "array:fold-left(array(*), item()*, function(item()*, item()*) as item()*) as item()*",
        Effects::HIGHER_ORDER,
        |context, args| fold_left(context, args, members(args)?.iter().cloned()),
    ),
    declared(
        "array:fold-right(array(*), item()*, function(item()*, item()*) as item()*) as item()*",
        Effects::HIGHER_ORDER,
        |context, args| fold_right(context, args, members(args)?.iter().cloned()),
    ),
    declared(
        "array:for-each-pair(array(*), array(*), function(item()*, item()*) as item()*) as array(*)",
        Effects::HIGHER_ORDER,
        for_each_pair,
    ),
    pure("array:sort(array(*) [, xs:string?]) as array(*)", sort),
    declared(
        "array:sort(array(*), xs:string?, function(item()*) as xs:anyAtomicType*) as array(*)",
        Effects::HIGHER_ORDER,
        sort,
    ),
    pure("array:flatten(item()*) as item()*", |_, args| args[0].clone().flatten()),
];

fn members(args: Args<'_>) -> Result<&[Sequence]> {
    Ok(args.array(0)?.members())
}

fn array(members: impl IntoIterator<Item = Sequence>) -> Result<Sequence> {
    Ok(Array::from_iter(members).into())
}

/// The index from 0 of a position from 1, which may lie up to `beyond` places after the last member.
fn index(position: &Item, size: usize, beyond: usize) -> Result<usize> {
    let position = position.typed_value()?;
    match position.to_i64().and_then(|position| usize::try_from(position).ok()?.checked_sub(1)) {
        Some(index) if index < size + beyond => Ok(index),
        _ => bail!(Code::FOAY0001, "there is no position {position} in an array of size {size}"),
    }
}

fn first(args: Args<'_>) -> Result<&Sequence> {
    args.array(0)?.get(0).ok_or_else(|| error!(Code::FOAY0001, "the array is empty"))
}

fn remove(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (all, size) = (args.array(0)?, args.array(0)?.len());
    let removed = args[1].iter().map(|position| index(&position, size, 0)).collect::<Result<BTreeSet<_>>>()?;
    let is_kept = |index: &usize| !removed.contains(index);
    let start = (0..size).find(is_kept).unwrap_or(size);
    let end = (start..size).rfind(is_kept).map_or(start, |last| last + 1);
    if end - start + removed.len() == size {
        return Ok(all.slice(start..end).into());
    }
    array((start..end).filter(is_kept).filter_map(|index| all.get(index).cloned()))
}

fn insert_before(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let all = args.array(0)?;
    match index(args.one(1)?, all.len(), 1)? {
        0 => Ok(all.with_first(args[2].clone()).into()),
        index if index == all.len() => Ok(all.with(index, args[2].clone()).into()),
        index => {
            let (before, after) = all.members().split_at(index);
            array([before, &args[2..], after].concat())
        }
    }
}

/// A few members are added to the ends of a long array, rather than the array copied, so joining in a fold is linear.
fn join(items: &[Item]) -> Array {
    let arrays: Vec<_> =
        items.iter().filter_map(|item| if let Item::Array(array) = item { Some(array) } else { None }).collect();
    let Some((at, &longest)) = arrays.iter().enumerate().max_by_key(|(_, array)| array.len()) else {
        return Array::default();
    };
    let members_of = |range: Range<usize>| arrays[range].iter().flat_map(|array| array.members()).cloned();
    let others = arrays.iter().map(|array| array.len()).sum::<usize>() - longest.len();
    if others >= longest.len() / COPIES_PER_APPEND {
        return members_of(0..arrays.len()).collect();
    }
    let front = members_of(0..at).rfold(longest.clone(), |array, member| array.with_first(member));
    members_of(at + 1..arrays.len()).fold(front, |array, member| array.with(array.len(), member))
}

fn subarray(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let rest = args.array(0)?.skip(index(args.one(1)?, args.array(0)?.len(), 1)?);
    let Some(length) = args.integer(2) else { return Ok(rest.into()) };
    match usize::try_from(length) {
        Ok(length) if length <= rest.len() => Ok(rest.slice(0..length).into()),
        Ok(_) => bail!(Code::FOAY0001, "{length} members are wanted, and only {} follow", rest.len()),
        Err(_) => bail!(Code::FOAY0002, "the length {length} is negative"),
    }
}

fn for_each_pair(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let pairs = members(args)?.iter().zip(args.array(1)?.members());
    let results = pairs.map(|(a, b)| context.host.call(args.one(2)?, &mut [a.clone(), b.clone()]));
    Ok(results.collect::<Result<Array>>()?.into())
}

fn sort(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    array(sort_members(context, args, members(args)?.iter().cloned())?)
}
