//! Rows that are computed once and joined by hash: VALUES, subqueries and the answers of services.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::machine::{Emit, Flow, Ids, Machine, Row, Stop, bind};
use crate::plan::sparql::program::{Slot, Table, TableSource};
use crate::sources::rdf::{Id, UNBOUND};

/// Up to this many rows are quicker to go through than to index.
const FEW_ROWS: usize = 8;

type ColumnIndex = FxHashMap<Id, SmallVec<[usize; 1]>>;

pub struct Rows {
    width: usize,
    count: usize,
    cells: Vec<Id>,
    /// A column's index is built when the column is first joined on.
    indexes: Vec<OnceLock<ColumnIndex>>,
}

impl Rows {
    pub fn new(width: usize) -> Self {
        Self { width, count: 0, cells: Vec::new(), indexes: vec![OnceLock::new(); width] }
    }

    pub fn push(&mut self, row: &[Id]) {
        self.cells.extend_from_slice(row);
        self.count += 1;
    }

    fn row(&self, number: usize) -> &[Id] {
        &self.cells[number * self.width..][..self.width]
    }

    /// Passes on `row` joined with each compatible row.
    pub fn join(&self, columns: &[Slot], row: &mut [Id], emit: &mut Emit) -> Flow {
        // The most selective column gives the candidates. A row in which that column is unbound is compatible too.
        let bound = columns.iter().enumerate().filter(|(_, slot)| self.count > FEW_ROWS && row[**slot] != UNBOUND);
        let lists = bound.map(|(column, slot)| [row[*slot], UNBOUND].map(|id| self.rows_with(column, id)));
        let fewest = lists.min_by_key(|[equal, unbound]| equal.len() + unbound.len());
        let join = |number| bind(columns.iter().copied().zip(self.row(number).iter().copied()), row, &mut *emit);
        match fewest {
            Some([equal, unbound]) => itertools::merge(equal, unbound).copied().try_for_each(join),
            None => (0..self.count).try_for_each(join),
        }
    }

    fn rows_with(&self, column: usize, id: Id) -> &[usize] {
        let index = self.indexes[column].get_or_init(|| {
            let mut index = ColumnIndex::default();
            (0..self.count).for_each(|number| index.entry(self.row(number)[column]).or_default().push(number));
            index
        });
        index.get(&id).map_or(&[], SmallVec::as_slice)
    }
}

/// A table's rows for the graph and the parameters that it was last computed with.
pub struct StoredTable {
    graph_name: Id,
    arguments: Ids,
    rows: Arc<Rows>,
}

impl Machine<'_> {
    pub fn table(&self, table: &Table, row: &[Id]) -> Result<Arc<Rows>, Stop> {
        let arguments: Ids = table.parameters.iter().map(|slot| row[*slot]).collect();
        let is_current = |stored: &&StoredTable| stored.graph_name == self.graph_name && stored.arguments == arguments;
        if let Some(stored) = self.session.tables.borrow().get(&table.number).filter(is_current) {
            return Ok(Arc::clone(&stored.rows));
        }
        let mut rows = Rows::new(table.columns.len());
        match &table.source {
            TableSource::Values(values) => {
                for terms in values {
                    let ids = terms
                        .iter()
                        .map(|term| term.as_ref().map_or(Ok(UNBOUND), |term| self.session.id(term.as_ref())));
                    rows.push(&ids.collect::<Result<Row, _>>()?);
                }
            }
            TableSource::Select(select) => {
                let mut fresh = self.session.empty_row.clone();
                table.parameters.iter().for_each(|slot| fresh[*slot] = row[*slot]);
                self.select(select, &mut fresh, &mut |ids| {
                    rows.push(ids);
                    Ok(())
                })?;
            }
        }
        let rows = Arc::new(rows);
        let stored = StoredTable { graph_name: self.graph_name, arguments, rows: Arc::clone(&rows) };
        self.session.tables.borrow_mut().insert(table.number, stored);
        Ok(rows)
    }
}
