//! The identity of a source, its name in messages, and what is opened for it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use url::Url;

use super::members::{Member, archive_on};
use super::unreadable;
use crate::error::{Code, Result, bail};
use crate::sources::memory::MemorySource;

/// Where a source is. Two locations are equal when their URIs are.
#[derive(Clone, Debug)]
pub struct Location(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    uri: String,
    written: String,
    target: Target,
}

#[derive(Clone, Debug)]
pub(super) enum Target {
    Stdin,
    File(PathBuf),
    Web(Url),
    Memory(Arc<[u8]>, Option<String>),
    /// In an archive that is no file. A member of an archive on disk is a `File`, whose path leads through the archive.
    Member(Member),
}

impl Location {
    pub(super) fn new(uri: impl Into<String>, written: impl Into<String>, target: Target) -> Self {
        Self(Arc::new(Parts { uri: uri.into(), written: written.into(), target }))
    }

    pub(super) fn in_memory(source: &MemorySource, written: &str) -> Self {
        Self::new(&source.uri, written, Target::Memory(Arc::clone(&source.content), source.charset.clone()))
    }

    pub(super) fn file(path: &Path, written: &str) -> Result<Self> {
        let path = std::path::absolute(path).map_err(|cause| unreadable(written, cause))?;
        // Parsing removes `..`, so that one file has one URI.
        match Url::from_file_path(&path).ok().and_then(|url| Url::parse(url.as_str()).ok()) {
            Some(url) => Ok(Self::new(as_iri(&url), written, Target::File(path))),
            None => bail!(Code::FODC0005, "`{written}` is not a valid path"),
        }
    }

    /// A file that the user has not named, which goes by its path from the current folder.
    pub(super) fn listed(path: &Path) -> Result<Self> {
        let current = std::env::current_dir().unwrap_or_default();
        let short = path.strip_prefix(current).or_else(|_| path.strip_prefix(".")).unwrap_or(path);
        Self::file(path, &short.display().to_string())
    }

    /// The same source under another URI, as a map would give it.
    pub fn standing_for(&self, uri: &str) -> Self {
        Self::new(uri, &self.0.written, self.0.target.clone())
    }

    pub(super) fn target(&self) -> &Target {
        &self.0.target
    }

    /// The absolute URI. For a mapped URL it is the URL, not the place it is read from.
    pub fn uri(&self) -> &str {
        &self.0.uri
    }

    /// The file that is read, if it is one. The path may lead through an archive.
    pub fn path(&self) -> Option<&Path> {
        match &self.0.target {
            Target::File(path) => Some(path),
            Target::Stdin | Target::Web(_) | Target::Memory(..) | Target::Member(_) => None,
        }
    }

    /// Whether it gives the same again when it is opened again, at no cost to any server.
    pub fn can_be_read_again(&self) -> bool {
        matches!(self.0.target, Target::Memory(..) | Target::Member(_))
            || self.path().is_some_and(|path| path.is_file() || archive_on(path).is_some())
    }

    /// Whether reading it involves no server, pipe or device.
    pub fn is_local(&self) -> bool {
        !self.is_on_the_web() && (self.can_be_read_again() || self.path().is_some_and(|path| !path.exists()))
    }

    pub fn is_on_the_web(&self) -> bool {
        match &self.0.target {
            Target::Member(member) => member.archive.is_on_the_web(),
            target => matches!(target, Target::Web(_)),
        }
    }
}

impl PartialEq for Location {
    fn eq(&self, other: &Self) -> bool {
        self.uri() == other.uri()
    }
}

impl Eq for Location {}

impl Hash for Location {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.uri().hash(state);
    }
}

/// The name that the user wrote.
impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.written)
    }
}

/// Escapes what a file URL may hold and an IRI may not, since it serves as a base for RDF.
fn as_iri(url: &Url) -> String {
    url.as_str().replace('[', "%5B").replace(']', "%5D").replace('|', "%7C").replace('^', "%5E")
}
