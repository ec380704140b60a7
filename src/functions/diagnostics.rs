//! Errors and diagnostics (chapter 3).

use itertools::Itertools;

use super::{Args, Builtin, Context, Effects, declared};
use crate::error::{Code, Error, Result, W3C_ERRORS};
use crate::model::{Atomic, Item, QName, Sequence};

pub const FUNCTIONS: &[Builtin] = &[
    declared(
        "fn:error([xs:QName?, xs:string, item()*]) as item()*",
        Effects::READS_CONTENT.union(Effects::RAISES_ARGUMENTS),
        raise,
    ),
    declared("fn:trace(item()* [, xs:string]) as item()*", Effects::PURE.union(Effects::TRACES), trace),
];

/// The payload of an error from `fn:error`.
pub struct Raised {
    pub name: QName,
    pub value: Sequence,
}

fn raise(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let name = match args.atomic(0) {
        Some(Atomic::QName(name)) => name.clone(),
        _ => QName::new("err", W3C_ERRORS, Code::FOER0000.as_str()),
    };
    let message = args.optional_string(1).unwrap_or("the script called fn:error");
    let error = Error::named(name.namespace().to_string(), name.local().to_string(), message);
    Err(error.with_payload(Raised { name, value: args.get(2).cloned().unwrap_or_default() }))
}

fn trace(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let show = |item: Item| match &item {
        Item::Atomic(atomic) => atomic.to_string(),
        Item::Term(term) => term.to_string(),
        Item::Quad(quad) => quad.to_string(),
        _ => item.describe(),
    };
    let value = if args[0].is_empty() { "()".to_owned() } else { args[0].iter().map(show).join(", ") };
    context.host.trace(&match args.string(1).trim_end_matches([':', ' ']) {
        "" => value,
        label => format!("{label}: {value}"),
    });
    Ok(args[0].clone())
}
