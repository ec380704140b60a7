//! What the user should be told about a run that goes on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use crate::error::without_passwords;

/// A collection may give a warning for each of a million files.
const MOST_WARNINGS: usize = 100;

#[derive(Debug, Default)]
pub struct Warnings {
    all: Mutex<BTreeSet<String>>,
    by_topic: Mutex<BTreeMap<String, String>>,
}

impl Warnings {
    pub fn add(&self, warning: String) {
        let mut warnings = self.all.lock().unwrap_or_else(PoisonError::into_inner);
        warnings.insert(without_passwords(&warning).into_owned());
        if warnings.len() > MOST_WARNINGS {
            warnings.pop_last();
        }
    }

    /// Of the warnings on one topic, keeps the one that sorts first, whichever thread finds it.
    pub fn add_on_topic(&self, topic: String, warning: String) {
        let mut by_topic = self.by_topic.lock().unwrap_or_else(PoisonError::into_inner);
        if by_topic.get(&topic).is_none_or(|earlier| warning < *earlier) {
            by_topic.insert(topic, warning);
        }
        if by_topic.len() > MOST_WARNINGS {
            by_topic.pop_last();
        }
    }

    pub fn extend(&self, warnings: impl IntoIterator<Item = String>) {
        warnings.into_iter().for_each(|warning| self.add(warning));
    }

    /// Gives each warning once. They are sorted, so that their order does not depend on the threads.
    pub fn take(&self) -> Vec<String> {
        self.extend(std::mem::take(&mut *self.by_topic.lock().unwrap_or_else(PoisonError::into_inner)).into_values());
        Vec::from_iter(std::mem::take(&mut *self.all.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}
