//! PostgreSQL, through the messages of `postgres-protocol`.
//!
//! The session keeps every setting that the server, the database and the role give it, so a view means what it means
//! in psql. Whatever must be set is set for the transaction alone, and statements have names of their own, so that a
//! pooler may hand the server's connection to another client afterwards.

mod files;
mod login;
mod options;
mod session;
mod types;
mod values;
mod wire;

use std::sync::Arc;
use std::time::{Duration, Instant};

use self::options::{Host, Options, Role};
use self::session::Session;
use self::wire::Wire;
use crate::run::RunState;
use crate::sources::database::address::Address;
use crate::sources::database::connection::{Connection, DriverError, Siblings};

const MAX_CONNECTIONS: usize = 8;

/// A pooler that has no server connection to spare lets a client wait. The run then does without another connection.
const LEAST_PATIENCE_FOR_SIBLINGS: Duration = Duration::from_millis(500);

const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

pub fn open(address: &Address, run: &Arc<RunState>) -> Result<(Box<dyn Connection>, Siblings), DriverError> {
    let options = Options::of(address, run)?;
    let start = Instant::now();
    let (mut wire, host) = first_suitable_host(&options)?;
    let patience = (start.elapsed() * 4).max(LEAST_PATIENCE_FOR_SIBLINGS);

    let begin = begin(&options, options.snapshot.as_deref());
    wire.simple_query(&begin)?;
    let snapshot = wire.simple_query("SELECT pg_export_snapshot()").ok().and_then(|rows| rows.concat().pop());
    if snapshot.is_none() {
        wire.simple_query(&format!("ROLLBACK; {begin}"))?;
    }
    let first = Session::new(wire, options.trims_char, Arc::clone(run))?;

    let (mut allowance, run) = (1..MAX_CONNECTIONS, Arc::clone(run));
    let siblings = move || {
        allowance.next()?;
        let begin = self::begin(&options, Some(snapshot.as_ref()?));
        let mut wire = login::connect(&options, &host, patience).ok()?;
        wire.simple_query(&begin).ok()?;
        wire.set_timeout(None).ok()?;
        Some(Box::new(Session::new(wire, options.trims_char, Arc::clone(&run)).ok()?) as Box<dyn Connection>)
    };
    Ok((Box::new(first), Box::new(siblings)))
}

/// Tries the hosts in their order, as libpq does.
fn first_suitable_host(options: &Options) -> Result<(Wire, Host), DriverError> {
    let mut failures = Vec::new();
    let mut second_best = None;
    for host in &options.hosts {
        let attempt = login::connect(options, host, options.connect_timeout).and_then(|mut wire| {
            wire.set_timeout(None)?;
            Ok((has_role(&mut wire, options.role)?, wire))
        });
        match attempt {
            Ok((true, wire)) => return Ok((wire, host.clone())),
            Ok((false, wire)) if options.accepts_any_role => second_best = second_best.or(Some((wire, host.clone()))),
            Ok((false, _)) => failures.push((host, "it is not the kind of server that is asked for".to_owned())),
            Err(error) => failures.push((host, error.to_string())),
        }
    }
    let described = failures.iter().map(|(host, cause)| match options.hosts.len() {
        1 => cause.clone(),
        _ => format!("{}:{}: {cause}", host.name, host.port),
    });
    second_best.ok_or_else(|| DriverError::Lost(described.collect::<Vec<_>>().join("; ")))
}

fn has_role(wire: &mut Wire, role: Role) -> Result<bool, DriverError> {
    let test = match role {
        Role::Any => return Ok(true),
        Role::Primary => "SELECT NOT pg_is_in_recovery()",
        Role::Standby => "SELECT pg_is_in_recovery()",
        Role::ReadWrite => "SELECT current_setting('transaction_read_only') = 'off'",
        Role::ReadOnly => "SELECT current_setting('transaction_read_only') = 'on'",
    };
    Ok(wire.simple_query(test)?.concat() == ["t"])
}

/// The commands that start the transaction. It must outlast a reader that is busy with earlier rows.
fn begin(options: &Options, snapshot: Option<&str>) -> String {
    let mut commands = BEGIN.to_owned();
    if let Some(snapshot) = snapshot {
        commands += &format!("; SET TRANSACTION SNAPSHOT {}", literal(snapshot));
    }
    if let Some(path) = &options.search_path {
        commands += &format!("; SELECT set_config('search_path', {}, true)", literal(path));
    }
    commands + "; SET LOCAL idle_in_transaction_session_timeout = 0"
}

/// A string that means the same whatever `standard_conforming_strings` is.
fn literal(text: &str) -> String {
    postgres_protocol::escape::escape_literal(text)
}
