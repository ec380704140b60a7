//! What takes the whole result of a run, be it a script's or a plain query's.

use std::io::Write;
use std::ops::ControlFlow;

use oxrdf::{GraphName, GraphNameRef};

use super::solutions::{SolutionWriter, write_boolean};
use super::{Output, RdfSettings, RequestedFormat, Totals, TypedQuads};
use crate::error::Result;
use crate::eval::Sink;
use crate::eval::sparql::QueryRun;
use crate::plan::Program;
use crate::plan::sparql::{QueryForm, QueryPlan};
use crate::serialize::Parameters;

pub trait Consumer {
    /// Takes a script's result, which `evaluate` pushes into the sink that it is given.
    fn items(self, program: &Program, evaluate: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<Totals>;

    /// Takes a plain query's result.
    fn answers(self, query: &QueryPlan, run: &QueryRun<'_>) -> Result<Totals>;
}

/// Writes the result in a format.
pub struct Written<W> {
    pub writer: W,
    pub requested_format: RequestedFormat,
    pub rdf: RdfSettings,
}

impl<W: Write> Consumer for Written<W> {
    fn items(self, program: &Program, evaluate: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<Totals> {
        let mut output = Output::new(self.writer, self.requested_format, &program.serialization, &self.rdf);
        evaluate(&mut output)?;
        output.finish(program.seems_to_give_triples())
    }

    fn answers(self, query: &QueryPlan, run: &QueryRun<'_>) -> Result<Totals> {
        let Self { writer, requested_format, rdf } = self;
        match query.form {
            QueryForm::Ask => write_boolean(requested_format.for_solutions()?, writer, run.ask()?)
                .map(|()| Totals { items: 1, ..Totals::default() }),
            QueryForm::Select => {
                let mut writer = SolutionWriter::new(requested_format.for_solutions()?, writer, &query.variables)?;
                let mut items = 0;
                let _ = run.solutions(&mut |solution| {
                    items += 1;
                    writer.write(solution).map(ControlFlow::Continue)
                })?;
                writer.finish().map(|_| Totals { items, ..Totals::default() })
            }
            QueryForm::Construct(_) | QueryForm::Describe(_) => {
                let parameters = Parameters::default();
                let mut output = Output::new(writer, requested_format, &parameters, &rdf);
                let triples = output.triples()?;
                run.triples(&mut |triple| triples.quad(triple.as_ref().in_graph(GraphNameRef::DefaultGraph)))?;
                output.finish(true)
            }
        }
    }
}

impl Consumer for TypedQuads<'_> {
    fn items(mut self, _: &Program, evaluate: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<Totals> {
        evaluate(&mut self)?;
        self.finish()
    }

    fn answers(mut self, query: &QueryPlan, run: &QueryRun<'_>) -> Result<Totals> {
        if matches!(query.form, QueryForm::Ask | QueryForm::Select) {
            return Err(Self::FORMAT.unsuited_to_solutions());
        }
        run.triples(&mut |triple| self.push(triple.in_graph(GraphName::DefaultGraph)))?;
        self.finish()
    }
}
