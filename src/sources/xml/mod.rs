//! XML input. Text is cut into batches that each parse on their own, so a document can be read in bounded
//! memory, and on several threads.

mod batch;
mod constraints;
mod declaration;
mod dtd;
mod markup;
mod masking;
mod projection;
mod scanner;
mod split;
mod tolerated;

use std::io::Read;

pub use batch::Batch;
pub use projection::Projection;
pub use split::{BATCH_SIZE, Records, Splitter};
pub use tolerated::Tolerated;

use self::dtd::DtdFiles;
use super::encoding::{Content, Decoder, Encoding};
use super::resolver::{Location, Opened, Resolver};
use crate::error::Result;
use crate::model::{Node, Origin, TreeBuilder};
use crate::threads::{Give, in_order};

pub type Source = Splitter<Box<dyn Read + Send>>;

/// Gets ready to read a document batch by batch.
pub fn split(resolver: &Resolver, location: &Location, opened: Opened, records: Records) -> Source {
    let charset = opened.charset.as_deref().and_then(Encoding::named);
    let decoder = Decoder::new(opened.reader, location, Content::Xml, charset).with_warnings(&resolver.run);
    let dtd_files = resolver.links.dtds.then(|| DtdFiles { resolver: resolver.clone(), base: opened.uri.into() });
    let mut splitter = Splitter::new(decoder, records, dtd_files).with_warnings(&resolver.run);
    splitter.size = opened.size;
    splitter
}

/// Parses a whole document into one tree.
pub fn parse(mut splitter: Splitter<impl Read>, origin: Origin, threads: usize) -> Result<Node> {
    let mut builder = TreeBuilder::document(origin);
    builder.expect_text_of(splitter.size.unwrap_or(0));
    if threads < 2 {
        splitter.try_for_each(|batch| batch?.copy(&mut builder, true))?;
        return builder.finish();
    }
    let parse_alone = |batch: Batch, give: Give<'_, _>| _ = give(Fragment::of(batch));
    let graft = |parsed: Result<Fragment>| parsed.map(|part| builder.graft(&part.tree, part.reopened, part.left_open));
    let only = in_order(threads, |give| splitter.try_for_each(|batch| give(batch?)), || parse_alone, graft)?;
    only.into_iter().try_for_each(|batch| batch.copy(&mut builder, true))?;
    builder.finish()
}

/// Parses consecutive batches into a tree of their own, which has copies of the elements around them.
pub fn to_tree(batches: Vec<Batch>, origin: Origin) -> Result<Node> {
    let mut builder =
        TreeBuilder::document(Origin { number: batches.first().map_or(0, |first| first.number.into()), ..origin });
    for (index, batch) in batches.into_iter().enumerate() {
        batch.copy(&mut builder, index > 0)?;
    }
    builder.finish()
}

/// Parses a document held in a string, whatever encoding it declares. `name` is for messages.
pub fn parse_text(text: &str, name: &str, origin: Origin) -> Result<Node> {
    parse(split_text(text, name), origin, 1)
}

pub fn split_text<'t>(text: &'t str, name: &str) -> Splitter<&'t [u8]> {
    Splitter::new(Decoder::new(text.as_bytes(), name, Content::Xml, Some(Encoding::UTF_8)), Records::None, None)
}

/// A batch as a tree, in which copies of the elements around the batch stand for those elements.
pub struct Fragment {
    pub tree: Node,
    /// How many of its first elements began in an earlier fragment.
    pub reopened: usize,
    /// How many of its elements end in a later one.
    pub left_open: usize,
}

impl Fragment {
    fn of(batch: Batch) -> Result<Self> {
        let (reopened, left_open) = (batch.reopened_lines.len(), batch.left_open);
        let origin = Origin { file: Some(batch.shared.name.clone()), ..Origin::default() };
        Ok(Self { tree: to_tree(vec![batch], origin)?, reopened, left_open })
    }
}

/// Hands over a whole document in order, in bounded memory, whatever the shape of the document.
pub fn for_each_fragment(
    mut splitter: Source,
    threads: usize,
    mut take: impl FnMut(Fragment) -> Result<()>,
) -> Result<()> {
    if threads < 2 {
        return splitter.try_for_each(|batch| take(Fragment::of(batch?)?));
    }
    let parse = |batch, give: Give<'_, _>| _ = give(Fragment::of(batch));
    let only = in_order(threads, |give| splitter.try_for_each(|batch| give(batch?)), || parse, |parsed| take(parsed?))?;
    only.into_iter().try_for_each(|batch| take(Fragment::of(batch)?))
}

#[cfg(test)]
mod tests;
