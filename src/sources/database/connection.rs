//! What each kind of database provides.

use std::future::Future;
use std::ops::ControlFlow;
use std::time::Duration;

use tokio::runtime::Runtime;

use super::{Batch, Column, Parameter};
use crate::error::{Code, Error, error};

/// Takes the batches of a result, and says whether it wants more.
pub type Sink<'a> = &'a mut dyn FnMut(Batch) -> ControlFlow<()>;

/// One session, inside a read-only transaction for as long as it lives.
pub trait Connection: Send {
    /// The columns that a query would give, without running it.
    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, Fault>;

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: Sink<'_>) -> Result<(), Fault>;

    /// Limits how long a server works on the next query. SQLite works in this process, and ends with it.
    fn limit_time(&mut self, _limit: Duration) -> Result<(), Fault> {
        Ok(())
    }
}

/// Opens further connections that see the same snapshot as the first. Gives nothing when there can be no more.
pub type Siblings = Box<dyn FnMut() -> Option<Box<dyn Connection>> + Send>;

#[derive(Debug)]
pub enum Fault {
    /// The database said no.
    Refused(String),
    /// It said nothing.
    Lost(String),
}

impl Fault {
    pub fn not_a_query() -> Self {
        Self::Refused("only a statement that reads rows can be run".to_owned())
    }

    pub fn check_parameters(wanted: usize, given: usize) -> Result<(), Self> {
        if wanted == given {
            return Ok(());
        }
        Err(Self::Refused(format!("it has placeholders for {wanted} and values for {given} parameters")))
    }

    pub fn in_query(self, database: impl std::fmt::Display) -> Error {
        match self {
            Self::Refused(cause) => error!(Code::Database, "{database} refused the query: {cause}"),
            Self::Lost(cause) => error!(Code::Database, "lost the connection to {database}: {cause}"),
        }
    }

    pub fn in_opening(self, database: impl std::fmt::Display) -> Error {
        let (Self::Refused(cause) | Self::Lost(cause)) = self;
        error!(Code::Database, "cannot open {database}: {cause}")
    }
}

impl From<rusqlite::Error> for Fault {
    fn from(cause: rusqlite::Error) -> Self {
        Self::Refused(match cause {
            rusqlite::Error::SqlInputError { msg, .. } => msg,
            other => other.to_string(),
        })
    }
}

impl From<sqlx::Error> for Fault {
    fn from(cause: sqlx::Error) -> Self {
        match cause {
            sqlx::Error::Database(refusal) => {
                // The SQLSTATE classes of a broken connection and of a server that shuts it.
                let lost = refusal.code().is_some_and(|state| state.starts_with("08") || state.starts_with("57P"));
                if lost {
                    Self::Lost(refusal.message().to_owned())
                } else {
                    Self::Refused(refusal.message().to_owned())
                }
            }
            sqlx::Error::Io(cause) => Self::Lost(cause.to_string()),
            other => Self::Lost(other.to_string()),
        }
    }
}

/// Each server connection is driven by a runtime of its own, on whichever thread is using it.
pub fn runtime() -> Result<Runtime, Fault> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|cause| Fault::Lost(cause.to_string()))
}

/// Waits for a greeting or a farewell, which a server that is there gives at once.
pub fn promptly<T>(runtime: &Runtime, exchange: impl Future<Output = sqlx::Result<T>>) -> Result<T, Fault> {
    const PATIENCE: Duration = Duration::from_secs(15);
    match runtime.block_on(async { tokio::time::timeout(PATIENCE, exchange).await }) {
        Ok(outcome) => Ok(outcome?),
        Err(_) => Err(Fault::Lost(format!("no answer in {} seconds", PATIENCE.as_secs()))),
    }
}

/// Passes on the last rows of a result.
pub fn finish(batch: Batch, sink: Sink<'_>) {
    if !batch.is_empty() {
        let _ = sink(batch);
    }
}
