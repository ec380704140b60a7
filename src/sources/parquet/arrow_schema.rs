//! Parquet has no type for a length of time, or for an integer of 128 bits. pyarrow, pandas and Polars note these in an
//! Arrow schema among the file's metadata. That schema is a FlatBuffer, of which only the few fields needed are read.

use base64::Engine;
use parquet::file::metadata::FileMetaData;

use super::values::Meaning;

// The positions of fields in the tables of Arrow's `Message.fbs` and `Schema.fbs`.
const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_TYPE_TAG: usize = 2;
const FIELD_TYPE: usize = 3;
const FIELD_CHILDREN: usize = 5;
const DURATION_UNIT: usize = 0;
const INT_WIDTH: usize = 0;
const INT_IS_SIGNED: usize = 1;

const INT_TAG: u8 = 2;
const DURATION_TAG: u8 = 18;
/// Milliseconds.
const DEFAULT_UNIT: u8 = 1;

/// For each leaf column, its meaning if only Arrow has a type for it. Nothing if no fitting schema is there.
pub fn arrow_meanings(metadata: &FileMetaData) -> Option<Vec<Option<Meaning>>> {
    let entry = metadata.key_value_metadata()?.iter().find(|entry| entry.key == "ARROW:schema")?;
    let bytes = base64::engine::general_purpose::STANDARD.decode(entry.value.as_ref()?).ok()?;
    // The message follows its length, and in newer files a marker before that.
    let bytes = bytes.strip_prefix(&[0xFF; 4]).unwrap_or(&bytes).get(4..)?;
    let schema = Table::pointed_to(bytes, 0)?.table(MESSAGE_HEADER)?;
    let (mut pending, mut meanings) = (schema.tables_from_the_last(SCHEMA_FIELDS)?, Vec::new());
    // Tables may be shared, so a few bytes could describe a huge tree.
    let mut steps_left = bytes.len();
    while let Some(field) = pending.pop() {
        let children = field.tables_from_the_last(FIELD_CHILDREN).unwrap_or_default();
        steps_left = steps_left.checked_sub(1 + children.len())?;
        if children.is_empty() {
            meanings.push(meaning(field));
        }
        pending.extend(children);
    }
    (meanings.len() == metadata.schema_descr().num_columns()).then_some(meanings)
}

fn meaning(field: Table<'_>) -> Option<Meaning> {
    let kind = field.table(FIELD_TYPE)?;
    match field.byte(FIELD_TYPE_TAG)? {
        DURATION_TAG => {
            let unit = kind.byte(DURATION_UNIT).unwrap_or(DEFAULT_UNIT);
            Some(Meaning::Duration { unit: *[1_000_000_000, 1_000_000, 1_000, 1].get(usize::from(unit))? })
        }
        INT_TAG if kind.byte(INT_WIDTH) == Some(128) => {
            Some(Meaning::Integer128 { is_signed: kind.byte(INT_IS_SIGNED) == Some(1) })
        }
        _ => None,
    }
}

#[derive(Clone, Copy)]
struct Table<'b> {
    bytes: &'b [u8],
    start: usize,
}

fn bytes_at<const N: usize>(bytes: &[u8], position: usize) -> Option<[u8; N]> {
    bytes.get(position..)?.first_chunk().copied()
}

/// Follows the offset that is stored at a position.
fn follow(bytes: &[u8], position: usize) -> Option<usize> {
    position.checked_add(u32::from_le_bytes(bytes_at(bytes, position)?) as usize)
}

impl<'b> Table<'b> {
    fn pointed_to(bytes: &'b [u8], position: usize) -> Option<Self> {
        Some(Self { bytes, start: follow(bytes, position)? })
    }

    /// Nothing for a field that has its default value.
    fn position_of(self, field: usize) -> Option<usize> {
        let to_offsets = i32::from_le_bytes(bytes_at(self.bytes, self.start)?);
        let offsets = self.start.checked_add_signed((to_offsets as isize).checked_neg()?)?;
        let entry = |at: usize| Some(usize::from(u16::from_le_bytes(bytes_at(self.bytes, offsets + at)?)));
        let at = 4 + 2 * field;
        if at >= entry(0)? { None } else { entry(at).filter(|&offset| offset != 0).map(|offset| self.start + offset) }
    }

    fn byte(self, field: usize) -> Option<u8> {
        self.bytes.get(self.position_of(field)?).copied()
    }

    fn table(self, field: usize) -> Option<Self> {
        Self::pointed_to(self.bytes, self.position_of(field)?)
    }

    fn tables_from_the_last(self, field: usize) -> Option<Vec<Self>> {
        let vector = follow(self.bytes, self.position_of(field)?)?;
        let length = u32::from_le_bytes(bytes_at(self.bytes, vector)?) as usize;
        (1..=length).rev().map(|number| Self::pointed_to(self.bytes, vector + 4 * number)).collect()
    }
}
