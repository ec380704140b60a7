//! Bytes that can be read from any position, by any number of readers.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::Arc;

pub trait Seekable: Read + Seek + Send {}

impl<R: Read + Seek + Send> Seekable for R {}

/// A file is opened anew for each reader, so that a run may know more files than it could hold open.
#[derive(Clone)]
pub enum Stored {
    File(PathBuf),
    Memory(Arc<[u8]>),
}

impl Stored {
    pub fn size(&self) -> io::Result<u64> {
        match self {
            Self::File(path) => Ok(path.metadata()?.len()),
            Self::Memory(content) => Ok(content.len() as u64),
        }
    }

    pub fn open_at(&self, position: u64) -> io::Result<Box<dyn Seekable>> {
        let mut reader: Box<dyn Seekable> = match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Memory(content) => Box::new(Cursor::new(Arc::clone(content))),
        };
        reader.seek(SeekFrom::Start(position))?;
        Ok(reader)
    }

    /// Gives fewer bytes where the source ends early. So a length from a damaged file allocates no more than is there.
    pub fn read_at(&self, position: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.min(1 << 20) as usize);
        self.open_at(position)?.take(length).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
