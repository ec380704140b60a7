//! What a worker thread makes of a batch, kept in the form that is cheapest for the real sink to take.

use oxrdf::QuadRef;

use super::sink::Abilities;
use super::{Notice, Sink};
use crate::error::{Error, Result};
use crate::model::{Item, Origin, Receiver, TreeBuilder};
use crate::serialize::EncodedQuads;
use crate::threads::Give;

/// A batch that gives more is handed over in pieces, so memory is bounded however much each record yields.
const MOST_BYTES: usize = 256 << 10;
const MOST_ITEMS: usize = 4096;

#[derive(Default)]
pub struct Piece {
    quads: EncodedQuads,
    /// An absent item stands for the next of `elements`.
    items: Vec<Option<Item>>,
    elements: Option<TreeBuilder>,
    notices: Vec<Notice>,
    failure: Option<Error>,
}

impl Piece {
    pub fn replay(self, sink: &mut dyn Sink, notify: Give<'_, Notice>) -> Result<()> {
        if !self.quads.is_empty() {
            sink.encoded(&self.quads)?;
        }
        let document = self.elements.map(TreeBuilder::finish).transpose()?;
        let mut elements = document.iter().flat_map(|document| document.children());
        for item in self.items {
            match item {
                Some(item) => sink.item(item)?,
                None => elements.next().into_iter().try_for_each(|element| match sink.receiver()? {
                    Some(receiver) => element.replay(receiver),
                    None => sink.item(element.into()),
                })?,
            }
        }
        self.notices.into_iter().try_for_each(notify)?;
        self.failure.map_or(Ok(()), Err)
    }

    fn with_room_for_as_much(&self) -> Self {
        Self { quads: self.quads.with_room_for_as_many(), ..Self::default() }
    }
}

pub struct Recorder<'r> {
    abilities: Abilities,
    piece: Piece,
    give: Give<'r, Piece>,
}

impl<'r> Recorder<'r> {
    pub fn new(abilities: Abilities, empty: Piece, give: Give<'r, Piece>) -> Self {
        Self { abilities, piece: empty, give }
    }

    /// Hands over the last piece, and gives an empty one for the next batch.
    pub fn finish(self, notices: Vec<Notice>, outcome: Result<()>) -> Piece {
        let empty = self.piece.with_room_for_as_much();
        let _ = (self.give)(Piece { notices, failure: outcome.err(), ..self.piece });
        empty
    }

    #[inline]
    fn make_room(&mut self) -> Result<()> {
        if self.piece.quads.text().len() < MOST_BYTES && self.piece.items.len() < MOST_ITEMS {
            return Ok(());
        }
        let empty = self.piece.with_room_for_as_much();
        (self.give)(std::mem::replace(&mut self.piece, empty))
    }
}

impl Sink for Recorder<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Quad(quad) if self.abilities.takes_encoded_quads => self.quad(quad.as_ref().as_ref()),
            other => self.make_room().map(|()| self.piece.items.push(Some(other))),
        }
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        if !self.abilities.takes_encoded_quads {
            return self.item(quad.into_owned().into());
        }
        self.make_room().map(|()| self.piece.quads.push(quad))
    }

    fn receiver(&mut self) -> Result<Option<&mut dyn Receiver>> {
        if !self.abilities.takes_markup {
            return Ok(None);
        }
        self.make_room()?;
        self.piece.items.push(None);
        Ok(Some(self.piece.elements.get_or_insert_with(|| TreeBuilder::document(Origin::default()))))
    }
}
