//! What oxigraph's writers of XML leave undone.

use std::io::{self, Write};

use oxrdf::Term;

use crate::model::item::quoted;
use crate::model::name::is_xml_char;
use crate::model::term::string_value;

/// Escapes carriage returns in XML, which a parser would read as line feeds.
pub struct KeepingReturns<W> {
    pub writer: W,
    pub is_xml: bool,
}

impl<W: Write> Write for KeepingReturns<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.is_xml.then(|| memchr::memchr(b'\r', bytes)).flatten() {
            Some(0) => self.writer.write_all(b"&#13;").map(|()| 1),
            found => self.writer.write(&bytes[..found.unwrap_or(bytes.len())]),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Names the first character of a term that XML cannot hold.
pub fn character_beyond_xml(term: &Term) -> Option<String> {
    let text = string_value(term);
    text.chars().find(|&c| !is_xml_char(c)).map(|c| format!("the character {c:?} in {}", quoted(text)))
}
