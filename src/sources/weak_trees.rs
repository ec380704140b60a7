//! The trees that `xsparql:json-doc` makes. A file gives the same nodes for as long as the script could tell.

use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::resolver::Location;
use crate::error::Result;
use crate::model::{Node, WeakNode};

/// A tree is not kept for its own sake, so a loop over many files holds only the one that it is working on.
#[derive(Default)]
pub struct JsonTrees(Mutex<FxHashMap<Location, Arc<Mutex<WeakNode>>>>);

impl JsonTrees {
    pub fn get(&self, location: &Location, parse: impl FnOnce() -> Result<Node>) -> Result<Node> {
        // Only the file's own lock is held while parsing: other threads may want other files.
        let entry =
            Arc::clone(self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(location.clone()).or_default());
        let mut known = entry.lock().unwrap_or_else(PoisonError::into_inner);
        let document = known.upgrade().map_or_else(parse, Ok)?;
        *known = document.downgrade();
        Ok(document)
    }
}
