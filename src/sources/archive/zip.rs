//! The zip format, as PKWARE's APPNOTE describes it. The directory at the end of the archive is the authority.
//!
//! The zip crate keeps one member of each name without telling, and its readers borrow the archive.

use std::io::{self, Read};

use flate2::CrcReader;
use flate2::read::DeflateDecoder;

use super::{Entries, Entry, Kind};
use crate::sources::compression::{Compression, Reader, Unpacked};
use crate::sources::stored::Stored;

const END: &[u8] = b"PK\x05\x06";
const END_SIZE: usize = 22;
const END_64: &[u8] = b"PK\x06\x06";
const END_64_SIZE: usize = 56;
const LOCATOR_64: &[u8] = b"PK\x06\x07";
const LOCATOR_64_SIZE: usize = 20;
const DIRECTORY_HEADER: &[u8] = b"PK\x01\x02";
const DIRECTORY_HEADER_SIZE: usize = 46;
const LOCAL_HEADER: &[u8] = b"PK\x03\x04";
const LOCAL_HEADER_SIZE: u64 = 30;

const EXTRA_ZIP_64: u64 = 0x0001;
const EXTRA_UNICODE_PATH: u64 = 0x7075;

/// The upper half of the code page that names are in if they are not UTF-8.
const CP_437: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
                      └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{A0}";

/// How a member is stored.
#[derive(Clone, Copy, Default)]
pub struct Packing {
    method: u64,
    size: u64,
    checksum: u64,
    is_encrypted: bool,
}

fn damaged() -> io::Error {
    io::Error::other("the zip archive is damaged")
}

fn slice(bytes: &[u8], start: usize, length: usize) -> io::Result<&[u8]> {
    bytes.get(start..).and_then(|rest| rest.get(..length)).ok_or_else(damaged)
}

/// The little-endian number of `width` bytes at `start`.
fn number(bytes: &[u8], start: usize, width: usize) -> io::Result<u64> {
    Ok(slice(bytes, start, width)?.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

/// The last bytes of an archive: enough for the end records and the longest comment.
struct Tail {
    bytes: Vec<u8>,
    position: u64,
}

impl Tail {
    fn of(stored: &Stored) -> io::Result<Self> {
        let length = (END_64_SIZE + LOCATOR_64_SIZE + END_SIZE + usize::from(u16::MAX)) as u64;
        let position = stored.size()?.saturating_sub(length);
        Ok(Self { bytes: stored.read_at(position, length)?, position })
    }

    /// Where the end record starts. A comment may hold its signature too.
    fn end(&self) -> Option<usize> {
        let end_of = |start: usize| Some(start + END_SIZE + number(&self.bytes, start + 20, 2).ok()? as usize);
        let starts = || memchr::memmem::rfind_iter(&self.bytes, END);
        let exact = starts().find(|&start| end_of(start) == Some(self.bytes.len()));
        exact.or_else(|| starts().find(|&start| end_of(start).is_some_and(|end| end <= self.bytes.len())))
    }
}

pub fn has_end(stored: &Stored) -> io::Result<bool> {
    Ok(Tail::of(stored)?.end().is_some())
}

pub fn entries(stored: &Stored) -> io::Result<Entries> {
    let tail = Tail::of(stored)?;
    let end = tail.end().ok_or_else(|| io::Error::other("the zip archive is truncated"))?;
    let before = |length: usize| end.checked_sub(length).map_or(&[][..], |start| &tail.bytes[start..]);
    let (record, end_64) = (&tail.bytes[end..], before(LOCATOR_64_SIZE + END_64_SIZE));
    let is_64 = before(LOCATOR_64_SIZE).starts_with(LOCATOR_64) && end_64.starts_with(END_64);
    let (disk, count, size, stated_start) = if is_64 {
        (number(end_64, 16, 4)?, number(end_64, 32, 8)?, number(end_64, 40, 8)?, number(end_64, 48, 8)?)
    } else {
        (number(record, 4, 2)?, number(record, 10, 2)?, number(record, 12, 4)?, number(record, 16, 4)?)
    };
    if disk != 0 {
        return Err(io::Error::other("it is one part of a split zip archive, which is not supported"));
    }
    let directory_end = tail.position + (end - if is_64 { LOCATOR_64_SIZE + END_64_SIZE } else { 0 }) as u64;
    let start = directory_end.checked_sub(size).ok_or_else(damaged)?;
    // Whatever was put before the archive has moved all its members.
    let shift = start.checked_sub(stated_start).ok_or_else(damaged)?;
    let directory = stored.read_at(start, size)?;
    let (mut rest, mut entries) = (&directory[..], Vec::new());
    while !rest.is_empty() {
        entries.push(next_entry(&mut rest, shift)?);
    }
    // Some writers let the count of 16 bits overflow.
    if entries.len() as u16 == count as u16 || count == u64::from(u16::MAX) { Ok(entries) } else { Err(damaged()) }
}

fn next_entry(directory: &mut &[u8], shift: u64) -> io::Result<(String, Entry)> {
    let header = *directory;
    if !header.starts_with(DIRECTORY_HEADER) {
        return Err(damaged());
    }
    let name = slice(header, DIRECTORY_HEADER_SIZE, number(header, 28, 2)? as usize)?;
    let extra = slice(header, DIRECTORY_HEADER_SIZE + name.len(), number(header, 30, 2)? as usize)?;
    let length = DIRECTORY_HEADER_SIZE + name.len() + extra.len() + number(header, 32, 2)? as usize;
    *directory = header.get(length..).ok_or_else(damaged)?;

    // A number that does not fit its field stands in an extra field, in this order.
    let mut wide = extra_field(extra, EXTRA_ZIP_64).unwrap_or_default().chunks(8);
    let mut widened = |start| match number(header, start, 4)? {
        0xFFFF_FFFF => number(wide.next().ok_or_else(damaged)?, 0, 8),
        narrow => Ok(narrow),
    };
    let (size, packed_size, position) = (widened(24)?, widened(20)?, widened(42)?);
    let packing = Packing {
        method: number(header, 10, 2)?,
        size: packed_size,
        checksum: number(header, 16, 4)?,
        is_encrypted: number(header, 8, 2)? & 1 != 0,
    };
    // Some programs on Windows write its separator.
    let name = decoded_name(name, extra).replace('\\', "/");
    let unix_mode = number(header, 40, 2)?;
    let kind = match unix_mode & 0o170_000 {
        _ if name.ends_with('/') => Kind::Folder,
        0o040_000 if size == 0 => Kind::Folder,
        0o120_000 => Kind::Other("a link, and links in archives are not followed"),
        _ => Kind::File,
    };
    Ok((name, Entry { kind, position: position.saturating_add(shift), size, packing, ..Entry::default() }))
}

fn extra_field(mut fields: &[u8], wanted: u64) -> Option<&[u8]> {
    loop {
        let content = slice(fields, 4, number(fields, 2, 2).ok()? as usize).ok()?;
        if number(fields, 0, 2).ok()? == wanted {
            return Some(content);
        }
        fields = &fields[4 + content.len()..];
    }
}

/// Many writers use UTF-8 without setting the flag for it, so the bytes decide.
fn decoded_name(name: &[u8], extra: &[u8]) -> String {
    let mut checksum = flate2::Crc::new();
    checksum.update(name);
    let is_current = |field: &&[u8]| number(field, 1, 4).is_ok_and(|stated| stated == u64::from(checksum.sum()));
    let unicode = extra_field(extra, EXTRA_UNICODE_PATH).filter(is_current).and_then(|field| field.get(5..));
    let in_code_page = |&byte: &u8| match byte.checked_sub(0x80) {
        Some(index) => CP_437.chars().nth(index.into()).unwrap_or(char::REPLACEMENT_CHARACTER),
        None => char::from(byte),
    };
    str::from_utf8(unicode.unwrap_or(name)).map_or_else(|_| name.iter().map(in_code_page).collect(), str::to_owned)
}

pub fn open(stored: &Stored, entry: &Entry) -> io::Result<Reader> {
    let Packing { method, size, checksum, is_encrypted } = entry.packing;
    if is_encrypted {
        return Err(io::Error::other("it is encrypted; unpack the archive with its password first"));
    }
    let header = stored.read_at(entry.position, LOCAL_HEADER_SIZE)?;
    if !header.starts_with(LOCAL_HEADER) {
        return Err(damaged());
    }
    let start = entry.position + LOCAL_HEADER_SIZE + number(&header, 26, 2)? + number(&header, 28, 2)?;
    let packed: Reader = Box::new(stored.open_at(start)?.take(size));
    let content: Reader = match method {
        0 => packed,
        _ if size == 0 => packed,
        8 => Box::new(Unpacked("zip", DeflateDecoder::new(packed))),
        #[cfg(feature = "archives")]
        9 => Box::new(Unpacked("zip", deflate64::Deflate64Decoder::new(packed))),
        #[cfg(not(feature = "archives"))]
        9 => return Err(crate::sources::compression::left_out("Deflate64")),
        12 => Compression::Bzip2.decoder(packed)?,
        93 => Compression::Zstd.decoder(packed)?,
        95 => Compression::Xz.decoder(packed)?,
        _ => {
            let message = format!("the zip method {method} is not supported; Deflate, bzip2, xz and zstd are");
            return Err(io::Error::other(message));
        }
    };
    Ok(Box::new(Verified { content: CrcReader::new(content), checksum }))
}

/// Compares the checksum at the end of the content.
struct Verified {
    content: CrcReader<Reader>,
    checksum: u64,
}

impl Read for Verified {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        if count == 0 && !buffer.is_empty() && u64::from(self.content.crc().sum()) != self.checksum {
            return Err(io::Error::other("the member is damaged: its checksum is wrong"));
        }
        Ok(count)
    }
}
