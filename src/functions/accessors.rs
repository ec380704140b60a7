//! Accessors, booleans and the dynamic context (chapters 2, 7 and 15).

use chrono::{Datelike, Timelike};

use super::{Builtin, Context, Effects, declared, pure};
use crate::model::atomic::DateTime;
use crate::model::{Atomic, AtomicType, Node, NodeKind, QName, Sequence};

pub const FUNCTIONS: &[Builtin] = &[
    declared("fn:node-name([node()? := .]) as xs:QName?", Effects::NONE, |_, args| {
        Ok(args.node(0).and_then(name_of).cloned().map(Atomic::QName).into())
    }),
    declared("fn:nilled([node()? := .]) as xs:boolean?", Effects::NONE, |_, args| {
        Ok(args.node(0).filter(|node| node.kind() == NodeKind::Element).map(|_| false).into())
    }),
    pure("fn:string([item()? := .]) as xs:string", |_, args| {
        Ok(args.item(0).map(|item| item.to_text()).transpose()?.unwrap_or_default().into())
    }),
    pure("fn:data([item()* := .]) as xs:anyAtomicType*", |_, args| args[0].clone().atomize()),
    declared("fn:base-uri([node()? := .]) as xs:anyURI?", Effects::NONE, |_, args| {
        Ok(args.node(0).and_then(Node::base_uri).map(Atomic::AnyUri).into())
    }),
    declared("fn:document-uri([node()? := .]) as xs:anyURI?", Effects::NONE, |_, args| {
        let document = args.node(0).filter(|node| node.kind() == NodeKind::Document);
        Ok(document.and_then(|node| node.origin().document_uri.clone()).map(Atomic::AnyUri).into())
    }),
    pure("fn:true() as xs:boolean", |_, _| Ok(true.into())),
    pure("fn:false() as xs:boolean", |_, _| Ok(false.into())),
    declared("fn:boolean(item()*) as xs:boolean", Effects::NONE, |_, args| Ok(args[0].effective_boolean()?.into())),
    declared("fn:not(item()*) as xs:boolean", Effects::NONE, |_, args| Ok((!args[0].effective_boolean()?).into())),
    declared("fn:position() as xs:integer", Effects::FOCUS, |context, _| Ok(context.host.focus()?.position.into())),
    declared("fn:last() as xs:integer", Effects::FOCUS, |context, _| Ok(context.host.focus()?.size.into())),
    declared("fn:current-dateTime() as xs:dateTimeStamp", Effects::READS_CLOCK, |context, _| {
        Ok(now(context, AtomicType::DateTimeStamp))
    }),
    declared("fn:current-date() as xs:date", Effects::READS_CLOCK, |context, _| Ok(now(context, AtomicType::Date))),
    declared("fn:current-time() as xs:time", Effects::READS_CLOCK, |context, _| Ok(now(context, AtomicType::Time))),
    pure("fn:implicit-timezone() as xs:dayTimeDuration", |context, _| {
        Ok(Atomic::Duration(context.host.timezone().to_duration(), AtomicType::DayTimeDuration).into())
    }),
    pure("fn:default-collation() as xs:string", |context, _| Ok(context.statics.default_collation.uri().into())),
    pure("fn:default-language() as xs:language", |_, _| Ok(Atomic::String("en".into(), AtomicType::Language).into())),
    pure("fn:static-base-uri() as xs:anyURI?", |context, _| {
        Ok(context.statics.base_uri.clone().map(Atomic::AnyUri).into())
    }),
];

/// The node for the default namespace has no name.
pub fn name_of(node: &Node) -> Option<&QName> {
    node.name().filter(|name| !name.local().is_empty())
}

fn now(context: &Context<'_>, kind: AtomicType) -> Sequence {
    let now = context.host.now();
    let now = DateTime {
        year: now.year(),
        month: now.month() as u8,
        day: now.day() as u8,
        hour: now.hour() as u8,
        minute: now.minute() as u8,
        second: now.second() as u8,
        nanosecond: now.timestamp_subsec_millis().min(999) * 1_000_000,
        timezone: Some(context.host.timezone()),
    };
    Atomic::DateTime(now.restricted_to(kind), kind).into()
}
