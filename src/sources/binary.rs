//! Binary formats that are given where text is wanted. Each is named, with the way to read it.

use itertools::Itertools;

use super::archive::{is_tar, is_zip};

/// The mark of a tar archive lies within its first block.
pub const HEAD: usize = 512;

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
    (b"]\0\0\x80\0", "an LZMA file, which is not supported"),
    (b"ARROW1\0", "an Arrow file"),
    (b"Obj\x01", "an Avro file"),
    (b"\x89HDF\r\n", "an HDF5 file"),
    (b"$HDT\x01", "RDF in HDT"),
];

/// The formats for which there is advice. No text starts with any of these.
const ADVISED: &[(&[u8], &str)] = &[
    (b"\xD0\xCF\x11\xE0", "it is an Office document; `xsparql:sheet-doc` reads a workbook"),
    (b"PAR1\x15", "it is a Parquet file; `xsparql:parquet-doc` reads it"),
    (b"\x04\x22\x4D\x18", "it is compressed with LZ4, which is not supported; gzip, zstd, bzip2 and xz are"),
];

/// What a file with these first bytes is, and what reads it.
pub fn describe(head: &[u8], name: &str) -> Option<String> {
    let archive = |kind| format!("it is a {kind} archive; name a file in it, as in {name}/FILE, or several by a glob");
    if is_zip(head) && is_workbook(head, name) {
        Some("it is a workbook; `xsparql:sheet-doc` reads it".into())
    } else if is_zip(head) {
        Some(archive("zip"))
    } else if is_tar(head) {
        Some(archive("tar"))
    } else if let Some((_, what)) = ADVISED.iter().find(|(signature, _)| head.starts_with(signature)) {
        Some((*what).into())
    } else {
        // A PDF document may be all text, and `fn:unparsed-text` then reads it.
        let is_text = !head.contains(&0) && str::from_utf8(head).is_ok();
        named_by_signature(head).filter(|_| !is_text).map(|what| format!("it is {what}"))
    }
}

/// Word's and PowerPoint's files start as Excel's do, so only a name tells them apart.
fn is_workbook(head: &[u8], name: &str) -> bool {
    let has = |word: &[u8]| memchr::memmem::find(head, word).is_some();
    let extension = name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
    let is_office = has(b"[Content_Types].xml") || has(b"_rels/.rels") || has(b"docProps/") || has(b"xl/work");
    has(b"opendocument.spreadsheet")
        || ["xlsx", "xlsm", "xlsb", "ods"].contains(&extension.as_str())
        || (is_office && !["docx", "pptx", "zip"].contains(&extension.as_str()))
}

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
