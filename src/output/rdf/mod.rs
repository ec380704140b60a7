//! Writes a set of quads. They arrive as N-Quads, lose their duplicates, and are then put in the wanted syntax.

mod distinct;
mod json_ld;
mod rdf_xml;
mod record;
mod turtle;
mod typed;

use std::io::Write;
use std::sync::Arc;

use oxrdf::QuadRef;

use self::distinct::{Distinct, damaged_record};
use self::json_ld::JsonLdWriter;
use self::rdf_xml::RdfXmlWriter;
use self::turtle::TurtleWriter;
pub use self::typed::TypedQuads;
use super::{Format, Totals, unwritable};
use crate::error::{Code, Result, error};
use crate::run::RunState;
use crate::serialize::{EncodedQuads, QuadEncoder, QuadLine};

/// Quads are gathered to this size, because looking many hashes up in a row is quicker than one at a time.
const BUFFER: usize = 64 * 1024;

#[derive(Default)]
pub struct RdfSettings {
    pub prefixes: Vec<(String, String)>,
    pub keeps_duplicates: bool,
    /// How many bytes deduplication may take before it goes on on disk.
    pub memory: Option<usize>,
    pub run: Arc<RunState>,
}

impl RdfSettings {
    fn distinct(&self) -> Option<Distinct> {
        (!self.keeps_duplicates).then(|| Distinct::new(self.memory))
    }
}

pub struct RdfWriter<W: Write> {
    format: Format,
    pending: QuadEncoder,
    distinct: Option<Distinct>,
    syntax: Syntax<W>,
    received: u64,
    run: Arc<RunState>,
}

enum Syntax<W: Write> {
    Lines(W),
    Turtle(TurtleWriter<W>),
    RdfXml(RdfXmlWriter<W>),
    JsonLd(Box<JsonLdWriter<W>>),
}

impl<W: Write> Syntax<W> {
    /// Takes whole lines.
    fn write(&mut self, lines: &str) -> Result<()> {
        let mut each = lines.split_terminator('\n');
        match self {
            Self::Lines(writer) => writer.write_all(lines.as_bytes()).map_err(unwritable),
            Self::Turtle(writer) => each.try_for_each(|line| writer.write(line)).map_err(unwritable),
            Self::RdfXml(writer) => each.try_for_each(|line| writer.write(QuadLine::split(line))),
            Self::JsonLd(writer) => each.try_for_each(|line| writer.write(QuadLine::split(line))),
        }
    }
}

impl<W: Write> RdfWriter<W> {
    pub fn new(writer: W, format: Format, settings: &RdfSettings) -> Self {
        let prefixes = turtle::usable_prefixes(&settings.prefixes);
        let syntax = match format {
            Format::NTriples | Format::NQuads => Syntax::Lines(writer),
            Format::RdfXml => Syntax::RdfXml(RdfXmlWriter::new(writer, prefixes)),
            Format::JsonLd => Syntax::JsonLd(Box::new(JsonLdWriter::new(writer))),
            _ => Syntax::Turtle(TurtleWriter::new(writer, prefixes)),
        };
        let distinct = settings.distinct();
        Self { format, pending: QuadEncoder::default(), distinct, syntax, received: 0, run: Arc::clone(&settings.run) }
    }

    #[inline]
    pub fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        self.encoder().map(|encoder| encoder.push(quad))
    }

    /// Where to write the next quad.
    #[inline]
    pub fn encoder(&mut self) -> Result<&mut QuadEncoder> {
        if self.pending.size() >= BUFFER {
            self.flush()?;
        }
        Ok(&mut self.pending)
    }

    pub fn encoded(&mut self, quads: &EncodedQuads) -> Result<()> {
        self.flush()?;
        self.pass_on(quads)
    }

    fn flush(&mut self) -> Result<()> {
        let pending = self.pending.take();
        self.pass_on(&pending)
    }

    fn pass_on(&mut self, quads: &EncodedQuads) -> Result<()> {
        if quads.has_named_graph() && !self.format.holds_named_graphs() {
            let graph = quads.text().lines().map(|line| QuadLine::split(line).graph).find(|graph| !graph.is_empty());
            let error = error!(
                Code::WrongResult,
                "the format `{}` cannot hold the named graph {}",
                self.format,
                graph.unwrap_or_default()
            );
            return Err(error.with_help("choose one of trig, nquads, jsonld"));
        }
        self.received += quads.lines().len() as u64;
        self.run.progress.add_triples(quads.lines().len());
        match &mut self.distinct {
            Some(distinct) => distinct.filter_lines(quads, &mut |lines| self.syntax.write(lines)),
            None => self.syntax.write(quads.text()),
        }
    }

    pub fn finish(mut self) -> Result<Totals> {
        self.flush()?;
        let mut write_line = |line: &[u8]| self.syntax.write(str::from_utf8(line).map_err(|_| damaged_record())?);
        let duplicates = self.distinct.map_or(Ok(0), |distinct| distinct.finish(&mut write_line))?;
        match self.syntax {
            Syntax::Lines(mut writer) => writer.flush(),
            Syntax::Turtle(writer) => writer.finish(),
            Syntax::RdfXml(writer) => writer.finish(),
            Syntax::JsonLd(writer) => writer.finish(),
        }
        .map_err(unwritable)?;
        Ok(Totals { items: 0, triples: self.received - duplicates, duplicates })
    }
}
