//! The fast way through N-Triples and N-Quads.
//!
//! Workers cut chunks of lines into hashed terms. One thread numbers the terms, chunk after chunk, so the result is
//! the same for any number of workers. A line with anything unusual in it, errors included, goes to the full parser.

use std::io::Read;

use memchr::{memchr, memchr_iter, memchr3, memrchr};
use oxrdf::vocab::{rdf, xsd};
use oxrdfio::{RdfFormat, RdfParser};

use super::dictionary::{Id, Key, Kind, UNBOUND};
use super::load::{skip_statement, syntax_error};
use super::store::StoreBuilder;
use crate::error::Result;
use crate::model::rdf12::Feature;
use crate::run::BadInput;
use crate::sources::resolver::{Location, unreadable};
use crate::threads::{Give, in_order};

/// Tiny in tests, so that small files cross many chunks.
const CHUNK_SIZE: usize = if cfg!(test) { 1 << 10 } else { 128 << 10 };
/// Numbering is the slower half of the work, so more workers would only wait.
const MOST_WORKERS: usize = 2;

pub fn load(
    mut reader: impl Read,
    format: RdfFormat,
    source: &Location,
    threads: usize,
    bad_input: &BadInput,
    builder: &mut StoreBuilder,
) -> Result<()> {
    let mut encoder = Encoder { builder, format, source, bad_input, line: 0 };
    let mut carried = Vec::new();
    let mut next_chunk = || read_lines(&mut reader, &mut carried).map_err(|cause| unreadable(source, cause));
    let mut chunks =
        std::iter::from_fn(|| next_chunk().map(|chunk| Some(chunk).filter(|chunk| !chunk.is_empty())).transpose());
    let workers = threads.saturating_sub(1).min(MOST_WORKERS);
    if workers == 0 {
        return chunks.try_for_each(|chunk| encoder.chunk(&Scanned::new(chunk?)));
    }
    let scan = |chunk, give: Give<'_, Scanned>| _ = give(Scanned::new(chunk));
    let only = in_order(
        workers,
        |give| chunks.try_for_each(|chunk| give(chunk?)),
        || scan,
        |scanned| encoder.chunk(&scanned),
    )?;
    only.into_iter().try_for_each(|chunk| encoder.chunk(&Scanned::new(chunk)))
}

/// Reads whole lines, and keeps the start of the next in `carried`. Nothing is read only at the end.
fn read_lines(reader: &mut impl Read, carried: &mut Vec<u8>) -> std::io::Result<Vec<u8>> {
    let mut chunk = std::mem::take(carried);
    loop {
        let known = chunk.len();
        chunk.reserve(CHUNK_SIZE);
        if reader.by_ref().take(CHUNK_SIZE as u64).read_to_end(&mut chunk)? < CHUNK_SIZE {
            return Ok(chunk);
        }
        if let Some(newline) = memrchr(b'\n', &chunk[known..]) {
            *carried = chunk.split_off(known + newline + 1);
            return Ok(chunk);
        }
    }
}

/// A chunk, cut into lines and terms.
struct Scanned {
    /// The bytes, if they are not UTF-8.
    text: Result<String, Vec<u8>>,
    /// Where each line ends, and how many terms it has. An unusual line has none.
    lines: Vec<(usize, usize)>,
    terms: Vec<Lexeme>,
    /// The hashes of the terms that have not just been seen, and so are probably not in the cache.
    rare: Vec<u32>,
}

/// Where a term is in its chunk.
#[derive(Clone, Copy)]
struct Lexeme {
    form: Form,
    start: u32,
    text_end: u32,
    /// The end of the language tag or datatype.
    end: u32,
    hash: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Iri,
    Blank,
    String,
    Tagged,
    Typed,
}

impl Scanned {
    fn new(chunk: Vec<u8>) -> Self {
        let ends = memchr_iter(b'\n', &chunk).map(|newline| newline + 1);
        let unfinished = (chunk.last() != Some(&b'\n')).then_some(chunk.len());
        let mut lines: Vec<_> = ends.chain(unfinished).map(|end| (end, 0)).collect();
        let mut terms = Vec::with_capacity(lines.len() * 3);
        let text = String::from_utf8(chunk).map_err(|error| error.into_bytes());
        if let Some(text) = text.as_ref().ok().filter(|text| u32::try_from(text.len()).is_ok()) {
            let mut start = 0;
            for (end, count) in &mut lines {
                let before = terms.len();
                if scan_line(&text[..*end], start, &mut terms).is_none() {
                    terms.truncate(before);
                }
                (start, *count) = (*end, terms.len() - before);
            }
        }
        let mut recent = [0; 256];
        let is_rare = |hash: &u32| std::mem::replace(&mut recent[*hash as usize % 256], *hash) != *hash;
        let rare = terms.iter().map(|term| term.hash).filter(is_rare).collect();
        Self { text, lines, terms, rare }
    }
}

/// Cuts up a line of three or four terms with single spaces and no escapes, the way that programs write them.
fn scan_line(text: &str, mut at: usize, terms: &mut Vec<Lexeme>) -> Option<()> {
    for position in 0..4 {
        let (term, end) = scan_term(text, at)?;
        let fits = match position {
            1 => term.form == Form::Iri,
            2 => true,
            _ => matches!(term.form, Form::Iri | Form::Blank),
        };
        if !fits || !matches!(text.as_bytes().get(end), Some(b' ' | b'\t')) {
            return None;
        }
        terms.push(term);
        at = end + 1;
        if position >= 2 && matches!(&text.as_bytes()[at..], b".\n" | b".\r\n" | b".") {
            return Some(());
        }
    }
    None
}

/// The term at `at`, and the offset after it. IRIs and language tags are validated later, and only when they are new.
fn scan_term(text: &str, at: usize) -> Option<(Lexeme, usize)> {
    let bytes = text.as_bytes();
    let closing_angle = |from: usize| Some(from + memchr(b'>', &bytes[from..])?);
    let word_end =
        |from: usize, is_part: fn(&u8) -> bool| from + bytes[from..].iter().take_while(|b| is_part(b)).count();
    let (form, start, text_end, end, next) = match bytes.get(at..)? {
        [b'<', ..] => closing_angle(at).map(|end| (Form::Iri, at + 1, end, end, end + 1))?,
        [b'_', b':', first, ..] if first.is_ascii_alphanumeric() => {
            let end = word_end(at + 2, |byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-'));
            (Form::Blank, at + 2, end, end, end)
        }
        [b'"', rest @ ..] => {
            let quote = at + 1 + memchr3(b'"', b'\\', b'\r', rest)?;
            match &bytes[quote..] {
                [b'"', b'^', b'^', b'<', ..] => {
                    closing_angle(quote).map(|end| (Form::Typed, at + 1, quote, end, end + 1))?
                }
                [b'"', b'@', ..] => {
                    let end = word_end(quote + 2, |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
                    (Form::Tagged, at + 1, quote, end, end)
                }
                [b'"', ..] => (Form::String, at + 1, quote, quote, quote + 1),
                _ => return None,
            }
        }
        _ => return None,
    };
    let hash = Key::new(&text[start..text_end], Kind::String).hash;
    Some((Lexeme { form, start: start as u32, text_end: text_end as u32, end: end as u32, hash }, next))
}

impl Lexeme {
    #[inline]
    fn key(self, chunk: &str) -> Key<'_> {
        let (text_end, end) = (self.text_end as usize, self.end as usize);
        let kind = match self.form {
            Form::Iri => Kind::Iri,
            Form::Blank => Kind::Blank,
            Form::String => Kind::String,
            Form::Tagged => Kind::Tagged(&chunk[text_end + "\"@".len()..end]),
            Form::Typed => match &chunk[text_end + "\"^^<".len()..end] {
                datatype if datatype == xsd::STRING.as_str() => Kind::String,
                datatype => Kind::Typed(datatype),
            },
        };
        Key { text: &chunk[self.start as usize..text_end], kind, hash: self.hash }
    }
}

struct Encoder<'a> {
    builder: &'a mut StoreBuilder,
    format: RdfFormat,
    source: &'a Location,
    bad_input: &'a BadInput,
    /// How many lines came before the current one.
    line: u64,
}

impl Encoder<'_> {
    fn chunk(&mut self, scanned: &Scanned) -> Result<()> {
        let text = scanned.text.as_deref().unwrap_or_default();
        let bytes = scanned.text.as_ref().map_or_else(Vec::as_slice, String::as_bytes);
        self.builder.terms.warm_up_searches(&scanned.rare);
        let (mut start, mut terms) = (0, scanned.terms.as_slice());
        for &(end, count) in &scanned.lines {
            let (on_line, rest) = terms.split_at(count);
            if !self.usual_line(text, on_line)? {
                self.unusual_line(&bytes[start..end])?;
            }
            (start, terms) = (end, rest);
            self.line += 1;
        }
        Ok(())
    }

    fn usual_line(&mut self, chunk: &str, terms: &[Lexeme]) -> Result<bool> {
        if terms.is_empty() || (terms.len() == 4 && self.format != RdfFormat::NQuads) {
            return Ok(false);
        }
        let mut ids = [UNBOUND; 4];
        for (id, term) in ids.iter_mut().zip(terms) {
            let Some(valid) = self.term(term.key(chunk))? else { return Ok(false) };
            *id = valid;
        }
        let [subject, predicate, object, graph] = ids;
        self.builder.insert([subject, predicate, object], graph);
        Ok(true)
    }

    #[inline]
    fn term(&mut self, key: Key) -> Result<Option<Id>> {
        if key.kind == Kind::Blank {
            return self.builder.term(key).map(Some);
        }
        let terms = &mut self.builder.terms;
        if let Some(id) = terms.find(key) {
            return Ok(Some(id));
        }
        let is_valid = match key.kind {
            Kind::Iri => oxiri::Iri::parse(key.text).is_ok(),
            Kind::Blank | Kind::String => true,
            Kind::Tagged(tag) => oxilangtag::LanguageTag::parse(tag).is_ok(),
            // A known annotation with a colon in it is a datatype, not a tag.
            Kind::Typed(datatype) if terms.has_annotation(datatype) => datatype.contains(':'),
            Kind::Typed(datatype) => datatype != rdf::LANG_STRING.as_str() && oxiri::Iri::parse(datatype).is_ok(),
        };
        is_valid.then(|| terms.add(key)).transpose()
    }

    /// A carriage return ends a statement too. A statement with a fault gives no triple, even if it starts with one.
    fn unusual_line(&mut self, line: &[u8]) -> Result<()> {
        for (text, column) in line.split(|byte| *byte == b'\r').zip(0..).filter(|(text, _)| *text != b"\n") {
            match RdfParser::from_format(self.format).for_slice(text).collect::<Result<Vec<_>, _>>() {
                Ok(quads) => quads.iter().try_for_each(|quad| self.builder.insert_quad(quad.as_ref()))?,
                Err(cause) => {
                    let feature = cause.location().and_then(|range| Feature::at(text, range.start.offset as usize));
                    let error = syntax_error(self.source, self.line + 1, self.format, &cause, feature);
                    skip_statement(self.bad_input, self.source, (self.line + 1, column), text, error)?;
                }
            }
        }
        Ok(())
    }
}
