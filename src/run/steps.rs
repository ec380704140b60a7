//! A bound on the work of a run, for tests that must not depend on the speed of the host.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Code, Result, error};

/// Counts the turns of loops and the calls of functions.
#[derive(Debug, Default)]
pub struct Steps {
    taken: AtomicU64,
    pub limit: OnceLock<u64>,
}

impl Steps {
    /// They are counted only under a limit.
    pub fn taken(&self) -> u64 {
        self.taken.load(Ordering::Relaxed)
    }

    pub fn take_one(&self) -> Result<()> {
        match self.limit.get() {
            Some(&limit) if self.taken.fetch_add(1, Ordering::Relaxed) >= limit => {
                Err(error!(Code::Stopped, "the run took more than {limit} steps").uncatchable())
            }
            _ => Ok(()),
        }
    }
}
