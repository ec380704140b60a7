//! Parses Turtle on several threads.
//!
//! The text is cut where a statement seems to end. A part that parses, and leaves the declarations as they were, has
//! proved its cut right. At any other part this gives up, and the file is read again from its start.

use std::io::Read;

use memchr::memmem;
use oxrdf::Quad;
use oxrdfio::RdfFormat;

use super::{parser, preamble};
use crate::error::{Code, Result, error};
use crate::sources::rdf::load::{Declarations, Emit};
use crate::threads::{Give, in_order};

/// Tiny in tests.
const PART_SIZE: usize = if cfg!(test) { 200 } else { 64 << 10 };
/// A text without a cut for this long is probably one graph of TriG.
const LARGEST_PART: usize = 64 * PART_SIZE;

/// Tells whether it has read the whole text. If not, what it has emitted must be dropped.
pub fn read(mut reader: impl Read, format: RdfFormat, base: &str, threads: usize, emit: Emit<'_>) -> bool {
    let give_up = || error!(Code::FODC0002, "the text cannot be read in parts");
    let mut carried = Vec::new();
    let start = Declarations { prefixes: Vec::new(), base: Some(base.to_owned()) };
    let first = next_part(&mut reader, &mut carried).and_then(|text| parse(&text, format, &start));
    let Some((quads, declarations)) = first else { return false };
    let mut emit_all =
        |quads: Option<Vec<Quad>>| quads.ok_or_else(give_up)?.iter().try_for_each(|quad| emit(quad.as_ref()));
    let parse_later = |text: Vec<u8>| {
        parse(&text, format, &declarations).filter(|(_, own)| *own == declarations).map(|(quads, _)| quads)
    };
    let cut = |give: Give<'_, Vec<u8>>| -> Result<()> {
        loop {
            match next_part(&mut reader, &mut carried).ok_or_else(give_up)? {
                part if part.is_empty() => return Ok(()),
                part => give(part)?,
            }
        }
    };
    emit_all(Some(quads))
        .and_then(|()| in_order(threads, cut, || |text, give: Give<'_, _>| _ = give(parse_later(text)), &mut emit_all))
        .and_then(|only| only.into_iter().try_for_each(|text| emit_all(parse_later(text))))
        .is_ok()
}

/// It is empty only at the end. The start of the part after it is kept in `carried`.
fn next_part(reader: &mut impl Read, carried: &mut Vec<u8>) -> Option<Vec<u8>> {
    let mut text = std::mem::take(carried);
    while text.len() < LARGEST_PART {
        if reader.by_ref().take(PART_SIZE as u64).read_to_end(&mut text).ok()? < PART_SIZE {
            return Some(text);
        }
        let is_outside_long_strings =
            |&end: &usize| memmem::find_iter(&text[..end], br#"""""#).count().is_multiple_of(2);
        let ends = memchr::memrchr_iter(b'\n', &text).filter(|&end| text[..end].trim_ascii_end().ends_with(b"."));
        if let Some(end) = ends.take(8).find(is_outside_long_strings) {
            *carried = text.split_off(end + 1);
            return Some(text);
        }
    }
    None
}

/// The quads, and the declarations that hold after the text.
fn parse(text: &[u8], format: RdfFormat, declarations: &Declarations) -> Option<(Vec<Quad>, Declarations)> {
    let mut whole = preamble(declarations.prefixes.iter().map(|(prefix, namespace)| (prefix, namespace)));
    whole.extend_from_slice(text);
    let mut parser = parser(format, declarations.base.as_deref()).for_slice(&whole);
    let quads = parser.by_ref().collect::<Result<_, _>>().ok()?;
    let mut after = Declarations::new(parser.prefixes(), parser.base_iri());
    after.prefixes.sort();
    Some((quads, after))
}
