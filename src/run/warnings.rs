//! What the user should be told about a run that goes on.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// A collection may give a warning for each of a million files.
const MOST_WARNINGS: usize = 100;

#[derive(Debug, Default)]
pub struct Warnings(Mutex<BTreeSet<String>>);

impl Warnings {
    pub fn add(&self, warning: String) {
        let mut warnings = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        warnings.insert(warning);
        if warnings.len() > MOST_WARNINGS {
            warnings.pop_last();
        }
    }

    /// Gives each warning once. They are sorted, so that their order does not depend on the threads.
    pub fn take(&self) -> Vec<String> {
        Vec::from_iter(std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}
