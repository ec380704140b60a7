//! Runs SQL-for clauses: as a stream, or when they are nested as point queries and index look-ups.

mod bounds;
mod coerce;
mod expected;
mod keys;
mod probe;
mod query;
mod resolve;
mod row;
mod shard;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;

pub use self::expected::expect_reads;
use self::resolve::Resolved;
use self::row::Layout;
pub use self::row::{MappedRow, SqlBatch, SqlRow};
use self::shard::Partition;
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
    /// The query that would have filled an index in the last run.
    last_query: Option<IndexQuery>,
    index: Option<Arc<SharedIndex>>,
    has_run: bool,
    pub forgoes_index: bool,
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
        let resolved = match self.resolved.take().filter(|resolved| resolved.holds_for(inputs)) {
            Some(resolved) => resolved,
            None => {
                self.last_query = None;
                self.index = None;
                Resolved::new(plan, sources, inputs).at(plan.span)?
            }
        };
        let database = sources.database(resolved.database.as_deref()).at(plan.span)?;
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

        let query = resolved.query(database, inputs, Vec::new()).at(plan.span)?;
        if is_first_run && resolved.lookups.is_empty() {
            let stream = database.stream(query.sql, query.parameters).at(plan.span)?;
            return deliver(stream, &resolved.layout, sources, row);
        }
        // The index is built once the point queries have taken about as long as building it would.
        let start = Instant::now();
        let batches = database.fetch(&query.sql, &query.parameters).at(plan.span)?;
        if let Some(index) = &self.index {
            index.charge(database, start.elapsed());
        }
        deliver(batches, &resolved.layout, sources, row)
    }

    /// An index is of use for as long as nothing but the keys changes from run to run.
    fn choose_index(&mut self, resolved: &Resolved, database: &Database, inputs: &[Sequence]) -> Result<()> {
        if self.forgoes_index || self.index.is_some() && !resolved.filters_vary {
            return Ok(());
        }
        let query = resolved.index_query(database, inputs)?;
        if query != self.last_query {
            // A query that has just changed is likely to change again, so its index waits until it has come twice.
            self.index = if self.has_run { None } else { query.clone().map(|query| database.shared_index(query)) };
            self.last_query = query;
        } else if self.index.is_none() {
            self.index = query.map(|query| database.shared_index(query));
        }
        Ok(())
    }
}

/// The rows of an index that pass the bounds. Gives nothing if the database must decide, or will do so sooner.
fn within_bounds(
    mut rows: SmallVec<[u32; 8]>,
    index: &Index,
    resolved: &Resolved,
    inputs: &[Sequence],
) -> Result<Option<SmallVec<[u32; 8]>>> {
    const MOST_TESTED: usize = 1000;
    for (column, bound) in (resolved.first_bound_column()..).zip(&resolved.bounds) {
        if rows.len() > MOST_TESTED {
            return Ok(None);
        }
        let Some(limit) = bound.limit(inputs, resolved.dialect) else { return Ok(None) };
        for number in std::mem::take(&mut rows) {
            let Some(is_admitted) = index.visit(number, |row| Ok(bound.admits(row.get(column), &limit)))? else {
                return Ok(None);
            };
            if is_admitted {
                rows.push(number);
            }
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
        let batch = batch.map_err(|error| layout.place(error))?;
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
    /// A shard that has no part in the rows has no stream.
    stream: Option<Stream>,
    /// The shard whose rows are to be kept, if the stream has the rows of every shard.
    hashed_for: Option<Shard>,
    layout: Arc<Layout>,
    run: Arc<RunState>,
}

impl Scan {
    pub fn open(plan: &SqlPlan, sources: &Sources, inputs: &[Sequence], shard: Option<Shard>) -> Result<Self> {
        let open = || {
            let resolved = Resolved::new(plan, sources, inputs)?;
            let database = sources.database(resolved.database.as_deref())?;
            let start = |key_range| {
                let query = resolved.query(database, inputs, key_range)?;
                database.stream(query.sql, query.parameters).map(Some)
            };
            let partition = match shard {
                Some(shard) => Partition::of(shard, &resolved, database)?,
                None => Partition::Everything,
            };
            let (stream, hashed_for) = match partition {
                Partition::KeyRange(key_range) => (start(key_range)?, None),
                Partition::Hashed => (start(Vec::new())?, shard),
                Partition::Everything => (start(Vec::new())?, None),
                Partition::Nothing => (None, None),
            };
            Ok(Self { stream, hashed_for, layout: Arc::new(resolved.layout), run: Arc::clone(&sources.run) })
        };
        open().at(plan.span)
    }
}

impl Iterator for Scan {
    type Item = Result<SqlBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.stream.as_mut()?.next()?.map_err(|error| self.layout.place(error));
        Some(batch.map(|mut batch| {
            self.run.progress.add_rows(batch.len());
            if let Some(shard) = self.hashed_for {
                batch = shard::hashed_rows(shard, &batch, self.layout.columns.len());
            }
            SqlBatch::new(batch, Arc::clone(&self.layout))
        }))
    }
}
