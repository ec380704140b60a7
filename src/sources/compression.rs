//! Compressed sources, which are known by their first bytes.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;

type Reader = Box<dyn Read + Send>;

/// Reads through gzip or zstd if that is what the source holds, and tells whether it does.
pub fn decompressed(mut reader: Reader) -> io::Result<(Reader, bool)> {
    let mut magic = Vec::new();
    reader.by_ref().take(4).read_to_end(&mut magic)?;
    let whole = Cursor::new(magic.clone()).chain(reader);
    Ok(match magic[..] {
        [0x1F, 0x8B, ..] => (Box::new(MultiGzDecoder::new(whole)), true),
        [0x28, 0xB5, 0x2F, 0xFD] => (Box::new(zstd::Decoder::new(whole)?), true),
        _ => (Box::new(whole), false),
    })
}
