//! The trees that `xsparql:json-doc` and `xsparql:html-doc` make. A file gives the same nodes for as long as the script could tell.

use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::model::{Node, WeakNode};

/// A tree is not kept for its own sake, so a loop over many files holds only the one that it is working on.
pub struct WeakTrees<K>(Mutex<FxHashMap<K, Arc<Mutex<WeakNode>>>>);

impl<K> Default for WeakTrees<K> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Clone + Eq + Hash> WeakTrees<K> {
    pub fn get(&self, file: &K, parse: impl FnOnce() -> Result<Node>) -> Result<Node> {
        // Only the file's own lock is held while parsing: other threads may want other files.
        let entry = Arc::clone(self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(file.clone()).or_default());
        let mut known = entry.lock().unwrap_or_else(PoisonError::into_inner);
        let document = known.upgrade().map_or_else(parse, Ok)?;
        *known = document.downgrade();
        Ok(document)
    }
}
