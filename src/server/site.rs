//! What a server publishes. It is made once, before any worker.

use indexmap::IndexMap;
use oxrdf::QuadRef;

use super::Limits;
use crate::api::{Options, Script};
use crate::error::{Code, Result, bail};
use crate::eval::{Inputs, OnInvalid, Sink};
use crate::model::Item;
use crate::rewrite::Alignment;
use crate::sources::Sources;
use crate::sources::rdf::{SharedDataset, Store, StoreBuilder};

pub struct Site {
    pub dataset: SharedDataset,
    /// What the published scripts run with.
    pub options: Options,
    pub mappings: Option<Alignment>,
    pub transformations: IndexMap<String, Script>,
    /// Whether the scripts that clients send may read the database.
    pub allows_sql: bool,
    /// Whether they may read the samples' databases.
    pub allows_samples: bool,
    pub limits: Limits,
}

/// Runs a compiled mapping into memory.
pub fn mapped_quads(mapping: &Script, sources: &Sources, threads: usize) -> Result<Store> {
    struct Loading(StoreBuilder);

    impl Sink for Loading {
        fn item(&mut self, item: Item) -> Result<()> {
            let Item::Quad(quad) = &item else { bail!(Code::WrongResult, "a mapping gave {}", item.describe()) };
            self.quad(quad.as_ref().as_ref())
        }

        fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
            self.0.insert_quad(quad)
        }
    }

    let mut loading = Loading(StoreBuilder::for_quads());
    let inputs = Inputs { on_invalid: OnInvalid::Error, threads, ..Inputs::default() };
    mapping.evaluate(sources, &inputs, &mut loading, &mut |_| Ok(()))?;
    Ok(loading.0.finish())
}
