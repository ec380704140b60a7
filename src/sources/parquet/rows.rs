//! Puts rows together from the columns of a batch.

use std::ops::Range;
use std::sync::Arc;

use super::columns::{Column, Cursor};
use super::guard::guarded;
use super::schema::{Field, Repeated, Schema, Shape};
use super::values::Fault;
use crate::error::{Code, Result, error};
use crate::model::{Array, Atomic, Item, Map, Sequence, SequenceBuilder};
use crate::run::{BadInput, BadRecord, RecordKind};
use crate::sources::resolver::unreadable;

/// Some consecutive rows of one row group, decoded.
pub struct Batch {
    pub(super) schema: Arc<Schema>,
    pub(super) columns: Vec<Column>,
    /// Their numbers in the file, from 1.
    pub(super) numbers: Range<usize>,
}

impl Batch {
    pub fn rows(self, bad_input: &BadInput) -> Result<Sequence> {
        let file = &self.schema.source.file;
        // The crate checks for some damage only when a value is looked at.
        let assembled = guarded(file, || Ok(self.assemble()))?;
        let mut rows = SequenceBuilder::default();
        for (number, row) in self.numbers.clone().zip(assembled.map_err(|Damaged| damaged(file))?) {
            match row {
                Ok(row) => rows.push(row.read_from(&self.schema.source, number).into()),
                Err((leaf, fault)) => {
                    let column = &self.schema.leaves[leaf].name;
                    let record = BadRecord { kind: RecordKind::Row, file, line: number as u64, column: 0, text: "" };
                    bad_input.skip(record, error!(Code::FODC0002, "{file}:{number}: `{column}` holds {fault}"))?;
                }
            }
        }
        Ok(rows.finish())
    }

    fn assemble(&self) -> Result<Vec<Result<Map, BadValue>>, Damaged> {
        let cursors = self.columns.iter().map(Column::cursor).collect();
        let mut assembler = Assembler { schema: &self.schema, cursors, bad_value: None };
        let rows = self.numbers.clone().map(|_| assembler.row()).collect::<Result<_, _>>()?;
        if assembler.cursors.iter().all(|cursor| cursor.definition().is_none()) { Ok(rows) } else { Err(Damaged) }
    }
}

fn damaged(file: &str) -> crate::error::Error {
    unreadable(file, "the Parquet file is damaged: its columns contradict one another")
}

struct Damaged;

/// With the leaf that it is in.
type BadValue = (usize, Fault);

struct Assembler<'a> {
    schema: &'a Schema,
    cursors: Vec<Cursor<'a>>,
    /// The first in this row. The rest of the row is still read, to reach the next.
    bad_value: Option<BadValue>,
}

impl Assembler<'_> {
    fn row(&mut self) -> Result<Result<Map, BadValue>, Damaged> {
        if self.cursors.iter().any(|cursor| cursor.repetition() != Some(0)) {
            return Err(Damaged);
        }
        let row = self.fields(&self.schema.fields)?;
        Ok(self.bad_value.take().map_or(Ok(row), Err))
    }

    fn fields(&mut self, fields: &[(Atomic, Field)]) -> Result<Map, Damaged> {
        let mut entries = Vec::with_capacity(fields.len());
        for (key, field) in fields {
            entries.extend(self.item(field)?.map(|item| (key.clone(), item.into())));
        }
        Ok(Map::of_distinct(entries))
    }

    /// Nothing for a null.
    fn item(&mut self, field: &Field) -> Result<Option<Item>, Damaged> {
        if self.skips_below(field.definition, field)? {
            return Ok(None);
        }
        Ok(match &field.shape {
            Shape::Value => self.value(field)?.map(Item::from),
            Shape::Struct(fields) => Some(self.fields(fields)?.into()),
            Shape::List(levels, member) => {
                let members = self.repeat(field, *levels, |this| Ok(Sequence::from(this.item(member)?)))?;
                Some(Array::from(members).into())
            }
            Shape::Map(levels, entry) => {
                let entries = self.repeat(field, *levels, |this| Ok((this.item(&entry.0)?, this.item(&entry.1)?)))?;
                let present =
                    |(key, value): (Option<Item>, Option<Item>)| Some((key?.as_atomic()?.clone(), value?.into()));
                Some(entries.into_iter().filter_map(present).collect::<Map>().into())
            }
        })
    }

    fn value(&mut self, field: &Field) -> Result<Option<Atomic>, Damaged> {
        let (leaf, cursor) = (field.leaves.start, &mut self.cursors[field.leaves.start]);
        if cursor.definition() != Some(field.definition) {
            return Err(Damaged);
        }
        let value = self.schema.leaves[leaf].meaning.value(cursor.take().ok_or(Damaged)?);
        Ok(value.inspect_err(|fault| self.bad_value = self.bad_value.or(Some((leaf, fault)))).ok())
    }

    fn repeat<T>(
        &mut self,
        field: &Field,
        levels: Repeated,
        mut member: impl FnMut(&mut Self) -> Result<T, Damaged>,
    ) -> Result<Vec<T>, Damaged> {
        let mut members = Vec::new();
        let mut has_more = !self.skips_below(levels.definition, field)?;
        while has_more {
            members.push(member(self)?);
            has_more = self.cursors[field.leaves.start].repetition() == Some(levels.repetition);
        }
        Ok(members)
    }

    /// Where a field is not defined up to a level, each of its columns has one entry without a value, which is passed.
    fn skips_below(&mut self, definition: i16, field: &Field) -> Result<bool, Damaged> {
        let cursors = &mut self.cursors[field.leaves.clone()];
        let actual = cursors.first().and_then(Cursor::definition).ok_or(Damaged)?;
        if actual >= definition {
            return Ok(false);
        }
        if cursors.iter().any(|cursor| cursor.definition() != Some(actual)) {
            return Err(Damaged);
        }
        cursors.iter_mut().for_each(Cursor::skip);
        Ok(true)
    }
}
