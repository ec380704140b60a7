//! XML input. Text is cut into batches that each parse on their own, so a document can be read in bounded
//! memory, and on several threads.

mod attribute_lists;
mod batch;
mod decode;
mod split;

use std::io::Read;

pub use batch::Batch;
pub use decode::declared_encoding;
pub use split::{Records, Splitter};

use crate::error::Result;
use crate::model::{Node, Origin, TreeBuilder};

/// Parses a whole document into one tree.
pub fn parse(splitter: Splitter<impl Read>, origin: Origin) -> Result<Node> {
    let mut builder = TreeBuilder::document(origin);
    for batch in splitter {
        batch?.copy(&mut builder, true)?;
    }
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
    parse(Splitter::new(text.as_bytes(), Some("utf-8"), name, Records::None), origin)
}

#[cfg(test)]
mod tests;
