//! What a server needs: one dataset for all runs, and runs that are confined to what their requests are due.

use std::time::Duration;

use oxrdf::{GraphNameRef, QuadRef, TermRef, Triple};
use serde::{Deserialize, Serialize};

use super::{Draft, Run};
use crate::api::script::Plan;
use crate::api::{Dataset, Format, OnInvalid, Options, Script};
use crate::error::{Code, Result, SourceMap, bail, error};
use crate::eval::{Inputs, Sink};
use crate::mapping::{self, MappingGraph};
use crate::model::Item;
use crate::output::{Output, RdfSettings, RequestedFormat};
use crate::plan::sparql::DatasetClause;
use crate::plan::sparql::GraphSource;
use crate::serialize::Parameters;
use crate::sources::database::Database;
use crate::sources::encoding::Encoding;
use crate::sources::rdf::{SharedDataset, Store, StoreBuilder};
use crate::sources::{Access, text};
use crate::syntax::sparql::parse_query;

/// A graph that the SPARQL Protocol names for a query's dataset.
#[derive(Serialize, Deserialize)]
pub enum ProtocolGraph {
    Default(String),
    Named(String),
}

/// The limits of a run that its [`Options`] do not set.
pub struct Confinement {
    /// How long a database server may work on each query.
    pub query_time: Duration,
    /// Whether the script's own SQL is a stranger's, and so may only read tables.
    pub distrusts_sql: bool,
    /// Whether `FROM` can name only the graphs of the loaded dataset, and any other graph is empty.
    pub has_closed_dataset: bool,
}

pub fn is_known_charset(label: &str) -> bool {
    Encoding::named(label).is_some()
}

impl Options {
    /// Allows no file, no network and no environment variables: only sources in memory, the dataset and the database.
    pub(crate) fn isolated(self) -> Self {
        Self { access: Access::Nothing, ..self }
    }

    /// Like [`Options::source`], for content that may have come with a charset.
    pub(crate) fn upload(mut self, name: &str, content: &[u8], charset: Option<&str>) -> Self {
        self.memory.insert(name.to_owned(), content.into(), charset.map(str::to_owned));
        self
    }
}

impl Draft {
    /// Compiles the [upload](Options::upload) of this name.
    pub fn from_upload(name: &str, options: &Options) -> Result<Self> {
        Self::from_text(&read_upload(name, options)?, name, options)
    }

    /// Compiles an upload that must be a SPARQL query. Any `graphs` take the place of the query's own dataset.
    pub fn query_from_upload(name: &str, graphs: &[ProtocolGraph], options: &Options) -> Result<Self> {
        let text = read_upload(name, options)?;
        let mut draft = Self::from_text(&text, name, options);
        let Ok(Self(Script { plan: Plan::Query(query, _), .. })) = &mut draft else {
            // Whatever else the text may be, the client is told what SPARQL's parser makes of it.
            let mut texts = SourceMap::default();
            let (text, start) = texts.add(name, &text);
            parse_query(text, start).map_err(|error| texts.locate(error))?;
            return draft.and(Err(error!(Code::XPST0003, "this is not a SPARQL query")));
        };
        if !graphs.is_empty() {
            let source = |graph: &ProtocolGraph| match graph {
                ProtocolGraph::Default(iri) | ProtocolGraph::Named(iri) => DatasetClause {
                    source: GraphSource::Iri(iri.clone()),
                    is_named: matches!(graph, ProtocolGraph::Named(_)),
                    relative: None,
                },
            };
            query.dataset = graphs.iter().map(source).collect();
        }
        draft
    }
}

fn read_upload(name: &str, options: &Options) -> Result<String> {
    let resolver = options.resolver(None);
    text::read_script(&resolver, &resolver.locate(name, None)?)
}

impl Run {
    pub fn confined(mut self, confinement: &Confinement) -> Self {
        self.sources.rdf.is_closed = confinement.has_closed_dataset;
        for database in self.sources.databases.iter_mut() {
            database.limit_time(confinement.query_time);
            database.distrusts_queries = confinement.distrusts_sql;
        }
        self
    }

    /// Fails if a database's account would let a stranger's SQL reach files.
    pub fn check_database_account(&self) -> Result<()> {
        self.sources.databases.iter().try_for_each(Database::check_reaches_no_files)
    }

    /// Loads the RDF that the options name, together with the quads of the R2RML mapping in `r2rml`, if there is one.
    ///
    /// Its indexes are built now, or else each process that is forked later would build its own. The warnings stay
    /// with this run, and the runs that use the dataset do not repeat them.
    pub fn load_dataset(&self, r2rml: &[String], base: Option<&str>) -> Result<Dataset> {
        let mapped = if r2rml.is_empty() { None } else { Some(self.materialize(r2rml, base)?) };
        let shared = SharedDataset::load(&self.sources.rdf, &self.sources.resolver, mapped)?;
        shared.build_indexes();
        Ok(Dataset { shared, warnings: Vec::new() })
    }

    fn materialize(&self, r2rml: &[String], base: Option<&str>) -> Result<Store> {
        let graph = MappingGraph::load(r2rml, &self.sources.resolver)?;
        let script = Script::from_program(mapping::r2rml(&graph, base, &self.sources)?).optimized();
        let inputs = Inputs { on_invalid: OnInvalid::Error, threads: self.options.thread_count(), ..Inputs::default() };
        let mut store = StoreSink(StoreBuilder::for_quads());
        script.evaluate(&self.sources, &inputs, &mut store, &mut |_| Ok(()))?;
        Ok(store.0.finish())
    }
}

struct StoreSink(StoreBuilder);

impl Sink for StoreSink {
    fn item(&mut self, item: Item) -> Result<()> {
        let Item::Quad(quad) = &item else { bail!(Code::WrongResult, "a mapping gave {}", item.describe()) };
        self.quad(quad.as_ref().as_ref())
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        self.0.insert_quad(quad)
    }
}

impl Dataset {
    /// Each graph's name, which the default graph lacks, and its number of triples.
    pub(crate) fn graph_sizes(&self) -> impl Iterator<Item = (Option<TermRef<'_>>, usize)> {
        self.shared.sizes()
    }
}

/// Writes triples as a run would write them. Each prefix comes with its namespace.
pub fn serialize_graph(triples: &[Triple], prefixes: Vec<(String, String)>, format: Format) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    let parameters = Parameters::default();
    let settings = RdfSettings { prefixes, ..RdfSettings::default() };
    let mut output = Output::new(&mut text, RequestedFormat::Demanded(format), &parameters, &settings);
    for triple in triples {
        output.quad(triple.as_ref().in_graph(GraphNameRef::DefaultGraph))?;
    }
    output.finish(true)?;
    Ok(text)
}
