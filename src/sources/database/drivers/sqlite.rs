//! SQLite, through rusqlite.

use std::path::Path;
use std::time::Duration;

use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{OpenFlags, Statement, ToSql};

use crate::sources::database::connection::{BatchSink, Connection, DriverError, Siblings, finish};
use crate::sources::database::{Batch, Column, Datatype, Equality, Kind, Parameter};

/// How many connections share a snapshot of a database that has a write-ahead log.
const WAL_CONNECTIONS: usize = 4;

/// Longer declared lengths are not padded to.
const MAX_PADDING: usize = 4096;

struct Sqlite(rusqlite::Connection);

pub fn open(path: &Path) -> Result<(Box<dyn Connection>, Siblings), DriverError> {
    if !path.is_file() {
        return Err(DriverError::Lost("there is no such file".to_owned()));
    }
    let first = Sqlite::open(path)?;
    if first.0.query_row("PRAGMA journal_mode", [], |row| row.get::<_, String>(0))? != "wal" {
        // The first reader's lock keeps writers out, so that later readers see what it sees.
        first.begin()?;
        let path = path.to_owned();
        let siblings = move || Sqlite::open(&path).and_then(Sqlite::boxed).ok();
        return Ok((Box::new(first), Box::new(siblings)));
    }
    // With a log, writers go on. Readers that began between the same two commits share a snapshot.
    let before = first.data_version()?;
    let mut others = (1..WAL_CONNECTIONS).map(|_| Sqlite::open(path)?.boxed()).collect::<Result<Vec<_>, _>>()?;
    first.begin()?;
    if first.data_version()? != before {
        others.clear();
    }
    Ok((Box::new(first), Box::new(move || others.pop())))
}

impl Sqlite {
    fn open(path: &Path) -> Result<Self, DriverError> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = rusqlite::Connection::open_with_flags(path, flags)?;
        connection.busy_timeout(Duration::from_secs(10))?;
        connection.set_prepared_statement_cache_capacity(64);
        Ok(Self(connection))
    }

    /// A transaction takes its snapshot at its first read.
    fn begin(&self) -> Result<(), DriverError> {
        self.0.execute_batch("BEGIN")?;
        Ok(self.0.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?)
    }

    fn boxed(self) -> Result<Box<dyn Connection>, DriverError> {
        self.begin()?;
        Ok(Box::new(self))
    }

    fn data_version(&self) -> Result<i64, DriverError> {
        Ok(self.0.query_row("PRAGMA data_version", [], |row| row.get(0))?)
    }
}

fn check_reads(statement: &Statement<'_>) -> Result<(), DriverError> {
    if statement.column_count() > 0 && statement.readonly() { Ok(()) } else { Err(DriverError::not_a_query()) }
}

impl Connection for Sqlite {
    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, DriverError> {
        let statement = self.0.prepare_cached(sql)?;
        check_reads(&statement)?;
        let describe = |column: rusqlite::Column<'_>| {
            let declared = column.decl_type().unwrap_or_default();
            Column { equality: Equality::Loose, ..Column::new(column.name(), declared, kind(declared)) }
        };
        Ok(statement.columns().map(describe).collect())
    }

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: BatchSink<'_>) -> Result<(), DriverError> {
        let mut statement = self.0.prepare_cached(sql)?;
        check_reads(&statement)?;
        DriverError::check_parameters(statement.parameter_count(), parameters.len())?;
        let kinds: Vec<_> = statement.columns().map(|column| kind(column.decl_type().unwrap_or_default())).collect();
        let mut batch = Batch::new(kinds.len());
        let mut rows = statement.query(rusqlite::params_from_iter(parameters))?;
        while let Some(row) = rows.next()? {
            for (index, &kind) in kinds.iter().enumerate() {
                push(&mut batch, row.get_ref(index)?, kind);
            }
            if batch.take_if_full().is_some_and(|full| sink(full).is_break()) {
                return Ok(());
            }
        }
        finish(batch, sink);
        Ok(())
    }
}

/// Reads a declared type: SQL's names first, then SQLite's own rules of affinity.
fn kind(declared: &str) -> Kind {
    let declared = declared.to_ascii_uppercase();
    let (name, size) = declared.split_once('(').unwrap_or((&declared, ""));
    let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
    match name.trim() {
        "BOOLEAN" | "BOOL" => Kind::Boolean,
        "DATE" => Kind::Date,
        "DECIMAL" | "DEC" | "NUMERIC" | "NUMBER" => Kind::Decimal,
        "CHAR" | "CHARACTER" | "NCHAR" => match size.trim_end_matches(')').trim().parse() {
            Ok(length @ ..=MAX_PADDING) => Kind::Char(length),
            _ => Kind::Text,
        },
        _ if has(&["DATETIME", "TIMESTAMP"]) => Kind::DateTime,
        _ if name.starts_with("TIME") => Kind::Time,
        _ if has(&["INT"]) => Kind::Integer,
        _ if has(&["CHAR", "CLOB", "TEXT"]) => Kind::Text,
        _ if has(&["BLOB", "BINARY"]) => Kind::Binary,
        _ if has(&["REAL", "FLOA", "DOUB"]) => Kind::Double,
        _ => Kind::Any,
    }
}

/// Any column can hold any value. One that does not fit the declared type keeps the type it was stored with.
#[inline]
fn push(batch: &mut Batch, value: ValueRef<'_>, kind: Kind) {
    match (value, kind) {
        (ValueRef::Null, _) => batch.push_null(),
        (ValueRef::Integer(flag @ (0 | 1)), Kind::Boolean) => batch.push_boolean(flag == 1),
        (ValueRef::Integer(number), Kind::Decimal) => batch.push(itoa::Buffer::new().format(number), Datatype::Decimal),
        (ValueRef::Integer(number), _) => batch.push_integer(number),
        (ValueRef::Real(number), Kind::Decimal) => batch.push_decimal(&number.to_string()),
        (ValueRef::Real(number), _) => batch.push_double(number),
        (ValueRef::Blob(bytes), _) => batch.push_binary(bytes),
        (ValueRef::Text(bytes), _) => match (str::from_utf8(bytes), kind) {
            (Err(_), _) => batch.push_text(bytes),
            (Ok(text), Kind::Date) => batch.push_moment(text, Datatype::Date, Datatype::String),
            (Ok(text), Kind::Time) => batch.push_moment(text, Datatype::Time, Datatype::String),
            (Ok(text), Kind::DateTime) => batch.push_moment(text, Datatype::DateTime, Datatype::String),
            (Ok(text @ ("true" | "false")), Kind::Boolean) => batch.push(text, Datatype::Boolean),
            (Ok(text), Kind::Char(length)) => batch.push(&format!("{text:length$}"), Datatype::String),
            (Ok(text), _) => batch.push(text, Datatype::String),
        },
    }
}

impl From<rusqlite::Error> for DriverError {
    fn from(cause: rusqlite::Error) -> Self {
        Self::Refused(match cause {
            rusqlite::Error::SqlInputError { msg, .. } => msg,
            other => other.to_string(),
        })
    }
}

impl ToSql for Parameter {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self {
            Self::Null => ValueRef::Null,
            Self::Integer(number) => ValueRef::Integer(*number),
            Self::Double(number) => ValueRef::Real(*number),
            Self::Decimal(digits) => digits.parse().map_or(ValueRef::Null, ValueRef::Real),
            Self::Boolean(flag) => ValueRef::Integer((*flag).into()),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
        }))
    }
}
