//! A file without a name, which is gone however the process ends.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;

use crate::error::{Code, Error, Result, error};

/// It is written from front to back, and any thread may read any part.
pub struct SpillFile {
    file: File,
    length: u64,
}

impl SpillFile {
    pub fn new() -> Result<Self> {
        Ok(Self { file: tempfile::tempfile().map_err(no_room)?, length: 0 })
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    /// Gives the place of the bytes.
    pub fn append(&mut self, bytes: &[u8]) -> Result<Range<u64>> {
        let start = self.length;
        // Reading moves the cursor on Windows.
        #[cfg(not(unix))]
        io::Seek::seek(&mut self.file, io::SeekFrom::End(0)).map_err(no_room)?;
        self.file.write_all(bytes).map_err(no_room)?;
        self.length += bytes.len() as u64;
        Ok(start..self.length)
    }

    /// Appends the bytes of a place to a buffer.
    pub fn read(&self, place: Range<u64>, buffer: &mut Vec<u8>) -> Result<()> {
        let start = buffer.len();
        buffer.resize(start + (place.end - place.start) as usize, 0);
        read_at(&self.file, &mut buffer[start..], place.start).map_err(no_room)
    }
}

#[cfg(unix)]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset)
}

#[cfg(windows)]
fn read_at(file: &File, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
    while !buffer.is_empty() {
        match std::os::windows::fs::FileExt::seek_read(file, buffer, offset)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => (buffer, offset) = (&mut buffer[count..], offset + count as u64),
        }
    }
    Ok(())
}

/// Reads the records in a part of a file, one after another. Each follows its length, in eight bytes.
pub struct SpillReader {
    unread: Range<u64>,
    buffer: Vec<u8>,
    start: usize,
    read_size: usize,
}

impl SpillReader {
    pub fn new(place: Range<u64>, read_size: usize) -> Self {
        Self { unread: place, buffer: Vec::new(), start: 0, read_size }
    }

    /// Appends a record to the bytes that will be written to a file.
    pub fn frame(bytes: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
        let start = bytes.len() + size_of::<u64>();
        bytes.resize(start, 0);
        write(bytes);
        let length = (bytes.len() - start) as u64;
        bytes[start - size_of::<u64>()..start].copy_from_slice(&length.to_le_bytes());
    }

    pub fn next(&mut self, file: &SpillFile) -> Result<Option<&[u8]>> {
        if self.start == self.buffer.len() && self.unread.is_empty() {
            return Ok(None);
        }
        let length = self.take(file, size_of::<u64>())?.try_into().map_err(|_| damaged())?;
        self.take(file, u64::from_le_bytes(length) as usize).map(Some)
    }

    fn take(&mut self, file: &SpillFile, count: usize) -> Result<&[u8]> {
        if self.buffer.len() - self.start < count {
            self.buffer.drain(..std::mem::take(&mut self.start));
            let end = self.unread.end.min(self.unread.start + (count.max(self.read_size) - self.buffer.len()) as u64);
            file.read(std::mem::replace(&mut self.unread.start, end)..end, &mut self.buffer)?;
        }
        self.start += count;
        self.buffer.get(self.start - count..self.start).ok_or_else(damaged)
    }
}

/// For bytes that did not come back from the disk as they were written.
pub fn damaged() -> Error {
    no_room(io::ErrorKind::InvalidData.into())
}

fn no_room(cause: io::Error) -> Error {
    error!(Code::Limit, "cannot use {} for what does not fit in memory: {cause}", std::env::temp_dir().display())
        .with_help("set TMPDIR to a folder with more room, or raise --memory-limit")
        .uncatchable()
}
