//! What a worker thread makes of a batch, kept in the form that is cheapest for the real sink to take.

use std::sync::OnceLock;

use oxrdf::QuadRef;

use super::sink::Abilities;
use super::{Notice, Sink};
use crate::error::{Code, Error, Result, error};
use crate::model::{Delegate, EventLog, Item, Receiver, Sequence};
use crate::serialize::{EncodedQuads, QuadEncoder};
use crate::threads::Give;

/// A batch that gives more is handed over in several recordings, so memory is bounded however much each record yields.
const MOST_BYTES: usize = 256 << 10;
const MOST_ITEMS: usize = 4096;
const EVENTS_PER_ITEM: usize = 8;

/// What the workers know of the real sink.
pub struct RealSink {
    abilities: Abilities,
    /// It is known once the first element has been replayed: until then, the parent may gain namespaces.
    delegate: OnceLock<Option<Box<dyn Delegate>>>,
}

impl RealSink {
    pub fn new(abilities: Abilities) -> Self {
        Self { abilities, delegate: OnceLock::new() }
    }
}

#[derive(Default)]
pub struct Recording {
    /// The numbering scope of the batch that it comes from.
    pub scope: u64,
    quads: EncodedQuads,
    items: Vec<Recorded>,
    events: EventLog,
    markup: String,
    tuples: Vec<Sequence>,
    notices: Vec<Notice>,
    failure: Option<Error>,
}

enum Recorded {
    Item(Item),
    /// One element, from this event to the first of the next element.
    Element(usize),
    /// The elements in the recording's markup, from this offset to that of the next such entry.
    Written(usize),
}

impl Recording {
    pub fn replay(mut self, sink: &mut dyn Sink, known: &RealSink, notify: Give<'_, Notice>) -> Result<()> {
        // A trace is told even if the sink has refused an item, since it may show which item that was.
        let replayed = self.replay_results(sink, known);
        replayed.and(self.notices.into_iter().try_for_each(notify)).and(self.failure.map_or(Ok(()), Err))
    }

    fn replay_results(&mut self, sink: &mut dyn Sink, known: &RealSink) -> Result<()> {
        if !self.quads.is_empty() {
            sink.encoded(&self.quads)?;
        }
        if !self.tuples.is_empty() {
            sink.tuples(&mut self.tuples)?;
        }
        let mut items = self.items.drain(..);
        while let Some(item) = items.next() {
            let mut later = items.as_slice().iter();
            match item {
                Recorded::Item(item) => sink.item(item)?,
                Recorded::Element(start) => {
                    let end = later.find_map(|next| if let Recorded::Element(end) = next { Some(*end) } else { None });
                    let receiver = receiver_of(sink)?;
                    self.events.replay(start..end.unwrap_or(self.events.len()), receiver)?;
                    known.delegate.get_or_init(|| receiver.delegate());
                }
                Recorded::Written(start) => {
                    let end = later.find_map(|next| if let Recorded::Written(end) = next { Some(*end) } else { None });
                    receiver_of(sink)?.written(&self.markup[start..end.unwrap_or(self.markup.len())])?;
                }
            }
        }
        Ok(())
    }
}

fn receiver_of(sink: &mut dyn Sink) -> Result<&mut dyn Receiver> {
    sink.receiver()?.ok_or_else(|| error!(Code::WrongResult, "markup cannot go here"))
}

pub struct Recorder<'r> {
    sink: &'r RealSink,
    recording: Recording,
    /// The quads of the recording. A worker keeps it from batch to batch, since it knows how much room they take.
    encoder: &'r mut QuadEncoder,
    delegate: Option<Box<dyn Delegate>>,
    give: Give<'r, Recording>,
}

impl<'r> Recorder<'r> {
    pub fn new(sink: &'r RealSink, scope: u64, encoder: &'r mut QuadEncoder, give: Give<'r, Recording>) -> Self {
        Self { sink, recording: Recording { scope, ..Recording::default() }, encoder, delegate: None, give }
    }

    /// Hands over the last recording of a batch.
    pub fn finish(mut self, notices: Vec<Notice>, outcome: Result<()>) {
        (self.recording.notices, self.recording.failure) = (notices, outcome.err());
        let _ = self.hand_over();
    }

    #[inline]
    fn make_room(&mut self) -> Result<()> {
        let bytes = self.encoder.size() + self.delegate.as_mut().map_or(0, |delegate| delegate.markup().len());
        let items =
            self.recording.items.len() + self.recording.tuples.len() + self.recording.events.len() / EVENTS_PER_ITEM;
        if bytes < MOST_BYTES && items < MOST_ITEMS { Ok(()) } else { self.hand_over() }
    }

    #[inline(never)]
    fn hand_over(&mut self) -> Result<()> {
        let empty = Recording { scope: self.recording.scope, ..Recording::default() };
        let full = std::mem::replace(&mut self.recording, empty);
        let markup = self.delegate.as_mut().map(|delegate| std::mem::take(delegate.markup())).unwrap_or_default();
        (self.give)(Recording { quads: self.encoder.take(), markup, ..full })
    }
}

impl Sink for Recorder<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Quad(quad) if self.sink.abilities.takes_encoded_quads => self.quad(quad.as_ref().as_ref()),
            other => self.make_room().map(|()| self.recording.items.push(Recorded::Item(other))),
        }
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        if !self.sink.abilities.takes_encoded_quads {
            return self.item(quad.into_owned().into());
        }
        self.make_room().map(|()| self.encoder.push(quad))
    }

    fn encoder(&mut self) -> Result<Option<&mut QuadEncoder>> {
        self.make_room()?;
        Ok(self.sink.abilities.takes_encoded_quads.then_some(self.encoder))
    }

    fn tuples(&mut self, values: &mut [Sequence]) -> Result<()> {
        self.make_room().map(|()| self.recording.tuples.extend(values.iter_mut().map(std::mem::take)))
    }

    fn receiver(&mut self) -> Result<Option<&mut dyn Receiver>> {
        if !self.sink.abilities.takes_markup {
            return Ok(None);
        }
        self.make_room()?;
        if let (None, Some(Some(model))) = (&self.delegate, self.sink.delegate.get()) {
            self.delegate = Some(model.duplicate());
        }
        let Some(delegate) = &mut self.delegate else {
            self.recording.items.push(Recorded::Element(self.recording.events.len()));
            return Ok(Some(&mut self.recording.events));
        };
        if !matches!(self.recording.items.last(), Some(Recorded::Written(_))) {
            self.recording.items.push(Recorded::Written(delegate.markup().len()));
        }
        Ok(Some(delegate.as_mut()))
    }
}
