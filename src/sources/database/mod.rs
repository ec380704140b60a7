//! SQLite, PostgreSQL and MySQL behind one interface. A run reads one consistent, read-only snapshot.

mod address;
mod batch;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod calendar;
mod catalogue;
mod connection;
mod dialect;
mod drivers;
mod filter;
mod index;
mod introspect;
mod key;
mod pool;
mod set;
mod snapshot;
mod stream;
mod untrusted;

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use rustc_hash::FxHashMap;

use self::address::Address;
#[cfg(feature = "cli")]
pub use self::address::split_name;
pub use self::batch::{Batch, Datatype, Row, Value};
pub use self::catalogue::{Column, Equality, ForeignKey, Kind, Repertoire, Table, TableName, element_name, matching};
pub use self::connection::Failure;
pub use self::dialect::{Dialect, Parameter, subquery};
pub use self::filter::TableFilter;
pub use self::index::{Index, IndexQuery, SharedIndex};
pub use self::key::Key;
use self::pool::{Pace, Pool};
pub use self::set::Databases;
pub use self::snapshot::Expected;
pub use self::stream::{Spool, Stream};
use super::Access;
use crate::error::Result;
use crate::run::RunState;

pub struct Database {
    pool: Arc<Pool>,
    /// Whether the SQL that the script itself writes is a stranger's.
    pub distrusts_queries: bool,
    is_accessible: OnceLock<Result<()>>,
    snapshot: snapshot::Snapshot,
    table_names: OnceLock<Vec<TableName>>,
    tables: Mutex<FxHashMap<TableName, Arc<Table>>>,
    indexes: index::Indexes,
}

impl Database {
    /// Takes anything that `--db` does. A server is not contacted until it is needed.
    fn open(address: &str, run: Arc<RunState>) -> Result<Self> {
        let pool = Arc::new(Pool::new(Address::parse(address)?, run));
        if pool.address.dialect == Dialect::Sqlite {
            pool.with(Pace::Database, |_| Ok(()))?;
        }
        Ok(Self {
            pool,
            distrusts_queries: false,
            is_accessible: OnceLock::new(),
            snapshot: snapshot::Snapshot::default(),
            table_names: OnceLock::new(),
            tables: Mutex::default(),
            indexes: index::Indexes::default(),
        })
    }

    fn check_access(&self, access: &Access) -> Result<()> {
        let address = &self.pool.address;
        let check = || match &address.file {
            Some(path) => access.file(path, address).map(drop),
            None => access.network(address),
        };
        self.is_accessible.get_or_init(check).clone()
    }

    pub fn file(&self) -> Option<&std::path::Path> {
        self.pool.address.file.as_deref()
    }

    pub fn warn(&self, warning: String) {
        self.pool.run.warnings.add(warning);
    }

    /// Has a server give up on each query after this long, which it may not do merely because its client is gone.
    pub fn limit_time(&self, limit: Duration) {
        let _ = self.pool.time_limit.set(limit);
    }

    pub fn dialect(&self) -> Dialect {
        self.pool.address.dialect
    }

    /// Every table and view, in the order of schema and name.
    pub fn table_names(&self) -> Result<&[TableName]> {
        if let Some(known) = self.table_names.get() {
            return Ok(known);
        }
        let read = self.read_table_names()?;
        Ok(self.table_names.get_or_init(|| read))
    }

    /// The user's tables and views that can be named without a schema.
    pub fn published_tables(&self) -> Result<impl Iterator<Item = &TableName>> {
        Ok(self.table_names()?.iter().filter(|table| table.visible && table.published))
    }

    /// Finds a table by its exact name, or else by a unique match in another case.
    pub fn table(&self, schema: Option<&str>, name: &str) -> Result<Arc<Table>> {
        let name = catalogue::find_table(self.table_names()?, schema, name)?;
        let known = || self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(table) = known().get(name) {
            return Ok(Arc::clone(table));
        }
        self.hold_table(name)?;
        let table = Arc::new(self.read_table(name)?);
        known().insert(name.clone(), Arc::clone(&table));
        Ok(table)
    }

    /// Finds a table whose name came as data, and so may hold its schema too.
    pub fn table_named(&self, name: &str) -> Result<Arc<Table>> {
        self.table(None, name).or_else(|fault| match name.split_once('.') {
            Some((schema, table)) => self.table(Some(schema), table),
            None => Err(fault),
        })
    }

    /// The columns that a query would give. SQL that a script or a mapping writes comes here before it is run.
    pub fn describe(&self, sql: &str) -> Result<Vec<Column>> {
        self.check_trust(sql)?;
        let is_held = self.holds_query(sql);
        self.pool.with(Pace::Database, |connection| {
            let columns = connection.describe(sql)?;
            if !is_held {
                connection.check_snapshot()?;
            }
            Ok(columns)
        })
    }

    /// The same for SQL that the engine has built from tables and queries that it has already seen.
    pub fn columns_of(&self, sql: &str) -> Result<Vec<Column>> {
        self.pool.with(Pace::Database, |connection| connection.describe(sql))
    }

    fn check_trust(&self, sql: &str) -> Result<()> {
        if self.distrusts_queries { untrusted::check_query(sql) } else { Ok(()) }
    }

    /// Starts a query whose rows arrive while they are read.
    pub fn stream(&self, sql: String, parameters: Vec<Parameter>) -> Result<Stream> {
        Stream::start(Arc::clone(&self.pool), sql, parameters)
    }

    /// Runs a query to its end on this thread, which is quicker for a few rows.
    pub fn fetch(&self, sql: &str, parameters: &[Parameter]) -> Result<Spool> {
        let mut spool = Spool::default();
        self.each_batch(sql, parameters, |batch| spool.push(batch))?;
        Ok(spool)
    }

    /// `take` holds a connection, so it must not ask for another.
    fn each_batch(&self, sql: &str, parameters: &[Parameter], mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        let mut outcome = Ok(());
        self.pool.with(Pace::Database, |connection| {
            connection.query(sql, parameters, &mut |batch| {
                outcome = take(batch);
                if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })
        })?;
        outcome
    }
}
