//! A long run of bytes in memory, compressed in blocks that each unpack on their own.

use std::io::{self, Cursor, Read};
use std::sync::Arc;

use zstd::bulk::{Compressor, decompress};

/// Reading a small member unpacks a whole block.
const BLOCK_SIZE: usize = 128 << 10;

pub type Blocks = Arc<[Box<[u8]>]>;

pub struct BlockWriter {
    blocks: Vec<Box<[u8]>>,
    pending: Vec<u8>,
    compressor: Compressor<'static>,
    /// The bytes that the finished blocks take.
    pub size: u64,
}

impl BlockWriter {
    pub fn new() -> io::Result<Self> {
        Ok(Self { blocks: Vec::new(), pending: Vec::new(), compressor: Compressor::new(1)?, size: 0 })
    }

    pub fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let (fitting, rest) = bytes.split_at(bytes.len().min(BLOCK_SIZE - self.pending.len()));
            self.pending.extend_from_slice(fitting);
            bytes = rest;
            if self.pending.len() == BLOCK_SIZE {
                self.end_block()?;
            }
        }
        Ok(())
    }

    fn end_block(&mut self) -> io::Result<()> {
        let block: Box<[u8]> = self.compressor.compress(&self.pending)?.as_slice().into();
        self.size += block.len() as u64;
        self.blocks.push(block);
        self.pending.clear();
        Ok(())
    }

    /// The blocks, and the bytes that they take.
    pub fn finish(mut self) -> io::Result<(Blocks, u64)> {
        self.end_block()?;
        Ok((self.blocks.into(), self.size))
    }
}

pub struct BlockReader {
    blocks: Blocks,
    position: u64,
    /// What is left of the block that the position lies in.
    current: Cursor<Vec<u8>>,
}

impl BlockReader {
    pub fn new(blocks: Blocks, position: u64) -> Self {
        Self { blocks, position, current: Cursor::default() }
    }
}

impl Read for BlockReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() >= self.current.get_ref().len() as u64 {
            let Some(block) = self.blocks.get((self.position / BLOCK_SIZE as u64) as usize) else { return Ok(0) };
            self.current = Cursor::new(decompress(block, BLOCK_SIZE)?);
            self.current.set_position(self.position % BLOCK_SIZE as u64);
        }
        let count = self.current.read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}
