//! The rows of tables. They share their keys, and find a cell by the index of its column.

use std::borrow::Cow;
use std::sync::Arc;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use crate::model::{Atomic, Sequence, Text};

/// The file that rows come from. Each batch of rows has a copy, so that threads do not count references to one.
#[derive(Clone, Debug, Default)]
pub struct RowSource {
    pub file: Text,
    columns: Arc<Columns>,
}

#[derive(Debug, Default)]
struct Columns {
    keys: Vec<Atomic>,
    by_heading: FxHashMap<Box<str>, usize>,
}

impl RowSource {
    /// The key of each column is a heading that no other has, or else its position from 1.
    pub fn new(file: Text, keys: Vec<Atomic>) -> Self {
        let by_heading =
            keys.iter().enumerate().filter_map(|(column, key)| Some((key.as_str()?.into(), column))).collect();
        Self { file, columns: Arc::new(Columns { keys, by_heading }) }
    }

    /// Those of its columns, if it is a table.
    pub fn keys(&self) -> &[Atomic] {
        &self.columns.keys
    }

    /// The key of the column with this index from 0, which may lie beyond the header.
    pub(super) fn key_of(&self, column: usize) -> Cow<'_, Atomic> {
        self.keys().get(column).map_or_else(|| Cow::Owned((column + 1).into()), Cow::Borrowed)
    }

    pub(super) fn column_of(&self, key: &Atomic) -> Option<usize> {
        if let Some(heading) = key.as_str() {
            return self.columns.by_heading.get(heading).copied();
        }
        let column = (key.to_f64()? as usize).checked_sub(1)?;
        crate::model::atomic::same_key(&self.key_of(column), key).then_some(column)
    }

    /// The column of this name, or else the only one whose heading differs from it in nothing but letter case.
    #[inline]
    pub fn column_for(&self, name: &str) -> Option<usize> {
        self.columns.by_heading.get(name).copied().or_else(|| self.column_in_other_case(name))
    }

    fn column_in_other_case(&self, name: &str) -> Option<usize> {
        let resembles = |key: &Atomic| key.as_str().is_some_and(|heading| differ_only_in_case(heading, name));
        self.keys().iter().positions(resembles).exactly_one().ok()
    }
}

pub fn differ_only_in_case(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        return a.eq_ignore_ascii_case(b);
    }
    a.chars().flat_map(char::to_uppercase).eq(b.chars().flat_map(char::to_uppercase))
}

/// The cells of a row, by column. An empty cell is no entry of the map.
#[derive(Clone, Debug)]
pub(super) enum Cells {
    Untyped(PackedTexts),
    Typed(Box<[Sequence]>),
}

impl Cells {
    pub fn width(&self) -> usize {
        match self {
            Self::Untyped(texts) => texts.len(),
            Self::Typed(values) => values.len(),
        }
    }

    #[inline]
    pub fn get(&self, column: usize) -> Option<Cow<'_, Sequence>> {
        match self {
            Self::Untyped(texts) => texts.get(column).map(|text| Cow::Owned(Atomic::Untyped(text.into()).into())),
            Self::Typed(values) => values.get(column).filter(|value| !value.is_empty()).map(Cow::Borrowed),
        }
    }
}

/// Texts in one allocation: the offset of each, the offset after the last, and then the texts with one byte between
/// each two. So a line of a table without quotes is copied as it is.
///
/// An offset is written as three digits in base 128, which are ASCII, so that the whole is a string.
#[derive(Clone, Debug)]
pub struct PackedTexts(Box<str>);

const DIGITS: usize = 3;

impl PackedTexts {
    /// Nothing if the texts are too long for the offsets. `written` is the line that they were read from.
    #[inline]
    pub fn new(texts: &[impl AsRef<str>], written: &str) -> Option<Self> {
        let lengths = || texts.iter().map(|text| text.as_ref().len() + 1);
        let (mut offset, joined) = (DIGITS * (texts.len() + 1), lengths().sum::<usize>().saturating_sub(1));
        if (offset + joined + 1) >> (7 * DIGITS) != 0 {
            return None;
        }
        let mut offsets = Vec::with_capacity(offset + joined);
        for length in lengths().chain([0]) {
            offsets.extend_from_slice(&[offset as u8 & 0x7F, (offset >> 7) as u8 & 0x7F, (offset >> 14) as u8 & 0x7F]);
            offset += length;
        }
        let mut packed = String::from_utf8(offsets).ok()?;
        // Reading a line only ever leaves bytes out, so one of this length has nothing but cells and separators.
        if written.len() == joined {
            packed.push_str(written);
        } else {
            packed.extend(Itertools::intersperse(texts.iter().map(AsRef::as_ref), ","));
        }
        Some(Self(packed.into()))
    }

    /// Takes what [`Self::as_str`] gave.
    pub fn from_packed(packed: &str) -> Self {
        Self(packed.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    #[inline]
    fn offset(&self, index: usize) -> usize {
        let digits = self.0.as_bytes().get(DIGITS * index..).and_then(<[u8]>::first_chunk::<DIGITS>);
        digits.map_or(0, |&[low, middle, high]| usize::from(low) | usize::from(middle) << 7 | usize::from(high) << 14)
    }

    #[inline]
    fn len(&self) -> usize {
        (self.offset(0) / DIGITS).saturating_sub(1)
    }

    /// Nothing if the text is empty.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&str> {
        if index >= self.len() {
            return None;
        }
        self.0.get(self.offset(index)..self.offset(index + 1).saturating_sub(1)).filter(|text| !text.is_empty())
    }
}
