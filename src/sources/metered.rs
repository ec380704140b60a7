//! A reader that counts its bytes towards the progress of a run, and fails once the run is cancelled.

use std::io::{self, Read};
use std::sync::Arc;

use crate::run::RunState;

pub struct Metered {
    pub reader: Box<dyn Read + Send>,
    pub run: Arc<RunState>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.run.cancellation.check().map_err(io::Error::other)?;
        let count = self.reader.read(buffer)?;
        self.run.progress.add_bytes(count);
        Ok(count)
    }
}
