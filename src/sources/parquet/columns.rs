//! The decoded values and levels of one column, for a batch of rows.

use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType, FixedLenByteArray, Int96};
use parquet::errors::{ParquetError, Result};

use super::values::Physical;

pub struct Column {
    /// Without the nulls.
    values: Values,
    levels: Levels,
}

/// A list is empty if the schema leaves no choice for that level.
#[derive(Default)]
struct Levels {
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
    count: usize,
}

enum Values {
    Boolean(Vec<bool>),
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Int96(Vec<Int96>),
    Float(Vec<f32>),
    Double(Vec<f64>),
    Bytes(Vec<ByteArray>),
    Fixed(Vec<FixedLenByteArray>),
}

impl Levels {
    fn read<T: DataType>(&mut self, reader: &mut ColumnReaderImpl<T>, rows: usize) -> Result<Vec<T::T>> {
        let mut values = Vec::new();
        let (read, _, count) =
            reader.read_records(rows, Some(&mut self.definitions), Some(&mut self.repetitions), &mut values)?;
        self.count = count;
        if read == rows { Ok(values) } else { Err(ParquetError::General("a column lacks rows".into())) }
    }
}

impl Column {
    /// Decodes exactly so many rows.
    pub fn read(reader: &mut ColumnReader, rows: usize) -> Result<Self> {
        let mut levels = Levels::default();
        let values = match reader {
            ColumnReader::BoolColumnReader(reader) => Values::Boolean(levels.read(reader, rows)?),
            ColumnReader::Int32ColumnReader(reader) => Values::Int32(levels.read(reader, rows)?),
            ColumnReader::Int64ColumnReader(reader) => Values::Int64(levels.read(reader, rows)?),
            ColumnReader::Int96ColumnReader(reader) => Values::Int96(levels.read(reader, rows)?),
            ColumnReader::FloatColumnReader(reader) => Values::Float(levels.read(reader, rows)?),
            ColumnReader::DoubleColumnReader(reader) => Values::Double(levels.read(reader, rows)?),
            ColumnReader::ByteArrayColumnReader(reader) => Values::Bytes(levels.read(reader, rows)?),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => Values::Fixed(levels.read(reader, rows)?),
        };
        Ok(Self { values, levels })
    }

    /// Counts the nulls and the empty lists too.
    pub fn entry_count(&self) -> usize {
        self.levels.count
    }

    pub fn cursor(&self) -> Cursor<'_> {
        Cursor { column: self, entry: 0, value: 0 }
    }
}

/// A position in a column. Past its end, the methods give nothing.
pub struct Cursor<'c> {
    column: &'c Column,
    entry: usize,
    value: usize,
}

impl<'c> Cursor<'c> {
    pub fn definition(&self) -> Option<i16> {
        self.level(&self.column.levels.definitions)
    }

    pub fn repetition(&self) -> Option<i16> {
        self.level(&self.column.levels.repetitions)
    }

    fn level(&self, levels: &[i16]) -> Option<i16> {
        (self.entry < self.column.levels.count).then(|| levels.get(self.entry).copied().unwrap_or(0))
    }

    /// Passes an entry that has no value.
    pub fn skip(&mut self) {
        self.entry += 1;
    }

    pub fn take(&mut self) -> Option<Physical<'c>> {
        let index = self.value;
        self.entry += 1;
        self.value += 1;
        Some(match &self.column.values {
            Values::Boolean(values) => Physical::Boolean(*values.get(index)?),
            Values::Int32(values) => Physical::Int32(*values.get(index)?),
            Values::Int64(values) => Physical::Int64(*values.get(index)?),
            Values::Int96(values) => Physical::Int96(values.get(index)?.data()),
            Values::Float(values) => Physical::Float(*values.get(index)?),
            Values::Double(values) => Physical::Double(*values.get(index)?),
            Values::Bytes(values) => Physical::Bytes(values.get(index)?.data()),
            Values::Fixed(values) => Physical::Bytes(values.get(index)?.data()),
        })
    }
}
