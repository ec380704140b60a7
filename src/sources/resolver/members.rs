//! References that lead through an archive, as `a.zip/d/x.xml` does.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use itertools::Itertools;
use percent_encoding::percent_decode_str;

use super::location::Target;
use super::{Location, Opened, Reading, Resolver};
use crate::error::Result;
use crate::model::uri;
use crate::sources::archive::{Archive, has_archive_extension, is_tar, is_zip};
use crate::sources::memory::{BASE, MemorySource};

/// A file or a folder in an archive.
#[derive(Clone, Debug)]
pub(super) struct Member {
    pub archive: Location,
    /// Empty for the archive as a whole.
    pub path: String,
}

impl Member {
    /// Nothing if the path leaves the archive.
    fn new<'s>(archive: Location, segments: impl IntoIterator<Item = &'s str>) -> Option<Self> {
        let mut path = Vec::new();
        for segment in segments {
            match segment {
                "" | "." => {}
                ".." => drop(path.pop()?),
                name => path.push(name),
            }
        }
        Some(Self { archive, path: path.join("/") })
    }

    pub fn root(archive: Location) -> Self {
        Self { archive, path: String::new() }
    }

    pub fn join(&self, path: &str) -> Self {
        let path = if self.path.is_empty() { path.into() } else { format!("{}/{path}", self.path) };
        Self { archive: self.archive.clone(), path }
    }

    /// For a member of an archive that is no file.
    pub fn location(self, written: &str) -> Location {
        let mut uri = self.archive.uri().to_owned();
        for segment in self.path.split('/') {
            uri.push('/');
            uri::push_iri_safe(&mut uri, segment);
        }
        Location::new(uri, written, Target::Member(self))
    }
}

/// The file that a path goes through as if that were a folder.
pub(super) fn archive_on(path: &Path) -> Option<&Path> {
    let (existing, metadata) = path.ancestors().find_map(|ancestor| Some((ancestor, ancestor.metadata().ok()?)))?;
    (metadata.is_file() && existing != path).then_some(existing)
}

/// Resolves the `..` after an archive, which the file system cannot do.
pub(super) fn leaving_archives(path: PathBuf) -> PathBuf {
    let has_parent_step = path.components().any(|component| component == Component::ParentDir);
    let Some(archive) = has_parent_step.then(|| archive_on(&path)).flatten() else { return path };
    let (mut resolved, mut depth) = (archive.to_owned(), 1);
    for component in path.components().skip(archive.components().count()) {
        if component == Component::ParentDir && depth > 0 {
            resolved.pop();
            depth -= 1;
        } else {
            resolved.push(component);
            depth += usize::from(depth > 0);
        }
    }
    resolved
}

/// The first part of a URL whose name is that of an archive, and the rest.
pub(super) fn member_on_the_web(location: &Location) -> Option<Member> {
    let Target::Web(url) = location.target() else { return None };
    let segments = url.path_segments()?.collect_vec();
    let (outer, inner) = segments.split_at(1 + segments.iter().position(|name| has_archive_extension(name))?);
    let mut archive = url.clone();
    archive.set_path(&outer.join("/"));
    // The location's own URI differs from the URL if a map leads to a mirror.
    let uri = location.uri().rsplitn(inner.len() + 1, '/').last()?;
    let path = percent_decode_str(&inner.join("/")).decode_utf8_lossy().into_owned();
    Member::new(Location::new(uri, uri, Target::Web(archive)), path.split('/'))
}

impl Resolver {
    /// The member that a location stands for. A URL counts only once its archive has been fetched.
    pub(super) fn member_at(&self, location: &Location) -> Result<Option<Member>> {
        match location.target() {
            Target::Member(member) => Ok(Some(member.clone())),
            Target::File(path) => self.access.file(path, location).and_then(|_| self.member_on_disk(path)),
            Target::Web(_) => Ok(member_on_the_web(location)
                .filter(|member| !member.path.is_empty() && self.archives.is_open(&member.archive))),
            Target::Stdin | Target::Memory(..) => Ok(None),
        }
    }

    pub(super) fn member_on_disk(&self, path: &Path) -> Result<Option<Member>> {
        let Some(archive) = archive_on(path) else { return Ok(None) };
        let rest = path.iter().skip(archive.iter().count()).map(|segment| segment.to_string_lossy()).collect_vec();
        Ok(Member::new(Location::listed(archive)?, rest.iter().map(AsRef::as_ref)))
    }

    /// Whether a path names something in an archive. If the archive is unreadable, opening the path will say so.
    pub(super) fn is_in_archive(&self, path: &Path) -> bool {
        let Ok(Some(member)) = self.member_on_disk(path) else { return false };
        match self.archive(&member.archive) {
            Ok(archive) => archive.kind(&member.path).is_some(),
            Err(_) => has_archive_extension(member.archive.uri()),
        }
    }

    pub(super) fn member_in_memory(&self, reference: &str, base: Option<&str>) -> Option<Member> {
        let is_archive = |source: &&MemorySource| {
            has_archive_extension(&source.name) || is_zip(&source.content) || is_tar(&source.content)
        };
        self.memory.iter().filter(is_archive).find_map(|source| {
            let archive = || Location::in_memory(source, &source.name);
            let by_name = reference.trim_start_matches("./").strip_prefix(source.name.trim_start_matches("./"));
            if let Some(path) = by_name.and_then(|rest| rest.strip_prefix('/')) {
                return Member::new(archive(), path.split('/'));
            }
            let uri = uri::resolve(reference, base.unwrap_or(BASE))?;
            let path = percent_decode_str(uri.strip_prefix(&source.uri)?.strip_prefix('/')?).decode_utf8_lossy();
            Member::new(archive(), path.split('/'))
        })
    }

    pub(super) fn archive(&self, location: &Location) -> Result<Arc<Archive>> {
        self.archives.get(location, &self.run, || {
            // Opening it applies the sandbox, and the check that the run does not replace it.
            let opened = self.open_target(location, "*/*", Reading::Last)?;
            match self.stored_as_it_is(location)? {
                Some(stored) => Ok(stored),
                None => self.in_memory(location, &mut self.metered(opened.reader, opened.size)),
            }
        })
    }

    pub(super) fn open_member(&self, member: &Member, location: &Location) -> Result<Opened> {
        let (reader, size) = self.archive(&member.archive)?.open(&member.path, location, &self.run)?;
        let uri = location.uri().into();
        Ok(Opened { reader: self.metered(reader, size), media_type: None, charset: None, size, uri })
    }

    /// For a URL that its server does not answer. Some servers look into their archives themselves, and so come first.
    pub(super) fn open_member_on_the_web(&self, location: &Location) -> Option<Result<Opened>> {
        let member = member_on_the_web(location).filter(|member| !member.path.is_empty())?;
        self.access.is_unlimited().then(|| self.open_member(&member, location))
    }
}
