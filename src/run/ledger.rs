//! What a run keeps in memory, for the message that says why the memory limit was reached.

use std::sync::{Mutex, PoisonError};

/// More would not help to tell what fills the memory.
const MOST_ENTRIES: usize = 5;

#[derive(Debug, Default)]
pub struct MemoryLedger(Mutex<Vec<String>>);

impl MemoryLedger {
    /// Notes something that grows with the input and cannot go to disk.
    pub fn record(&self, what: String) {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        entries.retain(|earlier| *earlier != what);
        entries.insert(0, what);
        entries.truncate(MOST_ENTRIES);
    }

    /// The latest entry comes first.
    pub fn entries(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
