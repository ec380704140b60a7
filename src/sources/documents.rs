//! The XML documents of a run. Each is read once, so that naming it twice gives the same nodes.

use std::io::Read;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;

use super::resolver::{Location, Resolver};
use super::xml::{self, Records, Splitter};
use crate::error::Result;
use crate::model::{Node, Origin};

const ACCEPT: &str = "application/xml, text/xml, */*;q=0.5";

#[derive(Default)]
pub struct Documents {
    threads: usize,
    by_uri: Mutex<FxHashMap<String, Arc<OnceLock<Result<Node>>>>>,
}

impl Documents {
    pub fn new(threads: usize) -> Self {
        Self { threads, ..Self::default() }
    }

    pub fn get(&self, resolver: &Resolver, location: &Location) -> Result<Node> {
        // The lock is not held while parsing: other threads may want other documents.
        let cell = Arc::clone(self.lock().entry(location.uri().to_owned()).or_default());
        let load = || {
            resolver.progress.hold(format!("the whole of {location}"));
            open(resolver, location, Records::None)
                .and_then(|(batches, origin)| xml::parse(batches, origin, self.threads))
        };
        cell.get_or_init(load).clone()
    }

    /// The document, if it is in memory already.
    pub fn loaded(&self, location: &Location) -> Option<Node> {
        self.lock().get(location.uri())?.get()?.clone().ok()
    }

    fn lock(&self) -> std::sync::MutexGuard<'_, FxHashMap<String, Arc<OnceLock<Result<Node>>>>> {
        self.by_uri.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Opens a document to be read batch by batch.
pub fn open(
    resolver: &Resolver,
    location: &Location,
    records: Records,
) -> Result<(Splitter<Box<dyn Read + Send>>, Origin)> {
    let opened = resolver.open(location, ACCEPT)?;
    let name = location.to_string();
    let mut splitter = Splitter::new(opened.reader, opened.charset.as_deref(), &name, records);
    splitter.size = opened.size;
    let origin = Origin {
        document_uri: Some(location.uri().into()),
        number: 0,
        base_uri: Some(opened.uri.into()),
        file: Some(name.into()),
    };
    Ok((splitter, origin))
}
