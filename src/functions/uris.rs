//! Functions on URIs and on QNames (chapters 6 and 10).

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail, error};
use crate::model::name::split_qname;
use crate::model::{Atomic, AtomicType, Node, QName, Sequence, Text, uri};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:resolve-uri(xs:string? [, xs:string]) as xs:anyURI?", resolve_uri),
    pure("fn:encode-for-uri(xs:string?) as xs:string", |_, args| Ok(encode_for_uri(args.string(0)).into())),
    pure("fn:iri-to-uri(xs:string?) as xs:string", |_, args| Ok(escape(args.string(0), NOT_IN_URI).into())),
    pure("fn:escape-html-uri(xs:string?) as xs:string", |_, args| Ok(escape(args.string(0), CONTROLS).into())),
    pure("fn:QName(xs:string?, xs:string) as xs:QName", qname),
    declared("fn:resolve-QName(xs:string?, element()) as xs:QName?", Effects::NONE, resolve_qname),
    pure("fn:prefix-from-QName(xs:QName?) as xs:NCName?", |_, args| {
        Ok(name(args).map(QName::prefix).filter(|prefix| !prefix.is_empty()).map(ncname).into())
    }),
    pure("fn:local-name-from-QName(xs:QName?) as xs:NCName?", |_, args| {
        Ok(name(args).map(QName::local).map(ncname).into())
    }),
    pure("fn:namespace-uri-from-QName(xs:QName?) as xs:anyURI?", |_, args| {
        Ok(name(args).map(|name| Atomic::AnyUri(name.namespace().clone())).into())
    }),
    declared("fn:namespace-uri-for-prefix(xs:string?, element()) as xs:anyURI?", Effects::NONE, |_, args| {
        Ok(args.node(1).and_then(|element| element.namespace_for(args.string(0))).map(Atomic::AnyUri).into())
    }),
    declared("fn:in-scope-prefixes(element()) as xs:string*", Effects::NONE, |_, args| {
        let bindings = args.node(0).map(Node::in_scope_namespaces).unwrap_or_default();
        Ok(bindings.into_iter().map(|binding| binding.prefix).chain(["xml".into()]).collect())
    }),
];

const NOT_UNRESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const NOT_IN_URI: &AsciiSet =
    &CONTROLS.add(b' ').add(b'<').add(b'>').add(b'"').add(b'{').add(b'}').add(b'|').add(b'\\').add(b'^').add(b'`');

fn escape(text: &str, escaped: &'static AsciiSet) -> Text {
    let mut result = Text::with_capacity(text.len());
    utf8_percent_encode(text, escaped).for_each(|piece| result.push_str(piece));
    result
}

pub fn encode_for_uri(text: &str) -> Text {
    escape(text, NOT_UNRESERVED)
}

/// Whether `text` is a URI reference once the characters that XML tolerates in one are escaped.
pub fn is_reference(text: &str) -> bool {
    oxiri::IriRef::parse(escape(text, NOT_IN_URI).as_str()).is_ok()
}

fn resolve_uri(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(reference) = args.optional_string(0) else { return Ok(Sequence::EMPTY) };
    if !is_reference(reference) {
        bail!(Code::FORG0002, "{reference:?} is not a valid URI reference");
    }
    if uri::is_absolute(reference) {
        return Ok(Atomic::AnyUri(reference.into()).into());
    }
    let Some(base) = args.optional_string(1).or(context.base_uri()) else {
        bail!(Code::FONS0005, "there is no base URI to resolve {reference:?} against");
    };
    let is_hierarchical = base.split_once(':').is_some_and(|(_, rest)| rest.starts_with('/'));
    match uri::resolve(reference, base) {
        Some(resolved) if is_hierarchical && !base.contains('#') && is_reference(base) => {
            Ok(Atomic::AnyUri(resolved.into()).into())
        }
        _ => bail!(Code::FORG0002, "{base:?} is no base URI, which is absolute, hierarchical and without a fragment"),
    }
}

fn name(args: Args<'_>) -> Option<&QName> {
    if let Atomic::QName(name) = args.atomic(0)? { Some(name) } else { None }
}

fn ncname(text: &Text) -> Atomic {
    Atomic::String(text.clone(), AtomicType::NcName)
}

fn split(lexical: &str) -> Result<(&str, &str)> {
    split_qname(lexical).ok_or_else(|| error!(Code::FOCA0002, "{lexical:?} is not a valid name"))
}

fn qname(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (prefix, local) = split(args.string(1))?;
    if !prefix.is_empty() && args.string(0).is_empty() {
        bail!(Code::FOCA0002, "{prefix}:{local} has a prefix, so it needs a namespace");
    }
    Ok(Atomic::QName(QName::new(prefix, args.text(0), local)).into())
}

fn resolve_qname(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (Some(lexical), Some(element)) = (args.optional_string(0), args.node(1)) else { return Ok(Sequence::EMPTY) };
    let (prefix, local) = split(lexical)?;
    let namespace = element.namespace_for(prefix);
    if namespace.is_none() && !prefix.is_empty() {
        bail!(Code::FONS0004, "the prefix `{prefix}` is not declared on {element:?}");
    }
    Ok(Atomic::QName(QName::new(prefix, namespace.unwrap_or_default(), local)).into())
}
