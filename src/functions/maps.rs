//! Functions on maps (section 17.1).

use std::borrow::Cow;

use hashbrown::HashTable;

use super::higher_order::concatenate;
use super::options::Options;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::atomic::{key_hash, same_key};
use crate::model::{Array, Atomic, Item, Map, Sequence, SequenceBuilder, with_stack};

pub const FUNCTIONS: &[Builtin] = &[
    pure("map:merge(map(*)* [, map(*)]) as map(*)", merge),
    pure("map:size(map(*)) as xs:integer", |_, args| Ok(args.map(0)?.len().into())),
    pure("map:keys(map(*)) as xs:anyAtomicType*", |_, args| {
        Ok(args.map(0)?.iter().map(|(key, _)| key.into_owned()).collect())
    }),
    pure("map:contains(map(*), xs:anyAtomicType) as xs:boolean", |_, args| {
        Ok(args.map(0)?.get(&key(args, 1)?).is_some().into())
    }),
    pure("map:get(map(*), xs:anyAtomicType) as item()*", |_, args| {
        Ok(args.map(0)?.look_up(&key(args, 1)?).map(Cow::into_owned).unwrap_or_default())
    }),
    pure("map:find(item()*, xs:anyAtomicType) as array(*)", |_, args| {
        let mut found = Vec::new();
        find(&args[0], &key(args, 1)?, &mut found);
        Ok(Array::from(found).into())
    }),
    pure("map:put(map(*), xs:anyAtomicType, item()*) as map(*)", |_, args| {
        let mut map = args.map(0)?.clone();
        map.insert(key(args, 1)?, args[2].clone());
        Ok(map.into())
    }),
    pure("map:entry(xs:anyAtomicType, item()*) as map(*)", |_, args| {
        Ok(Map::from_iter([(key(args, 0)?, args[1].clone())]).into())
    }),
    pure("map:remove(map(*), xs:anyAtomicType*) as map(*)", |_, args| {
        let mut map = args.map(0)?.clone();
        for key in &args[1] {
            map.remove(&key.typed_value()?);
        }
        Ok(map.into())
    }),
    declared(
        "map:for-each(map(*), function(xs:anyAtomicType, item()*) as item()*) as item()*",
        Effects::HIGHER_ORDER,
        |context, args| {
            let entries = args.map(0)?.iter();
            concatenate(entries.map(|(key, value)| {
                context.host.call(args.one(1)?, &mut [key.into_owned().into(), value.into_owned()])
            }))
        },
    ),
];

fn key(args: Args<'_>, index: usize) -> Result<Atomic> {
    args.one(index)?.typed_value()
}

#[derive(Clone, Copy)]
enum Duplicates {
    Reject,
    UseFirst,
    UseLast,
    Combine,
}

fn merge(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let duplicates = match Options::of(args, 1).string(context, "duplicates")?.as_deref() {
        None | Some("use-first" | "use-any") => Duplicates::UseFirst,
        Some("use-last") => Duplicates::UseLast,
        Some("reject") => Duplicates::Reject,
        Some("combine") => Duplicates::Combine,
        Some(other) => bail!(Code::FOJS0005, "{other:?} is not a way to treat duplicates"),
    };
    let mut maps = args[0].iter().filter_map(|item| if let Item::Map(map) = item { Some(map) } else { None });
    let mut merged = maps.next().unwrap_or_default();
    // Joining the values of a key once, at the end, keeps grouping by `combine` linear.
    let mut combined: Vec<(Atomic, SequenceBuilder)> = Vec::new();
    let mut places: HashTable<usize> = HashTable::new();
    for map in maps {
        if let Duplicates::UseFirst | Duplicates::UseLast = duplicates
            && let Some(both) = map.after(&merged, matches!(duplicates, Duplicates::UseLast))
        {
            merged = both;
            continue;
        }
        for (key, value) in map.iter() {
            let (key, value) = (&*key, &*value);
            match (merged.get(key), duplicates) {
                (None, _) | (_, Duplicates::UseLast) => merged.insert(key.clone(), value.clone()),
                (Some(_), Duplicates::UseFirst) => {}
                (Some(_), Duplicates::Reject) => bail!(Code::FOJS0003, "more than one map has the key \"{key}\""),
                (Some(first), Duplicates::Combine) => {
                    let is_key = |&place: &usize| same_key(&combined[place].0, key);
                    let entry = places.entry(key_hash(key), is_key, |&place| key_hash(&combined[place].0));
                    let place = *entry.or_insert(combined.len()).get();
                    if place == combined.len() {
                        combined.push((key.clone(), SequenceBuilder::default()));
                        combined[place].1.append(first.into_owned());
                    }
                    combined[place].1.append(value.clone());
                }
            }
        }
    }
    combined.into_iter().for_each(|(key, values)| merged.insert(key, values.finish()));
    Ok(merged.into())
}

fn find(input: &Sequence, wanted: &Atomic, found: &mut Vec<Sequence>) {
    for item in input.as_slice().unwrap_or_default() {
        match item {
            Item::Array(array) => array.members().iter().for_each(|member| with_stack(|| find(member, wanted, found))),
            Item::Map(map) => {
                found.extend(map.get(wanted).map(Cow::into_owned));
                map.iter().for_each(|(_, value)| with_stack(|| find(&value, wanted, found)));
            }
            _ => {}
        }
    }
}
