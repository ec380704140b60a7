//! How far a run has come and what it keeps in memory, for another thread to watch, and to stop it.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::Cancellation;
use crate::error::{Error, Result};

#[derive(Debug, Default)]
pub struct Progress {
    cancellation: Cancellation,
    bytes: AtomicU64,
    total_bytes: AtomicU64,
    rows: AtomicU64,
    triples: AtomicU64,
    holdings: Mutex<Vec<String>>,
    warnings: Mutex<BTreeSet<String>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub bytes: u64,
    /// The size of the sources opened so far, as far as they have one.
    pub total_bytes: u64,
    pub rows: u64,
    pub triples: u64,
}

/// More would not help to tell what fills the memory.
const MOST_HOLDINGS: usize = 5;
/// A collection may give the same one for each of a million files.
const MOST_WARNINGS: usize = 100;

impl Progress {
    pub fn new(cancellation: Cancellation) -> Self {
        Self { cancellation, ..Self::default() }
    }

    /// Makes the run fail with this error at its next check.
    pub fn stop(&self, reason: Error) {
        self.cancellation.stop(reason);
    }

    /// Fails once the run has been stopped. Whatever can take long calls it on each turn.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.cancellation.check()
    }

    pub fn counts(&self) -> Counts {
        let [bytes, total_bytes, rows, triples] =
            [&self.bytes, &self.total_bytes, &self.rows, &self.triples].map(|count| count.load(Relaxed));
        Counts { bytes, total_bytes, rows, triples }
    }

    pub fn add_rows(&self, count: usize) {
        self.rows.fetch_add(count as u64, Relaxed);
    }

    pub fn add_triples(&self, count: usize) {
        self.triples.fetch_add(count as u64, Relaxed);
    }

    /// Counts the bytes that are read through the reader it gives.
    pub fn watch(self: &Arc<Self>, reader: Box<dyn Read + Send>, size: Option<u64>) -> Box<dyn Read + Send> {
        self.total_bytes.fetch_add(size.unwrap_or(0), Relaxed);
        Box::new(Counting { reader, progress: Arc::clone(self) })
    }

    /// Notes something that grows with the input and cannot go to disk.
    pub fn hold(&self, what: String) {
        let mut holdings = self.holdings.lock().unwrap_or_else(PoisonError::into_inner);
        holdings.retain(|earlier| *earlier != what);
        holdings.insert(0, what);
        holdings.truncate(MOST_HOLDINGS);
    }

    pub fn warn(&self, warning: String) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        warnings.insert(warning);
        if warnings.len() > MOST_WARNINGS {
            warnings.pop_last();
        }
    }

    /// Each once, and sorted, so that their order does not depend on the threads.
    pub fn take_warnings(&self) -> Vec<String> {
        Vec::from_iter(std::mem::take(&mut *self.warnings.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    /// The latest first.
    pub fn holdings(&self) -> Vec<String> {
        self.holdings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

struct Counting {
    reader: Box<dyn Read + Send>,
    progress: Arc<Progress>,
}

impl Read for Counting {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.progress.check().map_err(io::Error::other)?;
        let count = self.reader.read(buffer)?;
        self.progress.bytes.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}
