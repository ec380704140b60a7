//! Turns references into locations and opens them. Nothing else reaches a file or a URL.

mod listing;
mod location;
mod members;
mod query;
mod selection;

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use url::Url;

pub use self::location::Location;
use self::location::Target;
use self::members::{archive_on, leaving_archives};
use super::Access;
use super::archive::Archives;
use super::binary;
use super::compression::{Compression, bounded, peek};
use super::html::Pages;
use super::http::Client;
pub use super::http::{Completeness, Header, HttpSettings};
use super::memory::MemorySources;
use super::metered::Metered;
pub use super::pipes::Reading;
use super::pipes::{Pipes, USED_UP};
use super::stored::Stored;
use crate::error::{Code, Error, Result, bail, error};
use crate::model::uri;
use crate::run::RunState;

/// A source that is ready to be read.
pub struct Opened {
    /// Not buffered.
    pub reader: Box<dyn Read + Send>,
    /// In lower case, without parameters.
    pub media_type: Option<String>,
    pub charset: Option<String>,
    pub size: Option<u64>,
    /// The URI after redirects, against which the content's relative references resolve.
    pub uri: String,
}

/// Which of the references in data are followed. By default, none is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Links {
    pub dtds: bool,
    pub json_ld_contexts: bool,
}

/// The way to every file and URL of a run. Clones share their connections.
#[derive(Clone, Default)]
pub struct Resolver {
    maps: Vec<(String, PathBuf)>,
    folders: Vec<PathBuf>,
    client: Client,
    pipes: Pipes,
    archives: Archives,
    pub pages: Pages,
    /// The files that the run will replace, with their links followed.
    outputs: Vec<PathBuf>,
    pub access: Access,
    pub links: Links,
    /// Whether an endpoint's incomplete answer is only warned of.
    pub allows_partial_answers: bool,
    /// These come before files and URLs of the same name.
    pub memory: MemorySources,
    /// Where its readers report their progress and their warnings.
    pub(super) run: Arc<RunState>,
}

impl Resolver {
    /// `maps` pairs URL prefixes with the files, folders or other URLs that stand for them. Relative paths are tried
    /// in each of `folders`, and last in the current one.
    pub fn new(maps: Vec<(String, PathBuf)>, folders: Vec<PathBuf>, http: HttpSettings) -> Self {
        Self { maps, folders, client: Client::new(http), ..Self::default() }
    }

    pub fn for_run(self, run: Arc<RunState>) -> Self {
        Self { run, pipes: Pipes::default(), archives: Archives::default(), pages: Pages::default(), ..self }
    }

    pub fn run(&self) -> &Arc<RunState> {
        &self.run
    }

    /// Makes it an error to read a file, since the run is to replace it.
    pub fn protect(&mut self, output: &Path) {
        self.outputs.extend(output.canonicalize().ok().filter(|file| file.is_file()));
    }

    /// Stops the run if a file that it reads is one that it would replace.
    pub fn check_not_output(&self, input: &Path) -> Result<()> {
        let real = || archive_on(input).unwrap_or(input).canonicalize().ok();
        let file = (!self.outputs.is_empty()).then(real).flatten();
        if let Some(file) = file.filter(|file| self.outputs.contains(file)) {
            let error = error!(Code::Output, "{} is an input of this run, and is not overwritten", file.display());
            self.run.cancellation.stop(error.with_help("write to another file"));
        }
        self.run.cancellation.check()
    }

    /// Finds what a path, a URI or `-` refers to. A file that is missing is reported when it is opened.
    pub fn locate(&self, reference: &str, base: Option<&str>) -> Result<Location> {
        if let Some(source) = self.memory.find(reference, base) {
            return Ok(Location::in_memory(source, reference));
        }
        if let Some(member) = self.member_in_memory(reference, base) {
            return Ok(member.location(reference));
        }
        if reference == "-" {
            return Ok(Location::new("stdin:", "standard input", Target::Stdin));
        }
        // Beside a local base a reference is a path, unless a map claims the URI that it stands for.
        let claimed = || {
            let uri = uri::resolve(reference, base.filter(|_| !self.maps.is_empty())?)?;
            self.maps.iter().any(|(prefix, _)| uri.starts_with(prefix)).then_some(uri)
        };
        // Where no file may be read, a missing input is not blamed on its scheme.
        if matches!(self.access, Access::Nothing) && !has_scheme(reference) {
            return Ok(Location::new(reference, reference, Target::File(reference.into())));
        }
        match absolute_uri(reference, base)?.or_else(claimed) {
            Some(uri) => self.locate_uri(&uri, reference),
            None => self.locate_path(reference, base),
        }
    }

    /// Whether the caller has said what stands for a URI, by a map or a source in memory.
    pub fn is_supplied(&self, uri: &str) -> bool {
        self.memory.find(uri, None).is_some() || self.maps.iter().any(|(prefix, _)| uri.starts_with(prefix))
    }

    /// Whether a reference leads to a local file, or to something that the caller has supplied.
    pub fn is_at_hand(&self, reference: &str, base: Option<&str>) -> bool {
        self.is_supplied(reference) || self.locate(reference, base).is_ok_and(|found| found.can_be_read_again())
    }

    /// Opens a location whose content the caller keeps or needs only once. `accept` is the HTTP header of that name.
    pub fn open(&self, location: &Location, accept: &str) -> Result<Opened> {
        self.open_for(location, accept, Reading::Last)
    }

    /// Opens a location, and keeps a copy if it is a pipe that may be opened again.
    pub fn open_for(&self, location: &Location, accept: &str, reading: Reading) -> Result<Opened> {
        let opened = self.open_unpacked(location, accept, reading)?;
        let (head, reader) = peek(opened.reader, binary::HEAD).map_err(|cause| unreadable_through(location, cause))?;
        let name = location.to_string();
        if let Some(what) = binary::describe(&head, &name) {
            return Err(unreadable(name, what));
        }
        self.pages.note(&name, &head, opened.media_type.as_deref());
        Ok(Opened { reader, ..opened })
    }

    /// Opens a location that need not hold text. Compression is still undone.
    pub fn open_binary(&self, location: &Location) -> Result<Opened> {
        self.open_unpacked(location, "*/*", Reading::Repeatable)
    }

    /// Opens a location whose format is not read from front to back. All but a plain file is brought into memory.
    pub fn open_stored(&self, location: &Location) -> Result<Stored> {
        let mut opened = self.open_binary(location)?;
        // Only a source that is not compressed has a size.
        match self.stored_as_it_is(location)? {
            Some(stored) if opened.size.is_some() => Ok(stored),
            _ => self.in_memory(location, &mut opened.reader),
        }
    }

    fn stored_as_it_is(&self, location: &Location) -> Result<Option<Stored>> {
        Ok(match location.target() {
            Target::Memory(content, _) => Some(Stored::Memory(Arc::clone(content))),
            Target::File(path) => {
                Some(self.access.file(path, location)?).filter(|path| path.is_file()).map(Stored::File)
            }
            Target::Stdin | Target::Web(_) | Target::Member(_) => None,
        })
    }

    fn in_memory(&self, location: &Location, reader: &mut dyn Read) -> Result<Stored> {
        self.run.ledger.record(format!("the bytes of {location}"));
        let mut content = Vec::new();
        reader.read_to_end(&mut content).map_err(|cause| unreadable_through(location, cause))?;
        Ok(Stored::Memory(content.into()))
    }

    fn open_unpacked(&self, location: &Location, accept: &str, reading: Reading) -> Result<Opened> {
        if let Some(member) = self.member_at(location)? {
            return self.open_member(&member, location);
        }
        let opened = match self.open_target(location, accept, reading) {
            Ok(opened) => opened,
            Err(error) => return self.open_member_on_the_web(location).unwrap_or(Err(error)),
        };
        let failed = |cause| unreadable(location, cause);
        let (head, reader) = peek(self.metered(opened.reader, opened.size), Compression::HEAD).map_err(failed)?;
        let reader = match Compression::of(&head) {
            None => return Ok(Opened { reader, ..opened }),
            // Such files have always been read without a limit.
            Some(compression @ (Compression::Gzip | Compression::Zstd)) => compression.decoder(reader),
            Some(compression) => bounded(compression, reader, location.to_string()),
        };
        Ok(Opened { reader: reader.map_err(failed)?, size: None, ..opened })
    }

    fn metered(&self, reader: Box<dyn Read + Send>, size: Option<u64>) -> Box<dyn Read + Send> {
        self.run.progress.expect_bytes(size.unwrap_or(0));
        Box::new(Metered { reader, run: Arc::clone(&self.run) })
    }

    fn open_target(&self, location: &Location, accept: &str, reading: Reading) -> Result<Opened> {
        let local = |reader, size| Opened { reader, media_type: None, charset: None, size, uri: location.uri().into() };
        let failed = |cause| unreadable(location, cause);
        // It stops the run, or `unparsed-text-available` would say that the data is not there.
        let check_pipe = |path: &Path| {
            if self.pipes.is_used_up(path) {
                self.run.cancellation.stop(unreadable(location, USED_UP));
            }
            self.run.cancellation.check()
        };
        match location.target() {
            Target::Stdin => {
                self.access.standard_input()?;
                let path = Path::new("/dev/stdin");
                self.check_not_output(path)?;
                check_pipe(path)?;
                let reader = self.pipes.open(path, reading, || Ok(Box::new(io::stdin())));
                Ok(local(reader.map_err(failed)?, None))
            }
            Target::Memory(content, charset) => {
                let opened = local(Box::new(io::Cursor::new(Arc::clone(content))), Some(content.len() as u64));
                Ok(Opened { charset: charset.clone(), ..opened })
            }
            Target::Member(member) => self.open_member(member, location),
            Target::File(path) => {
                let path = self.access.file(path, location)?;
                self.check_not_output(&path)?;
                let metadata = path.metadata().map_err(failed)?;
                if metadata.is_dir() {
                    let help =
                        format!("`collection` and the functions that read rows take a glob, such as {location}/*");
                    return Err(unreadable(location, "it is a folder").with_help(help));
                }
                let open = || File::open(&path).map(|file| Box::new(file) as Box<dyn Read + Send>);
                if metadata.is_file() {
                    return Ok(local(open().map_err(failed)?, Some(metadata.len())));
                }
                check_pipe(&path)?;
                Ok(local(self.pipes.open(&path, reading, open).map_err(failed)?, None))
            }
            Target::Web(url) => {
                self.access.network(location)?;
                let mut opened =
                    self.client.get(url, accept, &self.run).map_err(|cause| unreadable(location, cause))?;
                if opened.uri == url.as_str() {
                    opened.uri = location.uri().into();
                }
                Ok(opened)
            }
        }
    }

    /// Sends a query by the SPARQL protocol, and opens the answer.
    pub fn query(&self, endpoint: &Location, query: &str, accept: &str) -> Result<(Opened, Completeness)> {
        let Target::Web(url) = endpoint.target() else {
            bail!(Code::FODC0002, "cannot query {endpoint}: an endpoint needs an http or https URL");
        };
        self.access.network(endpoint)?;
        self.client
            .query(url, query, accept, &self.run)
            .map_err(|cause| error!(Code::FODC0002, "cannot query {endpoint}: {cause}"))
    }

    fn locate_uri(&self, uri: &str, written: &str) -> Result<Location> {
        let uri = uri.split_once('#').map_or(uri, |(resource, _)| resource);
        if let Some(target) = self.mapped(uri)? {
            return Ok(Location::new(uri, written, target));
        }
        let url = parse_url(uri)?;
        match url.scheme() {
            "http" | "https" if uri.contains('\\') => bail!(Code::FODC0005, "`{uri}` is not a valid URI"),
            "http" | "https" => Ok(Location::new(uri, written, Target::Web(url))),
            "file" => match url.to_file_path() {
                Ok(path) => Location::file(&path, written),
                Err(()) => bail!(Code::FODC0002, "cannot read {written}: it is not on this machine"),
            },
            // A name such as `dump-12:30.xml` only looks like a URI.
            scheme => match self.existing_file(written, None) {
                Some(path) => Location::file(&path, written),
                None => Err(error!(Code::FODC0002, "cannot read {written}: `{scheme}:` is not supported")
                    .with_help("`--map URL=PATH` reads a URI from a local file")),
            },
        }
    }

    fn locate_path(&self, reference: &str, base: Option<&str>) -> Result<Location> {
        if let Some(path) = self.existing_file(reference, base) {
            return Location::file(&path, reference);
        }
        let has_bad_escape = |after: &str| after.bytes().take(2).filter(u8::is_ascii_hexdigit).count() < 2;
        if reference.starts_with(':') || reference.split('%').skip(1).any(has_bad_escape) {
            bail!(Code::FODC0005, "`{reference}` is neither a file nor a valid URI");
        }
        let paths: Vec<_> = self.search_folders(base).map(|folder| leaving_archives(folder.join(reference))).collect();
        let mut allowed = paths.iter().filter(|path| self.access.file(path, reference).is_ok());
        let in_archive = allowed.clone().find(|path| archive_on(path).is_some());
        let likeliest = in_archive.or_else(|| allowed.next()).or(paths.first());
        Location::file(likeliest.map_or(Path::new(reference), PathBuf::as_path), reference)
    }

    /// Reads `reference` as a path first, and as a relative URI second.
    fn existing_file(&self, reference: &str, base: Option<&str>) -> Option<PathBuf> {
        let resource = reference.split_once('#').map_or(reference, |(resource, _)| resource);
        let decoded = percent_decode_str(resource).decode_utf8_lossy();
        let spellings = [Some(reference), Some(&*decoded).filter(|name| *name != reference && !name.is_empty())];
        self.search_folders(base)
            .flat_map(|folder| spellings.into_iter().flatten().map(move |name| folder.join(name)))
            .map(leaving_archives)
            .find(|path| (path.exists() || self.is_in_archive(path)) && self.access.file(path, reference).is_ok())
    }

    fn search_folders(&self, base: Option<&str>) -> impl Iterator<Item = PathBuf> {
        let beside_base = base.and_then(|base| match has_scheme(base) {
            true => Url::parse(base).ok()?.join(".").ok()?.to_file_path().ok(),
            false if base.ends_with('/') => Some(base.into()),
            false => Path::new(base).parent().map(Path::to_owned),
        });
        beside_base.into_iter().chain(self.folders.iter().cloned()).chain([PathBuf::from(".")])
    }

    /// Applies the map with the longest prefix.
    fn mapped(&self, uri: &str) -> Result<Option<Target>> {
        let matches = self.maps.iter().filter_map(|(prefix, place)| Some((uri.strip_prefix(prefix.as_str())?, place)));
        let Some((rest, place)) = matches.min_by_key(|(rest, _)| rest.len()) else { return Ok(None) };
        if let Some(mirror) =
            place.to_str().filter(|place| place.starts_with("http://") || place.starts_with("https://"))
        {
            return Ok(Some(Target::Web(parse_url(&format!("{mirror}{rest}"))?)));
        }
        let rest = percent_decode_str(rest).decode_utf8_lossy();
        let rest = Path::new(rest.trim_start_matches('/'));
        if !rest.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
            bail!(Code::FODC0002, "cannot read {uri}: it leads out of {}", place.display());
        }
        Ok(Some(Target::File(if rest.as_os_str().is_empty() { place.clone() } else { place.join(rest) })))
    }
}

/// The error for a source that cannot be opened or breaks off.
pub fn unreadable(source: impl fmt::Display, cause: impl fmt::Display) -> Error {
    error!(Code::FODC0002, "cannot read {source}: {cause}")
}

/// The same, unless the reader is one of ours and has put an error of its own into the cause.
pub fn unreadable_through(source: impl fmt::Display, cause: io::Error) -> Error {
    cause.downcast().unwrap_or_else(|cause| unreadable(source, cause))
}

/// The URI that `reference` means, unless it is a path to be looked for in folders.
fn absolute_uri(reference: &str, base: Option<&str>) -> Result<Option<String>> {
    if has_scheme(reference) {
        return Ok(Some(reference.into()));
    }
    match base.filter(|base| has_scheme(base)) {
        Some(base) if reference.is_empty() || !base.starts_with("file:") => match parse_url(base)?.join(reference) {
            Ok(url) => Ok(Some(url.into())),
            Err(cause) => bail!(Code::FODC0005, "cannot resolve `{reference}` against {base}: {cause}"),
        },
        _ => Ok(None),
    }
}

/// One letter before a colon is a Windows drive, not a scheme.
fn has_scheme(reference: &str) -> bool {
    reference.split_once(':').is_some_and(|(scheme, _)| {
        scheme.len() > 1
            && scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '-' | '.'))
    })
}

fn parse_url(uri: &str) -> Result<Url> {
    Url::parse(uri).map_err(|cause| error!(Code::FODC0005, "`{uri}` is not a valid URI: {cause}"))
}

#[cfg(test)]
mod tests;
