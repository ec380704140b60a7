//! Finds where a piece of markup ends, without checking it. Nothing means that the text ends first.

use memchr::{memchr, memchr_iter, memmem};

use crate::model::name::{is_name_char, is_xml_space};
use crate::model::{ByteSet, LANES};

pub fn count_lines(text: &str) -> usize {
    memchr_iter(b'\n', text.as_bytes()).count()
}

/// The name in a start tag.
pub fn tag_name(tag: &str) -> &str {
    let end = tag.bytes().position(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'/' | b'>')).unwrap_or(tag.len());
    tag.get(1..end).unwrap_or_default()
}

#[inline(always)]
pub fn length_through(markup: &[u8], end: &[u8]) -> Option<usize> {
    let found = if let [only] = end { ByteSet::of([*only]).find(markup) } else { memmem::find(markup, end) };
    Some(found? + end.len())
}

pub fn comment_length(markup: &[u8]) -> Option<usize> {
    Some(length_through(markup.get(4..)?, b"-->")? + 4)
}

/// Of a start tag, or of a declaration in a DTD.
#[inline(always)]
pub fn tag_length(markup: &[u8]) -> Option<usize> {
    // Before any apostrophe, a `>` ends the tag if an even number of quotes comes before it.
    let mut quotes = 0;
    for (start, chunk) in (0..).step_by(LANES).zip(markup.as_chunks().0) {
        let stops = ByteSet::of(*b">'").lanes(*chunk);
        quotes ^= ByteSet::of(*b"\"").lanes(*chunk) & (stops ^ stops.wrapping_sub(1));
        if stops != 0 {
            let stop = start + stops.trailing_zeros() as usize;
            if markup[stop] == b'>' && quotes.count_ones().is_multiple_of(2) {
                return Some(stop + 1);
            }
            break;
        }
    }
    tag_length_by_values(markup)
}

fn tag_length_by_values(markup: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += ByteSet::of(*b">\"'").find(&markup[at..])?;
        if markup[at] == b'>' {
            return Some(at + 1);
        }
        at += 1 + length_through(&markup[at + 1..], &[markup[at]])?;
    }
}

pub fn doctype_length(markup: &[u8]) -> Option<usize> {
    let (mut at, mut in_subset) = (2, false);
    loop {
        let rest = markup.get(at..)?;
        at += match rest {
            [] => return None,
            [b'>', ..] if !in_subset => return Some(at + 1),
            [b'"' | b'\'', tail @ ..] => 1 + length_through(tail, &rest[..1])?,
            [b'<', b'!', b'-', b'-', ..] => comment_length(rest)?,
            [b'<', b'?', ..] => length_through(rest, b"?>")?,
            [bracket @ (b'[' | b']'), ..] => {
                in_subset = *bracket == b'[';
                1
            }
            _ => 1,
        };
    }
}

/// Of the comment, CDATA section, processing instruction or tag that starts the text.
#[inline]
pub fn markup_length(markup: &[u8]) -> Option<usize> {
    match markup {
        [_, b'!', b'-', ..] => comment_length(markup),
        [_, b'!', ..] => length_through(markup, b"]]>"),
        [_, b'?', ..] => length_through(markup, b"?>"),
        [_, b'/', ..] => length_through(markup, b">"),
        _ => tag_length(markup),
    }
}

/// Each complete piece of markup in a text, with its offset.
pub fn pieces(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut scanned = 0;
    std::iter::from_fn(move || {
        let start = scanned + memchr(b'<', &text.as_bytes()[scanned..])?;
        scanned = start + markup_length(&text.as_bytes()[start..])?;
        Some((start, &text[start..scanned]))
    })
}

/// The names and values, as they are written, of the attributes that start a text. It holds what is left of the text.
pub struct Attributes<'t>(pub &'t str);

impl<'t> Attributes<'t> {
    /// Namespace declarations are among them.
    pub fn of(tag: &'t str) -> Self {
        Self(&tag[1 + tag_name(tag).len()..])
    }
}

impl<'t> Iterator for Attributes<'t> {
    type Item = (&'t str, &'t str);

    fn next(&mut self) -> Option<Self::Item> {
        let text = self.0.strip_prefix(is_xml_space)?.trim_start_matches(is_xml_space);
        let (name, rest) = text.split_at(text.find(|c| !is_name_char(c) && c != ':')?);
        let rest = rest.trim_start_matches(is_xml_space).strip_prefix('=')?.trim_start_matches(is_xml_space);
        let quote = rest.chars().next().filter(|quote| matches!(quote, '"' | '\''))?;
        let value;
        (value, self.0) = rest[1..].split_once(quote)?;
        Some((name, value))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, cases: 4096, ..Default::default() })]

        #[test]
        fn counting_quotes_finds_the_end_that_passing_over_values_does(tag in "<([a-z ]{0,9}[\"\"\"'>]){0,9}") {
            prop_assert_eq!(tag_length(tag.as_bytes()), tag_length_by_values(tag.as_bytes()));
        }
    }
}
