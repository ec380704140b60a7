//! Turns references into locations and opens them. Nothing else reaches a file or a URL.

use std::fmt;
use std::fs::File;
use std::hash::{Hash, Hasher};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use url::Url;

use super::Access;
use super::compression::{as_text, decompressed};
use super::http::Client;
pub use super::http::{Completeness, Header, HttpSettings};
use super::memory::{MemorySource, MemorySources};
use super::metered::Metered;
pub use super::pipes::Reading;
use super::pipes::{Pipes, USED_UP};
use crate::error::{Code, Error, Result, bail, error};
use crate::model::uri;
use crate::run::RunState;

/// Where a source is. Two locations are equal when their URIs are.
#[derive(Clone, Debug)]
pub struct Location(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    uri: String,
    written: String,
    target: Target,
}

#[derive(Debug)]
enum Target {
    Stdin,
    File(PathBuf),
    Web(Url),
    Memory(Arc<[u8]>, Option<String>),
}

impl Location {
    fn new(uri: impl Into<String>, written: impl Into<String>, target: Target) -> Self {
        Self(Arc::new(Parts { uri: uri.into(), written: written.into(), target }))
    }

    fn in_memory(source: &MemorySource, written: &str) -> Self {
        Self::new(&source.uri, written, Target::Memory(Arc::clone(&source.content), source.charset.clone()))
    }

    fn file(path: &Path, written: &str) -> Result<Self> {
        let path = std::path::absolute(path).map_err(|cause| unreadable(written, cause))?;
        // Parsing removes `..`, so that one file has one URI.
        match Url::from_file_path(&path).ok().and_then(|url| Url::parse(url.as_str()).ok()) {
            Some(url) => Ok(Self::new(as_iri(&url), written, Target::File(path))),
            None => bail!(Code::FODC0005, "`{written}` is not a valid path"),
        }
    }

    /// The absolute URI. For a mapped URL it is the URL, not the place it is read from.
    pub fn uri(&self) -> &str {
        &self.0.uri
    }

    /// The file that is read, if it is one.
    pub fn path(&self) -> Option<&Path> {
        match &self.0.target {
            Target::File(path) => Some(path),
            Target::Stdin | Target::Web(_) | Target::Memory(..) => None,
        }
    }

    /// Whether it gives the same again when it is opened again, at no cost to any server.
    pub fn can_be_read_again(&self) -> bool {
        matches!(self.0.target, Target::Memory(..)) || self.path().is_some_and(Path::is_file)
    }

    /// Whether reading it involves no server, pipe or device.
    pub fn is_local(&self) -> bool {
        self.can_be_read_again() || self.path().is_some_and(|path| !path.exists())
    }

    pub fn is_on_the_web(&self) -> bool {
        matches!(self.0.target, Target::Web(_))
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
        Self { run, pipes: Pipes::default(), ..self }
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
        let file = (!self.outputs.is_empty()).then(|| input.canonicalize().ok()).flatten();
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

    /// Opens a location whose content the caller keeps or needs only once. `accept` is the HTTP header of that name.
    pub fn open(&self, location: &Location, accept: &str) -> Result<Opened> {
        self.open_for(location, accept, Reading::Last)
    }

    /// Opens a location, and keeps a copy if it is a pipe that may be opened again.
    pub fn open_for(&self, location: &Location, accept: &str, reading: Reading) -> Result<Opened> {
        let opened = self.open_unpacked(location, accept, reading)?;
        Ok(Opened { reader: as_text(opened.reader).map_err(|cause| unreadable(location, cause))?, ..opened })
    }

    /// Opens a location that need not hold text. Compression is still undone.
    pub fn open_binary(&self, location: &Location) -> Result<Opened> {
        self.open_unpacked(location, "*/*", Reading::Repeatable)
    }

    fn open_unpacked(&self, location: &Location, accept: &str, reading: Reading) -> Result<Opened> {
        let opened = self.open_target(location, accept, reading)?;
        self.run.progress.expect_bytes(opened.size.unwrap_or(0));
        let reader = Box::new(Metered { reader: opened.reader, run: Arc::clone(&self.run) });
        let (reader, is_compressed) = decompressed(reader).map_err(|cause| unreadable(location, cause))?;
        Ok(Opened { reader, size: opened.size.filter(|_| !is_compressed), ..opened })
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
        match &location.0.target {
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
            Target::File(path) => {
                let path = self.access.file(path, location)?;
                self.check_not_output(&path)?;
                let metadata = path.metadata().map_err(failed)?;
                if metadata.is_dir() {
                    bail!(Code::FODC0002, "cannot read {location}: it is a folder");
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
        let Target::Web(url) = &endpoint.0.target else {
            bail!(Code::FODC0002, "cannot query {endpoint}: an endpoint needs an http or https URL");
        };
        self.access.network(endpoint)?;
        self.client
            .query(url, query, accept, &self.run)
            .map_err(|cause| error!(Code::FODC0002, "cannot query {endpoint}: {cause}"))
    }

    /// The files in a folder, or those that match a glob, sorted by path.
    pub fn list(&self, reference: &str, base: Option<&str>) -> Result<Vec<Location>> {
        if let given @ [_, ..] = &self.memory.list(reference)[..] {
            return Ok(given.iter().map(|source| Location::in_memory(source, &source.name)).collect());
        }
        let location = self.locate(reference, base)?;
        location.path().map(|path| self.access.file(path, &location)).transpose()?;
        let mut files = match location.path() {
            Some(folder) if folder.is_dir() => files_in(folder).map_err(|cause| unreadable(&location, cause))?,
            Some(file) if file.exists() => return Ok(vec![location]),
            Some(pattern) if reference.contains(['*', '?', '[']) => match absolute_uri(reference, base)? {
                Some(_) => files_matching(Path::new(""), &pattern.to_string_lossy())?,
                None => self
                    .search_folders(base)
                    .filter(|folder| self.access.file(&folder.join(reference), reference).is_ok())
                    .map(|folder| files_matching(&folder, reference))
                    .find(|found| !found.as_ref().is_ok_and(Vec::is_empty))
                    .unwrap_or(Ok(Vec::new()))?,
            },
            None if matches!(location.0.target, Target::Memory(..)) => return Ok(vec![location]),
            _ => bail!(Code::FODC0002, "cannot list {location}: there is no such folder"),
        };
        // A wildcard may lead through a link, or be followed by `..`.
        files
            .iter()
            .filter_map(|file| file.parent())
            .try_for_each(|folder| self.access.file(folder, &location).map(drop))?;
        files.sort();
        let current = std::env::current_dir().unwrap_or_default();
        let short = |file: &Path| file.strip_prefix(&current).unwrap_or(file).display().to_string();
        files.iter().map(|file| Location::file(file, &short(file))).collect()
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
        let paths: Vec<_> = self.search_folders(base).map(|folder| folder.join(reference)).collect();
        let likeliest = paths.iter().find(|path| self.access.file(path, reference).is_ok()).or(paths.first());
        Location::file(likeliest.map_or(Path::new(reference), PathBuf::as_path), reference)
    }

    /// Reads `reference` as a path first, and as a relative URI second.
    fn existing_file(&self, reference: &str, base: Option<&str>) -> Option<PathBuf> {
        let resource = reference.split_once('#').map_or(reference, |(resource, _)| resource);
        let decoded = percent_decode_str(resource).decode_utf8_lossy();
        let spellings = [Some(reference), Some(&*decoded).filter(|name| *name != reference && !name.is_empty())];
        self.search_folders(base)
            .flat_map(|folder| spellings.into_iter().flatten().map(move |name| folder.join(name)))
            .find(|path| path.exists() && self.access.file(path, reference).is_ok())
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

/// Escapes what a file URL may hold and an IRI may not, since it serves as a base for RDF.
fn as_iri(url: &Url) -> String {
    url.as_str().replace('[', "%5B").replace(']', "%5D").replace('|', "%7C").replace('^', "%5E")
}

fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        if entry.path().is_file() && !entry.file_name().as_encoded_bytes().starts_with(b".") {
            files.push(entry.path());
        }
    }
    Ok(files)
}

fn files_matching(folder: &Path, pattern: &str) -> Result<Vec<PathBuf>> {
    let full = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    glob::glob_with(&full.to_string_lossy(), options)
        .map_err(|cause| error!(Code::FODC0004, "`{pattern}` is not a valid glob: {}", cause.msg))?
        .map(|found| found.map_err(|cause| unreadable(pattern, cause)))
        .filter(|found| found.as_ref().map_or(true, |path| path.is_file()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn folder_with(names: &[&str]) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for name in names {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, name).unwrap();
        }
        folder
    }

    fn read(resolver: &Resolver, reference: &str, base: Option<&str>) -> Result<String> {
        let opened = resolver.open(&resolver.locate(reference, base)?, "*/*")?;
        Ok(io::read_to_string(opened.reader).unwrap())
    }

    #[test]
    fn odd_file_names_work_as_paths_and_as_uris() {
        let names = ["a b.xml", "é#1.xml", "100%.xml", "a%41.xml", "dump-12:30.xml", "[1].xml"];
        let folder = folder_with(&names);
        let resolver = Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default());
        for name in names {
            assert_eq!(read(&resolver, name, None).unwrap(), name);
            let location = resolver.locate(name, None).unwrap();
            assert_eq!(location.to_string(), name);
            assert!(oxiri::Iri::parse(location.uri()).is_ok(), "{}", location.uri());
            assert_eq!(read(&resolver, location.uri(), None).unwrap(), name);
        }
        assert_eq!(read(&resolver, "a%20b.xml", None).unwrap(), "a b.xml");
        assert_eq!(read(&resolver, "missing.xml", None).unwrap_err().code(), "FODC0002");
        assert_eq!(read(&resolver, "%gg", None).unwrap_err().code(), "FODC0005");
    }

    #[test]
    fn the_base_comes_before_the_folders() {
        let folder = folder_with(&["lib/a", "a", "b"]);
        let resolver = Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default());
        let base = Url::from_file_path(folder.path().join("lib/module.xq")).unwrap();
        assert_eq!(read(&resolver, "a", Some(base.as_str())).unwrap(), "lib/a");
        assert_eq!(read(&resolver, "b", Some(base.as_str())).unwrap(), "b");
        assert_eq!(resolver.locate("lib/../a", None).unwrap(), resolver.locate("a", None).unwrap());
    }

    #[test]
    fn the_longest_map_wins_and_keeps_its_url() {
        let folder = folder_with(&["site/a b", "special"]);
        let maps = vec![
            ("urn:site/".into(), folder.path().join("site")),
            ("urn:site/special".into(), folder.path().join("special")),
        ];
        let resolver = Resolver::new(maps, Vec::new(), HttpSettings::default());
        assert_eq!(read(&resolver, "urn:site/a%20b", None).unwrap(), "site/a b");
        assert_eq!(read(&resolver, "urn:site/special#part", None).unwrap(), "special");
        assert_eq!(resolver.locate("urn:site/a%20b", None).unwrap().uri(), "urn:site/a%20b");
        assert!(read(&resolver, "urn:site/..%2Fspecial", None).unwrap_err().message().contains("leads out of"));
    }

    #[test]
    fn folders_and_globs_are_listed_in_order() {
        let folder = folder_with(&["in/b.xml", "in/a.xml", "in/c.txt", "in/.hidden", "in/deep/d.xml"]);
        let resolver = Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default());
        let names = |reference| -> Vec<String> {
            let found = resolver.list(reference, None).unwrap();
            found.iter().map(|file| file.uri().rsplit('/').next().unwrap().to_owned()).collect()
        };
        assert_eq!(names("in"), ["a.xml", "b.xml", "c.txt"]);
        assert_eq!(names("in/**/*.xml"), ["a.xml", "b.xml", "d.xml"]);
        assert!(names("in/*.json").is_empty());
        assert_eq!(resolver.list("out", None).unwrap_err().code(), "FODC0002");
    }
}
