//! Bytes to text, a piece at a time. No byte is ever replaced or dropped unless the reader is told.

use std::io::Read;
use std::sync::Arc;

use encoding_rs::{DecoderResult, WINDOWS_1252};
use memchr::memchr_iter;

use super::{Encoding, declared_label};
use crate::error::{Code, Error, Result, bail, error};
use crate::model::Text;
use crate::model::item::quoted;
use crate::run::RunState;
use crate::sources::binary;
use crate::sources::resolver::{unreadable, unreadable_through};

const CHUNK: u64 = 32 * 1024;

/// What a source holds, which decides its encoding if no mark does and none is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// UTF-8.
    Text,
    /// What the XML declaration says.
    Xml,
    /// What the version declaration says.
    Script,
    /// UTF-8 if it is that, or else the code page that spreadsheets save Western text in.
    Spreadsheet,
}

/// Marks the errors that are about the encoding.
pub struct Misencoded;

pub struct Decoder<R> {
    reader: R,
    name: Text,
    content: Content,
    /// Before the first read, the one that was given.
    encoding: Option<Encoding>,
    converter: Option<encoding_rs::Decoder>,
    has_started: bool,
    /// Whether all was ASCII so far, and the first other bytes may show that the encoding is a different one.
    is_in_doubt: bool,
    run: Option<Arc<RunState>>,
    bytes: Vec<u8>,
    line_feeds: usize,
    /// These count as line ends in a text without line feeds.
    carriage_returns: usize,
    finished: bool,
}

impl<R: Read> Decoder<R> {
    /// `name` is for messages. Only a byte-order mark overrides a `given` encoding.
    pub fn new(reader: R, name: impl ToString, content: Content, given: Option<Encoding>) -> Self {
        Self {
            reader,
            name: name.to_string().into(),
            content,
            encoding: given,
            converter: None,
            has_started: false,
            is_in_doubt: false,
            run: None,
            bytes: Vec::new(),
            line_feeds: 0,
            carriage_returns: 0,
            finished: false,
        }
    }

    /// Has it tell of an encoding that is guessed or suspect.
    pub fn with_warnings(self, run: &Arc<RunState>) -> Self {
        Self { run: Some(Arc::clone(run)), ..self }
    }

    pub fn name(&self) -> &Text {
        &self.name
    }

    pub fn read_all(mut self) -> Result<String> {
        let mut text = String::new();
        while self.read_into(&mut text)? {}
        Ok(text)
    }

    /// Appends the next piece of text, and tells whether there was one.
    pub fn read_into(&mut self, text: &mut String) -> Result<bool> {
        self.read_replacing(text, &mut |_, error| Err(error))
    }

    /// The same, but with U+FFFD for bytes that contradict the encoding, as long as `replaced` allows it.
    ///
    /// `replaced` gets the place in the text and the error, once for each line of the piece.
    pub fn read_replacing(
        &mut self,
        text: &mut String,
        replaced: &mut dyn FnMut(usize, Error) -> Result<()>,
    ) -> Result<bool> {
        if self.finished {
            return Ok(false);
        }
        self.bytes.clear();
        self.read_chunk()?;
        if !std::mem::replace(&mut self.has_started, true) {
            self.choose_encoding()?;
            self.refuse_binary()?;
        }
        if self.is_in_doubt && !self.bytes.is_ascii() {
            self.settle_doubt()?;
        }
        let encoding = self.encoding.unwrap_or(Encoding::UTF_8);
        let (mut converted, mut is_line_reported) = (0, false);
        loop {
            let start = text.len();
            let after_fault = self.convert(encoding, converted, text);
            self.count_lines(&text[start..]);
            let Some(after_fault) = after_fault else { return Ok(true) };
            if !is_line_reported || text[start..].contains(['\n', '\r']) {
                replaced(text.len(), self.contradiction(encoding))?;
            }
            text.push(char::REPLACEMENT_CHARACTER);
            (converted, is_line_reported) = (after_fault, true);
        }
    }

    fn count_lines(&mut self, fresh: &str) {
        self.line_feeds += memchr_iter(b'\n', fresh.as_bytes()).count();
        if self.line_feeds == 0 {
            self.carriage_returns += memchr_iter(b'\r', fresh.as_bytes()).count();
        }
    }

    fn read_chunk(&mut self) -> Result<()> {
        let count = self.reader.by_ref().take(CHUNK).read_to_end(&mut self.bytes);
        self.finished = (count.map_err(|cause| unreadable_through(&self.name, cause))? as u64) < CHUNK;
        Ok(())
    }

    fn choose_encoding(&mut self) -> Result<()> {
        if let Some((encoding, length)) = Encoding::marked(&self.bytes) {
            self.bytes.drain(..length);
            self.encoding = Some(encoding);
        } else if self.encoding.is_none() {
            let declared = self.declared_encoding()?;
            self.encoding = Encoding::wide(&self.bytes).or(declared);
            self.is_in_doubt = match self.encoding {
                Some(Encoding::Web(encoding)) => encoding.is_single_byte(),
                Some(_) => false,
                None => self.content == Content::Spreadsheet,
            };
        }
        Ok(())
    }

    fn refuse_binary(&self) -> Result<()> {
        let has_single_bytes = !self.encoding.is_some_and(Encoding::is_wide);
        let unknown = || (has_single_bytes && binary::is_binary(&self.bytes)).then_some("binary data");
        // A PDF document may be all text, which is no table but can be read as it is.
        let is_no_utf8 =
            || self.encoding.is_none() && str::from_utf8(&self.bytes).is_err_and(|fault| fault.error_len().is_some());
        let is_unreadable = |_: &&str| self.content == Content::Spreadsheet || self.bytes.contains(&0) || is_no_utf8();
        match binary::named_by_signature(&self.bytes).filter(is_unreadable).or_else(unknown) {
            Some(kind) => {
                Err(unreadable(&self.name, format_args!("it is no text, but {kind}")).with_payload(Misencoded))
            }
            None => Ok(()),
        }
    }

    fn declared_encoding(&self) -> Result<Option<Encoding>> {
        let label = match self.content {
            Content::Xml => declared_label(&self.bytes, b"<?xml", b'>'),
            Content::Script => declared_label(&self.bytes, b"xquery", b';'),
            Content::Text | Content::Spreadsheet => None,
        };
        let Some(label) = label.map(String::from_utf8_lossy) else { return Ok(None) };
        match Encoding::named(&label) {
            // The declaration has just been read as ASCII, so a claim of UTF-16 is wrong.
            Some(encoding) => Ok(Some(encoding).filter(|encoding| !encoding.is_wide())),
            // The parser judges a script's declaration.
            None if self.content == Content::Script => Ok(None),
            None => {
                let error = error!(Code::FODC0002, "{}:1: the encoding {} is not supported", self.name, quoted(&label));
                Err(error
                    .with_help("convert the file to UTF-8, and say so in its declaration")
                    .with_payload(Misencoded))
            }
        }
    }

    /// Looks at the first bytes beyond ASCII. Text in a code page is next to never valid UTF-8 by chance.
    #[cold]
    fn settle_doubt(&mut self) -> Result<()> {
        self.is_in_doubt = false;
        let (ascii, name) = (encoding_rs::Encoding::ascii_valid_up_to(&self.bytes), self.name.clone());
        if !self.finished {
            self.read_chunk()?;
        }
        let line = self.line() + memchr_iter(b'\n', &self.bytes[..ascii]).count();
        let as_utf8 = str::from_utf8(&self.bytes);
        let fault = as_utf8.err().filter(|fault| self.finished || fault.error_len().is_some());
        let warning = match (self.encoding, fault) {
            (Some(declared), None) => {
                format!("{name}:{line}: the text looks like UTF-8, but is read in the encoding it declares, {declared}")
            }
            (None, Some(_)) if !is_damaged_utf8(&self.bytes) => {
                let word = quoted(&WINDOWS_1252.decode_without_bom_handling(word_around(&self.bytes, ascii)).0);
                if !seems_western(&self.bytes) {
                    bail!(
                        Code::FODC0002,
                        "{name}:{line}: the encoding is not UTF-8, and Windows-1252 gives {word}; {OPTION}"
                    );
                }
                (self.encoding, self.converter) = (Some(Encoding::Web(WINDOWS_1252)), None);
                format!("{name}:{line}: not UTF-8, so read as Windows-1252, as in {word}; if that is wrong, {OPTION}")
            }
            _ => return Ok(()),
        };
        if let Some(run) = &self.run {
            run.warnings.add(warning);
        }
        Ok(())
    }

    /// Appends the text of the bytes from `start` up to any fault, and tells where the bytes go on after the fault.
    fn convert(&mut self, encoding: Encoding, start: usize, text: &mut String) -> Option<usize> {
        let mut rest = &self.bytes[start..];
        match encoding {
            Encoding::Web(encoding) => loop {
                let converter = self.converter.get_or_insert_with(|| encoding.new_decoder_without_bom_handling());
                text.reserve(rest.len() + 16);
                let (outcome, read) = converter.decode_to_string_without_replacement(rest, text, self.finished);
                rest = &rest[read..];
                match outcome {
                    DecoderResult::InputEmpty => return None,
                    DecoderResult::Malformed(..) => return Some(self.bytes.len() - rest.len()),
                    DecoderResult::OutputFull => {}
                }
            },
            Encoding::Ascii => {
                let valid = encoding_rs::Encoding::ascii_valid_up_to(rest);
                text.extend(rest[..valid].iter().map(|&byte| char::from(byte)));
                (valid < rest.len()).then_some(start + valid + 1)
            }
            Encoding::Utf32 { is_big_endian } => {
                let (units, odd) = rest.as_chunks();
                let number = if is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
                let fault = units.iter().position(|unit| char::from_u32(number(*unit)).map(|c| text.push(c)).is_none());
                fault.map(|index| start + 4 * (index + 1)).or((!odd.is_empty()).then_some(self.bytes.len()))
            }
        }
    }

    fn line(&self) -> usize {
        1 + if self.line_feeds > 0 { self.line_feeds } else { self.carriage_returns }
    }

    fn contradiction(&self, encoding: Encoding) -> Error {
        let (name, line) = (&self.name, self.line());
        let error =
            error!(Code::FODC0002, "{name}:{line}: the bytes here are not valid in the file's encoding, {encoding}");
        error.with_payload(Misencoded).with_help(match self.content {
            Content::Xml => {
                r#"name the true one in the first line, as in <?xml version="1.0" encoding="windows-1252"?>"#
            }
            Content::Spreadsheet => OPTION,
            Content::Script | Content::Text => "save the file as UTF-8",
        })
    }
}

const OPTION: &str = "name the encoding with an option, such as map { 'encoding': 'windows-1250' }";

fn word_around(bytes: &[u8], at: usize) -> &[u8] {
    let is_letter = |byte: &&u8| !byte.is_ascii() || byte.is_ascii_alphanumeric();
    let before = bytes[..at].iter().rev().take_while(is_letter).count();
    &bytes[at - before..at + bytes[at..].iter().take_while(is_letter).count()]
}

/// Whether a good part of what lies beyond ASCII is valid UTF-8.
fn is_damaged_utf8(bytes: &[u8]) -> bool {
    let runs = || bytes.split(u8::is_ascii).filter(|run| !run.is_empty());
    3 * runs().filter(|run| str::from_utf8(run).is_ok()).count() >= runs().count()
}

/// Western words have few accented letters in a row, and Windows-1252 leaves five bytes unused.
fn seems_western(bytes: &[u8]) -> bool {
    bytes.split(u8::is_ascii).all(|run| run.len() < 4 && !run.iter().any(|byte| b"\x81\x8D\x8F\x90\x9D".contains(byte)))
}
