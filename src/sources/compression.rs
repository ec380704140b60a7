//! Compressed sources, which are known by their first bytes.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;

type Reader = Box<dyn Read + Send>;

/// Reads through gzip or zstd if that is what the source holds, and tells whether it does.
pub fn decompressed(mut reader: Reader) -> io::Result<(Reader, bool)> {
    let mut magic = Vec::new();
    reader.by_ref().take(6).read_to_end(&mut magic)?;
    let whole = Cursor::new(magic.clone()).chain(reader);
    let refuse = |advice: &str| Err(io::Error::other(advice));
    match magic[..] {
        [0x1F, 0x8B, ..] => Ok((Box::new(Unpacked("gzip", MultiGzDecoder::new(whole))), true)),
        // The second is a frame to be skipped, which parallel compressors write first.
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
            Ok((Box::new(Unpacked("zstd", zstd::Decoder::new(whole)?)), true))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A'] | [0xFD, b'7', b'z', b'X', b'Z', 0] => {
            refuse("it is compressed with bzip2 or xz, and only gzip and zstd are read")
        }
        _ => Ok((Box::new(whole), false)),
    }
}

/// Refuses the binary formats that are most often taken for text.
pub fn as_text(mut reader: Reader) -> io::Result<Reader> {
    let mut magic = Vec::new();
    reader.by_ref().take(4).read_to_end(&mut magic)?;
    let refuse = |advice: &str| Err(io::Error::other(advice));
    match magic[..] {
        [b'P', b'K', 3, 4, ..] => refuse("it is a zip archive or a workbook; unpack it, or save the sheet as CSV"),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => refuse("it is an Office document; save the sheet as CSV"),
        _ => Ok(Box::new(Cursor::new(magic).chain(reader))),
    }
}

/// Names the format in its errors.
struct Unpacked<R>(&'static str, R);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other(format!("the {} data is truncated", self.0)),
            kind => io::Error::new(kind, format!("{}: {cause}", self.0)),
        })
    }
}
