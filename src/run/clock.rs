//! The time as a run sees it.

use std::sync::OnceLock;

use chrono::{DateTime, FixedOffset, Local};

/// Stands still from its first reading on, so that `fn:current-dateTime` and SPARQL's `NOW()` agree throughout a run.
#[derive(Debug, Default)]
pub struct Clock(OnceLock<DateTime<FixedOffset>>);

impl Clock {
    /// The time in the host's time zone.
    pub fn now(&self) -> DateTime<FixedOffset> {
        *self.0.get_or_init(|| Local::now().fixed_offset())
    }
}
