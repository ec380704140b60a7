//! PostgreSQL, through sqlx.
//!
//! Results come in the binary format, of which only the simplest types are read here. The server casts the others
//! to text, and casts parameters from text, so that every type it knows works.

use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use itertools::Itertools;
use rustc_hash::FxHashMap;
use sqlx::postgres::{PgColumn, PgConnectOptions, PgConnection, PgTypeInfo};
use sqlx::{
    AssertSqlSafe, Column as _, ConnectOptions, Connection as _, Executor, Row, SqlSafeStr, Statement, TypeInfo,
};
use tokio::runtime::Runtime;
use url::Url;

use super::blocking::{promptly, runtime};
use crate::sources::database::connection::{BatchSink, Connection, DriverError, Siblings, finish};
use crate::sources::database::dialect::{replace_numbered, subquery};
use crate::sources::database::{Batch, Column, Datatype, Equality, Kind, Parameter};

const MAX_CONNECTIONS: usize = 8;
const MAX_PREPARED: usize = 64;

const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

/// Whatever the role or the server prefers, values are spelt one way. The savepoint outlives a failed query.
const SETTLE: &str = "SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO, YMD'; \
    SET LOCAL IntervalStyle = 'postgres'; SET LOCAL idle_in_transaction_session_timeout = 0; SAVEPOINT settled";

struct Postgres {
    connection: PgConnection,
    runtime: Runtime,
    prepared: FxHashMap<String, Arc<Prepared>>,
    /// The last query failed or was left unread.
    unsettled: bool,
}

/// A query as the server gets it.
struct Prepared {
    sql: Arc<str>,
    parameters: usize,
    columns: Vec<Column>,
}

pub fn open(url: &Url) -> Result<(Box<dyn Connection>, Siblings), DriverError> {
    let mut options = PgConnectOptions::from_url(url)?.disable_statement_logging();
    if options.get_application_name().is_none() {
        options = options.application_name("xsparql");
    }
    let mut first = Postgres::connect(&options)?;
    let given = url.query_pairs().find(|(name, _)| name == "snapshot");
    let begin = given.map_or(BEGIN.to_owned(), |(_, snapshot)| begin_in(&snapshot));
    first.execute(&begin)?;
    let export = sqlx::query_scalar::<_, String>("SELECT pg_export_snapshot()").fetch_one(&mut first.connection);
    let snapshot = first.runtime.block_on(export).ok();
    if snapshot.is_none() {
        first.execute(&format!("ROLLBACK; {begin}"))?;
    }
    first.execute(SETTLE)?;

    let mut allowance = 1..MAX_CONNECTIONS;
    let siblings = move || {
        allowance.next()?;
        let import = format!("{}; {SETTLE}", begin_in(snapshot.as_ref()?));
        let mut sibling = Postgres::connect(&options).ok()?;
        sibling.execute(&import).ok()?;
        Some(Box::new(sibling) as Box<dyn Connection>)
    };
    Ok((Box::new(first), Box::new(siblings)))
}

/// A snapshot cannot be a bound parameter. Its name has only hexadecimal digits and hyphens.
fn begin_in(snapshot: &str) -> String {
    format!(
        "{BEGIN}; SET TRANSACTION SNAPSHOT '{}'",
        snapshot.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "?")
    )
}

impl Postgres {
    fn connect(options: &PgConnectOptions) -> Result<Self, DriverError> {
        let runtime = runtime()?;
        let connection = promptly(&runtime, options.connect())?;
        Ok(Self { connection, runtime, prepared: FxHashMap::default(), unsettled: false })
    }

    fn execute(&mut self, commands: &str) -> Result<(), DriverError> {
        self.runtime.block_on(self.connection.execute(AssertSqlSafe(commands)))?;
        Ok(())
    }

    /// An error spoils the transaction, but a script may catch it and go on.
    fn settle(&mut self) -> Result<(), DriverError> {
        if self.unsettled {
            // What is left of an unread result may end in an error, which nobody is waiting for.
            let _ = self.runtime.block_on(self.connection.ping());
            self.execute("ROLLBACK TO settled")?;
        }
        self.unsettled = true;
        Ok(())
    }

    fn prepare(&mut self, sql: &str) -> Result<Arc<Prepared>, DriverError> {
        if let Some(known) = self.prepared.get(sql) {
            return Ok(Arc::clone(known));
        }
        let prepared = Arc::new(self.runtime.block_on(prepare(&mut self.connection, sql))?);
        if self.prepared.len() >= MAX_PREPARED {
            self.prepared.clear();
        }
        self.prepared.insert(sql.to_owned(), Arc::clone(&prepared));
        Ok(prepared)
    }
}

async fn prepare(connection: &mut PgConnection, sql: &str) -> Result<Prepared, DriverError> {
    let statement = (&mut *connection).prepare(AssertSqlSafe(sql).into_sql_str()).await?;
    if statement.columns().is_empty() {
        return Err(DriverError::not_a_query());
    }
    let parameters = statement.parameters().and_then(|types| types.left()).unwrap_or_default();
    let types = type_names(connection, parameters).await?;
    let mut sql = replace_numbered(sql, |placeholder| {
        let number = placeholder[1..].parse::<usize>().unwrap_or(0);
        let name = types.get(number.wrapping_sub(1)).map_or("text", String::as_str);
        format!("(CAST({placeholder} AS {name}))")
    });

    let origins = origins(connection, statement.columns()).await?;
    let describe = |(column, (is_domain, is_collated)): (&PgColumn, (bool, bool))| {
        let declared = column.type_info().name().to_ascii_lowercase();
        let equality = if is_collated || declared == "citext" { Equality::Unknown } else { Equality::Exact };
        Column {
            equality,
            ..Column::new(column.name(), &declared, if is_domain { Kind::Other } else { kind(&declared) })
        }
    };
    let columns: Vec<_> = statement.columns().iter().zip(origins).map(describe).collect();
    if !columns.iter().all(|column| is_read_in_binary(column.kind)) {
        let cast = |column: &Column| if is_read_in_binary(column.kind) { "" } else { "::text" };
        let selected = columns.iter().enumerate().map(|(index, column)| format!("c{index}{}", cast(column))).join(", ");
        let names = (0..columns.len()).map(|index| format!("c{index}")).join(", ");
        sql = format!("SELECT {selected} FROM {} AS q({names})", subquery(&sql));
    }
    Ok(Prepared { sql: sql.into(), parameters: types.len(), columns })
}

async fn type_names(connection: &mut PgConnection, types: &[PgTypeInfo]) -> sqlx::Result<Vec<String>> {
    if types.is_empty() {
        return Ok(Vec::new());
    }
    let ids: Vec<_> = types.iter().map(|info| info.oid().map_or(0, |oid| i64::from(oid.0))).collect();
    let sql = "SELECT format_type(id::oid, -1) FROM unnest($1) WITH ORDINALITY AS t(id, place) ORDER BY place";
    sqlx::query_scalar(sql).bind(ids).fetch_all(connection).await
}

/// What only a column's origin tells: whether its type is a domain, and whether its collation is not deterministic.
async fn origins(connection: &mut PgConnection, columns: &[PgColumn]) -> sqlx::Result<Vec<(bool, bool)>> {
    let tables: Vec<_> = columns.iter().map(|column| column.relation_id().map_or(0, |oid| i64::from(oid.0))).collect();
    let numbers: Vec<_> = columns.iter().map(|column| column.relation_attribute_no().unwrap_or(0)).collect();
    let sql = "SELECT t.typtype = 'd' IS TRUE, l.collisdeterministic IS FALSE \
        FROM unnest($1, $2) WITH ORDINALITY AS c(relation, number, place) \
            LEFT JOIN pg_attribute a ON a.attrelid = c.relation::oid AND a.attnum = c.number \
            LEFT JOIN pg_type t ON t.oid = a.atttypid LEFT JOIN pg_collation l ON l.oid = a.attcollation \
        ORDER BY place";
    sqlx::query_as(sql).bind(tables).bind(numbers).fetch_all(connection).await
}

/// Reads the name that sqlx has for a type.
fn kind(name: &str) -> Kind {
    match name {
        "int2" | "int4" | "int8" => Kind::Integer,
        "numeric" => Kind::Decimal,
        "float4" => Kind::Float,
        "float8" => Kind::Double,
        "bool" => Kind::Boolean,
        "date" => Kind::Date,
        "time" | "timetz" => Kind::Time,
        "timestamp" | "timestamptz" => Kind::DateTime,
        "bytea" => Kind::Binary,
        // The server does the padding.
        "char" => Kind::Char(0),
        "text" | "varchar" | "name" => Kind::Text,
        _ => Kind::Other,
    }
}

fn is_read_in_binary(kind: Kind) -> bool {
    !matches!(kind, Kind::Decimal | Kind::Date | Kind::Time | Kind::DateTime | Kind::Other)
}

impl Connection for Postgres {
    fn limit_time(&mut self, limit: Duration) -> Result<(), DriverError> {
        self.settle()?;
        self.execute(&format!("SET LOCAL statement_timeout = {}", limit.as_millis().clamp(1, i32::MAX as u128)))?;
        self.unsettled = false;
        Ok(())
    }

    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, DriverError> {
        self.settle()?;
        let columns = self.prepare(sql)?.columns.clone();
        self.unsettled = false;
        Ok(columns)
    }

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: BatchSink<'_>) -> Result<(), DriverError> {
        self.settle()?;
        let prepared = self.prepare(sql)?;
        DriverError::check_parameters(prepared.parameters, parameters.len())?;
        let query = sqlx::query(AssertSqlSafe(Arc::clone(&prepared.sql)));
        let query = parameters.iter().fold(query, |query, parameter| query.bind(as_text(parameter)));
        self.runtime.block_on(async {
            let mut batch = Batch::new(prepared.columns.len());
            let mut rows = query.fetch(&mut self.connection);
            while let Some(row) = rows.try_next().await? {
                for (index, column) in prepared.columns.iter().enumerate() {
                    match row.try_get_raw(index)?.as_bytes() {
                        Ok(bytes) => push(&mut batch, bytes, column.kind),
                        Err(_) => batch.push_null(),
                    }
                }
                if batch.take_if_full().is_some_and(|full| sink(full).is_break()) {
                    return Ok(());
                }
            }
            self.unsettled = false;
            finish(batch, sink);
            Ok(())
        })
    }
}

fn as_text(parameter: &Parameter) -> Option<String> {
    Some(match parameter {
        Parameter::Null => return None,
        Parameter::Integer(number) => number.to_string(),
        Parameter::Double(number) => number.to_string(),
        Parameter::Boolean(flag) => flag.to_string(),
        Parameter::Decimal(text) | Parameter::Text(text) => text.to_string(),
        Parameter::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)),
    })
}

#[inline]
fn push(batch: &mut Batch, bytes: &[u8], kind: Kind) {
    let moment = |batch: &mut Batch, datatype| push_moment(batch, &String::from_utf8_lossy(bytes), datatype);
    match (kind, bytes) {
        (Kind::Integer, &[a, b]) => batch.push_integer(i16::from_be_bytes([a, b])),
        (Kind::Integer, &[a, b, c, d]) => batch.push_integer(i32::from_be_bytes([a, b, c, d])),
        (Kind::Integer, &[a, b, c, d, e, f, g, h]) => batch.push_integer(i64::from_be_bytes([a, b, c, d, e, f, g, h])),
        (Kind::Float, &[a, b, c, d]) => batch.push_double(f32::from_be_bytes([a, b, c, d])),
        (Kind::Double, &[a, b, c, d, e, f, g, h]) => batch.push_double(f64::from_be_bytes([a, b, c, d, e, f, g, h])),
        (Kind::Boolean, &[flag]) => batch.push_boolean(flag != 0),
        (Kind::Binary, _) => batch.push_binary(bytes),
        (Kind::Decimal, _) => batch.push_decimal(&String::from_utf8_lossy(bytes)),
        (Kind::Date, _) => moment(batch, Datatype::Date),
        (Kind::Time, _) => moment(batch, Datatype::Time),
        (Kind::DateTime, _) => moment(batch, Datatype::DateTime),
        _ => batch.push_text(bytes),
    }
}

fn push_moment(batch: &mut Batch, text: &str, datatype: Datatype) {
    // XML Schema's year 0 is 1 BC.
    let before_christ = text.strip_suffix(" BC").and_then(|text| {
        let (year, rest) = text.split_once('-')?;
        let year = year.parse::<u32>().ok()?.checked_sub(1)?;
        Some(format!("{}{year:04}-{rest}", if year > 0 { "-" } else { "" }))
    });
    batch.push_moment(before_christ.as_deref().unwrap_or(text), datatype, Datatype::InvalidMoment);
}

impl Drop for Postgres {
    /// Spares the server's log a complaint about a transaction left open.
    fn drop(&mut self) {
        if !self.unsettled {
            let _ = promptly(&self.runtime, self.connection.execute("ROLLBACK"));
        }
    }
}
