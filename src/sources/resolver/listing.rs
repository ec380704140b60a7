//! The files that a folder, an archive or a glob stands for.

use std::path::{Path, PathBuf};

use itertools::Itertools;
use percent_encoding::percent_decode_str;

use super::location::Target;
use super::members::{Member, member_on_the_web};
use super::query::Query;
use super::selection::{Segment, has_wildcard, selects};
use super::{Location, Resolver, absolute_uri, unreadable};
use crate::error::{Code, Error, Result, error};
use crate::sources::archive::{Kind, has_archive_extension};

enum Folder {
    Disk(PathBuf),
    Archive(Member),
}

/// A reference, without the parameters that followed it.
struct Request<'r> {
    path: &'r str,
    query: Option<Query>,
    base: Option<&'r str>,
}

/// The files, or nothing if the folder to look in is missing.
type Found = Option<Vec<Location>>;

impl Request<'_> {
    /// The segments of a glob, and then those of the query.
    fn segments<S: AsRef<str>>(&self, names: impl IntoIterator<Item = S>) -> Result<Vec<Segment>> {
        let names = names.into_iter().filter(|name| !matches!(name.as_ref(), "" | "."));
        let mut segments: Vec<_> = names.map(|name| Segment::parse(name.as_ref(), self.path)).try_collect()?;
        segments.extend(self.query.iter().flat_map(|query| query.segments(false)));
        segments.dedup_by(|a, b| matches!((a, b), (Segment::AnyDepth, Segment::AnyDepth)));
        if matches!(segments.last(), Some(Segment::AnyDepth)) {
            segments.push(Segment::Any);
        }
        Ok(segments)
    }

    /// The segments for the files of a folder that is named outright.
    fn contents(&self, recurses: bool) -> Vec<Segment> {
        self.query.as_ref().unwrap_or(&Query::default()).segments(recurses)
    }

    /// The folder before the first wildcard, with its slash, and the rest. Without a wildcard, all is the folder.
    fn split(&self) -> (&str, &str) {
        let Some(wildcard) = self.path.find(['*', '?', '[']) else { return (self.path, "") };
        self.path.split_at(self.path[..wildcard].rfind('/').map_or(0, |slash| slash + 1))
    }

    fn no_folder(&self, reference: &str) -> Error {
        match self.split() {
            (folder, glob) if folder.is_empty() || reference == folder || (glob.is_empty() && self.query.is_none()) => {
                error!(Code::FODC0002, "cannot list {reference}: there is no such folder")
            }
            (folder, _) => {
                error!(Code::FODC0002, "cannot list {reference}: there is no folder {}", folder.trim_end_matches('/'))
            }
        }
    }
}

impl Resolver {
    /// The files in a folder or an archive, or those that match a glob, sorted by path. A file stands for itself.
    pub fn list(&self, reference: &str, base: Option<&str>) -> Result<Vec<Location>> {
        let is_a_name = self.memory.find(reference, base).is_some() || self.existing_file(reference, base).is_some();
        let (path, query) = if is_a_name { (reference, None) } else { Query::split(reference)? };
        let request = Request { path, query, base };
        let files = match self.list_memory(&request) {
            Some(files) if !files.is_empty() => files,
            // The folder exists in memory, so it need not exist on disk.
            Some(_) if !self.access.is_unlimited() => self.list_elsewhere(&request).ok().flatten().unwrap_or_default(),
            in_memory => self.list_elsewhere(&request)?.or(in_memory).ok_or_else(|| request.no_folder(reference))?,
        };
        if files.is_empty() {
            let is_pattern = request.query.is_some() || has_wildcard(path);
            let what = if is_pattern { "matches no file" } else { "is a folder without files of its own" };
            self.run.warnings.add(format!("`{reference}` {what}"));
        }
        Ok(files)
    }

    /// Whether a reference is a pattern, rather than the name of one source. `location` is where it leads.
    pub fn is_glob(&self, reference: &str, location: &Location) -> bool {
        let lacks = |member: &Member| self.archive(&member.archive).is_ok_and(|all| all.kind(&member.path).is_none());
        has_wildcard(reference)
            && match location.target() {
                Target::File(path) => !path.exists() && !self.is_in_archive(path),
                Target::Member(member) => lacks(member),
                Target::Web(_) => member_on_the_web(location).is_some_and(|member| has_wildcard(&member.path)),
                Target::Stdin | Target::Memory(..) => false,
            }
    }

    fn list_memory(&self, request: &Request<'_>) -> Found {
        let (folder, glob) = request.split();
        let whole = (request.path, request.contents(false));
        let matching = request.segments(glob.split('/')).ok().filter(|_| !glob.is_empty());
        let mut found = None;
        // The name of a folder may hold the characters of a glob.
        for (folder, segments) in std::iter::once(whole).chain(matching.map(|segments| (folder, segments))) {
            let folder = folder.trim_start_matches("./").trim_end_matches('/');
            let is_top = matches!(folder, "" | ".");
            if is_top && glob.is_empty() && request.query.is_none() {
                continue;
            }
            for source in self.memory.iter().sorted_by_key(|source| &source.name) {
                let name = source.name.trim_start_matches("./");
                let within = name.strip_prefix(folder).and_then(|rest| rest.strip_prefix('/'));
                if (if is_top { Some(name) } else { within }).is_some_and(|path| selects(&segments, path, false)) {
                    found.get_or_insert_with(Vec::new).push(Location::in_memory(source, &source.name));
                } else if within.is_some() {
                    found.get_or_insert_with(Vec::new);
                }
            }
        }
        found.map(|files: Vec<_>| files.into_iter().unique().collect())
    }

    fn list_elsewhere(&self, request: &Request<'_>) -> Result<Found> {
        let is_uri = absolute_uri(request.path, request.base)?.is_some();
        // In a URI, a wildcard `?` would start the query.
        let escaped = if is_uri { request.path.replace('?', "%3F") } else { request.path.to_owned() };
        let is_bare_query = escaped.is_empty() && request.query.is_some();
        let location = self.locate(if is_bare_query { "." } else { &escaped }, request.base)?;
        location.path().map(|path| self.access.file(path, &location)).transpose()?;
        if let Some(files) = self.list_named(&location, request)? {
            return Ok(Some(files));
        }
        match location.path() {
            _ if !has_wildcard(request.path) => Ok(None),
            Some(pattern) if is_uri => self.list_glob(PathBuf::new(), pattern, request),
            Some(_) => self.list_relative_glob(request),
            None => {
                let Some(member) = self.member_at(&location)?.or_else(|| member_on_the_web(&location)) else {
                    return Ok(None);
                };
                let names = member.path.split('/').collect_vec();
                let (folder, glob) = names.split_at(names.iter().take_while(|name| !has_wildcard(name)).count());
                let folder = Member { path: folder.join("/"), archive: member.archive.clone() };
                self.list_folder(&Folder::Archive(folder), &request.segments(glob)?, request)
            }
        }
    }

    /// Lists what a location names if it is not taken for a glob.
    fn list_named(&self, location: &Location, request: &Request<'_>) -> Result<Found> {
        let itself = || Ok(Some(vec![location.clone()]));
        let member = match location.target() {
            Target::File(path) if path.is_dir() => {
                return self.list_folder(&Folder::Disk(path.clone()), &request.contents(false), request);
            }
            Target::File(path) if path.exists() => Some(Member::root(Location::listed(path)?)),
            Target::File(path) if path.components().as_path().is_file() => {
                Some(Member::root(Location::listed(path.components().as_path())?))
            }
            Target::Memory(..) => Some(Member::root(location.clone())),
            _ => self.member_at(location)?.or_else(|| member_on_the_web(location)),
        };
        let Some(member) = member else { return Ok(None) };
        let is_whole = member.path.is_empty();
        let is_meant_as_folder = request.query.is_some() || request.path.ends_with('/');
        if is_whole && !is_meant_as_folder && !has_archive_extension(member.archive.uri()) {
            return itself();
        }
        match self.archive(&member.archive)?.kind(&member.path) {
            // As in Saxon, an archive stands for its files at any depth. Most have all of them in one folder.
            Some(Kind::Folder) => self.list_folder(&Folder::Archive(member), &request.contents(is_whole), request),
            Some(_) if !is_meant_as_folder => itself(),
            _ => Ok(None),
        }
    }

    /// The matches in the first of the search folders that has any.
    fn list_relative_glob(&self, request: &Request<'_>) -> Result<Found> {
        let decoded = percent_decode_str(request.path).decode_utf8_lossy();
        let mut found = None;
        for root in self.search_folders(request.base) {
            for pattern in [request.path, &decoded].into_iter().dedup() {
                if self.access.file(&root.join(pattern), request.path).is_err() {
                    continue;
                }
                match self.list_glob(root.clone(), Path::new(pattern), request)? {
                    Some(files) if !files.is_empty() => return Ok(Some(files)),
                    other => found = found.or(other),
                }
            }
        }
        Ok(found)
    }

    fn list_glob(&self, mut folder: PathBuf, pattern: &Path, request: &Request<'_>) -> Result<Found> {
        let mut names = pattern.iter().peekable();
        while let Some(name) =
            names.next_if(|name| !has_wildcard(&name.to_string_lossy()) || folder.join(name).is_dir())
        {
            folder.push(name);
        }
        let segments = request.segments(names.map(|name| name.to_string_lossy()))?;
        let folder = match self.member_on_disk(&folder)? {
            Some(member) => Folder::Archive(member),
            None if folder.is_file() => Folder::Archive(Member::root(Location::listed(&folder)?)),
            None if folder.is_dir() => Folder::Disk(folder),
            None => return Ok(None),
        };
        self.list_folder(&folder, &segments, request)
    }

    fn list_folder(&self, folder: &Folder, segments: &[Segment], request: &Request<'_>) -> Result<Found> {
        let folder = match folder {
            Folder::Archive(folder) => return self.list_archive(folder, segments),
            Folder::Disk(folder) => folder,
        };
        let mut walk = Walk { resolver: self, name: request.path, ancestors: Vec::new(), files: Vec::new() };
        walk.visit(folder, segments)?;
        let mut files = walk.files;
        files.sort_by(|a, b| a.path().cmp(&b.path()));
        files.dedup();
        Ok(Some(files))
    }

    fn list_archive(&self, folder: &Member, segments: &[Segment]) -> Result<Found> {
        let archive = self.archive(&folder.archive)?;
        if archive.kind(&folder.path) != Some(Kind::Folder) {
            return Ok(None);
        }
        archive.warn_of_names_outside(&self.run);
        let selected = archive.members_below(&folder.path).filter(|(path, _)| selects(segments, path, true));
        let mut files = Vec::new();
        for (path, kind) in selected.sorted_by_key(|(path, _)| Path::new(*path)) {
            let member = folder.join(path);
            let written = format!("{}/{}", member.archive, member.path);
            match (kind, member.archive.path()) {
                (Kind::File, Some(file)) => files.push(Location::file(&file.join(&member.path), &written)?),
                (Kind::File, None) => files.push(member.location(&written)),
                (Kind::Other(what), _) => self.run.warnings.add(format!("{written} is left out: it is {what}")),
                (Kind::Folder, _) => {}
            }
        }
        Ok(Some(files))
    }
}

/// A search of folders on disk.
struct Walk<'r> {
    resolver: &'r Resolver,
    /// The glob, for messages.
    name: &'r str,
    /// The real paths of the folders that `**` is in, since a link may lead back to one of them.
    ancestors: Vec<PathBuf>,
    files: Vec<Location>,
}

impl Walk<'_> {
    fn visit(&mut self, folder: &Path, segments: &[Segment]) -> Result<()> {
        match segments {
            [] => Ok(()),
            [Segment::AnyDepth, rest @ ..] => {
                let real = folder.canonicalize().map_err(|cause| unreadable(self.name, cause))?;
                if self.ancestors.contains(&real) {
                    return Ok(());
                }
                let outer = std::mem::take(&mut self.ancestors);
                self.visit(folder, rest)?;
                self.ancestors = outer;
                self.ancestors.push(real);
                for path in self.matching(folder, &Segment::Any)?.iter().filter(|path| path.is_dir()) {
                    self.visit(path, segments)?;
                }
                self.ancestors.pop();
                Ok(())
            }
            [segment, rest @ ..] => {
                self.matching(folder, segment)?.iter().try_for_each(|path| self.take(folder, path, segment, rest))
            }
        }
    }

    /// Goes on from a path in `folder` that has matched `segment`.
    fn take(&mut self, folder: &Path, path: &Path, segment: &Segment, rest: &[Segment]) -> Result<()> {
        if !path.is_file() {
            return if path.is_dir() { self.visit(path, rest) } else { Ok(()) };
        }
        if rest.is_empty() {
            // A wildcard may lead through a link, or be followed by `..`.
            self.resolver.access.file(folder, self.name)?;
            self.files.push(Location::listed(path)?);
        } else if segment.names_archives() {
            self.resolver.access.file(path, self.name)?;
            let members = self.resolver.list_archive(&Member::root(Location::listed(path)?), rest)?;
            self.files.extend(members.into_iter().flatten());
        }
        Ok(())
    }

    fn matching(&self, folder: &Path, segment: &Segment) -> Result<Vec<PathBuf>> {
        if let Segment::Name(name) = segment {
            return Ok(vec![folder.join(name)]);
        }
        let entries = folder.read_dir().and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
        let entries = entries.map_err(|cause| match self.resolver.access.file(folder, self.name) {
            Ok(_) => unreadable(folder.display(), cause),
            Err(refusal) => refusal,
        })?;
        let matching = entries.iter().filter(|entry| segment.matches(&entry.file_name().to_string_lossy(), true));
        Ok(matching.map(|entry| entry.path()).collect())
    }
}
