//! Finds where a piece of markup ends, without checking it. Nothing means that the text ends first.

use memchr::{memchr, memchr_iter, memchr3, memmem};

pub fn count_lines(text: &str) -> usize {
    memchr_iter(b'\n', text.as_bytes()).count()
}

/// The name in a start tag.
pub fn tag_name(tag: &str) -> &str {
    let end = tag.bytes().position(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'/' | b'>')).unwrap_or(tag.len());
    tag.get(1..end).unwrap_or_default()
}

#[inline]
pub fn length_through(markup: &[u8], end: &[u8]) -> Option<usize> {
    let found = if let [only] = end { memchr(*only, markup) } else { memmem::find(markup, end) };
    Some(found? + end.len())
}

pub fn comment_length(markup: &[u8]) -> Option<usize> {
    Some(length_through(markup.get(4..)?, b"-->")? + 4)
}

/// Of a start tag, or of a declaration in a DTD.
#[inline]
pub fn tag_length(markup: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr3(b'>', b'"', b'\'', &markup[at..])?;
        if markup[at] == b'>' {
            return Some(at + 1);
        }
        at += 1 + length_through(&markup[at + 1..], &markup[at..=at])?;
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
