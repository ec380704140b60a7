//! The sources that start as web pages do, so that a failure to read one as XML can point to the parser for HTML.

use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashSet;

use crate::error::{Code, Error};

const ADVICE: &str = "this looks like HTML, which `xsparql:html-doc` reads as a browser does";

/// By their names in messages. Clones share them.
#[derive(Clone, Default)]
pub struct Pages(Arc<Mutex<FxHashSet<String>>>);

impl Pages {
    /// Looks at a source that has just been opened.
    pub fn note(&self, name: &str, head: &[u8], media_type: Option<&str>) {
        let head = head.to_ascii_lowercase();
        let has = |text: &[u8]| memchr::memmem::find(&head, text).is_some();
        let is_named_so = name.ends_with(".html") || name.ends_with(".htm") || media_type == Some("text/html");
        if is_named_so || has(b"<!doctype html") || has(b"<html") {
            self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(name.into());
        }
    }

    /// Adds the advice to an error of the XML parser, if the source is a page.
    pub fn explain(&self, name: &str, error: Error) -> Error {
        let is_page = self.0.lock().unwrap_or_else(PoisonError::into_inner).contains(name);
        if !is_page || !error.has_code(Code::FODC0002) {
            return error;
        }
        let help = error.help().map_or_else(|| ADVICE.to_owned(), |help| format!("{ADVICE}; or {help}"));
        error.with_help(help)
    }
}
