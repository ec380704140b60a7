//! Files that are read as plain text.

use std::io::{Cursor, Read};

use super::encoding::{Content, Decoder, Encoding, Misencoded};
use super::resolver::{Location, Reading, Resolver, unreadable};
use crate::error::{Code, Error, Result, bail, error};

/// Reads a file as `fn:unparsed-text` does. Without any sign of its encoding, it is UTF-8.
pub fn read_text(resolver: &Resolver, reference: &str, base: Option<&str>, encoding: Option<&str>) -> Result<String> {
    read_located_text(resolver, &locate_text(resolver, reference, base)?, encoding)
}

pub fn locate_text(resolver: &Resolver, reference: &str, base: Option<&str>) -> Result<Location> {
    let location = resolver.locate(reference, base).map_err(unavailable)?;
    let names_a_file = location.path().is_some_and(|path| path.to_string_lossy().contains('#'));
    if reference.contains('#') && !names_a_file {
        bail!(Code::FOUT1170, "cannot read {location}: the URI of a text cannot have a fragment");
    }
    Ok(location)
}

pub fn read_located_text(resolver: &Resolver, location: &Location, encoding: Option<&str>) -> Result<String> {
    let (mut reader, mut text) = (open_text(resolver, location, encoding, Reading::Repeatable)?, String::new());
    while reader.read_into(&mut text)? {}
    Ok(text)
}

/// Reads a piece at a time, with the errors of `fn:unparsed-text`.
pub struct TextReader {
    decoder: Decoder<Box<dyn Read + Send>>,
    has_known_encoding: bool,
}

impl TextReader {
    /// Appends some text, and tells whether there is more.
    pub fn read_into(&mut self, text: &mut String) -> Result<bool> {
        self.decoder.read_into(text).map_err(|error| match error.payload::<Misencoded>() {
            Some(_) => error.with_code(if self.has_known_encoding { Code::FOUT1190 } else { Code::FOUT1200 }),
            None => unavailable(error),
        })
    }
}

pub fn open_text(
    resolver: &Resolver,
    location: &Location,
    encoding: Option<&str>,
    reading: Reading,
) -> Result<TextReader> {
    let requested = encoding.map(|label| named_encoding(label, location)).transpose()?;
    let mut opened = resolver.open_for(location, "*/*", reading).map_err(unavailable)?;
    let mut head = Vec::new();
    opened.reader.by_ref().take(6).read_to_end(&mut head).map_err(|cause| unavailable(unreadable(location, cause)))?;

    let is_xml = opened.media_type.as_deref().map_or(head == b"<?xml ", |name| name.ends_with("xml"));
    let served = opened.charset.map(|label| named_encoding(&label, location)).transpose()?;
    let (content, given) = if is_xml { (Content::Xml, served) } else { (Content::Text, served.or(requested)) };
    let has_known_encoding = is_xml || given.is_some() || Encoding::marked(&head).is_some();
    let reader: Box<dyn Read + Send> = Box::new(Cursor::new(head).chain(opened.reader));
    Ok(TextReader { decoder: Decoder::new(reader, location, content, given), has_known_encoding })
}

fn unavailable(error: Error) -> Error {
    error.with_code(Code::FOUT1170)
}

/// Reads a script or a module: UTF-8 unless its first bytes or its version declaration say otherwise.
pub fn read_script(resolver: &Resolver, location: &Location) -> Result<String> {
    Decoder::new(resolver.open(location, "*/*")?.reader, location, Content::Script, None).read_all()
}

pub fn named_encoding(label: &str, source: &Location) -> Result<Encoding> {
    Encoding::named(label)
        .ok_or_else(|| error!(Code::FOUT1190, "cannot read {source}: the encoding `{label}` is not supported"))
}
