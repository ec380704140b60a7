//! Binary formats that are given where text is wanted. Each is named, with the way to read it.

use super::archive::{is_tar, is_zip};
use super::encoding::named_by_signature;

/// The mark of a tar archive lies within its first block.
pub const HEAD: usize = 512;

/// No text starts with any of these.
const SIGNATURES: &[(&[u8], &str)] = &[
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
    } else if let Some((_, what)) = SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature)) {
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
