//! What the user should be told about a run that goes on.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crate::error::without_passwords;

/// A collection may give a warning for each of a million files.
const MOST_WARNINGS: usize = 100;

#[derive(Debug, Default)]
pub struct Warnings(Mutex<BTreeSet<String>>);

impl Warnings {
    pub fn add(&self, warning: String) {
        let mut warnings = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        warnings.insert(without_passwords(&warning).into_owned());
        if warnings.len() > MOST_WARNINGS {
            warnings.pop_last();
        }
    }

    pub fn extend(&self, warnings: impl IntoIterator<Item = String>) {
        warnings.into_iter().for_each(|warning| self.add(warning));
    }

    /// Gives each warning once. They are sorted, so that their order does not depend on the threads.
    pub fn take(&self) -> Vec<String> {
        Vec::from_iter(std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}
