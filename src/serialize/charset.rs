//! Output encodings.

use std::borrow::Cow;

use encoding_rs::Encoding;

use crate::error::{Code, Result, bail};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Charset {
    Utf8,
    Utf16BigEndian,
    Utf16LittleEndian,
    /// ASCII or Latin-1, which encoding_rs would widen to windows-1252 as browsers do.
    UpTo(char),
    Legacy(&'static Encoding),
}

impl Charset {
    pub fn for_label(label: &str) -> Result<Self> {
        let lowercase = label.to_ascii_lowercase();
        Ok(match (lowercase.as_str(), Encoding::for_label(label.as_bytes())) {
            ("utf-16" | "utf-16be", _) => Self::Utf16BigEndian,
            ("utf-16le", _) => Self::Utf16LittleEndian,
            ("us-ascii" | "ascii" | "ansi_x3.4-1968", _) => Self::UpTo('\x7F'),
            (_, Some(known)) if known == encoding_rs::UTF_8 => Self::Utf8,
            (_, Some(known)) if known == encoding_rs::WINDOWS_1252 && !label.contains("1252") => Self::UpTo('\u{FF}'),
            (_, Some(known)) if known.output_encoding() == known => Self::Legacy(known),
            _ => bail!(Code::SESU0007, "the encoding {label:?} is not supported"),
        })
    }

    /// Whether it holds every character.
    pub fn is_unicode(self) -> bool {
        !matches!(self, Self::UpTo(_) | Self::Legacy(_))
    }

    pub fn holds(self, c: char) -> bool {
        match self {
            Self::UpTo(last) => c <= last,
            Self::Legacy(encoding) => c.is_ascii() || !encoding.encode(c.encode_utf8(&mut [0; 4])).2,
            _ => true,
        }
    }

    pub fn encode(self, text: &str) -> Result<Cow<'_, [u8]>> {
        if !self.is_unicode()
            && let Some(c) = text.chars().find(|&c| !self.holds(c))
        {
            let number = u32::from(c);
            bail!(
                Code::SERE0008,
                "the output encoding lacks {c:?} (U+{number:04X}), and no reference can stand in its place"
            );
        }
        Ok(match self {
            Self::Utf8 => Cow::Borrowed(text.as_bytes()),
            Self::Utf16BigEndian => Cow::Owned(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            Self::Utf16LittleEndian => Cow::Owned(text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            Self::UpTo(_) => Cow::Owned(text.chars().map(|c| c as u8).collect()),
            Self::Legacy(encoding) => encoding.encode(text).0,
        })
    }
}
