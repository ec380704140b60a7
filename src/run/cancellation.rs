//! Stopping a run from another thread.

use std::sync::{Arc, OnceLock};

use crate::error::{Code, Error, Result, error};

/// Stops the runs that were given a clone of it, through [`Options::cancellation`](crate::Options::cancellation).
///
/// A run looks at it in every loop and at every read, and fails with the code `XSPL0002`. A read that is waiting for
/// a server is not cut short.
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Arc<OnceLock<Error>>);

impl Cancellation {
    /// One that has not been used yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops the runs that are under way, and any that start later.
    pub fn cancel(&self) {
        self.stop(error!(Code::Stopped, "the run was cancelled"));
    }

    /// Makes the run fail with this error at its next check. The first reason stays.
    pub(crate) fn stop(&self, reason: Error) {
        let _ = self.0.set(reason.uncatchable());
    }

    /// Fails once the run has been stopped. Whatever can take long calls it on each turn.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.0.get().map_or(Ok(()), |reason| Err(reason.clone()))
    }
}
