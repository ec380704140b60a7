//! Rules over RDF: extended graphs, `--rules` and RDFS, evaluated bottom-up before a dataset is first queried.
//!
//! [`world`] gathers the graphs and rules that a dataset depends on, [`order`] checks them and sorts them into
//! strata, and [`fixpoint`] runs each stratum with the SPARQL evaluator. Where negation is recursive, [`ground`]
//! turns the rules into a [`propositional`] program, whose [`stable`] models are searched for.

pub mod datalog;
mod fixpoint;
mod ground;
mod order;
mod propositional;
mod rdfs;
mod rule;
mod stable;
mod world;

use self::fixpoint::Fixpoint;
use self::world::World;
use crate::error::Result;
use crate::eval::sparql::Environment;
use crate::sources::rdf::{LocalDataset, Member, Models, RdfSources, Reasoner};
use crate::sources::resolver::Resolver;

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

    fn infer(&self, resolver: &Resolver, sources: &RdfSources, members: &[Member]) -> Result<Option<LocalDataset>> {
        if !self.has_rules() && members.iter().all(|member| member.store.rules.is_none()) {
            return Ok(None);
        }
        let environment = Environment { resolver, sources };
        let (world, view) = World::of_dataset(self, environment, members)?;
        let mut fixpoint = Fixpoint::run(world, environment)?;
        let undefined = fixpoint.take_undefined(&view);
        let certain = fixpoint.world.dataset(&view);
        if self.semantics == Semantics::WellFounded {
            match undefined.len() {
                0 => {}
                1 => resolver.progress.warn("1 triple is undefined in the well-founded model, and was left out".into()),
                count => resolver
                    .progress
                    .warn(format!("{count} triples are undefined in the well-founded model, and were left out")),
            }
            return Ok(Some(certain));
        }
        let models = stable::models(&fixpoint.program, &undefined.iter().map(|(_, atom)| *atom).collect::<Vec<_>>())?;
        let one_suffices = self.semantics == Semantics::Brave;
        let holds = |index: usize| match one_suffices {
            true => models.iter().any(|model| model[index]),
            false => models.iter().all(|model| model[index]),
        };
        let graphs = fixpoint.world.graphs;
        let with = move |holds: &dyn Fn(usize) -> bool| {
            let chosen = undefined.iter().enumerate().filter(|(index, _)| holds(*index));
            view.dataset_with(&certain, &graphs, chosen.map(|(_, (quad, _))| *quad))
        };
        let mut dataset = with(&holds);
        if models.len() > 1 {
            let count = models.len();
            let build = Box::new(move |number: usize| with(&|index| models[number][index]));
            dataset.models = Some(Models { count, build, one_suffices });
        }
        Ok(Some(dataset))
    }
}
