//! Rules over RDF: extended graphs, `--rules` and RDFS, evaluated bottom-up before a dataset is first queried.
//!
//! [`world`] gathers the graphs and rules that a dataset depends on, [`order`] checks them and sorts them into
//! strata, and [`fixpoint`] runs each stratum with the SPARQL evaluator. Where negation is recursive, [`ground`]
//! turns the rules into a [`propositional`] program, whose [`stable`] models are searched for. [`models`] hands
//! them to queries.

pub mod datalog;
mod extended;
mod fixpoint;
mod ground;
mod models;
mod order;
mod propositional;
mod rdfs;
mod rule;
mod stable;
mod world;

use self::world::World;
use crate::error::Result;
use crate::eval::sparql::Environment;
use crate::model::named::named;
use crate::sources::rdf::{LocalDataset, Member, RdfSources, Reasoner, Store};
use crate::sources::resolver::{Location, Resolver};

/// What recursion through negation means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Semantics {
    /// The answers of every stable model
    #[default]
    Cautious,
    /// The answers of some stable model
    Brave,
    /// The triples that are true in the well-founded model
    WellFounded,
}

named! {
    Semantics {
        "cautious" => Cautious,
        "brave" => Brave,
        "well-founded" => WellFounded,
    }
}

/// What a run asks for, besides the rules in extended graphs.
#[derive(Clone, Default)]
pub struct Inference {
    /// Files of rules over the whole default graph.
    pub rules: Vec<String>,
    pub rdfs: bool,
    pub semantics: Semantics,
}

impl Reasoner for Inference {
    fn has_rules(&self) -> bool {
        !self.rules.is_empty() || self.rdfs
    }

    fn load_extended(&self, resolver: &Resolver, source: &Location) -> Result<Store> {
        extended::load(resolver, source)
    }

    fn infer(&self, resolver: &Resolver, sources: &RdfSources, members: &[Member]) -> Result<Option<LocalDataset>> {
        if !self.has_rules() && members.iter().all(|member| member.store.rules.is_none()) {
            return Ok(None);
        }
        let environment = Environment::new(resolver, sources);
        let (world, view) = World::of_dataset(self, environment, members)?;
        models::dataset(self, environment, world, view).map(Some)
    }
}

/// Finds what is wrong with the rules of an extended graph, as far as no other graph has a part in it.
pub fn check(file: &str, resolver: &Resolver) -> Result<()> {
    let sources = RdfSources::default().with_reasoner(Inference::default());
    let store = sources.rule_file(resolver, file)?;
    order::strata(&World::of_graph_alone(Environment::new(resolver, &sources), &store)?).map(drop)
}
