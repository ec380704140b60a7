//! A compressed tar archive, which unpacks only from its start, read in any order in linear time.
//!
//! A small archive is copied to memory while it is indexed, in blocks that unpack on their own. In a larger one, a
//! decoder goes on from one member to the next, and starts again for a member that lies behind it. Once such restarts
//! have cost more than the members that were read, and two whole passes besides, the archive is copied after all.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use super::blocks::{BlockReader, BlockWriter, Blocks};
use super::{Entries, tar};
use crate::run::RunState;
use crate::sources::compression::{Compression, Reader, bounded, peek, watched};
use crate::sources::metered::Metered;
use crate::sources::stored::Stored;

/// What the copies that a run makes before it knows that it needs them may take together.
const MEMORY_FOR_COPIES: u64 = 64 << 20;
/// Each holds a file open, and up to 64 MB for xz.
const MOST_IDLE_DECODERS: usize = 4;

/// What all such archives of a run share.
pub struct Shared {
    memory_left: AtomicU64,
    archives: AtomicU64,
    /// The one that was used last comes first.
    idle: Mutex<VecDeque<Decoder>>,
}

impl Default for Shared {
    fn default() -> Self {
        Self { memory_left: MEMORY_FOR_COPIES.into(), archives: 0.into(), idle: Mutex::default() }
    }
}

struct Decoder {
    archive: u64,
    reader: Reader,
    position: u64,
}

pub struct CompressedTar {
    number: u64,
    name: String,
    stored: Stored,
    compression: Compression,
    /// Unpacked.
    length: u64,
    state: Mutex<State>,
    shared: Arc<Shared>,
    run: Arc<RunState>,
}

#[derive(Default)]
struct State {
    copy: Option<Blocks>,
    /// Bytes that were unpacked only to reach a member, and bytes of members.
    skipped: u64,
    used: u64,
}

impl CompressedTar {
    pub fn index(
        name: &str,
        stored: Stored,
        compression: Compression,
        shared: &Arc<Shared>,
        run: &Arc<RunState>,
    ) -> io::Result<(Self, Entries)> {
        run.progress.expect_bytes(stored.size()?);
        let packed = Box::new(Metered { reader: Box::new(stored.open_at(0)?), run: Arc::clone(run) });
        let (head, reader) = peek(bounded(compression, packed, name.into())?, 512)?;
        tar::check_start(&head)?;
        let mut copying = Copying::new(reader, shared.memory_left.load(Relaxed))?;
        let entries = tar::entries(tar::archive(&mut copying).entries()?, run)?;
        tar::check_end(&entries, copying.length, name, run)?;
        let (copy, size) = copying.copy.map(BlockWriter::finish).transpose()?.unzip();
        let memory_left = shared.memory_left.load(Relaxed).saturating_sub(size.unwrap_or(0));
        shared.memory_left.store(memory_left, Relaxed);
        let archive = Self {
            number: shared.archives.fetch_add(1, Relaxed),
            name: name.into(),
            stored,
            compression,
            length: copying.length,
            state: Mutex::new(State { copy, ..State::default() }),
            shared: Arc::clone(shared),
            run: Arc::clone(run),
        };
        Ok((archive, entries))
    }

    pub fn open(&self, position: u64, size: u64) -> io::Result<Reader> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.copy.is_none() && state.skipped > 2 * self.length + state.used {
            state.copy = self.copy()?;
        }
        if let Some(copy) = &state.copy {
            return Ok(Box::new(BlockReader::new(Arc::clone(copy), position).take(size)));
        }
        let mut decoder = self.idle_decoder_before(position).map_or_else(|| self.new_decoder(), Ok)?;
        let gap = position - decoder.position;
        state.skipped += gap;
        state.used += size;
        drop(state);
        decoder.position += io::copy(&mut decoder.reader.by_ref().take(gap), &mut io::sink())?;
        Ok(Box::new(Lent { decoder: Some(decoder), shared: Arc::clone(&self.shared) }.take(size)))
    }

    fn copy(&self) -> io::Result<Option<Blocks>> {
        self.run.ledger.record(format!("a compressed copy of {}, which is not read in its own order", self.name));
        let mut copying = Copying::new(self.new_decoder()?.reader, u64::MAX)?;
        io::copy(&mut copying, &mut io::sink())?;
        copying.copy.map(|copy| Ok(copy.finish()?.0)).transpose()
    }

    fn new_decoder(&self) -> io::Result<Decoder> {
        let (reader, run) = (self.compression.decoder(Box::new(self.stored.open_at(0)?))?, Arc::clone(&self.run));
        Ok(Decoder { archive: self.number, reader: watched(reader, move |_| run.cancellation.check()), position: 0 })
    }

    fn idle_decoder_before(&self, position: u64) -> Option<Decoder> {
        let mut idle = self.shared.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let usable =
            idle.iter().enumerate().filter(|(_, each)| each.archive == self.number && each.position <= position);
        let (nearest, _) = usable.max_by_key(|(_, each)| each.position)?;
        idle.remove(nearest)
    }
}

/// Copies what is read through it, and gives the copy up when that outgrows its allowance.
struct Copying {
    reader: Reader,
    length: u64,
    copy: Option<BlockWriter>,
    allowance: u64,
}

impl Copying {
    fn new(reader: Reader, allowance: u64) -> io::Result<Self> {
        Ok(Self { reader, length: 0, copy: (allowance > 0).then(BlockWriter::new).transpose()?, allowance })
    }
}

impl Read for Copying {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.length += count as u64;
        self.copy.take_if(|copy| copy.size > self.allowance);
        if let Some(copy) = &mut self.copy {
            copy.append(&buffer[..count])?;
        }
        Ok(count)
    }
}

/// A decoder that becomes idle again when its member is closed, unless it has failed.
struct Lent {
    decoder: Option<Decoder>,
    shared: Arc<Shared>,
}

impl Read for Lent {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(mut decoder) = self.decoder.take() else { return Ok(0) };
        let count = decoder.reader.read(buffer)?;
        decoder.position += count as u64;
        self.decoder = Some(decoder);
        Ok(count)
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        if let Some(decoder) = self.decoder.take() {
            let mut idle = self.shared.idle.lock().unwrap_or_else(PoisonError::into_inner);
            idle.push_front(decoder);
            idle.truncate(MOST_IDLE_DECODERS);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEMBERS: usize = 200;

    fn content(number: usize) -> String {
        format!("{number} ").repeat(300)
    }

    /// Reads the members of an archive that is too large to be copied, and gives the passes spent, and whether it was.
    fn read_in_order(order: impl Iterator<Item = usize>) -> (u64, bool) {
        let mut builder = ::tar::Builder::new(Vec::new());
        for number in 0..MEMBERS {
            let mut header = ::tar::Header::new_gnu();
            header.set_size(content(number).len() as u64);
            builder.append_data(&mut header, number.to_string(), content(number).as_bytes()).unwrap();
        }
        let stored = Stored::Memory(zstd::encode_all(&builder.into_inner().unwrap()[..], 1).unwrap().into());
        let shared = Arc::new(Shared { memory_left: 0.into(), ..Shared::default() });
        let (archive, entries) =
            CompressedTar::index("a", stored, Compression::Zstd, &shared, &Arc::default()).unwrap();
        for number in order {
            let reader = archive.open(entries[number].1.position, entries[number].1.size).unwrap();
            assert_eq!(io::read_to_string(reader).unwrap(), content(number));
        }
        let state = archive.state.lock().unwrap();
        ((state.skipped + state.used).div_ceil(archive.length), state.copy.is_some())
    }

    #[test]
    fn members_in_the_order_of_the_archive_take_one_pass_and_no_copy() {
        assert_eq!(read_in_order(0..MEMBERS), (1, false));
    }

    #[test]
    fn members_in_any_other_order_take_a_few_passes() {
        for (passes, is_copied) in
            [read_in_order((0..MEMBERS).rev()), read_in_order((0..MEMBERS).map(|number| number * 77 % MEMBERS))]
        {
            assert!(passes <= 4 && is_copied, "{passes}");
        }
    }
}
