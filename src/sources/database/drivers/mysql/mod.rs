//! MySQL and MariaDB, through sqlx. A snapshot cannot be shared, so there is one connection.
//!
//! The session keeps the server's zone, and its treatment of `char`, so a view means what it means in the client.

mod instants;
mod options;
mod session;
mod values;

use std::sync::Arc;
use std::time::Duration;

use sqlx::mysql::{MySqlConnectOptions, MySqlConnection, MySqlDatabaseError};
use sqlx::{AssertSqlSafe, ConnectOptions, Executor};
use tokio::runtime::Runtime;

use self::options::Options;
use self::session::{Server, Session};
use crate::run::RunState;
use crate::sources::database::address::Address;
use crate::sources::database::connection::{Connection, DriverError, Siblings};
use crate::sources::tls;

/// Standard SQL's quotes and `||`, which stored views do not heed. No setting may cut a result short, and the server
/// must wait for a reader that is busy with earlier rows or with other sources.
const SETTINGS: &str = "SET SESSION sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'ANSI_QUOTES,PIPES_AS_CONCAT'), \
    sql_select_limit = 18446744073709551615, \
    group_concat_max_len = CAST(GREATEST(@@group_concat_max_len, 1048576) AS UNSIGNED), \
    net_write_timeout = 86400, wait_timeout = 2147483";

/// MySQL does not know these.
const MARIADB_SETTINGS: &str = "SET SESSION idle_transaction_timeout = 0, idle_readonly_transaction_timeout = 0";

/// The snapshot is taken when the first row is read, which is after the tables have been locked.
const BEGIN: &str = "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; START TRANSACTION";

const IS_IN_UTC: &str = "SELECT 1 FROM DUAL WHERE IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone) \
    IN ('+00:00', 'UTC')";

pub fn open(address: &Address, run: &Arc<RunState>) -> Result<(Box<dyn Connection>, Siblings), DriverError> {
    let options = Options::of(address, run)?;
    // Each connection is driven by a runtime of its own, on whichever thread is using it.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|cause| DriverError::Lost(cause.to_string()))?;
    let mut connection = first_that_answers(&options, &runtime)?;
    let server = runtime.block_on(async {
        if let Some(assignments) = &options.session_variables {
            connection.execute(AssertSqlSafe(format!("SET {assignments}"))).await?;
        }
        connection.execute(SETTINGS).await?;
        let is_mariadb = connection.execute(MARIADB_SETTINGS).await.is_ok();
        connection.execute(BEGIN).await?;
        Ok::<_, sqlx::Error>(Server { is_mariadb, is_in_utc: connection.fetch_optional(IS_IN_UTC).await?.is_some() })
    })?;
    let session = Session::new(connection, runtime, options.reading, server, Arc::clone(run));
    Ok((Box::new(session), Box::new(|| None)))
}

fn first_that_answers(options: &Options, runtime: &Runtime) -> Result<MySqlConnection, DriverError> {
    let mut failures = Vec::new();
    for host in &options.hosts {
        match runtime.block_on(connect(host, options.connect_timeout)) {
            Ok(connection) => return Ok(connection),
            Err(error) if options.hosts.len() == 1 => return Err(error),
            Err(error) => failures.push(format!("{}:{}: {error}", host.get_host(), host.get_port())),
        }
    }
    Err(DriverError::Lost(failures.join("; ")))
}

async fn connect(host: &MySqlConnectOptions, patience: Duration) -> Result<MySqlConnection, DriverError> {
    match tokio::time::timeout(patience, host.connect()).await {
        Ok(outcome) => Ok(outcome?),
        Err(_) => Err(DriverError::Lost(format!("no answer in {} seconds", patience.as_secs_f64()))),
    }
}

impl From<sqlx::Error> for DriverError {
    fn from(cause: sqlx::Error) -> Self {
        let refusal = match cause {
            sqlx::Error::Database(refusal) => refusal,
            sqlx::Error::Io(cause) => return Self::Lost(tls::explained(&cause)),
            other if other.to_string().contains("mysql-rsa") => {
                return Self::Refused(
                    "the account's password can only be sent over TLS; add `sslmode=required`".to_owned(),
                );
            }
            other => return Self::Lost(other.to_string()),
        };
        let message = refusal.message().to_owned();
        match refusal.try_downcast_ref().map(MySqlDatabaseError::number) {
            // The SQLSTATE class of a broken connection.
            _ if refusal.code().is_some_and(|state| state.starts_with("08")) => Self::Lost(message),
            // "Table definition has changed".
            Some(1412) => Self::Replaced("a table".to_owned()),
            // A text cannot be converted to a column's character set.
            Some(1267 | 1270 | 1271 | 3854 | 3988) => Self::Mismatch(message),
            _ => Self::Refused(message),
        }
    }
}
