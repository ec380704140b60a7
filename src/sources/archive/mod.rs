//! Zip and tar archives: the index of their members, and a reader for each. Nothing is written to disk.

#[cfg(feature = "archives")]
mod blocks;
#[cfg(feature = "archives")]
mod compressed_tar;
#[cfg(feature = "archives")]
mod tar;
mod zip;

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::Bound;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;

use super::compression::{Compression, Reader, check_ratio, peek, watched};
use super::resolver::{Location, unreadable, unreadable_through};
use super::stored::Stored;
use crate::error::Result;
use crate::run::RunState;

const EXTENSIONS: &[&str] =
    &[".zip", ".jar", ".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".tzst", ".tar.gz", ".tar.bz2", ".tar.xz", ".tar.zst"];

pub fn has_archive_extension(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    EXTENSIONS.iter().any(|extension| name.ends_with(extension))
}

/// The second signature is that of an archive without members.
pub fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

pub fn is_tar(head: &[u8]) -> bool {
    head.get(257..).is_some_and(|mark| mark.starts_with(b"ustar\0") || mark.starts_with(b"ustar  \0"))
}

fn unpacked_size(entries: &Entries) -> u64 {
    entries.iter().fold(0, |total, (_, entry)| total.saturating_add(entry.size))
}

/// Holds a zip archive that another reader will unpack to the limit of all archives. Gives the first megabyte of one
/// member, if that can be read.
pub fn inspect_zip(name: &str, stored: &Stored, member: &str) -> Result<Option<Vec<u8>>> {
    let listed = zip::entries(stored).and_then(|entries| Ok((stored.size()?, entries)));
    let (packed, entries) = listed.map_err(|cause| unreadable(name, cause))?;
    check_ratio(name, packed, unpacked_size(&entries))?;
    let start_of = |entry| peek(zip::open(stored, entry).ok()?, 1 << 20).ok().map(|(start, _)| start);
    Ok(entries.iter().find(|(own, _)| own == member).and_then(|(_, entry)| start_of(entry)))
}

/// The archives that a run has opened. Clones share them.
#[derive(Clone, Default)]
pub struct Archives {
    by_location: Arc<Mutex<FxHashMap<Location, Arc<Indexed>>>>,
    #[cfg(feature = "archives")]
    shared: Arc<compressed_tar::Shared>,
}

type Indexed = OnceLock<Result<Arc<Archive>>>;

impl Archives {
    /// Reads the index of an archive, once in a run.
    pub fn get(
        &self,
        location: &Location,
        run: &Arc<RunState>,
        fetch: impl FnOnce() -> Result<Stored>,
    ) -> Result<Arc<Archive>> {
        let cell = Arc::clone(
            self.by_location.lock().unwrap_or_else(PoisonError::into_inner).entry(location.clone()).or_default(),
        );
        let index = || self.index(location, fetch()?, run).map_err(|cause| unreadable_through(location, cause));
        cell.get_or_init(|| index().map(Arc::new)).clone()
    }

    pub fn is_open(&self, location: &Location) -> bool {
        let known = self.by_location.lock().unwrap_or_else(PoisonError::into_inner);
        known.get(location).is_some_and(|cell| matches!(cell.get(), Some(Ok(_))))
    }

    fn index(&self, location: &Location, stored: Stored, run: &Arc<RunState>) -> io::Result<Archive> {
        let (name, size, head) = (location.to_string(), stored.size()?, stored.read_at(0, 512)?);
        // A program that unpacks the archive may stand before a zip's first member.
        let is_zip = is_zip(&head) || (!is_tar(&head) && Compression::of(&head).is_none() && zip::has_end(&stored)?);
        let (format, entries) = if is_zip {
            let entries = zip::entries(&stored)?;
            check_ratio(&name, size, unpacked_size(&entries)).map_err(io::Error::other)?;
            (Format::Zip(stored), entries)
        } else {
            self.index_tar(&name, stored, &head, run)?
        };
        let mut archive =
            Archive { name, size, format, members: BTreeMap::new(), outside: Vec::new(), nested: 0.into() };
        entries.into_iter().for_each(|(name, entry)| archive.insert(&name, entry));
        Ok(archive)
    }

    #[cfg(feature = "archives")]
    fn index_tar(&self, name: &str, stored: Stored, head: &[u8], run: &Arc<RunState>) -> io::Result<(Format, Entries)> {
        match Compression::of(head).filter(|_| !is_tar(head)) {
            None => tar::entries_in_place(&stored, name, run).map(|entries| (Format::Tar(stored), entries)),
            Some(compression) => {
                let (tar, entries) =
                    compressed_tar::CompressedTar::index(name, stored, compression, &self.shared, run)?;
                Ok((Format::CompressedTar(tar), entries))
            }
        }
    }

    #[cfg(not(feature = "archives"))]
    fn index_tar(&self, _: &str, _: Stored, _: &[u8], _: &Arc<RunState>) -> io::Result<(Format, Entries)> {
        Err(super::compression::left_out("archives other than zip"))
    }
}

pub struct Archive {
    name: String,
    size: u64,
    format: Format,
    /// By their paths, without `.` and empty segments.
    members: BTreeMap<String, Entry>,
    /// The names that have `..` in them. Such members are never read.
    outside: Vec<String>,
    /// What the members that are compressed files themselves have unpacked to.
    nested: AtomicU64,
}

enum Format {
    Zip(Stored),
    #[cfg(feature = "archives")]
    Tar(Stored),
    #[cfg(feature = "archives")]
    CompressedTar(compressed_tar::CompressedTar),
}

/// With their names as the archive spells them, in its order.
type Entries = Vec<(String, Entry)>;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    File,
    Folder,
    /// Such as a link. The text completes "it is".
    Other(&'static str),
}

#[derive(Default)]
struct Entry {
    kind: Kind,
    /// Of a zip member's header, and of a tar member's content.
    position: u64,
    size: u64,
    packing: zip::Packing,
    is_repeated: bool,
    /// The most that a reading of this member has added to [`Archive::nested`].
    counted: Arc<AtomicU64>,
}

impl Archive {
    fn insert(&mut self, name: &str, mut entry: Entry) {
        let segments: Vec<_> = name.split('/').filter(|segment| !matches!(*segment, "" | ".")).collect();
        if segments.contains(&"..") {
            return self.outside.push(name.into());
        }
        let path = segments.join("/");
        let earlier = self.members.get(&path).filter(|earlier| earlier.kind != Kind::Folder);
        entry.is_repeated = earlier.is_some();
        if entry.kind != Kind::Folder || earlier.is_none() {
            self.members.insert(path, entry);
        }
    }

    /// What has this path. A folder need not have an entry of its own.
    pub fn kind(&self, path: &str) -> Option<Kind> {
        let is_folder = || path.is_empty() || self.members_below(path).next().is_some();
        self.members.get(path).map(|entry| entry.kind).or_else(|| is_folder().then_some(Kind::Folder))
    }

    /// The paths of the members at any depth in a folder, relative to that folder.
    pub fn members_below(&self, folder: &str) -> impl Iterator<Item = (&str, Kind)> {
        let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
        let members = self.members.range::<str, _>((Bound::Included(prefix.as_str()), Bound::Unbounded));
        members.map_while(move |(path, entry)| Some((path.strip_prefix(&prefix)?, entry.kind)))
    }

    pub fn warn_of_names_outside(&self, run: &RunState) {
        if let Some(first) = self.outside.first() {
            let (name, count) = (&self.name, self.outside.len());
            run.warnings
                .add(format!("{name}: members with `..` in their names are left out: {count}, such as {first}"));
        }
    }

    /// The content of a member, and its size if that is known. A member that is a compressed file is unpacked.
    pub fn open(self: &Arc<Self>, path: &str, location: &Location, run: &RunState) -> Result<(Reader, Option<u64>)> {
        let entry = match (self.members.get(path), self.kind(path)) {
            (Some(entry), Some(Kind::File)) => entry,
            (_, Some(Kind::Other(what))) => return Err(unreadable(location, format_args!("it is {what}"))),
            (_, Some(_)) => return Err(unreadable(location, "it is a folder")),
            (_, None) => return Err(self.missing(path, location)),
        };
        if entry.is_repeated {
            run.warnings.add(format!("{} has several members named {path}, and the last is read", self.name));
        }
        self.unpack(entry).map_err(|cause| unreadable_through(location, cause))
    }

    fn unpack(self: &Arc<Self>, entry: &Entry) -> io::Result<(Reader, Option<u64>)> {
        let reader = match &self.format {
            Format::Zip(stored) => zip::open(stored, entry)?,
            #[cfg(feature = "archives")]
            Format::Tar(stored) => Box::new(stored.open_at(entry.position)?.take(entry.size)),
            #[cfg(feature = "archives")]
            Format::CompressedTar(tar) => tar.open(entry.position, entry.size)?,
        };
        let (head, reader) = peek(Box::new(Exact { reader, left: entry.size }), Compression::HEAD)?;
        let Some(compression) = Compression::of(&head) else { return Ok((reader, Some(entry.size))) };
        // Ratios multiply, so the limit is on all members together, against the size of the archive.
        let (archive, counted) = (Arc::clone(self), Arc::clone(&entry.counted));
        let check = move |total: u64| {
            let fresh = total.saturating_sub(counted.fetch_max(total, Relaxed));
            check_ratio(&archive.name, archive.size, archive.nested.fetch_add(fresh, Relaxed) + fresh)
        };
        Ok((watched(compression.decoder(reader)?, check), None))
    }

    fn missing(&self, path: &str, location: &Location) -> crate::error::Error {
        let error = unreadable(location, format_args!("{} has no member {path}", self.name));
        let mut ancestors = path.match_indices('/').map(|(end, _)| &path[..end]);
        if let Some(inner) = ancestors.find(|ancestor| self.kind(ancestor) == Some(Kind::File)) {
            return error.with_help(format!("{inner} is a file, and an archive within an archive is not opened"));
        }
        let file_name = |path: &str| path.rsplit('/').next().unwrap_or_default().to_lowercase();
        match self.members.keys().find(|member| file_name(member) == file_name(path)) {
            Some(member) => error.with_help(format!("did you mean `{member}`?")),
            None => error.suggesting(path, self.members.keys()),
        }
    }
}

/// Holds a member to the size that the index states for it.
struct Exact {
    reader: Reader,
    left: u64,
}

impl Read for Exact {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        if count == 0 && self.left > 0 && !buffer.is_empty() {
            return Err(io::Error::other("the member is truncated"));
        }
        let too_long = || io::Error::other("the member is longer than its archive says");
        self.left = self.left.checked_sub(count as u64).ok_or_else(too_long)?;
        Ok(count)
    }
}
