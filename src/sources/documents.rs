//! The XML documents of a run. Each is read once, so that naming it twice gives the same nodes.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use rustc_hash::FxHashMap;

use super::resolver::{Location, Reading, Resolver};
use super::xml::{self, BATCH_SIZE, Projection, Records};
use crate::error::Result;
use crate::model::{Node, Origin};

const ACCEPT: &str = "application/xml, text/xml, */*;q=0.5";

type ByUri = FxHashMap<String, Arc<OnceLock<Result<Node>>>>;

pub struct Documents {
    pub threads: usize,
    /// Bytes of XML that are parsed at a time.
    pub batch_size: usize,
    /// Set before the first is read, by the one script that is run.
    pub projection: OnceLock<Arc<Projection>>,
    by_uri: Mutex<ByUri>,
}

impl Default for Documents {
    fn default() -> Self {
        Self::new(1)
    }
}

impl Documents {
    pub fn new(threads: usize) -> Self {
        Self { threads, batch_size: BATCH_SIZE, projection: OnceLock::new(), by_uri: Mutex::default() }
    }

    pub fn get(&self, resolver: &Resolver, location: &Location) -> Result<Node> {
        // The lock is not held while parsing: other threads may want other documents.
        let cell = Arc::clone(self.lock().entry(location.uri().to_owned()).or_default());
        let load = || {
            resolver.run.ledger.record(format!("the whole of {location}"));
            let (batches, origin) = self.open(resolver, location, Records::None, Reading::Last)?;
            xml::parse(batches, origin, self.threads)
                .map_err(|error| resolver.pages.explain(&location.to_string(), error))
        };
        cell.get_or_init(load).clone()
    }

    pub fn is_loaded(&self, location: &Location) -> bool {
        self.lock().contains_key(location.uri())
    }

    /// Opens a document to be read batch by batch.
    pub fn open(
        &self,
        resolver: &Resolver,
        location: &Location,
        records: Records,
        reading: Reading,
    ) -> Result<(xml::Source, Origin)> {
        let opened = resolver.open_for(location, ACCEPT, reading)?;
        let origin = Origin {
            document_uri: Some(location.uri().into()),
            number: 0,
            base_uri: Some(opened.uri.as_str().into()),
            file: Some(location.to_string().into()),
        };
        let mut batches = xml::split(resolver, location, opened, records).with_batch_size(self.batch_size);
        batches.projection = self.projection.get().cloned();
        Ok((batches, origin))
    }

    fn lock(&self) -> MutexGuard<'_, ByUri> {
        self.by_uri.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
