//! Keeps the tables of a run as its snapshot has them.
//!
//! A snapshot protects from `UPDATE` and `DELETE`, but a table that is truncated or swapped later reads as empty. So,
//! as pg_dump does, a run starts by taking a reader's lock on every table that it is known to read. A table that was
//! replaced before its lock was granted is found out: at the start the run takes a new snapshot, and later it fails.

use std::sync::{Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashSet;

use super::connection::Failure;
use super::pool::Pace;
use super::{Database, Dialect, TableFilter, TableName, catalogue};
use crate::error::Result;
use crate::model::Text;

/// How many snapshots are tried before the run gives up on tables that keep being replaced.
const ATTEMPTS: usize = 4;

/// Something that a run is known to read before it reads anything.
#[derive(Clone)]
pub enum Expected {
    Table {
        schema: Option<Text>,
        name: Text,
    },
    /// SQL as the user wrote it, and whether it is given parameters.
    Query {
        sql: Text,
        has_parameters: bool,
    },
    Published(TableFilter),
    /// A table or a query that the run will compute.
    Computed,
}

#[derive(Default)]
pub struct Snapshot {
    expected: Mutex<Vec<Expected>>,
    held: OnceLock<Held>,
}

/// What was locked and checked at the start.
#[derive(Default)]
struct Held {
    tables: FxHashSet<TableName>,
    queries: FxHashSet<String>,
}

impl Database {
    /// Adds to what is locked at the start. After the start, each table is locked when it is first looked up.
    pub fn expect(&self, more: impl IntoIterator<Item = Expected>) {
        self.snapshot.expected.lock().unwrap_or_else(PoisonError::into_inner).extend(more);
    }

    /// Takes the snapshot and the locks, unless that has been done.
    #[inline]
    pub(super) fn start(&self) -> Result<()> {
        if self.snapshot.held.get().is_some() { Ok(()) } else { self.take_snapshot() }
    }

    #[cold]
    fn take_snapshot(&self) -> Result<()> {
        let expected = self.snapshot.expected.lock().unwrap_or_else(PoisonError::into_inner);
        let mut attempts = 1..ATTEMPTS;
        while self.snapshot.held.get().is_none() {
            match self.hold_all(&expected) {
                Ok(held) => {
                    self.pool.allow_siblings();
                    self.snapshot.held.get_or_init(|| held);
                }
                Err(error) => {
                    self.pool.start_over();
                    if Failure::of(&error) != Some(Failure::Replaced) || attempts.next().is_none() {
                        return Err(error);
                    }
                }
            }
        }
        Ok(())
    }

    fn hold_all(&self, expected: &[Expected]) -> Result<Held> {
        let mut held = Held::default();
        // SQLite's snapshots cover the schema too.
        if self.dialect() == Dialect::Sqlite {
            return Ok(held);
        }
        let names = self.read_table_names()?;
        for read in expected {
            let tables = match read {
                Expected::Table { schema, name } => {
                    Vec::from_iter(catalogue::find_table(&names, schema.as_deref(), name))
                }
                Expected::Published(filter) => names.iter().filter(|table| filter.publishes(table)).collect(),
                // MySQL cannot tell later that two tables have swapped their names, so all are locked.
                Expected::Computed if self.dialect() == Dialect::MySql => {
                    names.iter().filter(|table| table.visible && table.published).collect()
                }
                Expected::Computed => continue,
                Expected::Query { sql, has_parameters } => {
                    let sql = self.dialect().embeddable(sql, *has_parameters);
                    if self.check_trust(&sql).is_ok() && is_granted(self.columns_of(&sql))? {
                        held.queries.insert(sql);
                    }
                    continue;
                }
            };
            for table in tables {
                if !held.tables.contains(table) && is_granted(self.lock_table(table))? {
                    held.tables.insert(table.clone());
                }
            }
        }
        self.check_locked_tables()?;
        self.table_names.get_or_init(|| names);
        Ok(held)
    }

    /// Locks a table, with its partitions or the tables beneath it, unless that was done at the start.
    pub(super) fn hold_table(&self, table: &TableName) -> Result<()> {
        if self.dialect() == Dialect::Sqlite || self.snapshot.held.get().is_some_and(|held| held.tables.contains(table))
        {
            return Ok(());
        }
        self.pool.with(Pace::Database, |connection| {
            connection.query(&self.locking_query(table), &[], &mut |_| std::ops::ControlFlow::Continue(()))?;
            connection.check_snapshot()
        })
    }

    pub(super) fn holds_query(&self, sql: &str) -> bool {
        self.snapshot.held.get().is_some_and(|held| held.queries.contains(sql))
    }

    fn lock_table(&self, table: &TableName) -> Result<()> {
        self.fetch(&self.locking_query(table), &[]).map(drop)
    }

    /// Unlike `LOCK TABLE`, it needs no more than the right to read one column.
    fn locking_query(&self, table: &TableName) -> String {
        format!("SELECT 1 FROM {} LIMIT 0", table.sql(self.dialect()))
    }

    fn check_locked_tables(&self) -> Result<()> {
        self.pool.with(Pace::Database, |connection| connection.check_snapshot())
    }
}

/// What the server refuses is reported if and when the run comes to read it.
fn is_granted<T>(outcome: Result<T>) -> Result<bool> {
    match outcome {
        Ok(_) => Ok(true),
        Err(error) if matches!(Failure::of(&error), Some(Failure::Refused | Failure::Mismatch)) => Ok(false),
        Err(error) => Err(error),
    }
}
