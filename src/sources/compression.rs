//! Compressed sources, which are known by their first bytes, and the limit on what they unpack to.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use flate2::read::MultiGzDecoder;

use crate::error::{Code, Error, error};

pub type Reader = Box<dyn Read + Send>;

/// What any source may unpack to, however small it is.
const FREE_BYTES: u64 = 1_000_000_000;
/// Real data shrinks by a factor of 5 to 100. One byte repeated shrinks by 1,000 in gzip, and by millions in bzip2.
const HIGHEST_RATIO: u64 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

impl Compression {
    /// So many bytes tell the compression.
    pub const HEAD: usize = 6;

    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            // The second is a frame to be skipped, which parallel compressors write first.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            // A block follows, or the end of an empty stream.
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..] | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, ..] => {
                Some(Self::Bzip2)
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }

    /// Reads all the streams that follow one another in `packed`.
    pub fn decoder(self, packed: Reader) -> io::Result<Reader> {
        Ok(match self {
            Self::Gzip => Box::new(Unpacked("gzip", MultiGzDecoder::new(packed))),
            Self::Zstd => Box::new(Unpacked("zstd", zstd::Decoder::new(packed)?)),
            #[cfg(feature = "archives")]
            Self::Bzip2 => Box::new(Unpacked("bzip2", bzip2::read::MultiBzDecoder::new(packed))),
            #[cfg(feature = "archives")]
            Self::Xz => {
                // The strongest preset needs 65 MB, and a damaged header may ask for 4 GB.
                const MOST_KIB: u32 = 1_600 << 10;
                Box::new(Unpacked(
                    "xz",
                    lzma_rust2::XzReader::new_mem_limit(io::BufReader::new(packed), true, MOST_KIB),
                ))
            }
            #[cfg(not(feature = "archives"))]
            Self::Bzip2 | Self::Xz => return Err(left_out("bzip2 or xz")),
        })
    }
}

#[cfg(not(feature = "archives"))]
pub fn left_out(format: &str) -> io::Error {
    io::Error::other(format!("this build does not read {format}; it lacks the Cargo feature `archives`"))
}

/// Up to `length` first bytes of a source, and a reader that still gives them.
pub fn peek(mut reader: Reader, length: usize) -> io::Result<(Vec<u8>, Reader)> {
    let mut head = Vec::with_capacity(length);
    reader.by_ref().take(length as u64).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(reader))))
}

/// Refuses a source that unpacks to far more than real data does.
pub fn check_ratio(name: &str, packed: u64, unpacked: u64) -> Result<(), Error> {
    if unpacked <= FREE_BYTES.saturating_add(packed.saturating_mul(HIGHEST_RATIO)) {
        return Ok(());
    }
    let gigabytes = FREE_BYTES / 1_000_000_000;
    let error = error!(Code::Limit, "{name} unpacks to more than {gigabytes} GB and {HIGHEST_RATIO} times its size");
    Err(error.with_help("if the file is sound, unpack it first").uncatchable())
}

/// A decoder that fails once it has given too much for the bytes that it has taken.
pub fn bounded(compression: Compression, packed: Reader, name: String) -> io::Result<Reader> {
    let taken = Arc::new(AtomicU64::new(0));
    let noted = Arc::clone(&taken);
    let packed = watched(packed, move |total| {
        noted.store(total, Relaxed);
        Ok(())
    });
    Ok(watched(compression.decoder(packed)?, move |total| check_ratio(&name, taken.load(Relaxed), total)))
}

/// A reader that tells `watch` how many bytes it has given so far, and fails if `watch` does.
pub fn watched(reader: Reader, watch: impl FnMut(u64) -> Result<(), Error> + Send + 'static) -> Reader {
    Box::new(Watched { reader, total: 0, watch })
}

struct Watched<F> {
    reader: Reader,
    total: u64,
    watch: F,
}

impl<F: FnMut(u64) -> Result<(), Error>> Read for Watched<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.total += count as u64;
        (self.watch)(self.total).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// Names the format in its errors.
pub struct Unpacked<R>(pub &'static str, pub R);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|cause| match cause.kind() {
            _ if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) => cause,
            io::ErrorKind::UnexpectedEof => io::Error::other(format!("the {} data is truncated", self.0)),
            kind => io::Error::new(kind, format!("{}: {}", self.0, cause.to_string().trim_start_matches("bzip2: "))),
        })
    }
}
