//! Where results go.

use oxrdf::QuadRef;

use crate::error::Result;
use crate::model::{Item, Receiver, Sequence, SequenceBuilder};
use crate::serialize::EncodedQuads;

/// Takes a result item by item. A sink that can take triples or elements unbuilt overrides the methods for them.
pub trait Sink {
    fn item(&mut self, item: Item) -> Result<()>;

    fn items(&mut self, items: Sequence) -> Result<()> {
        match items.into_single() {
            Ok(item) => self.item(item),
            Err(items) => items.into_iter().try_for_each(|item| self.item(item)),
        }
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        self.item(quad.into_owned().into())
    }

    /// Where to send the events of one element, in place of the element.
    fn receiver(&mut self) -> Result<Option<&mut dyn Receiver>> {
        Ok(None)
    }

    /// Where to send triples that another thread has already written out.
    fn encoded(&mut self) -> Option<&mut dyn EncodedSink> {
        None
    }
}

pub trait EncodedSink {
    fn quads(&mut self, quads: &EncodedQuads) -> Result<()>;
}

impl Sink for SequenceBuilder {
    #[inline]
    fn item(&mut self, item: Item) -> Result<()> {
        self.push(item);
        Ok(())
    }

    #[inline]
    fn items(&mut self, items: Sequence) -> Result<()> {
        self.append(items);
        Ok(())
    }
}
