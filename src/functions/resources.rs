//! Functions that reach outside the script, and those that parse XML (sections 14.6 and 14.7).

use std::sync::LazyLock;

use itertools::Itertools;
use regex::Regex;

use super::{Args, Builtin, Context, Effects, declared};
use crate::error::{Code, Result, bail};
use crate::model::name::is_xml_char;
use crate::model::{Atomic, Item, Node, Origin, Sequence, TreeBuilder};
use crate::run::BadRecord;
use crate::sources::resolver::Location;
use crate::sources::{Collection, text, xml};

pub const FUNCTIONS: &[Builtin] = &[
    declared("fn:doc(xs:string?) as document-node()?", Effects::READS_DOCUMENTS, |context, args| {
        Ok(document(context, args)?.into())
    }),
    declared("fn:doc-available(xs:string?) as xs:boolean", Effects::READS_DOCUMENTS, |context, args| {
        Ok(matches!(document(context, args), Ok(Some(_))).into())
    }),
    declared("fn:collection([xs:string?]) as item()*", Effects::READS_DOCUMENTS, collection),
    declared("fn:uri-collection([xs:string?]) as xs:anyURI*", Effects::READS_RESOURCES, uri_collection),
    declared("fn:unparsed-text(xs:string? [, xs:string]) as xs:string?", Effects::READS_RESOURCES, |context, args| {
        Ok(unparsed_text(context, args)?.into())
    }),
    declared(
        "fn:unparsed-text-lines(xs:string? [, xs:string]) as xs:string*",
        Effects::READS_RESOURCES,
        |context, args| {
            let text = unparsed_text(context, args)?.unwrap_or_default();
            Ok(text.replace("\r\n", "\n").split_terminator(['\n', '\r']).collect())
        },
    ),
    declared(
        "fn:unparsed-text-available(xs:string? [, xs:string]) as xs:boolean",
        Effects::READS_RESOURCES,
        |context, args| Ok(matches!(unparsed_text(context, args), Ok(Some(_))).into()),
    ),
    declared("fn:environment-variable(xs:string) as xs:string?", Effects::READS_RESOURCES, |context, args| {
        Ok(environment(context).find(|(name, _)| name == args.string(0)).map(|(_, value)| value).into())
    }),
    declared("fn:available-environment-variables() as xs:string*", Effects::READS_RESOURCES, |context, _| {
        Ok(environment(context).map(|(name, _)| name).sorted().dedup().collect())
    }),
    declared("fn:parse-xml(xs:string?) as document-node(element(*))?", Effects::CREATES_NODES, |context, args| {
        Ok(args.optional_string(0).map(|text| parse_xml(context, text)).transpose()?.into())
    }),
    declared("fn:parse-xml-fragment(xs:string?) as document-node()?", Effects::CREATES_NODES, |context, args| {
        Ok(args.optional_string(0).map(|text| parse_fragment(context, text)).transpose()?.into())
    }),
];

fn document(context: &Context<'_>, args: Args<'_>) -> Result<Option<Node>> {
    args.optional_string(0).map(|reference| context.host.sources().document(reference, context.base_uri())).transpose()
}

fn find_collection(context: &Context<'_>, args: Args<'_>) -> Result<Collection> {
    context.host.sources().collection(args.optional_string(0), context.base_uri())
}

fn collection(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let sources = context.host.sources();
    let read = |file: &Location| match sources.documents.get(&sources.resolver, file) {
        Ok(document) => Some(Ok(document)),
        Err(error) => sources.run.bad_input.skip(BadRecord::whole_file(&file.to_string()), error).err().map(Err),
    };
    match find_collection(context, args)? {
        Collection::Supplied(items) => Ok(items),
        Collection::Files(files) => files.iter().filter_map(read).collect(),
    }
}

fn uri_collection(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let uri = |item: Item| item.as_node()?.origin().document_uri.clone();
    Ok(match find_collection(context, args)? {
        Collection::Supplied(items) => items.iter().filter_map(uri).map(Atomic::AnyUri).collect(),
        Collection::Files(files) => files.iter().map(|file| Atomic::AnyUri(file.uri().into())).collect(),
    })
}

fn unparsed_text(context: &Context<'_>, args: Args<'_>) -> Result<Option<String>> {
    let Some(reference) = args.optional_string(0) else { return Ok(None) };
    let resolver = &context.host.sources().resolver;
    let text = text::read_text(resolver, reference, context.base_uri(), args.optional_string(1))?;
    if let Some((offset, c)) = text.char_indices().find(|&(_, c)| !is_xml_char(c)) {
        let line = text[..offset].matches('\n').count() + 1;
        bail!(Code::FOUT1190, "{reference}:{line}: U+{:04X} is not an XML character", u32::from(c));
    }
    Ok(Some(text))
}

/// The environment variables that are valid Unicode.
fn environment(context: &Context<'_>) -> impl Iterator<Item = (String, String)> {
    let of_process =
        || std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    let sources = context.host.sources();
    let visible = || if sources.resolver.access.is_unlimited() { of_process().collect() } else { Vec::new() };
    sources.environment.clone().unwrap_or_else(visible).into_iter()
}

fn new_origin(context: &mut Context<'_>) -> Origin {
    Origin { base_uri: context.statics.base_uri.clone(), ..context.host.new_origin() }
}

fn parse_xml(context: &mut Context<'_>, text: &str) -> Result<Node> {
    let batches = xml::split_text(text, "the string").with_warnings(context.host.run_state());
    xml::parse(batches, new_origin(context), 1).map_err(|error| error.with_code(Code::FODC0006))
}

/// Parses an external entity, by giving it an element to stand in.
fn parse_fragment(context: &mut Context<'_>, text: &str) -> Result<Node> {
    static TEXT_DECLARATION: LazyLock<Option<Regex>> = LazyLock::new(|| {
        let version = r#"(\s+version\s*=\s*("1\.[0-9]+"|'1\.[0-9]+'))?"#;
        Regex::new(&format!(r#"^<\?xml{version}\s+encoding\s*=\s*("[-.\w]+"|'[-.\w]+')\s*\?>"#)).ok()
    });
    let start = TEXT_DECLARATION.as_ref().and_then(|regex| regex.find(text)).map_or(0, |found| found.end());
    let wrapped = parse_xml(context, &format!("<fragment>{}</fragment>", &text[start..]))?;
    let mut builder = TreeBuilder::document(new_origin(context));
    for wrapper in wrapped.children() {
        wrapper.children().try_for_each(|node| node.replay(&mut builder))?;
    }
    builder.finish()
}
