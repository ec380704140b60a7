//! How far a run has come, for another thread to show.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Debug, Default)]
pub struct Progress {
    bytes: AtomicU64,
    total_bytes: AtomicU64,
    rows: AtomicU64,
    triples: AtomicU64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub bytes: u64,
    /// The size of the sources opened so far, as far as they have one.
    pub total_bytes: u64,
    pub rows: u64,
    pub triples: u64,
}

impl Progress {
    pub fn counts(&self) -> Counts {
        let [bytes, total_bytes, rows, triples] =
            [&self.bytes, &self.total_bytes, &self.rows, &self.triples].map(|count| count.load(Relaxed));
        Counts { bytes, total_bytes, rows, triples }
    }

    /// Notes the size of a source that has just been opened.
    pub fn expect_bytes(&self, size: u64) {
        self.total_bytes.fetch_add(size, Relaxed);
    }

    pub fn add_bytes(&self, count: usize) {
        self.bytes.fetch_add(count as u64, Relaxed);
    }

    pub fn add_rows(&self, count: usize) {
        self.rows.fetch_add(count as u64, Relaxed);
    }

    pub fn add_triples(&self, count: usize) {
        self.triples.fetch_add(count as u64, Relaxed);
    }
}
