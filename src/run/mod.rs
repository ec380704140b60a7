//! The state that all threads of one run share, apart from its sources. Each part has one job.

mod bad_input;
mod cancellation;
mod clock;
mod ledger;
mod progress;
#[cfg(test)]
mod steps;
mod warnings;

pub use self::bad_input::{BadInput, BadRecord, RecordKind, SkippedRecord, Tolerance};
pub use self::cancellation::Cancellation;
use self::clock::Clock;
pub use self::ledger::MemoryLedger;
pub use self::progress::{Counts, Progress};
pub use self::warnings::Warnings;

#[derive(Debug, Default)]
pub struct RunState {
    pub bad_input: BadInput,
    pub cancellation: Cancellation,
    pub clock: Clock,
    pub ledger: MemoryLedger,
    pub progress: Progress,
    #[cfg(test)]
    pub steps: steps::Steps,
    pub warnings: Warnings,
}

impl RunState {
    pub fn new(cancellation: Cancellation, tolerance: Tolerance) -> Self {
        Self { cancellation, bad_input: BadInput::new(tolerance), ..Self::default() }
    }
}
