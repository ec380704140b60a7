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
        batch?.continue_tree(&mut builder)?;
    }
    builder.finish()
}

/// Parses a document held in a string, whatever encoding it declares. `name` is for messages.
pub fn parse_text(text: &str, name: &str, origin: Origin) -> Result<Node> {
    parse(Splitter::new(text.as_bytes(), Some("utf-8"), name, Records::None), origin)
}

#[cfg(test)]
mod tests;
