//! Standard input and named pipes, which give their bytes only once.
//!
//! To open one again would give an empty or a cut-off text, and no error. So a reader that expects company keeps a copy
//! of what it reads, and later readers start with that copy. Where no copy was kept, the second reader fails.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;
use tempfile::SpooledTempFile;

/// A longer copy goes to a temporary file.
const COPY_IN_MEMORY: usize = 4 << 20;

pub const USED_UP: &str = "it is a pipe, and has been read already; save it to a file first";

/// Whether a source may be opened again after this reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    Last,
    Repeatable,
}

type Bytes = Box<dyn Read + Send>;

/// The pipes that a run has opened, by their identities. Clones share them.
#[derive(Clone, Default)]
pub struct Pipes(Arc<Mutex<FxHashMap<String, Arc<Mutex<Pipe>>>>>);

struct Pipe {
    source: Bytes,
    /// How many bytes the source has given so far.
    length: u64,
    copy: Option<SpooledTempFile>,
}

impl Pipes {
    /// Whether a pipe has given bytes of which there is no copy.
    pub fn is_used_up(&self, path: &Path) -> bool {
        let pipe = self.0.lock().unwrap_or_else(PoisonError::into_inner).get(&identity(path)).cloned();
        pipe.is_some_and(|pipe| {
            let pipe = pipe.lock().unwrap_or_else(PoisonError::into_inner);
            pipe.length > 0 && pipe.copy.is_none()
        })
    }

    /// Reads a pipe from its start. `open` is called only for the first reader.
    pub fn open(&self, path: &Path, reading: Reading, open: impl FnOnce() -> io::Result<Bytes>) -> io::Result<Bytes> {
        let (mut pipes, identity) = (self.0.lock().unwrap_or_else(PoisonError::into_inner), identity(path));
        let pipe = match pipes.get(&identity) {
            Some(pipe) => Arc::clone(pipe),
            None => {
                let copy = (reading == Reading::Repeatable).then(|| SpooledTempFile::new(COPY_IN_MEMORY));
                let pipe = Arc::new(Mutex::new(Pipe { source: open()?, length: 0, copy }));
                pipes.insert(identity, Arc::clone(&pipe));
                pipe
            }
        };
        Ok(Box::new(PipeReader { pipe, position: 0 }))
    }
}

/// One pipe may have several names, such as `/dev/stdin` and `/dev/fd/0`.
fn identity(path: &Path) -> String {
    #[cfg(unix)]
    if let Ok(pipe) = path.metadata() {
        use std::os::unix::fs::MetadataExt;
        return format!("{}:{}", pipe.dev(), pipe.ino());
    }
    path.display().to_string()
}

struct PipeReader {
    pipe: Arc<Mutex<Pipe>>,
    position: u64,
}

impl Read for PipeReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.pipe.lock().unwrap_or_else(PoisonError::into_inner).read_at(self.position, buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Pipe {
    fn read_at(&mut self, position: u64, buffer: &mut [u8]) -> io::Result<usize> {
        if position < self.length {
            let Some(copy) = &mut self.copy else {
                return Err(io::Error::other(USED_UP));
            };
            copy.seek(SeekFrom::Start(position))?;
            return copy.read(buffer);
        }
        let count = self.source.read(buffer)?;
        self.length += count as u64;
        // A copy that could not be written to has a gap, and is not put back.
        if let Some(mut copy) = self.copy.take() {
            copy.seek(SeekFrom::End(0))?;
            copy.write_all(&buffer[..count])?;
            self.copy = Some(copy);
        }
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(pipes: &Pipes, reading: Reading, length: usize) -> Bytes {
        let content = (0..length).map(|index| (index % 251) as u8).collect::<Vec<_>>();
        pipes.open(Path::new("pipe"), reading, || Ok(Box::new(io::Cursor::new(content)))).unwrap()
    }

    #[test]
    fn readers_that_overlap_each_get_all_the_bytes() {
        let (pipes, length) = (Pipes::default(), 2 * COPY_IN_MEMORY + 7);
        let mut first = open(&pipes, Reading::Repeatable, length);
        let (mut ours, mut theirs) = (vec![0; 1000], Vec::new());
        first.read_exact(&mut ours).unwrap();
        open(&pipes, Reading::Last, 0).read_to_end(&mut theirs).unwrap();
        first.read_to_end(&mut ours).unwrap();
        assert!(ours.iter().copied().eq((0..length).map(|index| (index % 251) as u8)));
        assert!(ours == theirs);
    }

    #[test]
    fn a_pipe_without_a_copy_fails_its_second_reader() {
        let pipes = Pipes::default();
        assert_eq!(io::copy(&mut open(&pipes, Reading::Last, 9), &mut io::sink()).unwrap(), 9);
        let error = io::copy(&mut open(&pipes, Reading::Repeatable, 9), &mut io::sink()).unwrap_err();
        assert!(error.to_string().contains("read already"));
    }
}
