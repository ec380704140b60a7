//! JSON as maps and arrays, and as XML (section 17.5).

mod from_xml;
mod lines;
mod members;
mod parser;
mod path;
mod strings;
#[cfg(test)]
mod tests;
mod to_items;
mod to_xml;

use std::sync::Arc;

pub use self::lines::parse_lines;
pub use self::members::parse_piece;
use self::parser::Parser;
pub use self::path::JsonPath;
use self::strings::Decoder;
use super::options::Options;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::atomic::parse_double;
use crate::model::types::{ItemType, SequenceType, Signature};
use crate::model::{Atomic, AtomicType, Origin, Sequence};
use crate::sources::Sources;
use crate::sources::text::{locate_text, read_located_text, read_text};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:parse-json(xs:string?) as item()?", parse_json),
    declared("fn:parse-json(xs:string?, map(*)) as item()?", WITH_OPTIONS, parse_json),
    declared("fn:json-doc(xs:string?) as item()?", Effects::READS_RESOURCES, json_doc),
    declared("fn:json-doc(xs:string?, map(*)) as item()?", WITH_OPTIONS.union(Effects::READS_RESOURCES), json_doc),
    declared("fn:json-to-xml(xs:string?) as document-node()?", Effects::CREATES_NODES, json_to_xml),
    declared(
        "fn:json-to-xml(xs:string?, map(*)) as document-node()?",
        WITH_OPTIONS.union(Effects::CREATES_NODES),
        json_to_xml,
    ),
    pure("fn:xml-to-json(node()? [, map(*)]) as xs:string?", xml_to_json),
    declared("xsparql:json-doc(xs:string?) as document-node()?", Effects::READS_RESOURCES, json_doc_as_xml),
];

/// The option `fallback` is a function.
const WITH_OPTIONS: Effects = Effects::READS_CONTENT.union(Effects::CALLS_FUNCTION_ITEMS);

/// What to do when an object has a key twice.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Duplicates {
    Reject,
    UseFirst,
    /// Let the later one in: in a map it replaces the earlier, in XML it follows it.
    Accept,
}

fn parse_json(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    args.optional_string(0).map_or(Ok(Sequence::EMPTY), |text| parse_items(context, text, Options::of(args, 1)))
}

fn json_doc(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(reference) = args.optional_string(0) else { return Ok(Sequence::EMPTY) };
    let text = read_text(&context.host.sources().resolver, reference, context.base_uri(), None)?;
    parse_items(context, &text, Options::of(args, 1)).map_err(|error| {
        if [Code::FOJS0001, Code::FOJS0003, Code::Limit].into_iter().any(|code| error.has_code(code)) {
            error.within(reference)
        } else {
            error
        }
    })
}

fn parse_items(context: &mut Context<'_>, text: &str, options: Options<'_>) -> Result<Sequence> {
    let duplicates = duplicates(context, options, "use-last")?.unwrap_or(Duplicates::UseFirst);
    to_items::parse(Parser::new(text), duplicates, &mut decoder(context, options)?, standard_number)
}

fn standard_number(spelling: &str) -> Result<Atomic> {
    parse_double(spelling).map(Atomic::from)
}

fn json_to_xml(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(text) = args.optional_string(0) else { return Ok(Sequence::EMPTY) };
    let options = Options::of(args, 1);
    if options.boolean(context, "validate")? == Some(true) {
        bail!(Code::FOJS0004, "schema validation is not supported");
    }
    let duplicates = duplicates(context, options, "retain")?.unwrap_or(Duplicates::Accept);
    let origin = Origin { base_uri: context.statics.base_uri.clone(), ..context.host.new_origin() };
    Ok(to_xml::standard(text, duplicates, &mut decoder(context, options)?, origin)?.into())
}

fn xml_to_json(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let indent = Options::of(args, 1).boolean(context, "indent")?.unwrap_or(false);
    Ok(args.node(0).map(|node| from_xml::convert(node, indent)).transpose()?.into())
}

fn json_doc_as_xml(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(reference) = args.optional_string(0) else { return Ok(Sequence::EMPTY) };
    let Sources { resolver, json_trees, .. } = context.host.sources();
    let location = locate_text(resolver, reference, context.base_uri())?;
    let parse = || {
        let text = read_located_text(resolver, &location, None)?;
        let origin =
            Origin { document_uri: Some(location.uri().into()), file: Some(reference.into()), ..Origin::default() };
        to_xml::keyed(&text, origin).map_err(|error| error.within(reference))
    };
    Ok(json_trees.get(&location, parse)?.into())
}

/// Reads the option `duplicates`, where `accept` is this function's word for [`Duplicates::Accept`].
fn duplicates(context: &mut Context<'_>, options: Options<'_>, accept: &str) -> Result<Option<Duplicates>> {
    Ok(match options.string(context, "duplicates")?.as_deref() {
        None => None,
        Some("reject") => Some(Duplicates::Reject),
        Some("use-first") => Some(Duplicates::UseFirst),
        Some(other) if other == accept => Some(Duplicates::Accept),
        Some(other) => bail!(Code::FOJS0005, "option `duplicates` is reject, use-first or {accept}, not {other:?}"),
    })
}

fn decoder<'a>(context: &'a mut Context<'_>, options: Options<'_>) -> Result<Decoder<'a>> {
    // Being liberal allows extensions, but does not demand any.
    options.boolean(context, "liberal")?;
    let escape = options.boolean(context, "escape")?.unwrap_or(false);
    let string = || SequenceType::one(ItemType::Atomic(AtomicType::String));
    let signature = Signature { parameters: vec![string()], result: string() };
    Ok(match (escape, options.item(context, "fallback", ItemType::Function(Some(Arc::new(signature))))?) {
        (true, Some(_)) => bail!(Code::FOJS0005, "the options `escape` and `fallback` exclude each other"),
        (true, None) => Decoder::Escaping,
        (false, None) => Decoder::Replacing,
        (false, Some(function)) => Decoder::Fallback(&mut *context.host, function),
    })
}
