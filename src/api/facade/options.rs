//! The options that the public API does not offer.

use std::path::Path;

use crate::api::Options;
use crate::output::RequestedFormat;

impl Options {
    /// Adds a named graph whose name is the URI of its source.
    pub(crate) fn graph_at(self, source: &str) -> Self {
        match self.resolver(None).locate(source, None) {
            Ok(location) => self.graph(location.uri(), source),
            // The run reports what is wrong, if it comes to read the graph.
            Err(_) => self.graph(source, source),
        }
    }

    /// Says that the list of rejected triples will replace a file, which therefore must not be read.
    pub(crate) fn rejects_file(mut self, path: &Path) -> Self {
        self.outputs.push(path.to_owned());
        self
    }

    /// Unlike [`Options::format`], it can suggest a format, which is then used only if it suits the result.
    pub(crate) fn request_format(self, requested_format: RequestedFormat) -> Self {
        Self { requested_format, ..self }
    }
}
