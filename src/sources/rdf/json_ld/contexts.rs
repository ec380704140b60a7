//! What a JSON-LD document may do: which contexts it may bring in, and how deep it may nest.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use oxrdfio::LoadedDocument;

use super::keywords::Keywords;
use crate::error::{Code, Error, Result, bail, error};
use crate::sources::encoding::{Content, Decoder};
use crate::sources::rdf::syntax::JSON_LD;
use crate::sources::resolver::{Location, Resolver};

/// The parser goes over what it has buffered once for each level.
const DEEPEST: usize = 500;

type Loaded = Result<LoadedDocument, Box<dyn std::error::Error + Send + Sync>>;

type Known = BTreeMap<String, (String, Vec<u8>)>;

/// Loads the contexts of one document.
#[derive(Clone)]
pub struct Contexts {
    resolver: Resolver,
    source: Location,
    /// The parser keeps only the words of an error.
    failure: Arc<OnceLock<Error>>,
    /// By the URL that was asked for, the URL after redirects and the content.
    known: Arc<Mutex<Known>>,
}

impl Contexts {
    pub fn new(resolver: &Resolver, source: &Location) -> Self {
        Self { resolver: resolver.clone(), source: source.clone(), failure: Arc::default(), known: Arc::default() }
    }

    pub fn loader(&self) -> impl Fn(&str) -> Loaded + Send + Sync + UnwindSafe + RefUnwindSafe + use<> {
        let contexts = AssertUnwindSafe(self.clone());
        move |url| contexts.load(url).map_err(|error| contexts.failure.get_or_init(|| error).clone().into())
    }

    /// For a second reading of the document, which opens nothing.
    pub fn loader_of_known(&self) -> impl Fn(&str) -> Loaded + Send + Sync + UnwindSafe + RefUnwindSafe + use<> {
        let contexts = AssertUnwindSafe(self.clone());
        move |url| {
            let (url, content) = contexts.known().get(url).cloned().ok_or("the context has not been read")?;
            Ok(LoadedDocument { url, content, format: JSON_LD })
        }
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The warning, if a context gives texts a direction.
    pub fn dropped_direction(&self) -> Option<String> {
        self.known().iter().find_map(|(url, (_, content))| Keywords::of(content).dropped_direction(url))
    }

    pub fn failure(&self) -> Option<Error> {
        self.failure.get().map(|error| error.clone().within(&self.source))
    }

    fn load(&self, url: &str) -> Result<LoadedDocument> {
        let is_supplied = self.resolver.is_supplied(url);
        if !is_supplied && !self.resolver.links.json_ld_contexts {
            return Err(error!(
                Code::FODC0002,
                "the JSON-LD context {url} is not read, since data may not bring in more"
            )
            .with_help(format!("give a copy with --map {url}=FILE, or allow it with --load-contexts")));
        }
        let location = self.resolver.locate(url, None)?;
        let is_in_reach = location.is_on_the_web() || (location.is_local() && !self.source.is_on_the_web());
        if !is_supplied && !is_in_reach {
            bail!(Code::FODC0002, "the JSON-LD context {url} is not read: only a local document may name a local file");
        }
        let opened = self.resolver.open(&location, "application/ld+json, application/json;q=0.9")?;
        let text =
            Decoder::new(NestingGuard::new(opened.reader, &location), &location, Content::Text, None).read_all()?;
        self.known().insert(url.to_owned(), (opened.uri.clone(), text.clone().into_bytes()));
        Ok(LoadedDocument { url: opened.uri, content: text.into_bytes(), format: JSON_LD })
    }
}

/// Passes JSON on, and fails where it nests too deep.
pub struct NestingGuard<R> {
    reader: R,
    source: Location,
    depth: usize,
    line: usize,
    in_string: bool,
    after_backslash: bool,
}

impl<R> NestingGuard<R> {
    pub fn new(reader: R, source: &Location) -> Self {
        Self { reader, source: source.clone(), depth: 0, line: 1, in_string: false, after_backslash: false }
    }
}

impl<R: Read> Read for NestingGuard<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        for byte in &buffer[..count] {
            match byte {
                _ if self.after_backslash => self.after_backslash = false,
                b'\\' => self.after_backslash = true,
                b'"' => self.in_string = !self.in_string,
                _ if self.in_string => {}
                b'\n' => self.line += 1,
                b'{' | b'[' if self.depth == DEEPEST => {
                    let (source, line) = (&self.source, self.line);
                    let error = error!(Code::Limit, "{source}:{line}: JSON-LD is nested more than {DEEPEST} deep");
                    return Err(io::Error::other(error.uncatchable()));
                }
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
        Ok(count)
    }
}
