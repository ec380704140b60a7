//! Work on a thread of its own, so that Python's thread stays free to notice Ctrl-C.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use xsparql::{Cancellation, Options};

const TICK: Duration = Duration::from_millis(50);

/// How long a cancelled run gets to delete its temporary file. One that waits for a server is then left to end alone.
const GRACE: Duration = Duration::from_secs(1);

const STACK: usize = 64 << 20;

pub enum Message<P, T> {
    Part(P),
    End(xsparql::Result<T>),
}

/// Work that gives parts `P` and ends with a `T`. Dropping it cancels the work.
pub struct Running<P, T> {
    messages: Mutex<Receiver<Message<P, T>>>,
    cancellation: Cancellation,
}

impl<P: Send + 'static, T: Send + 'static> Running<P, T> {
    pub fn start(
        options: &Options,
        work: impl FnOnce(&Options, &dyn Fn(P)) -> xsparql::Result<T> + Send + 'static,
    ) -> PyResult<Self> {
        let (cancellation, (sender, messages)) = (Cancellation::new(), sync_channel(2));
        let options = options.clone().cancellation(cancellation.clone());
        thread::Builder::new().stack_size(STACK).spawn(move || {
            // A receiver that has gone has cancelled the work too.
            let outcome = work(&options, &|part| drop(sender.send(Message::Part(part))));
            drop(sender.send(Message::End(outcome)));
        })?;
        Ok(Self { messages: Mutex::new(messages), cancellation })
    }

    /// Waits without the interpreter's lock.
    pub fn next(&self, py: Python<'_>) -> PyResult<Message<P, T>> {
        loop {
            if let Err(interrupt) = py.check_signals() {
                self.cancellation.cancel();
                let deadline = Instant::now() + GRACE;
                while Instant::now() < deadline && self.receive(py).err() != Some(RecvTimeoutError::Disconnected) {}
                return Err(interrupt);
            }
            match self.receive(py) {
                Ok(message) => return Ok(message),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(PyRuntimeError::new_err("the run has broken off")),
            }
        }
    }

    fn receive(&self, py: Python<'_>) -> Result<Message<P, T>, RecvTimeoutError> {
        py.detach(|| self.messages.lock().map_err(|_| RecvTimeoutError::Disconnected)?.recv_timeout(TICK))
    }
}

impl<P, T> Drop for Running<P, T> {
    fn drop(&mut self) {
        self.cancellation.cancel();
    }
}

/// Does work that has no parts.
pub fn wait_for<T: Send + 'static>(
    py: Python<'_>,
    options: &Options,
    work: impl FnOnce(&Options) -> xsparql::Result<T> + Send + 'static,
) -> PyResult<T> {
    let running = Running::<std::convert::Infallible, T>::start(options, |options, _| work(options))?;
    let Message::End(outcome) = running.next(py)?;
    outcome.map_err(|error| crate::exception(py, &error))
}
