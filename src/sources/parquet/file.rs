//! The bytes of a Parquet file, and its footer.

use std::io::{BufReader, Read};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result as Decoded};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};

use super::pages::varint;
use crate::error::{Code, Result, error};
use crate::sources::binary::{self, describe};
use crate::sources::resolver::unreadable;
use crate::sources::stored::Stored;

const MOST_SCHEMA_ELEMENTS: u64 = 200_000;

pub struct File {
    stored: Stored,
    pub size: u64,
    footer_size: u64,
}

impl File {
    pub fn new(stored: Stored, name: &str) -> Result<Self> {
        let size = stored.size().map_err(|cause| unreadable(name, cause))?;
        let read = |position, length| stored.read_at(position, length).map_err(|cause| unreadable(name, cause));
        let (head, tail) = (read(0, binary::HEAD as u64)?, read(size.saturating_sub(8), 8)?);
        let fault = match (head.get(..4).unwrap_or_default(), tail.split_first_chunk()) {
            (b"PAR1", Some((length, b"PAR1"))) => {
                return Ok(Self { stored, size, footer_size: u64::from(u32::from_le_bytes(*length)).min(size - 8) });
            }
            (b"PARE", _) => "it is encrypted, which is not supported".into(),
            (b"PAR1", _) => "the Parquet file is truncated".into(),
            _ => describe(&head, name).unwrap_or_else(|| "it is not a Parquet file".into()),
        };
        Err(unreadable(name, fault))
    }

    /// Writers start the footer with a version and the length of the schema. Otherwise its size is the bound.
    pub fn most_schema_elements(&self, name: &str) -> Result<usize> {
        let start =
            self.stored.read_at(self.size - 8 - self.footer_size, 16).map_err(|cause| unreadable(name, cause))?;
        let stated = match &start[..] {
            [0x15, _, 0x19, 0xFC, length @ ..] => varint(&mut &*length),
            [0x15, _, 0x19, short, ..] if short & 0x0F == 0x0C => Some(u64::from(short >> 4)),
            _ => None,
        };
        match stated.unwrap_or(u64::MAX).min(self.footer_size / 3) {
            count @ 0..=MOST_SCHEMA_ELEMENTS => Ok(count as usize),
            _ => Err(error!(Code::Limit, "{name} has more than {MOST_SCHEMA_ELEMENTS} columns").uncatchable()),
        }
    }

    pub fn metadata(&self) -> Decoded<ParquetMetaData> {
        let metadata = ParquetMetaDataReader::new().parse_and_finish(self)?;
        let rows: i128 = metadata.row_groups().iter().map(|group| i128::from(group.num_rows())).sum();
        // Some old writers leave the total at zero.
        if [0, rows].contains(&metadata.file_metadata().num_rows().into()) {
            Ok(metadata)
        } else {
            Err(ParquetError::General("its row groups do not add up to its number of rows".into()))
        }
    }
}

impl Length for File {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for File {
    type T = Box<dyn Read>;

    /// The crate reads the header of a page through this.
    fn get_read(&self, start: u64) -> Decoded<Self::T> {
        Ok(Box::new(BufReader::with_capacity(1024, self.stored.open_at(start)?)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Decoded<Bytes> {
        let bytes = self.stored.read_at(start, length as u64)?;
        if bytes.len() == length { Ok(bytes.into()) } else { Err(ParquetError::General("it ends too early".into())) }
    }
}
