//! Higher-order functions (chapter 16).

use super::sorting::sort_members;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::{Atomic, Item, Sequence, SequenceBuilder};

pub const FUNCTIONS: &[Builtin] = &[
    declared(
        "fn:function-lookup(xs:QName, xs:integer) as function(*)?",
        Effects::LOOKS_UP_FUNCTIONS.union(Effects::FOCUS),
        function_lookup,
    ),
    pure("fn:function-name(function(*)) as xs:QName?", |_, args| {
        let Item::Function(function) = args.one(0)? else { return Ok(Sequence::EMPTY) };
        Ok(function.name().cloned().map(Atomic::QName).into())
    }),
    pure("fn:function-arity(function(*)) as xs:integer", |_, args| Ok(arity(args.one(0)?).into())),
    declared("fn:for-each(item()*, function(item()) as item()*) as item()*", Effects::HIGHER_ORDER, |context, args| {
        concatenate(members(&args[0]).map(|member| context.host.call(args.one(1)?, &mut [member])))
    }),
    declared(
        "fn:filter(item()*, function(item()) as xs:boolean) as item()*",
        Effects::HIGHER_ORDER,
        |context, args| Ok(filter(context, args, members(&args[0]))?.into_iter().flatten().collect()),
    ),
    declared(
        "fn:fold-left(item()*, item()*, function(item()*, item()) as item()*) as item()*",
        Effects::HIGHER_ORDER,
        |context, args| fold_left(context, args, members(&args[0])),
    ),
    declared(
        "fn:fold-right(item()*, item()*, function(item(), item()*) as item()*) as item()*",
        Effects::HIGHER_ORDER,
        |context, args| fold_right(context, args, members(&args[0])),
    ),
    declared(
        "fn:for-each-pair(item()*, item()*, function(item(), item()) as item()*) as item()*",
        Effects::HIGHER_ORDER,
        |context, args| {
            concatenate(
                members(&args[0]).zip(members(&args[1])).map(|(a, b)| context.host.call(args.one(2)?, &mut [a, b])),
            )
        },
    ),
    pure("fn:sort(item()* [, xs:string?]) as item()*", sort),
    declared(
        "fn:sort(item()*, xs:string?, function(item()) as xs:anyAtomicType*) as item()*",
        Effects::HIGHER_ORDER,
        sort,
    ),
    declared("fn:apply(function(*), array(*)) as item()*", Effects::HIGHER_ORDER, apply),
    pure("fn:load-xquery-module(xs:string [, map(*)]) as map(*)", |_, _| {
        bail!(Code::FOQM0006, "modules cannot be loaded while a script runs; use `import module`")
    }),
    pure("fn:transform(map(*)) as map(*)", |_, _| bail!(Code::FOXT0001, "no XSLT processor is available")),
];

fn members(items: &Sequence) -> impl DoubleEndedIterator<Item = Sequence> {
    items.iter().map(Sequence::from)
}

fn sort(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(sort_members(context, args, members(&args[0]))?.flatten().collect())
}

pub fn concatenate(parts: impl Iterator<Item = Result<Sequence>>) -> Result<Sequence> {
    let mut whole = SequenceBuilder::default();
    for part in parts {
        whole.append(part?);
    }
    Ok(whole.finish())
}

/// The members for which the second argument gives true.
pub fn filter(
    context: &mut Context<'_>,
    args: Args<'_>,
    members: impl Iterator<Item = Sequence>,
) -> Result<Vec<Sequence>> {
    let mut kept = Vec::new();
    for member in members {
        if context.host.call(args.one(1)?, &mut [member.clone()])?.effective_boolean()? {
            kept.push(member);
        }
    }
    Ok(kept)
}

pub fn fold_left(
    context: &mut Context<'_>,
    args: Args<'_>,
    mut members: impl Iterator<Item = Sequence>,
) -> Result<Sequence> {
    members.try_fold(args[1].clone(), |so_far, member| context.host.call(args.one(2)?, &mut [so_far, member]))
}

pub fn fold_right(
    context: &mut Context<'_>,
    args: Args<'_>,
    mut members: impl DoubleEndedIterator<Item = Sequence>,
) -> Result<Sequence> {
    members.try_rfold(args[1].clone(), |so_far, member| context.host.call(args.one(2)?, &mut [member, so_far]))
}

/// Maps and arrays are functions of one argument.
fn arity(function: &Item) -> usize {
    if let Item::Function(function) = function { function.arity() } else { 1 }
}

fn function_lookup(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    match (args.atomic(0), args.integer(1).and_then(|arity| u16::try_from(arity).ok())) {
        (Some(Atomic::QName(name)), Some(arity)) => {
            Ok(context.host.lookup_function(name, arity.into(), context.statics).into())
        }
        _ => Ok(Sequence::EMPTY),
    }
}

fn apply(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (function, mut arguments) = (args.one(0)?, args.array(1)?.members().to_vec());
    if arity(function) != arguments.len() {
        bail!(
            Code::FOAP0001,
            "the function takes {} arguments, but the array has {}",
            arity(function),
            arguments.len()
        );
    }
    context.host.call(function, &mut arguments)
}
