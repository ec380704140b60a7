//! What each kind of database provides.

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

    /// Limits how long a server works on the next query. SQLite works in this process, and ends with it.
    fn limit_time(&mut self, _limit: Duration) -> Result<(), DriverError> {
        Ok(())
    }
}

/// Opens further connections that see the same snapshot as the first. Gives nothing when there can be no more.
pub type Siblings = Box<dyn FnMut() -> Option<Box<dyn Connection>> + Send>;

#[derive(Debug)]
pub enum DriverError {
    /// The database said no.
    Refused(String),
    /// It said nothing.
    Lost(String),
}

impl DriverError {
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

/// Passes on the last rows of a result.
pub fn finish(batch: Batch, sink: BatchSink<'_>) {
    if !batch.is_empty() {
        let _ = sink(batch);
    }
}
