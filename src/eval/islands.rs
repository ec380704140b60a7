//! SPARQL-for and SQL-for: hands values in, and binds the rows that come back.

use std::ops::ControlFlow;
use std::sync::Arc;

use oxrdf::{Quad, Term};
use smallvec::SmallVec;

use super::Evaluator;
use super::flwor::{Rest, Then};
use super::sparql::{ClauseCursor, Environment};
use super::sql::{RowBatch, Scan, SqlCursor, SqlRow};
use crate::error::{At, Result, bail};
use crate::model::types::{SequenceType, Signature};
use crate::model::{Function, Item, Sequence, Text, term};
use crate::plan::{self, Clause, Expr, Sparql, Sql};
use crate::sources::rdf::{Dataset, DatasetPart, DatasetSource};

#[derive(Default)]
struct SparqlState {
    cursor: ClauseCursor,
    /// The values of the `from` clauses last time, and the dataset that they gave.
    last: Option<(Vec<Sequence>, Dataset, Sequence)>,
}

/// A dataset as the value of a variable that no script can name.
fn as_item(dataset: &Dataset) -> Sequence {
    Function::new(None, Arc::new(Signature { parameters: Vec::new(), result: SequenceType::ANY }), dataset.clone())
        .into()
}

fn from_item(item: Item) -> Option<Dataset> {
    if let Item::Function(holder) = item { holder.body::<Dataset>().cloned() } else { None }
}

impl<'a> Evaluator<'a> {
    pub(super) fn sparql(&mut self, clause: &Sparql, rest: Rest<'_, 'a>) -> Result<()> {
        let mut outer: SmallVec<[SmallVec<[Term; 1]>; 2]> = SmallVec::new();
        for variable in &clause.outer {
            let items = self.evaluate(variable)?.flatten()?;
            outer.push(items.iter().map(|item| term::from_item(&item)).collect::<Result<_>>()?);
        }
        let environment = Environment { resolver: &self.run.sources.resolver, sources: &self.run.sources.rdf };
        self.with_state(clause.state, |this, state: &mut SparqlState| {
            let dataset = this.dataset(clause, state)?;
            let mut bind = |row: &mut [Option<Term>]| {
                clause.bound.iter().zip(row).for_each(|(slot, value)| this.set(*slot, value.take()));
                rest(this).map(ControlFlow::Continue)
            };
            state.cursor.run(&clause.plan, environment, &dataset, &outer, &mut bind).map(drop)
        })
    }

    fn dataset(&mut self, clause: &Sparql, state: &mut SparqlState) -> Result<Dataset> {
        let sources = self.run.sources;
        let parts = match &clause.dataset {
            plan::Dataset::Own(parts) => parts,
            plan::Dataset::Default => return sources.rdf.default_dataset(&sources.resolver),
            plan::Dataset::Inherited(variable) => {
                let inherited = self.evaluate(variable)?.get(0).and_then(from_item);
                return inherited.map_or_else(|| sources.rdf.default_dataset(&sources.resolver), Ok);
            }
        };
        let values: SmallVec<[Sequence; 2]> =
            parts.iter().map(|(_, source)| self.evaluate(source)).collect::<Result<_>>()?;
        let unchanged = state.last.take().filter(|(before, ..)| before.iter().zip(&values).all(|(a, b)| a.is_same(b)));
        let (_, dataset, item) = state.last.insert(match unchanged {
            Some(last) => last,
            None => {
                let dataset = self.load_dataset(clause, parts, &values)?;
                let item = as_item(&dataset);
                (values.into_vec(), dataset, item)
            }
        });
        clause.dataset_slot.into_iter().for_each(|slot| self.set(slot, item.clone()));
        Ok(dataset.clone())
    }

    fn load_dataset(&self, clause: &Sparql, parts: &[(bool, Expr)], values: &[Sequence]) -> Result<Dataset> {
        let split = parts.iter().zip(values).map(|((_, source), value)| names_and_quads(value).at(source.span));
        let split: Vec<_> = split.collect::<Result<_>>()?;
        let mut described = Vec::new();
        for (&(named, _), (names, quads)) in parts.iter().zip(&split) {
            let constructed = (!quads.is_empty() || names.is_empty()).then_some(DatasetSource::Quads(quads));
            let sources = names.iter().map(|name| DatasetSource::Iri(name)).chain(constructed);
            described.extend(sources.map(|source| DatasetPart { named, source }));
        }
        let sources = self.run.sources;
        match &clause.plan.endpoint {
            Some(endpoint) => Dataset::remote(&sources.resolver, endpoint, &described),
            None => sources.rdf.dataset(&sources.resolver, clause.base_uri.as_deref(), &described),
        }
    }

    pub(super) fn sql(&mut self, clause: &Sql, rest: &[Clause], then: &mut Then<'_, 'a>) -> Result<()> {
        let inputs: SmallVec<[Sequence; 4]> =
            clause.inputs.iter().map(|input| self.evaluate(input)).collect::<Result<_>>()?;
        let sources = self.run.sources;
        if clause.is_scan {
            return self.in_batches(
                Scan::open(&clause.plan, sources, &inputs)?,
                then,
                |this, batch: RowBatch, _, then| {
                    batch.rows().try_for_each(|row| this.with_row(clause, &row, rest, then))
                },
            );
        }
        self.with_state(clause.state, |this, cursor: &mut SqlCursor| {
            let mut each_row = |row: SqlRow<'_>| this.with_row(clause, &row, rest, then).map(ControlFlow::Continue);
            cursor.run(&clause.plan, sources, &inputs, &mut each_row).map(drop)
        })
    }

    fn with_row(&mut self, clause: &Sql, row: &SqlRow<'_>, rest: &[Clause], then: &mut Then<'_, 'a>) -> Result<()> {
        for (variable, slot) in clause.bound.iter().enumerate() {
            let value = row.value(variable, &mut || self.next_origin())?;
            self.set(*slot, value);
        }
        self.clauses(rest, then)
    }
}

fn names_and_quads(value: &Sequence) -> Result<(Vec<Text>, Vec<Arc<Quad>>)> {
    let (mut names, mut quads) = (Vec::new(), Vec::new());
    for item in value.clone().flatten()? {
        match (item.as_str(), &item) {
            (_, Item::Quad(quad)) => quads.push(Arc::clone(quad)),
            (Some(name), _) => names.push(name.into()),
            (None, _) => bail!("XPTY0004", "`from` takes triples or the names of sources, not {}", item.describe()),
        }
    }
    Ok((names, quads))
}
