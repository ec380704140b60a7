//! SPARQL-for and SQL-for: hands values in, and binds the rows that come back.

use std::ops::ControlFlow;
use std::sync::Arc;

use oxrdf::{Quad, Term};
use smallvec::SmallVec;

use super::Evaluator;
use super::flwor::Then;
use super::prefetch::postponed;
use super::sparql::{ClauseCursor, SolutionSink};
use super::sql::{Scan, SqlBatch, SqlCursor, SqlRow};
use crate::error::{At, Code, Result, bail};
use crate::model::item::Handle;
use crate::model::{Item, Node, NodeKind, Sequence, Text, term};
use crate::plan::sparql::DatasetClause;
use crate::plan::{self, Clause, Expr, Shard, Sparql, Sql};
use crate::run::RunState;
use crate::sources::rdf::{Dataset, DatasetPart, DatasetSource, Reference, quads_of_node};
use crate::threads::Give;

const SOLUTIONS_IN_A_BATCH: usize = 1024;

#[derive(Default)]
struct SparqlState {
    cursor: ClauseCursor,
    last_dataset: Option<KnownDataset>,
}

/// A dataset that serves again for as long as the `from` clauses have the same values.
struct KnownDataset {
    sources: Vec<Sequence>,
    dataset: Dataset,
    /// What the clauses within get it by.
    handle: Handle,
}

impl<'a> Evaluator<'a> {
    pub(super) fn sparql(
        &mut self,
        clause: &Sparql,
        shard: Option<Shard>,
        rest: &[Clause],
        then: &mut Then<'_>,
    ) -> Result<()> {
        let mut outer: SmallVec<[SmallVec<[Term; 1]>; 2]> = SmallVec::new();
        for variable in &clause.outer {
            let items = self.evaluate(variable)?.flatten()?;
            outer.push(items.iter().map(|item| term::from_item(&item)).collect::<Result<_>>()?);
        }
        let environment = self.run.sources.rdf_environment();
        self.with_state(clause.state, |this, state: &mut SparqlState| {
            let dataset = this.dataset(clause, state)?;
            if let Dataset::Remote(remote) = &dataset {
                let may_postpone = this.is_prefetching();
                let solutions =
                    this.endpoints.solutions(&clause.plan, environment.resolver, remote, &outer, may_postpone)?;
                return this.turns(solutions.ok_or_else(postponed)?.iter(), then, |this, solution, then| {
                    this.with_solution(clause, solution.iter().cloned(), rest, then)
                });
            }
            let mut solve = |sink: &mut SolutionSink<'_>| {
                let mut own = |row: &mut [Option<Term>]| {
                    let is_own =
                        shard.is_none_or(|shard| shard.has_content(row.iter().flatten().map(term::string_value)));
                    if is_own { sink(row) } else { Ok(ControlFlow::Continue(())) }
                };
                state.cursor.run(&clause.plan, environment, &dataset, &outer, &mut own).map(drop)
            };
            if !clause.is_scan || clause.bound.is_empty() {
                return this.in_shard(shard, |this| {
                    solve(&mut |row| {
                        this.with_solution(clause, row.iter_mut().map(Option::take), rest, then)
                            .map(ControlFlow::Continue)
                    })
                });
            }
            let source = |give: Give<'_, Vec<Option<Term>>>| {
                let mut batch = Vec::new();
                solve(&mut |row| {
                    batch.extend(row.iter_mut().map(Option::take));
                    if batch.len() == SOLUTIONS_IN_A_BATCH * row.len() {
                        give(std::mem::take(&mut batch))?;
                    }
                    Ok(ControlFlow::Continue(()))
                })?;
                give(batch)
            };
            this.in_batches(shard, source, then, |this, batch: Vec<Option<Term>>, _, then| {
                let batch: Vec<Option<Item>> = batch.into_iter().map(|term| term.map(Item::from)).collect();
                this.turns(batch.chunks(clause.bound.len()), then, |this, row, then| {
                    this.with_solution(clause, row.iter().cloned(), rest, then)
                })
            })
        })
    }

    fn with_solution(
        &mut self,
        clause: &Sparql,
        row: impl Iterator<Item = Option<impl Into<Item>>>,
        rest: &[Clause],
        then: &mut Then<'_>,
    ) -> Result<()> {
        clause.bound.iter().zip(row).for_each(|(slot, value)| self.set(*slot, value));
        self.clauses(rest, then)
    }

    fn dataset(&mut self, clause: &Sparql, state: &mut SparqlState) -> Result<Dataset> {
        let sources = self.run.sources;
        let parts = match &clause.dataset {
            plan::Dataset::Own(parts) => parts,
            plan::Dataset::Default => return sources.rdf.default_dataset(&sources.resolver),
            plan::Dataset::Inherited(variable) => {
                if let Some(Item::Handle(handle)) = self.evaluate(variable)?.get(0)
                    && let Some(inherited) = handle.target::<Dataset>()
                {
                    return Ok(inherited.clone());
                }
                return sources.rdf.default_dataset(&sources.resolver);
            }
        };
        let values: SmallVec<[Sequence; 2]> =
            parts.iter().map(|part| self.evaluate(&part.source)).collect::<Result<_>>()?;
        let is_unchanged = |last: &KnownDataset| last.sources.iter().zip(&values).all(|(a, b)| a.is_same(b));
        let known = state.last_dataset.take().filter(is_unchanged);
        let known = state.last_dataset.insert(match known {
            Some(last) => last,
            None => {
                let dataset = self.load_dataset(clause, parts, &values)?;
                KnownDataset { sources: values.into_vec(), handle: Handle::new(dataset.clone()), dataset }
            }
        });
        if let Some(slot) = clause.dataset_slot {
            self.set(slot, Item::from(known.handle.clone()));
        }
        Ok(known.dataset.clone())
    }

    fn load_dataset(&self, clause: &Sparql, parts: &[DatasetClause<Expr>], values: &[Sequence]) -> Result<Dataset> {
        let sources = self.run.sources;
        let split = parts
            .iter()
            .zip(values)
            .map(|(part, value)| names_and_quads(value, part.is_named, &sources.run).at(part.source.span));
        let split: Vec<_> = split.collect::<Result<_>>()?;
        let mut described = Vec::new();
        for (part, (names, quads)) in parts.iter().zip(&split) {
            let constructed = (!quads.is_empty() || names.is_empty()).then_some(DatasetSource::Quads(quads));
            let sources = names
                .iter()
                .map(|name| DatasetSource::Iri(Reference { iri: name, relative: part.relative.as_deref() }))
                .chain(constructed);
            described.extend(sources.map(|source| DatasetPart { named: part.is_named, source }));
        }
        match &clause.plan.endpoint {
            Some(endpoint) => Dataset::remote(&sources.resolver, endpoint, &described),
            None => sources.rdf.dataset(&sources.resolver, clause.base_uri.as_deref(), &described),
        }
    }

    pub(super) fn sql(
        &mut self,
        clause: &Sql,
        shard: Option<Shard>,
        rest: &[Clause],
        then: &mut Then<'_>,
    ) -> Result<()> {
        let inputs: SmallVec<[Sequence; 4]> =
            clause.inputs.iter().map(|input| self.evaluate(input)).collect::<Result<_>>()?;
        let sources = self.run.sources;
        if clause.is_scan {
            return self.in_batches(
                shard,
                |give: Give<'_, SqlBatch>| {
                    Scan::open(&clause.plan, sources, &inputs, shard)?.try_for_each(|batch| give(batch?))
                },
                then,
                |this, batch: SqlBatch, _, then| {
                    this.turns(batch.rows(), then, |this, row, then| this.with_row(clause, &row, rest, then))
                },
            );
        }
        self.with_state(clause.state, |this, cursor: &mut SqlCursor| {
            let mut each_row = |row: SqlRow<'_>| this.with_row(clause, &row, rest, then).map(ControlFlow::Continue);
            cursor.forgoes_index = !clause.may_use_index;
            cursor.run(&clause.plan, sources, &inputs, &mut each_row).map(drop)
        })
    }

    fn with_row(&mut self, clause: &Sql, row: &SqlRow<'_>, rest: &[Clause], then: &mut Then<'_>) -> Result<()> {
        for (variable, slot) in clause.bound.iter().enumerate() {
            let value = row.value(variable, &mut || self.next_origin())?;
            self.set(*slot, value);
        }
        row.offer_to(&mut self.mapped_row);
        self.sql_loops.push((clause.state, self.base));
        let outcome = self.clauses(rest, then);
        self.sql_loops.pop();
        outcome
    }
}

/// The top element of RDF/XML holds no text of its own. One that does names a source.
fn may_be_rdf_xml(node: &Node) -> bool {
    let is_element = |node: &Node| node.kind() == NodeKind::Element;
    match node.kind() {
        NodeKind::Document => node.children().find(is_element).is_some_and(|root| may_be_rdf_xml(&root)),
        NodeKind::Element => node.children().any(|child| is_element(&child)) || node.string_value().trim().is_empty(),
        _ => false,
    }
}

fn names_and_quads(value: &Sequence, is_named: bool, run: &Arc<RunState>) -> Result<(Vec<Text>, Vec<Arc<Quad>>)> {
    let (mut names, mut quads) = (Vec::new(), Vec::new());
    let items = value.clone().flatten()?;
    let has_triples = items.iter().any(|item| matches!(item, Item::Quad(_)));
    for item in items {
        match (item.as_str(), &item) {
            (_, Item::Quad(quad)) => quads.push(Arc::clone(quad)),
            (_, Item::Node(node)) if may_be_rdf_xml(node) => {
                quads.extend(quads_of_node(node, is_named, run)?);
            }
            (Some(""), _) if has_triples => {}
            (Some(name), _) => names.push(name.into()),
            (None, _) => {
                bail!(Code::XPTY0004, "`from` takes triples, RDF/XML or the names of sources, not {}", item.describe())
            }
        }
    }
    Ok((names, quads))
}
