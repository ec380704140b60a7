//! What the drivers that use sqlx share: they wait for its futures on the calling thread.

use std::time::Duration;

use tokio::runtime::Runtime;

use crate::sources::database::connection::DriverError;

impl From<sqlx::Error> for DriverError {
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
pub fn runtime() -> Result<Runtime, DriverError> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|cause| DriverError::Lost(cause.to_string()))
}

/// Waits for a greeting or a farewell, which a server that is there gives at once.
pub fn promptly<T>(runtime: &Runtime, exchange: impl Future<Output = sqlx::Result<T>>) -> Result<T, DriverError> {
    const PATIENCE: Duration = Duration::from_secs(15);
    match runtime.block_on(async { tokio::time::timeout(PATIENCE, exchange).await }) {
        Ok(outcome) => Ok(outcome?),
        Err(_) => Err(DriverError::Lost(format!("no answer in {} seconds", PATIENCE.as_secs()))),
    }
}
