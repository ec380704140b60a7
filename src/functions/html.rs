//! Web pages as documents.

use super::options::Options;
use super::{Args, Builtin, Context, Effects, declared};
use crate::error::Result;
use crate::model::Sequence;
use crate::sources::{Sources, html};

pub const FUNCTIONS: &[Builtin] = &[declared(
    "xsparql:html-doc(xs:string? [, map(*)]) as document-node()?",
    Effects::READS_RESOURCES.union(Effects::READS_CONTENT),
    html_doc,
)];

fn html_doc(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(reference) = args.optional_string(0) else { return Ok(Sequence::EMPTY) };
    let options = Options::of(args, 1);
    options.allow_only(&["encoding"])?;
    let encoding = options.string(context, "encoding")?;
    let Sources { resolver, html_trees, .. } = context.host.sources();
    let location = resolver.locate(reference, context.base_uri())?;
    let parse = || html::read(resolver, &location, encoding.as_deref());
    Ok(html_trees.get(&(location.clone(), encoding.clone()), parse)?.into())
}
