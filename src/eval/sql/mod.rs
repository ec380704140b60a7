//! Runs SQL-for clauses: as a stream, or when they are nested as point queries and index look-ups.

mod bounds;
mod coerce;
mod render;
mod resolve;
mod row;
mod shard;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;

use self::resolve::Resolved;
use self::row::Layout;
pub use self::row::{RowBatch, SqlRow, lexical_form};
use self::shard::Share;
use crate::error::{At, Result};
use crate::model::Sequence;
use crate::plan::Shard;
use crate::plan::sql::SqlPlan;
use crate::run::RunState;
use crate::sources::Sources;
use crate::sources::database::{Batch, Database, Index, IndexQuery, SharedIndex, Stream};

type EachRow<'a> = &'a mut dyn FnMut(SqlRow<'_>) -> Result<ControlFlow<()>>;

/// What one thread remembers of a clause from one outer row to the next.
#[derive(Default)]
pub struct SqlCursor {
    resolved: Option<Resolved>,
    /// The query without its look-up keys, as it last was.
    last_query: Option<IndexQuery>,
    index: Option<Arc<SharedIndex>>,
    has_run: bool,
}

impl SqlCursor {
    /// Gives each row to `row`, which may run other queries.
    pub fn run(
        &mut self,
        plan: &SqlPlan,
        sources: &Sources,
        inputs: &[Sequence],
        row: EachRow<'_>,
    ) -> Result<ControlFlow<()>> {
        let database = sources.database().at(plan.span)?;
        let resolved = match self.resolved.take().filter(|resolved| resolved.holds_for(inputs)) {
            Some(resolved) => resolved,
            None => {
                (self.last_query, self.index) = (None, None);
                Resolved::new(plan, database, inputs).at(plan.span)?
            }
        };
        self.choose_index(&resolved, database, inputs).at(plan.span)?;
        let resolved = self.resolved.insert(resolved);
        let is_first_run = !std::mem::replace(&mut self.has_run, true);

        if let Some(index) = self.index.as_deref().and_then(SharedIndex::get)
            && let Some(found) = resolved.keys(inputs).at(plan.span)?.and_then(|keys| index.find(&keys))
            && let Some(found) = within_bounds(found, index, resolved, inputs)?
        {
            for number in found {
                if index.visit(number, |values| row(SqlRow::new(values, &resolved.layout)))?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
            return Ok(ControlFlow::Continue(()));
        }

        let query = resolved.query(inputs, &[]).at(plan.span)?;
        if is_first_run && resolved.lookups.is_empty() {
            let stream = database.stream(query.sql, query.parameters).at(plan.span)?;
            return deliver(stream, &resolved.layout, sources, row);
        }
        let start = Instant::now();
        let batches = database.fetch(&query.sql, &query.parameters).at(plan.span)?;
        if let Some(index) = &self.index {
            index.charge(database, start.elapsed());
        }
        deliver(batches, &resolved.layout, sources, row)
    }

    /// An index is of use for as long as nothing but the keys changes from run to run.
    fn choose_index(&mut self, resolved: &Resolved, database: &Database, inputs: &[Sequence]) -> Result<()> {
        if self.index.is_some() && !resolved.filters_vary {
            return Ok(());
        }
        let query = resolved.index_query(inputs)?;
        if query != self.last_query {
            self.index = query.clone().filter(|_| !self.has_run).map(|query| database.shared_index(query));
            self.last_query = query;
        } else if self.index.is_none() {
            self.index = query.map(|query| database.shared_index(query));
        }
        Ok(())
    }
}

/// Gives nothing if the database must decide, or will do so sooner.
fn within_bounds(
    mut rows: SmallVec<[u32; 8]>,
    index: &Index,
    resolved: &Resolved,
    inputs: &[Sequence],
) -> Result<Option<SmallVec<[u32; 8]>>> {
    const MOST_TESTED: usize = 1000;
    for (column, bound) in (resolved.columns.len()..).zip(&resolved.bounds) {
        let Some(limit) = bound.limit(inputs, resolved.dialect).filter(|_| rows.len() <= MOST_TESTED) else {
            return Ok(None);
        };
        for number in std::mem::take(&mut rows) {
            let Some(is_admitted) = index.visit(number, |row| Ok(bound.admits(row.get(column), &limit)))? else {
                return Ok(None);
            };
            rows.extend(is_admitted.then_some(number));
        }
    }
    Ok(Some(rows))
}

fn deliver(
    batches: impl Iterator<Item = Result<Batch>>,
    layout: &Layout,
    sources: &Sources,
    row: EachRow<'_>,
) -> Result<ControlFlow<()>> {
    for batch in batches {
        let batch = batch.at(layout.span)?;
        sources.run.progress.add_rows(batch.len());
        for values in batch.rows() {
            if row(SqlRow::new(values, layout))?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// The rows of a clause in batches, for several threads to work on. A thread of its own fetches them.
pub struct Scan {
    stream: Option<Stream>,
    /// The shard whose rows are to be picked from the stream.
    picking: Option<Shard>,
    layout: Arc<Layout>,
    run: Arc<RunState>,
}

impl Scan {
    pub fn open(plan: &SqlPlan, sources: &Sources, inputs: &[Sequence], shard: Option<Shard>) -> Result<Self> {
        let open = || {
            let database = sources.database()?;
            let resolved = Resolved::new(plan, database, inputs)?;
            let start = |tests: &[String]| {
                let query = resolved.query(inputs, tests)?;
                database.stream(query.sql, query.parameters).map(Some)
            };
            let (stream, picking) = match shard.map(|shard| Share::of(shard, &resolved, database)).transpose()? {
                None => (start(&[])?, None),
                Some(Share::Where(tests)) => (start(&tests)?, None),
                Some(Share::Picked) => (start(&[])?, shard),
                Some(Share::Nothing) => (None, None),
            };
            Ok(Self { stream, picking, layout: Arc::new(resolved.layout), run: Arc::clone(&sources.run) })
        };
        open().at(plan.span)
    }
}

impl Iterator for Scan {
    type Item = Result<RowBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch =
            self.stream.as_mut()?.next()?.at(self.layout.span).inspect(|batch| self.run.progress.add_rows(batch.len()));
        let own = |batch| {
            self.picking.into_iter().fold(batch, |batch, shard| shard::pick(shard, &batch, self.layout.columns.len()))
        };
        Some(batch.map(|batch| RowBatch::new(own(batch), Arc::clone(&self.layout))))
    }
}
