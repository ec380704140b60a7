//! XML input. Text is cut into batches that each parse on their own, so a document can be read in bounded
//! memory, and on several threads.

mod batch;
mod dtd;
mod markup;
mod projection;
mod split;

use std::io::{self, Cursor, Read};

pub use batch::Batch;
pub use projection::Projection;
pub use split::{BATCH_SIZE, Records, Splitter};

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
    let mut splitter = Splitter::new(decoder, records, dtd_files);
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
    let parse_alone = |batch: Batch, give: Give<'_, _>| {
        let edges = (batch.reopened_lines.len(), batch.left_open);
        let _ = give(to_tree(vec![batch], Origin::default()).map(|tree| (tree, edges)));
    };
    let graft = |parsed: Result<(Node, _)>| {
        parsed.map(|(tree, (reopened, left_open))| builder.graft(&tree, reopened, left_open))
    };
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
    let decoder = Decoder::new(text.as_bytes(), name, Content::Xml, Some(Encoding::UTF_8));
    parse(Splitter::new(decoder, Records::None, None), origin, 1)
}

/// A document for a laxer parser: well-formed, in UTF-8, and with its DTD applied. Its faults hold our errors.
pub struct Checked {
    batches: Source,
    text: Cursor<String>,
}

impl Checked {
    pub fn new(batches: Source) -> Self {
        Self { batches, text: Cursor::default() }
    }
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.text.read(buffer)?;
            let next = (count == 0 && !buffer.is_empty()).then(|| self.batches.next()).flatten();
            let Some(batch) = next.transpose().map_err(io::Error::other)? else { return Ok(count) };
            let text = batch.checked_text().map_err(io::Error::other)?;
            // The declaration may name an encoding that the text is no longer in.
            let declaration = text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
            self.text = Cursor::new(match declaration {
                Some((declaration, rest)) => "\n".repeat(markup::count_lines(declaration)) + rest,
                None => text.to_owned(),
            });
        }
    }
}

#[cfg(test)]
mod tests;
