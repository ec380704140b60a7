//! Faults that leave the content of a document in no doubt. The document is read, with a warning.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::{Arc, Mutex, PoisonError};

use crate::run::RunState;

/// Keeps the first fault of each kind in one document, and warns of them when the reading is over. Only then is the
/// first one known, since threads parse the batches in any order.
#[derive(Default)]
pub struct Tolerated {
    run: Option<Arc<RunState>>,
    /// By kind, the line and the warning.
    first: Mutex<BTreeMap<String, (usize, String)>>,
}

impl Tolerated {
    pub fn new(run: &Arc<RunState>) -> Self {
        Self { run: Some(Arc::clone(run)), first: Mutex::default() }
    }

    /// Notes a breach of XML 1.0, or of Namespaces in XML.
    pub fn malformed(&self, file: &str, line: usize, cause: &'static str) {
        self.note(cause, line, format_args!("{file}:{line}: not well-formed XML, though reading goes on: {cause}"));
    }

    pub fn note(&self, kind: &str, line: usize, warning: impl Display) {
        let mut first = self.first.lock().unwrap_or_else(PoisonError::into_inner);
        if first.get(kind).is_none_or(|(earliest, _)| line < *earliest) {
            first.insert(kind.to_owned(), (line, warning.to_string()));
        }
    }
}

impl Drop for Tolerated {
    fn drop(&mut self) {
        let first = std::mem::take(self.first.get_mut().unwrap_or_else(PoisonError::into_inner));
        if let Some(run) = &self.run {
            run.warnings.extend(first.into_values().map(|(_, warning)| warning));
        }
    }
}
