//! XML input. Text is cut into batches that each parse on their own, so a document can be read in bounded
//! memory, and on several threads.

mod attribute_lists;
mod batch;
mod decode;
mod split;

use std::io::Read;

pub use batch::Batch;
pub use decode::declared_encoding;
pub use split::{BATCH_SIZE, Records, Splitter};

use crate::error::Result;
use crate::model::{Node, Origin, TreeBuilder};
use crate::threads::{Give, in_order};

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
        TreeBuilder::document(Origin { number: batches.first().map_or(0, |first| first.number), ..origin });
    for (index, batch) in batches.into_iter().enumerate() {
        batch.copy(&mut builder, index > 0)?;
    }
    builder.finish()
}

/// Parses a document held in a string, whatever encoding it declares. `name` is for messages.
pub fn parse_text(text: &str, name: &str, origin: Origin) -> Result<Node> {
    parse(Splitter::new(text.as_bytes(), Some("utf-8"), name, Records::None), origin, 1)
}

#[cfg(test)]
mod tests;
