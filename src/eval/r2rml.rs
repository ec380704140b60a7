//! `xsparql:r2rml`: a mapping, compiled and run in the middle of a script.

use indexmap::IndexSet;
use oxrdf::{Quad, QuadRef};

use super::{Evaluator, Inputs, Sink};
use crate::error::{Code, Result, bail};
use crate::mapping::{self, MappingGraph};
use crate::model::{Item, Sequence};

impl Evaluator<'_> {
    /// `parts` are the triples of the mapping, or the names of its documents.
    pub(super) fn run_r2rml(
        &mut self,
        parts: &Sequence,
        base: Option<&str>,
        script_base: Option<&str>,
    ) -> Result<Sequence> {
        let (sources, mut graph) = (self.run.sources, MappingGraph::default());
        for item in parts {
            match (item.as_str(), &item) {
                (_, Item::Quad(quad)) => graph.insert(Quad::clone(quad).into()),
                (Some(name), _) => graph.read(&sources.resolver, &sources.resolver.locate(name, script_base)?)?,
                _ => bail!(Code::XPTY0004, "a mapping is triples or the name of a document, not {}", item.describe()),
            }
        }
        let program = mapping::r2rml(&graph, base, sources)?;
        let inputs = Inputs { on_invalid: self.run.inputs.on_invalid, ..Inputs::default() };
        let mut triples = Distinct::default();
        super::run(&program, sources, &inputs, &mut triples, &mut |notice| self.notify(notice))?;
        Ok(triples.0.into_iter().collect())
    }
}

#[derive(Default)]
struct Distinct(IndexSet<Quad>);

impl Sink for Distinct {
    fn item(&mut self, item: Item) -> Result<()> {
        if let Item::Quad(quad) = item { self.quad(quad.as_ref().as_ref()) } else { Ok(()) }
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        self.0.insert(quad.into_owned());
        Ok(())
    }
}
