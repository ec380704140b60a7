//! The connections of one run, which all see the same snapshot.

use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use super::address::Address;
use super::connection::{Connection, DriverError, Siblings};
use super::drivers;
use crate::error::Result;

pub struct Pool {
    pub address: Address,
    pub time_limit: OnceLock<Duration>,
    state: Mutex<State>,
    returned: Condvar,
}

#[derive(Default)]
struct State {
    idle: Vec<Box<dyn Connection>>,
    opened: usize,
    siblings: Option<Siblings>,
    /// Connections in use for a query that pauses when its reader does.
    streaming: usize,
    waiting: usize,
}

/// Who sets the pace of a query.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    Database,
    Reader,
}

/// Gives the connection back, whatever happens.
struct Lease<'a> {
    pool: &'a Pool,
    connection: Option<Box<dyn Connection>>,
    pace: Pace,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut state = self.pool.lock();
        state.idle.extend(self.connection.take());
        state.streaming -= usize::from(self.pace == Pace::Reader);
        if state.waiting > 0 {
            self.pool.returned.notify_one();
        }
    }
}

impl Pool {
    pub fn new(address: Address) -> Self {
        Self { address, time_limit: OnceLock::new(), state: Mutex::default(), returned: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does some work on a connection, opening one or waiting for one as needed.
    pub fn with<T>(&self, pace: Pace, work: impl FnOnce(&mut dyn Connection) -> Result<T, DriverError>) -> Result<T> {
        let connection = self.acquire(pace)?;
        let mut lease = Lease { pool: self, connection: None, pace };
        let connection = lease.connection.insert(connection).as_mut();
        // It is set each time, because a query can change it for the next.
        let limited = self.time_limit.get().map_or(Ok(()), |limit| connection.limit_time(*limit));
        limited.and_then(|()| work(connection)).map_err(|error| error.in_query(&self.address))
    }

    fn acquire(&self, pace: Pace) -> Result<Box<dyn Connection>> {
        let mut state = self.lock();
        let connection = loop {
            if let Some(idle) = state.idle.pop() {
                break idle;
            }
            if state.opened == 0 {
                let (first, siblings) = drivers::connect(&self.address)?;
                state.opened = 1;
                state.siblings = Some(siblings);
                break first;
            }
            if let Some(sibling) = state.siblings.as_mut().and_then(|open| open()) {
                state.opened += 1;
                break sibling;
            }
            state.siblings = None;
            state.waiting += 1;
            state = self.returned.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.waiting -= 1;
        };
        state.streaming += usize::from(pace == Pace::Reader);
        Ok(connection)
    }

    /// Whether a query is waiting for a connection that only a reader, perhaps its own caller, would free.
    pub fn is_starved(&self) -> bool {
        let state = self.lock();
        state.waiting > 0 && state.streaming == state.opened
    }
}
