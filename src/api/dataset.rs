//! RDF that is loaded once, for many runs.

use oxrdf::Quad;

use super::Options;
use crate::error::Result;
use crate::sources::rdf::{SharedDataset, Store, StoreBuilder};

/// Indexed RDF in memory, for [`Options::dataset`]. It cannot be changed, and is cheap to clone and to share.
///
/// ```
/// use xsparql::{Dataset, Options, Script};
///
/// let turtle = Options::new().source("people.ttl", "<urn:ann> <urn:age> 31 .").data("people.ttl");
/// let options = Options::new().dataset(Dataset::load(&turtle)?);
///
/// let mut output = Vec::new();
/// Script::compile("for $age where { [] <urn:age> $age } return $age + 1")?.run(&options, &mut output)?;
/// assert_eq!(output, b"32");
/// # Ok::<(), xsparql::Error>(())
/// ```
#[derive(Clone)]
pub struct Dataset {
    pub(super) shared: SharedDataset,
    /// The warnings from loading. Every run that uses the dataset repeats them.
    pub(super) warnings: Vec<String>,
}

impl Dataset {
    /// Reads the data and graphs that `options` name, and adds what follows from their rules.
    pub fn load(options: &Options) -> Result<Self> {
        Self::load_with(options, None)
    }

    /// Takes quads as they are. Their blank nodes get new labels.
    pub fn from_quads(quads: impl IntoIterator<Item = Quad>) -> Result<Self> {
        let mut builder = StoreBuilder::for_quads();
        quads.into_iter().try_for_each(|quad| builder.insert_quad(quad.as_ref()))?;
        Self::load_with(&Options::new(), Some(builder.finish()))
    }

    fn load_with(options: &Options, more: Option<Store>) -> Result<Self> {
        let sources = options.sources(None)?;
        let shared = SharedDataset::load(&sources.rdf, &sources.resolver, more)?;
        let warnings = [sources.run.warnings.take(), sources.run.bad_input.take_report().warnings].concat();
        Ok(Self { shared, warnings })
    }

    pub(crate) fn quad_count(&self) -> usize {
        self.shared.sizes().map(|(_, size)| size).sum()
    }
}

impl std::fmt::Debug for Dataset {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Dataset of {} quads", self.quad_count())
    }
}
