//! The connections of one run, which all see the same snapshot.
//!
//! A server cannot know that our connections wait for each other. If one holds a table, an `ALTER TABLE` queues behind
//! it, and a second then queues behind the `ALTER TABLE`, all three wait for ever. So while there may be several
//! connections, none waits long for a lock. When one meets a lock, the pool shrinks to its first connection, which
//! holds the tables that the run was known to read, and may then wait as any client would.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use super::address::Address;
use super::connection::{Connection, DriverError, Limits, Siblings};
use super::drivers;
use crate::error::{Error, Result};
use crate::run::RunState;

pub struct Pool {
    pub address: Address,
    pub time_limit: OnceLock<Duration>,
    pub run: Arc<RunState>,
    state: Mutex<State>,
    returned: Condvar,
}

#[derive(Default)]
struct State {
    phase: Phase,
    idle: Vec<Member>,
    opened: usize,
    siblings: Option<Siblings>,
    /// Connections in use for a query that pauses when its reader does.
    streaming: usize,
    waiting: usize,
    /// What the check of a connection found as the connection was closed.
    broken_snapshot: Option<Error>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// Only the first connection is used, to lock the tables.
    #[default]
    Starting,
    Growing,
    /// Each connection but the first is closed as soon as it is free.
    Shrinking,
}

struct Member {
    connection: Box<dyn Connection>,
    is_first: bool,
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
    member: Option<Member>,
    pace: Pace,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut state = self.pool.lock();
        state.idle.extend(self.member.take());
        state.streaming -= usize::from(self.pace == Pace::Reader);
        if state.phase == Phase::Shrinking {
            for mut sibling in state.idle.extract_if(.., |member| !member.is_first).collect::<Vec<_>>() {
                state.opened -= 1;
                state.broken_snapshot = state.broken_snapshot.take().or(self.pool.breach_in(&mut sibling));
            }
        }
        if state.waiting > 0 {
            self.pool.returned.notify_one();
        }
    }
}

impl Pool {
    pub fn new(address: Address, run: Arc<RunState>) -> Self {
        Self { address, time_limit: OnceLock::new(), run, state: Mutex::default(), returned: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Closes the connection, so that the next query takes a new snapshot. No query may be under way.
    pub fn start_over(&self) {
        *self.lock() = State::default();
    }

    pub fn allow_siblings(&self) {
        self.lock().phase = Phase::Growing;
    }

    /// Does some work on a connection, opening one or waiting for one as needed. Work that meets a lock is repeated.
    pub fn with<T>(
        &self,
        pace: Pace,
        mut work: impl FnMut(&mut dyn Connection) -> Result<T, DriverError>,
    ) -> Result<T> {
        loop {
            let (member, waits_for_locks) = self.acquire(pace)?;
            let mut lease = Lease { pool: self, member: None, pace };
            let connection = lease.member.insert(member).connection.as_mut();
            let limits = Limits { time: self.time_limit.get().copied(), waits_for_locks };
            match connection.set_limits(limits).and_then(|()| work(connection)) {
                Err(DriverError::Blocked) if !waits_for_locks => self.lock().phase = Phase::Shrinking,
                outcome => return outcome.map_err(|error| error.in_query(&self.address)),
            }
        }
    }

    /// Gives a connection, and whether it is sure to stay the only one.
    fn acquire(&self, pace: Pace) -> Result<(Member, bool)> {
        let mut state = self.lock();
        let member = loop {
            if let Some(idle) = state.idle.pop() {
                break idle;
            }
            if state.opened == 0 {
                let (connection, siblings) = drivers::connect(&self.address, &self.run)?;
                state.opened = 1;
                state.siblings = Some(siblings);
                break Member { connection, is_first: true };
            }
            if state.phase == Phase::Growing {
                if let Some(connection) = state.siblings.as_mut().and_then(|open| open()) {
                    state.opened += 1;
                    break Member { connection, is_first: false };
                }
                state.siblings = None;
            }
            state.waiting += 1;
            state = self.returned.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.waiting -= 1;
        };
        state.streaming += usize::from(pace == Pace::Reader);
        let may_grow = state.phase == Phase::Growing && state.siblings.is_some();
        Ok((member, state.opened == 1 && !may_grow))
    }

    /// Whether something is waiting for a connection that only a reader, perhaps its own caller, would free.
    pub fn is_starved(&self) -> bool {
        let state = self.lock();
        state.waiting > 0 && state.streaming == state.opened || state.phase == Phase::Shrinking && state.opened > 1
    }

    /// Fails if a connection has read something that was not as the snapshot has it.
    pub fn check_snapshot(&self) -> Result<()> {
        let mut state = self.lock();
        let earlier = state.broken_snapshot.clone();
        earlier.or_else(|| state.idle.iter_mut().find_map(|member| self.breach_in(member))).map_or(Ok(()), Err)
    }

    /// A connection that has done its work may be lost without harm.
    fn breach_in(&self, member: &mut Member) -> Option<Error> {
        match member.connection.check_snapshot() {
            Err(replaced @ DriverError::Replaced(_)) => Some(replaced.in_query(&self.address)),
            _ => None,
        }
    }
}
