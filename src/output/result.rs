//! The sink at the end of a run. The first item that is no empty string decides whether the result is RDF.

use std::io::Write;

use oxrdf::QuadRef;

use super::RequestedFormat;
use super::rdf::{RdfSettings, RdfWriter};
use crate::error::{Code, Error, Result, error};
use crate::eval::{Abilities, Sink};
use crate::model::{Item, Receiver};
use crate::serialize::{EncodedQuads, Method, Parameters, QuadEncoder, Serializer};

/// How much was written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub items: u64,
    pub triples: u64,
    pub duplicates: u64,
}

pub struct Output<'o, W: Write> {
    requested_format: RequestedFormat,
    parameters: &'o Parameters,
    rdf: &'o RdfSettings,
    state: State<W>,
    items: u64,
    /// Those that the result starts with. They are nothing if triples follow, and items otherwise.
    empty_strings: u64,
}

enum State<W: Write> {
    Waiting(W),
    Items(Box<Serializer<W>>),
    Triples(Box<RdfWriter<W>>),
    Failed,
}

impl<'o, W: Write> Output<'o, W> {
    pub fn new(writer: W, requested_format: RequestedFormat, parameters: &'o Parameters, rdf: &'o RdfSettings) -> Self {
        Self { requested_format, parameters, rdf, state: State::Waiting(writer), items: 0, empty_strings: 0 }
    }

    fn serializer(&mut self) -> Result<Option<&mut Serializer<W>>> {
        if let Some(writer) = self.take_writer() {
            let mut parameters = self.parameters.clone();
            parameters.method = self.requested_format.for_items(parameters.method)?;
            let mut serializer = Box::new(Serializer::new(&parameters, writer)?);
            (0..self.empty_strings).try_for_each(|_| serializer.item(&"".into()))?;
            self.items += self.empty_strings;
            self.state = State::Items(serializer);
        }
        Ok(if let State::Items(serializer) = &mut self.state { Some(serializer) } else { None })
    }

    #[inline]
    pub fn triples(&mut self) -> Result<&mut RdfWriter<W>> {
        if let Some(writer) = self.take_writer() {
            self.state =
                State::Triples(Box::new(RdfWriter::new(writer, self.requested_format.for_triples()?, self.rdf)));
        }
        if let State::Triples(writer) = &mut self.state { Ok(writer) } else { Err(mixture("other items")) }
    }

    #[inline]
    fn take_writer(&mut self) -> Option<W> {
        if !matches!(self.state, State::Waiting(_)) {
            return None;
        }
        if let State::Waiting(writer) = std::mem::replace(&mut self.state, State::Failed) { Some(writer) } else { None }
    }

    /// `is_graph` tells what an empty result is, if the format does not.
    pub fn finish(mut self, is_graph: bool) -> Result<Totals> {
        let is_empty_graph =
            self.requested_format.is_only_for_triples() || (is_graph && self.requested_format.for_triples().is_ok());
        if matches!(self.state, State::Waiting(_)) && is_empty_graph {
            self.triples()?;
        } else if self.requested_format.for_items(Method::Xml).is_ok() {
            self.serializer()?;
        }
        match self.state {
            State::Items(serializer) => serializer.finish().map(|_| Totals { items: self.items, ..Totals::default() }),
            State::Triples(writer) => writer.finish(),
            State::Waiting(_) | State::Failed => Ok(Totals::default()),
        }
    }
}

pub(super) fn mixture(other: &str) -> Error {
    error!(Code::WrongResult, "the result mixes triples with {other}")
        .with_help("a script gives either triples or other items")
}

impl<W: Write> Sink for Output<'_, W> {
    fn item(&mut self, item: Item) -> Result<()> {
        if let Item::Quad(quad) = &item {
            return self.quad(quad.as_ref().as_ref());
        }
        if item.is_empty_string() && !matches!(self.state, State::Items(_)) {
            self.empty_strings += 1;
            return Ok(());
        }
        self.items += 1;
        self.serializer()?.ok_or_else(|| mixture(&item.describe()))?.item(&item)
    }

    #[inline]
    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        self.triples()?.quad(quad)
    }

    fn encoder(&mut self) -> Result<Option<&mut QuadEncoder>> {
        self.triples()?.encoder().map(Some)
    }

    fn receiver(&mut self) -> Result<Option<&mut dyn Receiver>> {
        if !self.abilities().takes_markup {
            return Ok(None);
        }
        self.items += 1;
        Ok(self.serializer()?.map(|serializer| serializer as &mut dyn Receiver))
    }

    fn encoded(&mut self, quads: &EncodedQuads) -> Result<()> {
        self.triples()?.encoded(quads)
    }

    fn abilities(&self) -> Abilities {
        let method = self.requested_format.for_items(self.parameters.method);
        Abilities {
            takes_encoded_quads: true,
            takes_markup: !matches!(method, Ok(Method::Json | Method::Adaptive) | Err(_)),
        }
    }
}
