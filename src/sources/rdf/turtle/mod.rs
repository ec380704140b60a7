//! Turtle and TriG, which oxigraph parses.

pub mod parallel;
mod recovery;
mod statements;

use std::cell::RefCell;
use std::io::{self, BufReader, Read};

use oxrdfio::{RdfFormat, RdfParseError, RdfParser};

use super::load::{Declarations, Reading, syntax_error};
use crate::error::Result;
use crate::model::rdf12::Feature;
use crate::run::BadInput;
use crate::sources::resolver::unreadable_through;

const BUFFER: usize = 64 << 10;

/// How much text past the start of a fault is enough to tell what is written there.
const LOOKAHEAD: u64 = 64;

pub fn read(reader: impl Read, format: RdfFormat, base: &str, reading: &mut Reading<'_>) -> Result<Declarations> {
    let reader = BufReader::with_capacity(BUFFER, reader);
    if reading.bad_input.is_some_and(BadInput::is_skipped) {
        return recovery::read(reader, format, base, reading).map(|()| Declarations::default());
    }
    let recent = RefCell::new(Recent { reader, text: Vec::new(), start: 0 });
    let mut quads = parser(format, Some(base)).for_reader(Shared(&recent));
    for quad in quads.by_ref() {
        match quad {
            Ok(quad) => (reading.emit)(quad.as_ref())?,
            Err(RdfParseError::Io(cause)) => return Err(unreadable_through(reading.source, cause)),
            Err(RdfParseError::Syntax(cause)) => {
                let start = cause.location().map(|range| range.start);
                let feature = start.and_then(|start| recent.borrow_mut().feature_at(start.offset));
                let line = start.map_or(1, |start| start.line + 1);
                reading.skip(line, 0, b"", syntax_error(reading.source, line, format, &cause, feature))?;
            }
        }
    }
    Ok(Declarations::new(quads.prefixes(), quads.base_iri()))
}

fn parser(format: RdfFormat, base: Option<&str>) -> RdfParser {
    let parser = RdfParser::from_format(format);
    base.and_then(|base| parser.clone().with_base_iri(base).ok()).unwrap_or(parser)
}

/// Declarations to put before a part of a document. They take no line, so that the lines of the part keep their numbers.
fn preamble<'p>(prefixes: impl Iterator<Item = (&'p String, &'p String)>) -> Vec<u8> {
    prefixes.flat_map(|(prefix, namespace)| format!("@prefix {prefix}: <{namespace}> . ").into_bytes()).collect()
}

/// A reader that keeps what it has read last, so that the text at a fault can be looked at.
struct Recent<R> {
    reader: R,
    text: Vec<u8>,
    /// The offset of that text in the document.
    start: u64,
}

impl<R: Read> Recent<R> {
    fn feature_at(&mut self, offset: u64) -> Option<Feature> {
        // If this fails, the fault at hand is still the one to report.
        let _ = self.reader.by_ref().take(LOOKAHEAD).read_to_end(&mut self.text);
        Feature::at(&self.text, usize::try_from(offset.checked_sub(self.start)?).ok()?)
    }
}

struct Shared<'r, R>(&'r RefCell<Recent<R>>);

impl<R: Read> Read for Shared<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Recent { reader, text, start } = &mut *self.0.borrow_mut();
        if text.len() > 4 * BUFFER {
            *start += text.drain(..text.len() - BUFFER).len() as u64;
        }
        let count = reader.read(buffer)?;
        text.extend_from_slice(&buffer[..count]);
        Ok(count)
    }
}

#[cfg(test)]
mod tests;
