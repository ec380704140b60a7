//! Sorting, for `fn:sort` and `array:sort`.

use std::cmp::Ordering;

use super::{Args, Context};
use crate::error::Result;
use crate::model::atomic::Comparer;
use crate::model::{Item, Sequence};

/// Sorts `members` by the collation and the key function that are the second and third argument.
pub fn sort_members(
    context: &mut Context<'_>,
    args: Args<'_>,
    members: impl Iterator<Item = Sequence>,
) -> Result<impl Iterator<Item = Sequence>> {
    let collation = context.collation(args.optional_string(1))?;
    let mut with_key = |member: Sequence| {
        let key = match args.item(2) {
            Some(function) => context.host.call(function, &mut [member.clone()])?,
            None => member.clone(),
        };
        Ok((key.atomize()?, member))
    };
    let keyed = members.map(&mut with_key).collect::<Result<Vec<_>>>()?;
    let comparer = context.comparer(&collation);
    Ok(sort_by(keyed, |(a, _), (b, _)| compare_keys(a, b, comparer))?.into_iter().map(|(_, member)| member))
}

/// Keys compare item by item, with NaN before any number.
fn compare_keys(a: &Sequence, b: &Sequence, comparer: Comparer<'_>) -> Result<Ordering> {
    let compare = |a: &Item, b: &Item| match (a, b) {
        (Item::Atomic(a), Item::Atomic(b)) => match comparer.order(a, b) {
            Ok(ordering) => Ok(ordering.unwrap_or_else(|| b.is_nan().cmp(&a.is_nan()))),
            Err(_) if comparer.same(a, b) => Ok(Ordering::Equal),
            Err(error) => Err(error),
        },
        _ => Ok(Ordering::Equal),
    };
    if let (Some(a), Some(b)) = (a.as_single(), b.as_single()) {
        return compare(a, b);
    }
    let difference = a.iter().zip(b).map(|(a, b)| compare(&a, &b)).find(|found| !matches!(found, Ok(Ordering::Equal)));
    difference.unwrap_or_else(|| Ok(a.len().cmp(&b.len())))
}

/// A stable merge sort. Unlike the standard one it lets a comparison fail, and does not panic if the order
/// is not total, which that of mixed decimals and floats is not.
pub fn sort_by<T>(items: Vec<T>, mut compare: impl FnMut(&T, &T) -> Result<Ordering>) -> Result<Vec<T>> {
    let mut order: Vec<usize> = (0..items.len()).collect();
    let mut merged = Vec::with_capacity(items.len());
    let mut width = 1;
    while width < items.len() {
        for pair in order.chunks(2 * width) {
            let (mut left, mut right) = pair.split_at(width.min(pair.len()));
            while let ([a, left_rest @ ..], [b, right_rest @ ..]) = (left, right) {
                if compare(&items[*a], &items[*b])?.is_le() {
                    merged.push(*a);
                    left = left_rest;
                } else {
                    merged.push(*b);
                    right = right_rest;
                }
            }
            merged.extend(left.iter().chain(right));
        }
        std::mem::swap(&mut order, &mut merged);
        merged.clear();
        width *= 2;
    }
    let mut items: Vec<Option<T>> = items.into_iter().map(Some).collect();
    Ok(order.into_iter().filter_map(|index| items[index].take()).collect())
}
