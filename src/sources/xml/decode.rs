//! Bytes to text: finds the encoding, and turns every line end into a line feed.

use std::io::Read;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK: u64 = 32 * 1024;

pub struct Decoder<R> {
    reader: R,
    /// The encoding that the transport gave, which only a byte-order mark overrides.
    charset: Option<&'static Encoding>,
    decoder: Option<encoding_rs::Decoder>,
    bytes: Vec<u8>,
    after_carriage_return: bool,
    finished: bool,
}

impl<R: Read> Decoder<R> {
    pub fn new(reader: R, charset: Option<&str>) -> Self {
        let charset = charset.and_then(|label| Encoding::for_label(label.as_bytes()));
        Self { reader, charset, decoder: None, bytes: Vec::new(), after_carriage_return: false, finished: false }
    }

    /// Appends the next piece of text, and tells whether there was one. On failure, `text` ends at the fault.
    pub fn read_into(&mut self, text: &mut String) -> Result<bool, String> {
        if self.finished {
            return Ok(false);
        }
        self.bytes.clear();
        self.reader.by_ref().take(CHUNK).read_to_end(&mut self.bytes).map_err(|cause| cause.to_string())?;
        self.finished = (self.bytes.len() as u64) < CHUNK;
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            unset => unset.insert(self.charset.map_or_else(|| declared_encoding(&self.bytes), Ok)?.new_decoder()),
        };
        let start = text.len();
        let mut rest = &self.bytes[..];
        let outcome = loop {
            text.reserve(rest.len() + 16);
            let (outcome, read) = decoder.decode_to_string_without_replacement(rest, text, self.finished);
            rest = &rest[read..];
            if outcome != DecoderResult::OutputFull {
                break outcome;
            }
        };
        let encoding = decoder.encoding().name();
        self.normalize_line_ends(text, start);
        match outcome {
            DecoderResult::InputEmpty => Ok(true),
            _ => Err(format!("the bytes here are not valid in the file's encoding, {encoding}")),
        }
    }

    fn normalize_line_ends(&mut self, text: &mut String, start: usize) {
        if !self.after_carriage_return && memchr::memchr(b'\r', &text.as_bytes()[start..]).is_none() {
            return;
        }
        let fresh = text.split_off(start);
        for (index, piece) in fresh.split('\r').enumerate() {
            if index > 0 {
                text.push('\n');
            }
            let follows_return = index > 0 || self.after_carriage_return;
            text.push_str(piece.strip_prefix('\n').filter(|_| follows_return).unwrap_or(piece));
        }
        self.after_carriage_return = fresh.ends_with('\r');
    }
}

/// Appendix F of XML 1.0. A byte-order mark is left to the decoder.
pub fn declared_encoding(head: &[u8]) -> Result<&'static Encoding, String> {
    match head {
        [b'<', 0, ..] => return Ok(UTF_16LE),
        [0, b'<', ..] => return Ok(UTF_16BE),
        _ => {}
    }
    let declaration = head.strip_prefix(b"<?xml").and_then(|rest| rest.split(|&byte| byte == b'>').next());
    let label = declaration.and_then(|declaration| {
        let at = memchr::memmem::find(declaration, b"encoding")?;
        declaration[at..].split(|byte| matches!(byte, b'"' | b'\'')).nth(1)
    });
    match label.map(|label| Encoding::for_label_no_replacement(label).ok_or(label)) {
        // Having just read the declaration as ASCII, we know that a claim of UTF-16 is wrong.
        Some(Ok(encoding)) => Ok(encoding.output_encoding()),
        Some(Err(label)) => Err(format!("the encoding `{}` is not supported", String::from_utf8_lossy(label))),
        None => Ok(UTF_8),
    }
}
