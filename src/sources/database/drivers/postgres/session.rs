//! One connection inside its transaction: prepared statements, recovery from errors, and the check of the snapshot.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend::{self, BindError};
use postgres_protocol::{IsNull, Oid};
use rustc_hash::FxHashMap;

use super::types::{self, ResultColumn};
use super::values::{Format, as_text};
use super::wire::{self, Wire};
use crate::run::RunState;
use crate::sources::database::connection::{BatchSink, Connection, DriverError, Limits, finish};
use crate::sources::database::{Batch, Column, Parameter};

const MAX_PREPARED: usize = 64;

/// How long a connection that may not wait for a lock waits all the same, since most locks are brief.
const BRIEF_LOCK: &str = "'500ms'";

/// A failed query goes back to this savepoint, and gives up the locks that were taken since.
const SAVEPOINT: &str = "SAVEPOINT settled";

/// The tables that this session has locked and that are not as its snapshot has them.
///
/// A query of `pg_class` sees the snapshot, whereas the functions see the present. A new partition is no loss, since
/// the snapshot has none of its rows, but a partition that has gone is.
const REPLACED_TABLES: &str = "WITH held AS (SELECT DISTINCT relation FROM pg_locks \
        WHERE pid = pg_backend_pid() AND locktype = 'relation' AND relation >= 16384) \
    SELECT present.identity FROM held LEFT JOIN pg_class past ON past.oid = relation, \
        pg_identify_object('pg_class'::regclass, relation, 0) present \
    WHERE present.type IN ('table', 'materialized view') AND CASE \
        WHEN past.oid IS NULL THEN coalesce(pg_partition_root(relation), relation) = relation \
        ELSE past.relfilenode <> pg_relation_filenode(relation) OR quote_ident(past.relname) <> present.name END \
    UNION ALL SELECT part.relname FROM held JOIN pg_inherits ON inhparent = relation \
        JOIN pg_class part ON part.oid = inhrelid \
    WHERE part.relkind = 'r' AND (pg_relation_filenode(part.oid) IS NULL \
        OR part.relispartition AND pg_partition_root(part.oid) IS NULL) \
    LIMIT 1";

pub struct Session {
    wire: Wire,
    run: Arc<RunState>,
    trims_char: bool,
    prepared: FxHashMap<String, Arc<Prepared>>,
    /// The names of statements that are to be closed with the next request.
    discarded: Vec<String>,
    /// Whether tables may have been locked since the savepoint.
    has_new_locks: bool,
    waits_for_locks: bool,
}

struct Prepared {
    name: String,
    parameters: Vec<Oid>,
    columns: Vec<ResultColumn>,
    formats: Vec<Format>,
}

impl Session {
    /// Takes a connection whose transaction has begun.
    pub fn new(mut wire: Wire, trims_char: bool, run: Arc<RunState>) -> Result<Self, DriverError> {
        wire.simple_query(SAVEPOINT)?;
        let (prepared, discarded) = Default::default();
        Ok(Self { wire, run, trims_char, prepared, discarded, has_new_locks: false, waits_for_locks: true })
    }

    /// Makes the session ready for a request, and applies settings that are to outlast a failure of the request.
    ///
    /// An error spoils the transaction, but a script may catch it and go on.
    fn settle(&mut self, settings: &str) -> Result<(), DriverError> {
        self.wire.drain()?;
        let recovery = if self.wire.has_failed() { "ROLLBACK TO settled; " } else { "" };
        if self.has_new_locks || !recovery.is_empty() || !settings.is_empty() {
            self.wire.simple_query(&format!("{recovery}RELEASE settled; {settings}{SAVEPOINT}"))?;
            self.has_new_locks = false;
        }
        Ok(())
    }

    fn prepare(&mut self, sql: &str) -> Result<Arc<Prepared>, DriverError> {
        if let Some(known) = self.prepared.get(sql) {
            return Ok(Arc::clone(known));
        }
        if self.prepared.len() >= MAX_PREPARED {
            self.discard_statements();
        }
        let name = format!("xsparql_{:016x}", fastrand::u64(..));
        self.wire.send(|output| {
            close_all(&self.discarded, output)?;
            frontend::parse(&name, sql, [], output)?;
            frontend::describe(b'S', &name, output)?;
            frontend::sync(output);
            Ok(())
        })?;
        self.discarded.clear();
        self.has_new_locks = true;
        let (mut parameters, mut columns) = (Vec::new(), Vec::new());
        loop {
            match self.wire.receive()? {
                Message::ParameterDescription(body) => parameters = body.parameters().collect()?,
                Message::RowDescription(body) => columns = body.fields().map(|field| Ok((&field).into())).collect()?,
                Message::ReadyForQuery(_) => break,
                _ => {}
            }
        }
        if columns.is_empty() {
            self.discarded.push(name);
            return Err(DriverError::not_a_query());
        }
        let formats = columns.iter().map(|column: &ResultColumn| column.format(self.trims_char)).collect();
        let prepared = Arc::new(Prepared { name, parameters, columns, formats });
        self.prepared.insert(sql.to_owned(), Arc::clone(&prepared));
        Ok(prepared)
    }

    fn discard_statements(&mut self) {
        self.discarded.extend(self.prepared.drain().map(|(_, statement)| statement.name.clone()));
    }

    /// Has the server plan a statement without running it, which locks the partitions that it reads too.
    fn plan(&mut self, statement: &Prepared) -> Result<(), DriverError> {
        self.wire.send(|output| {
            bind(statement, &[], output)?;
            frontend::close(b'P', "", output)?;
            frontend::sync(output);
            Ok(())
        })?;
        self.has_new_locks = true;
        while !matches!(self.wire.receive()?, Message::ReadyForQuery(_)) {}
        Ok(())
    }

    fn read_rows(&mut self, formats: &[Format], sink: BatchSink<'_>) -> Result<(), DriverError> {
        let (mut batch, mut has_delivered) = (Batch::new(formats.len()), false);
        loop {
            match self.wire.receive() {
                Ok(Message::DataRow(row)) => {
                    let mut values = wire::values(&row);
                    for format in formats {
                        match values.next()?.flatten() {
                            Some(bytes) => format.push(&mut batch, bytes),
                            None => batch.push_null(),
                        }
                    }
                    if let Some(full) = batch.take_if_full() {
                        has_delivered = true;
                        if sink(full).is_break() {
                            return Ok(());
                        }
                    }
                }
                Ok(Message::ReadyForQuery(_)) => break,
                Ok(_) => {}
                // A query that has given rows cannot be run again.
                Err(error @ DriverError::Blocked) if has_delivered => {
                    return Err(DriverError::Refused(error.to_string()));
                }
                Err(error) => return Err(error),
            }
        }
        finish(batch, sink);
        Ok(())
    }
}

fn close_all(statements: &[String], output: &mut BytesMut) -> io::Result<()> {
    statements.iter().try_for_each(|name| frontend::close(b'S', name, output))
}

/// Parameters go as text, which the server reads in whatever type it has inferred for them.
fn bind(statement: &Prepared, parameters: &[Parameter], output: &mut BytesMut) -> io::Result<()> {
    let write = |(parameter, &oid): (&Parameter, &Oid), output: &mut BytesMut| {
        let Some(text) = as_text(parameter, oid) else { return Ok(IsNull::Yes) };
        output.extend_from_slice(text.as_bytes());
        Ok(IsNull::No)
    };
    let values = parameters.iter().zip(&statement.parameters);
    let formats = statement.formats.iter().map(|format| i16::from(format.is_binary()));
    frontend::bind("", &statement.name, [], values, write, formats, output).map_err(|error| match error {
        BindError::Conversion(cause) => io::Error::other(cause),
        BindError::Serialization(cause) => cause,
    })
}

impl Connection for Session {
    fn set_limits(&mut self, limits: Limits) -> Result<(), DriverError> {
        let mut settings = String::new();
        // It is set each time, because a query can change it for the next.
        if let Some(time) = limits.time {
            settings += &format!("SET LOCAL statement_timeout = {}; ", time.as_millis().clamp(1, i32::MAX as u128));
        }
        if limits.waits_for_locks != self.waits_for_locks {
            let timeout = if limits.waits_for_locks { "DEFAULT" } else { BRIEF_LOCK };
            settings += &format!("SET LOCAL lock_timeout = {timeout}; ");
        }
        self.settle(&settings)?;
        self.waits_for_locks = limits.waits_for_locks;
        Ok(())
    }

    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, DriverError> {
        self.settle("")?;
        let statement = self.prepare(sql)?;
        if statement.parameters.is_empty() {
            self.plan(&statement)?;
        }
        types::describe(&mut self.wire, &statement.columns)
    }

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: BatchSink<'_>) -> Result<(), DriverError> {
        self.settle("")?;
        let statement = self.prepare(sql)?;
        DriverError::check_parameters(statement.parameters.len(), parameters.len())?;
        self.wire.send(|output| {
            bind(&statement, parameters, output)?;
            frontend::execute("", 0, output)?;
            frontend::sync(output);
            Ok(())
        })?;
        self.read_rows(&statement.formats, sink)
    }

    fn check_snapshot(&mut self) -> Result<(), DriverError> {
        // The rest of an abandoned result may take hours to come.
        if self.wire.is_busy() {
            return Ok(());
        }
        self.settle("")?;
        match self.wire.simple_query(REPLACED_TABLES) {
            Ok(rows) => {
                rows.concat().pop().map_or(Ok(()), |table| Err(DriverError::Replaced(format!("the table {table}"))))
            }
            Err(DriverError::Refused(cause) | DriverError::Mismatch(cause)) => {
                self.run.warnings.add(format!("cannot check that no table was truncated during the run: {cause}"));
                Ok(())
            }
            Err(other) => Err(other),
        }
    }
}

impl Drop for Session {
    /// Leaves nothing behind for a pooler's next client, and spares the server's log a complaint.
    fn drop(&mut self) {
        const PATIENCE: Duration = Duration::from_secs(5);
        if self.wire.is_busy() || self.wire.set_timeout(Some(PATIENCE)).is_err() {
            return;
        }
        self.discard_statements();
        let closed = self.wire.send(|output| close_all(&self.discarded, output).map(|()| frontend::sync(output)));
        if closed.and_then(|()| self.wire.drain()).and_then(|()| self.wire.simple_query("ROLLBACK")).is_ok() {
            let _ = self.wire.send(|output| {
                frontend::terminate(output);
                Ok(())
            });
        }
    }
}
