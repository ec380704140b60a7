//! What each kind of database provides.

use std::fmt;
use std::ops::ControlFlow;
use std::time::Duration;

use super::{Batch, Column, Parameter};
use crate::error::{Code, Error, error};

/// Takes the batches of a result, and says whether it wants more.
pub type BatchSink<'a> = &'a mut dyn FnMut(Batch) -> ControlFlow<()>;

/// One session, inside a read-only transaction for as long as it lives.
pub trait Connection: Send {
    /// The columns that a query would give, without running it.
    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, DriverError>;

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: BatchSink<'_>) -> Result<(), DriverError>;

    /// Applies to the next query. SQLite works in this process and has taken its only lock, so it needs no limits.
    fn set_limits(&mut self, _limits: Limits) -> Result<(), DriverError> {
        Ok(())
    }

    /// What MySQL's `SHOW GRANTS` says of the account.
    fn grants(&mut self) -> Result<Vec<String>, DriverError> {
        Ok(Vec::new())
    }

    /// Fails with [`DriverError::Replaced`] if anything that the session has touched is not as the snapshot has it.
    fn check_snapshot(&mut self) -> Result<(), DriverError> {
        Ok(())
    }
}

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "postgres"), allow(dead_code))]
pub struct Limits {
    /// How long a server may work on a query.
    pub time: Option<Duration>,
    /// Otherwise a query that meets a lock soon fails with [`DriverError::Blocked`].
    pub waits_for_locks: bool,
}

/// Opens further connections that see the same snapshot as the first. Gives nothing when there can be no more.
pub type Siblings = Box<dyn FnMut() -> Option<Box<dyn Connection>> + Send>;

#[derive(Debug)]
#[cfg_attr(not(feature = "postgres"), allow(dead_code, reason = "only some drivers meet each"))]
pub enum DriverError {
    /// The database said no.
    Refused(String),
    /// It said no because a value has no form in some type, or a type lacks an operator.
    Mismatch(String),
    /// It said nothing.
    Lost(String),
    /// The query met a lock, and has given no rows.
    Blocked,
    /// What was replaced after the snapshot was taken, in a way that snapshots do not protect from.
    Replaced(String),
}

/// The payload of an error that tells how a query failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    Refused,
    Mismatch,
    Lost,
    Replaced,
}

impl Failure {
    pub fn of(error: &Error) -> Option<Self> {
        error.payload().copied()
    }
}

impl DriverError {
    pub fn not_a_query() -> Self {
        Self::Refused("only a statement that reads rows can be run".to_owned())
    }

    pub fn unmet_demand(parameter: &str) -> Self {
        Self::Refused(format!("`{parameter}` asks for a kind of security that xsparql cannot provide"))
    }

    pub fn check_parameters(wanted: usize, given: usize) -> Result<(), Self> {
        if wanted == given {
            return Ok(());
        }
        Err(Self::Refused(format!("it has placeholders for {wanted} and values for {given} parameters")))
    }

    pub fn in_query(self, database: impl fmt::Display) -> Error {
        let refusal = || error!(Code::Database, "{database} refused the query: {self}");
        match self {
            Self::Refused(_) | Self::Blocked => refusal().with_payload(Failure::Refused),
            Self::Mismatch(_) => refusal().with_payload(Failure::Mismatch),
            Self::Lost(_) => {
                error!(Code::Database, "lost the connection to {database}: {self}").with_payload(Failure::Lost)
            }
            Self::Replaced(_) => error!(Code::Database, "cannot read {database} as it was when the run began: {self}")
                .with_help("run it again")
                .with_payload(Failure::Replaced)
                .uncatchable(),
        }
    }

    pub fn in_opening(self, database: impl fmt::Display) -> Error {
        error!(Code::Database, "cannot open {database}: {self}")
    }
}

impl fmt::Display for DriverError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(cause) | Self::Mismatch(cause) | Self::Lost(cause) => f.write_str(cause),
            Self::Blocked => f.write_str("another session holds a lock that it needs"),
            Self::Replaced(what) => write!(f, "{what} has been truncated, rewritten or replaced since"),
        }
    }
}

/// Passes on the last rows of a result.
pub fn finish(batch: Batch, sink: BatchSink<'_>) {
    if !batch.is_empty() {
        let _ = sink(batch);
    }
}
