//! Text files, in whatever encoding they come.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::resolver::{Location, Resolver, unreadable};
use super::xml::declared_encoding;
use crate::error::{Error, Result, bail, error};

/// Reads a file as `fn:unparsed-text` does. Without any sign of its encoding, it is UTF-8.
pub fn read_text(resolver: &Resolver, reference: &str, base: Option<&str>, encoding: Option<&str>) -> Result<String> {
    read(resolver, reference, base, encoding, |_| UTF_8)
}

/// As [`read_text`], but what is not UTF-8 is taken for one of the encodings that spreadsheets save in.
pub fn read_spreadsheet_text(
    resolver: &Resolver,
    reference: &str,
    base: Option<&str>,
    encoding: Option<&str>,
) -> Result<String> {
    read(resolver, reference, base, encoding, |bytes| match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    })
}

/// Reads a script or a module: UTF-8 unless a byte-order mark or its version declaration says otherwise.
pub fn read_script(resolver: &Resolver, location: &Location) -> Result<String> {
    let mut bytes = Vec::new();
    resolver.open(location, "*/*")?.reader.read_to_end(&mut bytes).map_err(|cause| unreadable(location, cause))?;
    let declaration = bytes.strip_prefix(b"xquery ").and_then(|rest| rest.split(|&byte| byte == b';').next());
    let label = declaration.and_then(|declaration| {
        let at = memchr::memmem::find(declaration, b"encoding")?;
        declaration[at..].split(|byte| matches!(byte, b'"' | b'\'')).nth(1)
    });
    let declared = label.and_then(Encoding::for_label_no_replacement).map_or(UTF_8, Encoding::output_encoding);
    match declared.decode(&bytes) {
        (text, _, false) => Ok(text.into_owned()),
        (text, encoding, true) => {
            let line = text.split('\u{FFFD}').next().unwrap_or_default().matches('\n').count() + 1;
            bail!(
                "FODC0002",
                "{location}:{line}: the bytes here are not valid in the file's encoding, {}",
                encoding.name()
            )
        }
    }
}

fn read(
    resolver: &Resolver,
    reference: &str,
    base: Option<&str>,
    requested: Option<&str>,
    guess: fn(&[u8]) -> &'static Encoding,
) -> Result<String> {
    let unavailable = |error: Error| error.with_code("FOUT1170");
    let location = resolver.locate(reference, base).map_err(unavailable)?;
    let names_a_file = location.path().is_some_and(|path| path.to_string_lossy().contains('#'));
    if reference.contains('#') && !names_a_file {
        bail!("FOUT1170", "cannot read {location}: the URI of a text cannot have a fragment");
    }
    let named = |label: &str| {
        Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| error!("FOUT1190", "cannot read {location}: the encoding `{label}` is not supported"))
    };
    let requested = requested.map(named).transpose()?;
    let mut opened = resolver.open(&location, "*/*").map_err(unavailable)?;
    let mut bytes = Vec::new();
    opened.reader.read_to_end(&mut bytes).map_err(|cause| unavailable(unreadable(&location, cause)))?;

    let is_xml = opened.media_type.as_deref().map_or(bytes.starts_with(b"<?xml "), |name| name.ends_with("xml"));
    let (known, start) = match (Encoding::for_bom(&bytes), opened.charset) {
        (Some((encoding, length)), _) => (Some(encoding), length),
        (None, Some(charset)) => (Some(named(&charset)?), 0),
        (None, None) if is_xml => {
            let declared = declared_encoding(&bytes);
            (Some(declared.map_err(|cause| error!("FOUT1190", "cannot read {location}: {cause}"))?), 0)
        }
        (None, None) => (requested, 0),
    };
    let encoding = known.unwrap_or_else(|| guess(&bytes));
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[start..]) {
        Some(text) => Ok(text.into_owned()),
        None if known.is_some() => bail!("FOUT1190", "cannot read {location}: it is not valid {}", encoding.name()),
        None => bail!("FOUT1200", "cannot read {location}: it is not {}, so name its encoding", encoding.name()),
    }
}
