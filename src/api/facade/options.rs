//! The options that the public API does not offer.

use std::path::Path;
use std::time::Duration;

use crate::api::Options;
use crate::error::{Code, Result, bail, error};
use crate::output::RequestedFormat;
use crate::sources::database::split_name;

impl Options {
    /// Adds a named graph whose name is the URI of its source.
    pub(crate) fn graph_at(self, source: &str) -> Self {
        match self.resolver(None).locate(source, None) {
            Ok(location) => self.graph(location.uri(), source),
            // The run reports what is wrong, if it comes to read the graph.
            Err(_) => self.graph(source, source),
        }
    }

    /// Compiles a script as if it began by declaring this `base`.
    pub(crate) fn base(self, iri: impl Into<String>) -> Self {
        Self { base: Some(iri.into()), ..self }
    }

    /// Compiles a script with an XML document as the value of an external variable.
    pub(crate) fn document(mut self, name: &str, source: &str) -> Self {
        self.documents.push((name.to_owned(), source.to_owned()));
        self
    }

    /// Says that the list of rejected triples will replace a file, which therefore must not be read.
    pub(crate) fn rejects_file(mut self, path: &Path) -> Self {
        self.outputs.push(path.to_owned());
        Self { lists_rejects: true, ..self }
    }

    /// Lets an HTTP server stay silent for as long as the whole run may take, if that is longer than the limit.
    pub(crate) fn patient_for(self, time: Duration) -> Self {
        let limit = self.http.timeouts.read.max(time);
        self.silence_limit(limit)
    }

    /// Unlike [`Options::format`], it can suggest a format, which is then used only if it suits the result.
    pub(crate) fn request_format(self, requested_format: RequestedFormat) -> Self {
        Self { requested_format, ..self }
    }
}

/// The addresses of a run's databases. At most one has no name.
#[derive(Clone, Default)]
pub struct Addresses {
    unnamed: Option<String>,
    named: Vec<(String, String)>,
}

impl Addresses {
    /// Takes each as `ADDRESS` or as `NAME=ADDRESS`.
    pub fn parse(written: impl IntoIterator<Item = String>) -> Result<Self> {
        let mut addresses = Self::default();
        for text in written {
            match split_name(&text) {
                Some((name, _)) if addresses.named.iter().any(|(earlier, _)| earlier == name) => {
                    bail!(Code::Database, "two databases are called `{name}`")
                }
                Some((name, address)) => addresses.named.push((name.to_owned(), address.to_owned())),
                None if addresses.unnamed.is_some() => {
                    let error = error!(Code::Database, "two databases have no name");
                    return Err(error.with_help("write --db NAME=URL, and NAME.table in the script"));
                }
                None => addresses.unnamed = Some(text),
            }
        }
        Ok(addresses)
    }

    #[cfg(all(unix, feature = "server"))]
    pub fn is_empty(&self) -> bool {
        self.unnamed.is_none() && self.named.is_empty()
    }

    pub fn add_to(&self, options: Options) -> Options {
        let options = self.unnamed.iter().fold(options, Options::database);
        self.named.iter().fold(options, |options, (name, address)| options.named_database(name, address))
    }
}
