//! SQLite, through rusqlite.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{ErrorCode, OpenFlags, Statement, ToSql};
use url::Url;

use crate::run::RunState;
use crate::sources::database::address::Address;
use crate::sources::database::connection::{BatchSink, Connection, DriverError, Siblings, finish};
use crate::sources::database::{Batch, Column, Datatype, Equality, Kind, Parameter};

/// How many connections share a snapshot of a database that has a write-ahead log.
const WAL_CONNECTIONS: usize = 4;

/// Longer declared lengths are not padded to.
const MAX_PADDING: usize = 4096;

/// These parameters of SQLite's URIs change nothing for a reader that guards its own snapshot.
const HARMLESS: &str = "mode cache immutable nolock uri timeout busy_timeout";

struct Sqlite {
    connection: rusqlite::Connection,
    file: File,
}

#[derive(Clone)]
struct File {
    path: PathBuf,
    trims_char: bool,
    /// What the database was like when it was opened, if it has to be read without locks.
    unlocked: Option<Stamp>,
}

/// The size and the time of change of a database and of its log.
#[derive(Clone, PartialEq)]
struct Stamp([Option<(u64, SystemTime)>; 2]);

impl Stamp {
    fn of(database: &Path) -> Self {
        let mut log = database.canonicalize().unwrap_or_else(|_| database.to_owned()).into_os_string();
        log.push("-wal");
        Self([database, Path::new(&log)].map(|path| {
            let file = path.metadata().ok().filter(|file| file.len() > 0)?;
            Some((file.len(), file.modified().ok()?))
        }))
    }

    fn has_log(&self) -> bool {
        self.0[1].is_some()
    }
}

pub fn open(address: &Address, run: &RunState) -> Result<(Box<dyn Connection>, Siblings), DriverError> {
    let Some(path) = address.file.clone().filter(|path| path.is_file()) else {
        return Err(DriverError::Lost("there is no such file".to_owned()));
    };
    let mut settings = address.settings.clone();
    let mut file = File { path, trims_char: settings.take_char_trimming()?, unlocked: None };
    run.warnings.extend(settings.into_warnings(HARMLESS));

    let first = file.open()?;
    match first.connection.query_row("PRAGMA journal_mode", [], |row| row.get::<_, String>(0)) {
        Ok(mode) if mode == "wal" => return with_log(first),
        // The first reader's lock keeps writers out, so that later readers see what it sees.
        Ok(_) => {}
        // The readers of a log share a file of locks, which cannot be made in a read-only folder.
        Err(cause) if matches!(cause.sqlite_error_code(), Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly)) => {
            if !has_log_format(&file.path) {
                return Err(cause.into());
            }
            file.unlocked = Some(Stamp::of(&file.path));
        }
        Err(cause) => return Err(cause.into()),
    }
    Ok((file.open()?.boxed()?, Box::new(move || file.open().and_then(Sqlite::boxed).ok())))
}

/// The twentieth byte of the header is 2 for a database that uses a write-ahead log.
fn has_log_format(path: &Path) -> bool {
    let mut header = [0; 20];
    let read = std::fs::File::open(path).and_then(|mut file| std::io::Read::read_exact(&mut file, &mut header));
    read.is_ok() && header[19] == 2
}

/// With a log, writers go on. Readers that began between the same two commits share a snapshot.
fn with_log(first: Sqlite) -> Result<(Box<dyn Connection>, Siblings), DriverError> {
    let before = first.data_version()?;
    let mut others = (1..WAL_CONNECTIONS).map(|_| first.file.open()?.boxed()).collect::<Result<Vec<_>, _>>()?;
    first.begin()?;
    if first.data_version()? != before {
        others.clear();
    }
    Ok((Box::new(first), Box::new(move || others.pop())))
}

impl File {
    fn open(&self) -> Result<Sqlite, DriverError> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = match &self.unlocked {
            None => rusqlite::Connection::open_with_flags(&self.path, flags)?,
            Some(stamp) => {
                let uri = self.path.canonicalize().ok().and_then(|path| Url::from_file_path(path).ok());
                let uri = uri.ok_or_else(|| DriverError::Lost("there is no such file".to_owned()))?;
                // An immutable database ignores its log. An exclusive connection keeps the log's index in memory.
                let uri = format!("{uri}?{}", if stamp.has_log() { "vfs=unix-none" } else { "immutable=1" });
                let connection = rusqlite::Connection::open_with_flags(uri, flags | OpenFlags::SQLITE_OPEN_URI)?;
                connection.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
                connection
            }
        };
        connection.busy_timeout(Duration::from_secs(10))?;
        connection.set_prepared_statement_cache_capacity(64);
        Ok(Sqlite { connection, file: self.clone() })
    }
}

impl Sqlite {
    /// A transaction takes its snapshot at its first read.
    fn begin(&self) -> Result<(), DriverError> {
        self.connection.execute_batch("BEGIN")?;
        Ok(self.connection.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?)
    }

    fn boxed(self) -> Result<Box<dyn Connection>, DriverError> {
        self.begin()?;
        Ok(Box::new(self))
    }

    fn data_version(&self) -> Result<i64, DriverError> {
        Ok(self.connection.query_row("PRAGMA data_version", [], |row| row.get(0))?)
    }
}

fn check_reads(statement: &Statement<'_>) -> Result<(), DriverError> {
    if statement.column_count() > 0 && statement.readonly() { Ok(()) } else { Err(DriverError::not_a_query()) }
}

impl Connection for Sqlite {
    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, DriverError> {
        let statement = self.connection.prepare_cached(sql)?;
        check_reads(&statement)?;
        let describe = |column: rusqlite::Column<'_>| {
            let declared = column.decl_type().unwrap_or_default();
            Column { equality: Equality::Loose, ..Column::new(column.name(), declared, kind(declared)) }
        };
        Ok(statement.columns().map(describe).collect())
    }

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: BatchSink<'_>) -> Result<(), DriverError> {
        let mut statement = self.connection.prepare_cached(sql)?;
        check_reads(&statement)?;
        DriverError::check_parameters(statement.parameter_count(), parameters.len())?;
        let read_as = |column: rusqlite::Column<'_>| match kind(column.decl_type().unwrap_or_default()) {
            Kind::Char(_) if self.file.trims_char => Kind::Char(0),
            other => other,
        };
        let kinds: Vec<_> = statement.columns().map(read_as).collect();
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

    fn check_snapshot(&mut self) -> Result<(), DriverError> {
        match &self.file.unlocked {
            Some(stamp) if *stamp != Stamp::of(&self.file.path) => Err(DriverError::Replaced("the file".to_owned())),
            _ => Ok(()),
        }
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
            (Ok(_), Kind::Char(0)) => batch.push_char(bytes, 0),
            (Ok(text), Kind::Char(length)) => batch.push_displayed(format_args!("{text:length$}"), Datatype::String),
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
            Self::Text(text) | Self::DateTime(text) | Self::Instant(text) => ValueRef::Text(text.as_bytes()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
        }))
    }
}
