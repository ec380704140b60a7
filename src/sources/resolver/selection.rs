//! Which files below a folder are wanted: a test for each segment of their paths.

use glob::Pattern;
use regex::Regex;

use crate::error::{Code, Result, error};
use crate::sources::archive::has_archive_extension;

#[derive(Clone)]
pub enum Segment {
    Name(String),
    Glob(Pattern),
    Regex(Regex),
    /// Any name.
    Any,
    /// Any number of folders.
    AnyDepth,
}

pub fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// Wildcards pass over these, which hold what a file system or macOS notes about the other files.
pub fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name == "__MACOSX"
}

impl Segment {
    /// `glob` is the whole reference, for the message.
    pub fn parse(text: &str, glob: &str) -> Result<Self> {
        match text {
            "**" => Ok(Self::AnyDepth),
            _ if !has_wildcard(text) => Ok(Self::Name(text.into())),
            _ => Pattern::new(text)
                .map(Self::Glob)
                .map_err(|cause| error!(Code::FODC0004, "`{glob}` is not a valid glob: {}", cause.msg)),
        }
    }

    /// `hides` is whether hidden names must be asked for, by their name or a glob with a leading dot.
    pub fn matches(&self, name: &str, hides: bool) -> bool {
        let is_visible = !(hides && is_hidden(name));
        match self {
            Self::Name(wanted) => wanted == name,
            Self::Glob(pattern) => (is_visible || pattern.as_str().starts_with('.')) && pattern.matches(name),
            Self::Regex(regex) => is_visible && regex.is_match(name),
            Self::Any | Self::AnyDepth => is_visible,
        }
    }

    /// Whether it asks for archives, as `*.zip` does and `*` does not.
    pub fn names_archives(&self) -> bool {
        match self {
            Self::Name(name) => has_archive_extension(name),
            Self::Glob(pattern) => has_archive_extension(pattern.as_str()),
            Self::Regex(_) | Self::Any | Self::AnyDepth => false,
        }
    }
}

/// Whether the segments select a path. It tracks all segments that the next name may meet, so it never backtracks.
pub fn selects(segments: &[Segment], path: &str, hides: bool) -> bool {
    let mut reached = vec![false; segments.len() + 1];
    reached[0] = true;
    for name in path.split('/') {
        let mut next = vec![false; reached.len()];
        for (index, segment) in segments.iter().enumerate() {
            let repeats = matches!(segment, Segment::AnyDepth);
            reached[index + 1] |= reached[index] && repeats;
            next[index + usize::from(!repeats)] |= reached[index] && segment.matches(name, hides);
        }
        reached = next;
    }
    reached[segments.len()]
}
