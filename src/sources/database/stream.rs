//! Results on their way from a connection to their reader.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::ControlFlow;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::pool::{Pace, Pool};
use super::{Batch, Parameter};
use crate::error::{Code, Error, Result, error};

/// How many batches a stream fetches ahead of its reader.
const READ_AHEAD: usize = 32;

/// How much of a result waits in memory before the rest goes to a file.
const SPOOL_MEMORY: usize = 16 << 20;

pub fn spill_failed(cause: io::Error) -> Error {
    error!(Code::Database, "cannot keep rows in a temporary file: {cause}")
}

/// A queue of batches that overflows into a temporary file.
#[derive(Default)]
pub struct Spool {
    queue: VecDeque<Stored>,
    bytes_in_memory: usize,
    file: Option<File>,
}

enum Stored {
    InMemory(Batch),
    AtOffset(u64),
}

impl Spool {
    fn file(&mut self) -> io::Result<&mut File> {
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        Ok(self.file.insert(file))
    }

    pub fn push(&mut self, batch: Batch) -> Result<()> {
        let stored = if self.bytes_in_memory < SPOOL_MEMORY {
            self.bytes_in_memory += batch.bytes();
            Stored::InMemory(batch)
        } else {
            let file = self.file().map_err(spill_failed)?;
            let offset = file.seek(SeekFrom::End(0)).map_err(spill_failed)?;
            batch.save(file).map_err(spill_failed)?;
            Stored::AtOffset(offset)
        };
        self.queue.push_back(stored);
        Ok(())
    }
}

impl Iterator for Spool {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(match self.queue.pop_front()? {
            Stored::InMemory(batch) => {
                self.bytes_in_memory -= batch.bytes();
                Ok(batch)
            }
            Stored::AtOffset(offset) => self
                .file()
                .and_then(|file| file.seek(SeekFrom::Start(offset)).and_then(|_| Batch::load(file)))
                .map_err(spill_failed),
        })
    }
}

/// A result that a thread of its own fetches, a little ahead of the reader.
///
/// When another query needs the connection and can get no other, the thread fetches all the rest and lets go of it.
pub struct Stream(Arc<Channel>);

#[derive(Default)]
struct Channel {
    state: Mutex<StreamState>,
    changed: Condvar,
}

#[derive(Default)]
struct StreamState {
    spool: Spool,
    finished: bool,
    fault: Option<Error>,
    abandoned: bool,
}

/// Ends the stream when the fetching thread ends, and as a failure unless told otherwise.
struct Ending(Arc<Channel>, Result<()>);

impl Drop for Ending {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.finished = true;
        state.fault = state.fault.take().or(self.1.clone().err());
        self.0.changed.notify_all();
    }
}

impl Stream {
    pub fn start(pool: Arc<Pool>, sql: String, parameters: Vec<Parameter>) -> Result<Self> {
        let channel = Arc::new(Channel::default());
        let ending = Ending(Arc::clone(&channel), Err(error!(Code::Database, "the query broke off")));
        let fetch = move || {
            let mut ending = ending;
            let mut hurried = false;
            ending.1 = pool.with(Pace::Reader, |connection| {
                connection.query(&sql, &parameters, &mut |batch| ending.0.send(batch, &pool, &mut hurried))
            });
            // The reader may be about to close the database.
            drop(pool);
        };
        // SQLite compiles a query by recursion.
        let thread = std::thread::Builder::new().name("fetch".to_owned()).stack_size(8 << 20);
        thread.spawn(fetch).map_err(|cause| error!(Code::Database, "cannot start a thread for the query: {cause}"))?;
        Ok(Self(channel))
    }
}

impl Channel {
    fn lock(&self) -> MutexGuard<'_, StreamState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send(&self, batch: Batch, pool: &Pool, hurried: &mut bool) -> ControlFlow<()> {
        const STARVATION_CHECK: Duration = Duration::from_millis(5);
        let mut state = self.lock();
        state.fault = state.spool.push(batch).err();
        if state.spool.queue.len() == 1 {
            self.changed.notify_all();
        }
        while state.spool.queue.len() >= READ_AHEAD && !state.abandoned && !*hurried {
            drop(self.changed.wait_timeout(state, STARVATION_CHECK));
            *hurried = pool.is_starved();
            state = self.lock();
        }
        if state.abandoned || state.fault.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Iterator for Stream {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        let waiting = |state: &mut StreamState| state.spool.queue.is_empty() && !state.finished;
        let mut state = self.0.changed.wait_while(self.0.lock(), waiting).unwrap_or_else(PoisonError::into_inner);
        // Waking the fetching thread for every batch would cost more than the batch.
        if state.spool.queue.len() == READ_AHEAD / 2 {
            self.0.changed.notify_all();
        }
        state.spool.next().or_else(|| state.fault.take().map(Err))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.0.lock().abandoned = true;
        self.0.changed.notify_all();
    }
}
