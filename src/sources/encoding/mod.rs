//! Encodings, and the signs by which a source tells its own.

mod decoder;

use std::fmt;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

pub use self::decoder::{Content, Decoder, Misencoded};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Web(&'static encoding_rs::Encoding),
    /// Browsers take this name for Windows-1252, which would hide bytes that contradict it.
    Ascii,
    Utf32 {
        is_big_endian: bool,
    },
}

impl Encoding {
    pub const UTF_8: Self = Self::Web(UTF_8);

    /// Knows the spellings of Java, Python and Windows too.
    pub fn named(label: &str) -> Option<Self> {
        let label = label.trim();
        let bare = label.replace(['-', '_', ' '], "").to_ascii_lowercase();
        let known = |label: &str| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        let usual = match bare.as_str() {
            "ascii" | "usascii" => return Some(Self::Ascii),
            "utf32" | "utf32le" | "utf32be" | "ucs4" => return Some(Self::Utf32 { is_big_endian: bare == "utf32be" }),
            "utf8sig" | "cp65001" => "utf-8",
            "utf16" | "utf16le" => "utf-16le",
            "utf16be" => "utf-16be",
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "macroman" => "macintosh",
            "latin9" => "iso-8859-15",
            other => other,
        };
        known(label).or_else(|| known(&label.replace('_', "-"))).or_else(|| known(usual)).map(Self::Web)
    }

    /// The encoding that a byte-order mark gives, and the length of the mark.
    pub fn marked(head: &[u8]) -> Option<(Self, usize)> {
        match head {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Some((Self::Utf32 { is_big_endian: head[0] == 0 }, 4)),
            _ => encoding_rs::Encoding::for_bom(head).map(|(encoding, length)| (Self::Web(encoding), length)),
        }
    }

    /// UTF-16 or UTF-32 without a mark, known by the zeros in a first character that is ASCII.
    pub fn wide(head: &[u8]) -> Option<Self> {
        match head {
            [1..=127, 0, 0, 0, ..] | [0, 0, 0, 1..=127, ..] => Some(Self::Utf32 { is_big_endian: head[0] == 0 }),
            [1..=127, 0, ..] => Some(Self::Web(UTF_16LE)),
            [0, 1..=127, ..] => Some(Self::Web(UTF_16BE)),
            _ => None,
        }
    }

    fn is_wide(self) -> bool {
        matches!(self, Self::Utf32 { .. }) || self == Self::Web(UTF_16LE) || self == Self::Web(UTF_16BE)
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Web(encoding) => encoding.name(),
            Self::Ascii => "US-ASCII",
            Self::Utf32 { .. } => "UTF-32",
        })
    }
}

/// The encoding that a declaration between `opening` and `end` names, if the text starts with one.
fn declared_label<'h>(head: &'h [u8], opening: &[u8], end: u8) -> Option<&'h [u8]> {
    let rest = head.trim_ascii_start().strip_prefix(opening).filter(|rest| rest.trim_ascii_start() != *rest)?;
    let declaration = rest.split(|&byte| byte == end).next()?;
    let at = memchr::memmem::find(declaration, b"encoding")?;
    declaration[at..].split(|byte| matches!(byte, b'"' | b'\'')).nth(1)
}
