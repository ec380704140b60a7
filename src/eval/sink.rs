//! Where results go.

use oxrdf::QuadRef;

use crate::error::{Code, Result, bail};
use crate::model::{Item, Receiver, Sequence, SequenceBuilder};
use crate::serialize::{EncodedQuads, QuadEncoder};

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

    /// Where to write the terms of one triple of the default graph, in place of the triple.
    fn encoder(&mut self) -> Result<Option<&mut QuadEncoder>> {
        Ok(None)
    }

    /// Where to send the events of one element, in place of the element.
    fn receiver(&mut self) -> Result<Option<&mut dyn Receiver>> {
        Ok(None)
    }

    /// Takes triples that another thread has already written out, if its abilities say so.
    fn encoded(&mut self, _quads: &EncodedQuads) -> Result<()> {
        bail!(Code::WrongResult, "triples cannot go here")
    }

    /// Takes the values out of whole tuples, if it leads to a blocking clause.
    fn tuples(&mut self, _values: &mut [Sequence]) -> Result<()> {
        bail!(Code::WrongResult, "tuples cannot go here")
    }

    fn abilities(&self) -> Abilities {
        Abilities::default()
    }
}

/// What a sink can take unbuilt. Other threads work accordingly.
#[derive(Clone, Copy, Default)]
pub struct Abilities {
    pub takes_encoded_quads: bool,
    /// Whether it gives a receiver.
    pub takes_markup: bool,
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
