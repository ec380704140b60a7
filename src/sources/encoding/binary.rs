//! Tells a file that is no text from its first bytes.

use itertools::Itertools;

const SIGNATURES: &[(&[u8], &str)] = &[
    (b"%PDF-", "a PDF document"),
    (b"\x89PNG\r\n", "a PNG image"),
    (b"\xFF\xD8\xFF", "a JPEG image"),
    (b"GIF87a", "a GIF image"),
    (b"GIF89a", "a GIF image"),
    (b"II*\0", "a TIFF image"),
    (b"MM\0*", "a TIFF image"),
    (b"SQLite format 3\0", "an SQLite database, which `--db` reads"),
    (b"\x7FELF", "a program"),
    (b"7z\xBC\xAF\x27\x1C", "a 7-Zip archive"),
    (b"Rar!\x1A\x07", "a RAR archive"),
    (b"ARROW1\0", "an Arrow file"),
    (b"Obj\x01", "an Avro file"),
    (b"\x89HDF\r\n", "an HDF5 file"),
    (b"$HDT\x01", "RDF in HDT"),
];

/// Text that is separated or padded by control characters uses a few kinds of them. Binary data has nearly all.
const MOST_KINDS_OF_CONTROLS: usize = 12;

/// What a file is, if it starts with a known signature.
pub fn named_by_signature(head: &[u8]) -> Option<&'static str> {
    SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature)).map(|(_, name)| *name)
}

/// Whether bytes that are to be read in UTF-8 or a code page are no text.
pub fn is_binary(head: &[u8]) -> bool {
    let zeros = memchr::memchr_iter(0, head).count();
    zeros > 1
        && (2 * zeros > head.len()
            || head.iter().filter(|&&byte| byte < b' ').unique().count() > MOST_KINDS_OF_CONTROLS)
}
