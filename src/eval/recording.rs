//! What a worker thread makes of a batch, kept in the form that is cheapest for the real sink to take.

use oxrdf::QuadRef;

use super::sink::Abilities;
use super::{Notice, Sink};
use crate::error::{Error, Result};
use crate::model::{Item, Origin, Receiver, Sequence, TreeBuilder};
use crate::serialize::{EncodedQuads, QuadEncoder};
use crate::threads::Give;

/// A batch that gives more is handed over in several recordings, so memory is bounded however much each record yields.
const MOST_BYTES: usize = 256 << 10;
const MOST_ITEMS: usize = 4096;

#[derive(Default)]
pub struct Recording {
    /// The numbering scope of the batch that it comes from.
    pub scope: u64,
    quads: EncodedQuads,
    /// An absent item stands for the next of `elements`.
    items: Vec<Option<Item>>,
    elements: Option<TreeBuilder>,
    tuples: Vec<Sequence>,
    notices: Vec<Notice>,
    failure: Option<Error>,
}

impl Recording {
    pub fn replay(mut self, sink: &mut dyn Sink, notify: Give<'_, Notice>) -> Result<()> {
        if !self.quads.is_empty() {
            sink.encoded(&self.quads)?;
        }
        if !self.tuples.is_empty() {
            sink.tuples(&mut self.tuples)?;
        }
        let document = self.elements.map(TreeBuilder::finish).transpose()?;
        let mut elements = document.iter().flat_map(|document| document.children());
        for item in self.items {
            match item {
                Some(item) => sink.item(item)?,
                None => match (elements.next(), sink.receiver()?) {
                    (Some(element), Some(receiver)) => element.replay(receiver)?,
                    (element, _) => sink.items(element.into())?,
                },
            }
        }
        self.notices.into_iter().try_for_each(notify)?;
        self.failure.map_or(Ok(()), Err)
    }
}

pub struct Recorder<'r> {
    abilities: Abilities,
    recording: Recording,
    /// The quads of the recording. A worker keeps it from batch to batch, since it knows how much room they take.
    encoder: &'r mut QuadEncoder,
    give: Give<'r, Recording>,
}

impl<'r> Recorder<'r> {
    pub fn new(abilities: Abilities, scope: u64, encoder: &'r mut QuadEncoder, give: Give<'r, Recording>) -> Self {
        Self { abilities, recording: Recording { scope, ..Recording::default() }, encoder, give }
    }

    /// Hands over the last recording of a batch.
    pub fn finish(mut self, notices: Vec<Notice>, outcome: Result<()>) {
        (self.recording.notices, self.recording.failure) = (notices, outcome.err());
        let _ = self.hand_over();
    }

    #[inline]
    fn make_room(&mut self) -> Result<()> {
        let items = self.recording.items.len() + self.recording.tuples.len();
        if self.encoder.size() < MOST_BYTES && items < MOST_ITEMS { Ok(()) } else { self.hand_over() }
    }

    #[inline(never)]
    fn hand_over(&mut self) -> Result<()> {
        let empty = Recording { scope: self.recording.scope, ..Recording::default() };
        let full = std::mem::replace(&mut self.recording, empty);
        (self.give)(Recording { quads: self.encoder.take(), ..full })
    }
}

impl Sink for Recorder<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Quad(quad) if self.abilities.takes_encoded_quads => self.quad(quad.as_ref().as_ref()),
            other => self.make_room().map(|()| self.recording.items.push(Some(other))),
        }
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        if !self.abilities.takes_encoded_quads {
            return self.item(quad.into_owned().into());
        }
        self.make_room().map(|()| self.encoder.push(quad))
    }

    fn encoder(&mut self) -> Result<Option<&mut QuadEncoder>> {
        self.make_room()?;
        Ok(self.abilities.takes_encoded_quads.then_some(self.encoder))
    }

    fn tuples(&mut self, values: &mut [Sequence]) -> Result<()> {
        self.make_room().map(|()| self.recording.tuples.extend(values.iter_mut().map(std::mem::take)))
    }

    fn receiver(&mut self) -> Result<Option<&mut dyn Receiver>> {
        if !self.abilities.takes_markup {
            return Ok(None);
        }
        self.make_room()?;
        self.recording.items.push(None);
        Ok(Some(self.recording.elements.get_or_insert_with(|| TreeBuilder::document(Origin::default()))))
    }
}
