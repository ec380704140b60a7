//! Counts the characters of strings. A loop that goes through a long string does not count from its start each time.

use std::collections::VecDeque;
use std::ops::Range;

use crate::model::{Atomic, Item, Text};

/// A shorter string is counted afresh.
const LONG: usize = 256;
/// A loop may go through several strings side by side.
const MOST_STRINGS: usize = 4;

/// The places that one thread has last reached in long strings.
#[derive(Default)]
pub struct Bookmarks(VecDeque<Bookmark>);

struct Bookmark {
    /// While it is held here, no other string can have its address.
    text: Text,
    /// How many characters and how many bytes come before the place.
    characters: usize,
    bytes: usize,
    length: Option<usize>,
}

impl Bookmarks {
    /// What `fn:string-length` gives.
    pub fn length(&mut self, string: &Item) -> usize {
        match self.bookmark_in(string) {
            Some(mark) => *mark.length.get_or_insert_with(|| mark.text.chars().count()),
            None => string.as_str().unwrap_or_default().chars().count(),
        }
    }

    /// The characters in a range of indices from 0.
    pub fn substring<'s>(&mut self, string: &'s Item, range: Range<usize>) -> &'s str {
        let text = string.as_str().unwrap_or_default();
        // A string that has a bookmark cannot grow in place, and its first characters are quick to count.
        let start = match (range.start >= LONG).then(|| self.bookmark_in(string)).flatten() {
            Some(mark) => mark.move_to(range.start),
            None => offset(text, range.start),
        };
        let rest = &text[start..];
        &rest[..offset(rest, range.len())]
    }

    #[inline]
    fn bookmark_in(&mut self, string: &Item) -> Option<&mut Bookmark> {
        let Item::Atomic(Atomic::String(text, _) | Atomic::Untyped(text)) = string else { return None };
        if text.len() < LONG {
            return None;
        }
        let known = self.0.iter().position(|mark| std::ptr::eq(mark.text.as_str(), text.as_str()));
        let mark = known.and_then(|index| self.0.remove(index));
        self.0.truncate(MOST_STRINGS - 1);
        self.0.push_front(mark.unwrap_or_else(|| Bookmark {
            text: text.clone(),
            characters: 0,
            bytes: 0,
            length: None,
        }));
        self.0.front_mut()
    }
}

impl Bookmark {
    /// The offset in bytes of a character, or the end of the text. The mark moves there unless that is the end.
    fn move_to(&mut self, wanted: usize) -> usize {
        if self.length == Some(self.text.len()) {
            return wanted.min(self.text.len());
        }
        let (before, after) = self.text.split_at(self.bytes);
        let bytes = match self.characters.checked_sub(wanted) {
            None | Some(0) => self.bytes + offset(after, wanted - self.characters),
            Some(back) if back < wanted => before.char_indices().nth_back(back - 1).map_or(0, |(offset, _)| offset),
            Some(_) => offset(before, wanted),
        };
        if bytes < self.text.len() {
            (self.characters, self.bytes) = (wanted, bytes);
        }
        bytes
    }
}

/// How many bytes the first characters of a text take.
#[inline]
fn offset(text: &str, characters: usize) -> usize {
    match text.as_bytes().get(..characters) {
        None => text.len(),
        Some(start) if start.is_ascii() => characters,
        Some(_) => text.char_indices().nth(characters).map_or(text.len(), |(offset, _)| offset),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bookmark_changes_no_substring() {
        let (mut random, mut bookmarks) = (fastrand::Rng::with_seed(1), Bookmarks::default());
        let texts = ["a", "aé", "€𝄞b", "xy", "ñ"].map(|part| part.repeat(300));
        let items = texts.each_ref().map(|text| Item::from(text.as_str()));
        for _ in 0..3000 {
            let (which, start, length) = (random.usize(..texts.len()), random.usize(..950), random.usize(..4));
            let expected: String = texts[which].chars().skip(start).take(length).collect();
            assert_eq!(bookmarks.substring(&items[which], start..start + length), expected);
            if random.u8(..4) == 0 {
                assert_eq!(bookmarks.length(&items[which]), texts[which].chars().count());
            }
        }
    }

    #[test]
    fn a_bookmark_stays_where_the_last_substring_began() {
        let (mut bookmarks, text) = (Bookmarks::default(), Item::from("é".repeat(400).as_str()));
        bookmarks.substring(&text, 300..301);
        assert_eq!(bookmarks.bookmark_in(&text.clone()).map(|mark| (mark.characters, mark.bytes)), Some((300, 600)));
    }
}
