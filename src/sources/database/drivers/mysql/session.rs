//! The one connection, inside its transaction.

use std::sync::Arc;

use futures_util::TryStreamExt;
use rustc_hash::FxHashMap;
use sqlx::mysql::{MySqlColumn, MySqlConnection, MySqlRow, MySqlStatement};
use sqlx::{AssertSqlSafe, Column as _, Decode, Executor, Row, SqlSafeStr, Statement};
use tokio::runtime::Runtime;

use super::instants::wrappings;
use super::options::Reading;
use super::values::{Layout, push_instant};
use crate::model::Text;
use crate::run::RunState;
use crate::sources::database::connection::{BatchSink, Connection, DriverError, Limits, finish};
use crate::sources::database::{Batch, Column, Kind, Parameter, subquery};

const MAX_PREPARED: usize = 64;

/// The server's warnings that a result is not whole: `GROUP_CONCAT` was cut, a value was too large to send, or a limit
/// on rows or on recursion stopped the query.
const INCOMPLETE_RESULT: [&str; 3] = ["1260", "1301", "1931"];

const REPEATED_HOUR: &str = "a `timestamp` from a view or a query lies in the hour that repeats when the clocks go back, \
    where MySQL may give it an hour off; add `timezone=UTC` to the address";

pub struct Session {
    connection: MySqlConnection,
    runtime: Runtime,
    run: Arc<RunState>,
    reading: Reading,
    server: Server,
    prepared: FxHashMap<String, Arc<Prepared>>,
    has_seen_instants: bool,
}

#[derive(Clone, Copy)]
pub struct Server {
    pub is_mariadb: bool,
    /// Whether the session's zone is UTC.
    pub is_in_utc: bool,
}

struct Prepared {
    /// It has the further columns of its [`wrappings`], if some column is an instant in another zone than UTC.
    statement: MySqlStatement,
    width: usize,
    /// The positions of those instants.
    instants: Vec<usize>,
}

impl Session {
    pub fn new(
        connection: MySqlConnection,
        runtime: Runtime,
        reading: Reading,
        server: Server,
        run: Arc<RunState>,
    ) -> Self {
        let prepared = FxHashMap::default();
        Self { connection, runtime, run, reading, server, prepared, has_seen_instants: false }
    }

    fn layout(&self, column: &MySqlColumn) -> Layout {
        Layout::of(column.type_info(), self.reading, self.server.is_in_utc)
    }

    /// The connection keeps the statements that it has prepared.
    fn statement(&mut self, sql: &str) -> Result<MySqlStatement, DriverError> {
        let statement = self.runtime.block_on(self.connection.prepare(AssertSqlSafe(sql).into_sql_str()))?;
        if statement.columns().is_empty() { Err(DriverError::not_a_query()) } else { Ok(statement) }
    }

    fn prepare(&mut self, sql: &str) -> Result<Prepared, DriverError> {
        let statement = self.statement(sql)?;
        let names: Vec<_> = statement.columns().iter().map(|column| column.name()).collect();
        let is_instant = |column: &usize| self.layout(&statement.columns()[*column]).kind() == Kind::Instant;
        let (width, instants): (_, Vec<_>) = (names.len(), (0..names.len()).filter(is_instant).collect());
        if instants.is_empty() {
            return Ok(Prepared { statement, width, instants });
        }
        let wrapped = wrappings(sql, &names, &instants, !self.server.is_mariadb)
            .iter()
            .find_map(|wrapped| self.statement(wrapped).ok());
        let statement = wrapped.ok_or_else(|| {
            let cause = "its `timestamp` columns can only be read in UTC if it can be a subquery, with a name of its own \
                for each column; rewrite it, or add `timezone=UTC` to the address";
            DriverError::Refused(cause.to_owned())
        })?;
        Ok(Prepared { statement, width, instants })
    }

    /// Only a statement that runs keeps its locks. One that cannot be a subquery is locked when its turn comes.
    fn lock_tables_of(&mut self, sql: &str, statement: &MySqlStatement) {
        let locking = sqlx::query(AssertSqlSafe(format!("SELECT 1 FROM {} AS q WHERE FALSE LIMIT 0", subquery(sql))));
        let query = (0..placeholders(statement)).fold(locking.persistent(false), |query, _| query.bind(None::<&str>));
        let _ = self.runtime.block_on(query.execute(&mut self.connection));
    }

    /// A parameter as the session means it.
    fn localised(&mut self, parameter: &Parameter) -> Result<Parameter, DriverError> {
        match parameter {
            Parameter::Instant(utc) if !self.server.is_in_utc => {
                let query = sqlx::query("SELECT CAST(CONVERT_TZ(?, '+00:00', @@time_zone) AS CHAR)").bind(utc.as_str());
                let row = self.runtime.block_on(query.fetch_one(&mut self.connection))?;
                return Ok(Parameter::Text(bytes_of(&row, 0).map_or(utc.clone(), text_of)));
            }
            Parameter::DateTime(_) if self.has_seen_instants => self.run.warnings.add(
                "sqlQuery is given a dateTime without a zone, which the server takes to be in its own zone, whereas \
                 `timestamp` columns are read in UTC; give it a zone with adjust-dateTime-to-timezone"
                    .to_owned(),
            ),
            _ => {}
        }
        Ok(parameter.clone())
    }

    /// Gives whether all rows were wanted.
    fn read_rows(&mut self, prepared: &Prepared, parameters: &[Parameter], sink: BatchSink<'_>) -> sqlx::Result<bool> {
        let query = parameters.iter().fold(prepared.statement.query(), |query, parameter| match parameter {
            Parameter::Null => query.bind(None::<&str>),
            Parameter::Integer(number) => query.bind(*number),
            Parameter::Double(number) => query.bind(*number),
            Parameter::Boolean(flag) => query.bind(*flag),
            Parameter::Decimal(text) | Parameter::Text(text) | Parameter::DateTime(text) | Parameter::Instant(text) => {
                query.bind(text.as_str())
            }
            Parameter::Bytes(bytes) => query.bind(&**bytes),
        });
        let (reading, is_in_utc) = (self.reading, self.server.is_in_utc);
        self.runtime.block_on(async {
            let (mut layouts, mut batch) = (Vec::new(), Batch::new(prepared.width));
            let mut rows = query.fetch(&mut self.connection);
            while let Some(row) = rows.try_next().await? {
                // Types that depend on the parameters are only known now.
                if layouts.is_empty() {
                    let own = row.columns().iter().take(prepared.width);
                    layouts.extend(own.map(|column| Layout::of(column.type_info(), reading, is_in_utc)));
                }
                for (index, &layout) in layouts.iter().enumerate() {
                    let instant = prepared.instants.iter().position(|&column| column == index);
                    match (bytes_of(&row, index), instant.and_then(|added| bytes_of(&row, prepared.width + added))) {
                        (None, _) => batch.push_null(),
                        (Some(zero), _) if reading.has_null_for_zero_dates && layout.is_zero_date(zero) => {
                            batch.push_null()
                        }
                        (Some(local), Some(utc)) if !layout.is_zero_date(local) => push_instant(&mut batch, utc),
                        (Some(bytes), _) => layout.push(&mut batch, bytes),
                    }
                }
                if !prepared.instants.is_empty() && bytes_of(&row, prepared.width + prepared.instants.len()).is_some() {
                    self.run.warnings.add(REPEATED_HOUR.to_owned());
                }
                if batch.take_if_full().is_some_and(|full| sink(full).is_break()) {
                    return Ok(false);
                }
            }
            finish(batch, sink);
            Ok(true)
        })
    }

    /// The client shows a count of warnings, and sqlx hides it.
    fn pass_on_warnings(&mut self) -> Result<(), DriverError> {
        for row in self.runtime.block_on(self.connection.fetch_all("SHOW WARNINGS"))? {
            let [code, message] = [1, 2].map(|column| bytes_of(&row, column).map(text_of).unwrap_or_default());
            if INCOMPLETE_RESULT.contains(&code.as_str()) {
                self.run.warnings.add(format!("the database gave an incomplete result: {message}"));
            }
        }
        Ok(())
    }
}

/// Gives nothing for NULL. Unlike `is_null`, it does not take a zero date for NULL.
#[inline]
fn bytes_of(row: &MySqlRow, column: usize) -> Option<&[u8]> {
    <&[u8] as Decode<'_, sqlx::MySql>>::decode(row.try_get_raw(column).ok()?).ok()
}

fn placeholders(statement: &MySqlStatement) -> usize {
    statement.parameters().and_then(|count| count.right()).unwrap_or(0)
}

fn text_of(bytes: &[u8]) -> Text {
    String::from_utf8_lossy(bytes).as_ref().into()
}

impl Connection for Session {
    /// MariaDB and MySQL each have their own setting. It is set each time, because a query can change it for the next.
    fn set_limits(&mut self, limits: Limits) -> Result<(), DriverError> {
        let Some(limit) = limits.time else { return Ok(()) };
        let mut set = |setting| self.runtime.block_on(self.connection.execute(AssertSqlSafe(format!("SET {setting}"))));
        set(format!("max_statement_time = {}", limit.as_secs_f64()))
            .or_else(|_| set(format!("max_execution_time = {}", limit.as_millis().max(1))))?;
        Ok(())
    }

    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, DriverError> {
        let statement = self.statement(sql)?;
        self.lock_tables_of(sql, &statement);
        let columns: Vec<_> = statement.columns().iter().map(|column| self.layout(column).describe(column)).collect();
        self.has_seen_instants |= columns.iter().any(|column| column.kind == Kind::Instant);
        Ok(columns)
    }

    /// MySQL tells of no columns when it prepares this statement, so it is sent as text.
    fn grants(&mut self) -> Result<Vec<String>, DriverError> {
        let rows = self.runtime.block_on(self.connection.fetch_all("SHOW GRANTS"))?;
        Ok(rows.iter().filter_map(|row| bytes_of(row, 0)).map(|grant| text_of(grant).into()).collect())
    }

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: BatchSink<'_>) -> Result<(), DriverError> {
        let known = self.prepared.get(sql).cloned();
        let is_new = known.is_none();
        let prepared = known.map_or_else(|| self.prepare(sql).map(Arc::new), Ok)?;
        if is_new {
            if self.prepared.len() >= MAX_PREPARED {
                self.prepared.clear();
            }
            self.prepared.insert(sql.to_owned(), Arc::clone(&prepared));
        }
        DriverError::check_parameters(placeholders(&prepared.statement), parameters.len())?;
        let parameters = parameters.iter().map(|parameter| self.localised(parameter)).collect::<Result<Vec<_>, _>>()?;
        // To ask after every run of a point query would double its cost.
        if self.read_rows(&prepared, &parameters, sink)? && is_new {
            self.pass_on_warnings()?;
        }
        Ok(())
    }
}
