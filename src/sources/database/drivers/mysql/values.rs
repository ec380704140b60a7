//! The types of a result's columns, and their values in the binary protocol.

use sqlx::mysql::{MySqlColumn, MySqlTypeInfo};
use sqlx::{Column as _, Type, TypeInfo};

use super::options::Reading;
use crate::sources::database::calendar::{Clock, Day, MICROSECONDS_PER_DAY};
use crate::sources::database::{Batch, Column, Datatype, Equality, Kind, Repertoire};

/// A column's width counts the bytes that its characters may take in `utf8mb4`.
const BYTES_PER_CHARACTER: usize = 4;

/// How a column is laid out in the binary protocol.
#[derive(Clone, Copy)]
pub enum Layout {
    Integer {
        unsigned: bool,
        boolean: bool,
    },
    /// `in_digits` says that the server has computed the value, and spells it as a number.
    Bits {
        boolean: bool,
        in_digits: bool,
    },
    Other(Kind),
}

impl Layout {
    pub fn of(info: &MySqlTypeInfo, reading: Reading, is_in_utc: bool) -> Self {
        let unsigned = <u64 as Type<sqlx::MySql>>::compatible(info);
        let is_text = <str as Type<sqlx::MySql>>::compatible(info);
        match info.name() {
            "BOOLEAN" => Self::Integer { unsigned, boolean: reading.has_tiny_booleans },
            "YEAR" => Self::Integer { unsigned: true, boolean: false },
            name if name.contains("INT") => Self::Integer { unsigned, boolean: false },
            "BIT" => {
                let details = Details::of(info);
                Self::Bits { boolean: details.width() == Some(1), in_digits: details.has_flag("BINARY") }
            }
            "DECIMAL" => Self::Other(Kind::Decimal),
            "FLOAT" => Self::Other(Kind::Float),
            "DOUBLE" => Self::Other(Kind::Double),
            "DATE" => Self::Other(Kind::Date),
            "TIME" => Self::Other(Kind::Time),
            "TIMESTAMP" if !is_in_utc => Self::Other(Kind::Instant),
            "DATETIME" | "TIMESTAMP" => Self::Other(Kind::DateTime),
            "CHAR" | "BINARY" if is_text => Self::Other(match Details::of(info).length_of_char() {
                Some(_) if reading.trims_char => Kind::Char(0),
                Some(length) => Kind::Char(length),
                None => Kind::Text,
            }),
            "JSON" | "ENUM" | "SET" => Self::Other(Kind::Text),
            _ if is_text => Self::Other(Kind::Text),
            _ => Self::Other(Kind::Binary),
        }
    }

    pub fn kind(self) -> Kind {
        match self {
            Self::Integer { boolean: true, .. } | Self::Bits { boolean: true, .. } => Kind::Boolean,
            Self::Integer { .. } | Self::Bits { .. } => Kind::Integer,
            Self::Other(kind) => kind,
        }
    }

    pub fn describe(self, column: &MySqlColumn) -> Column {
        let type_name = column.type_info().name();
        let equality = match (type_name, self.kind()) {
            // To MySQL, a string beside JSON is a JSON string. A bit field is a number or a string, as its index has it.
            ("JSON" | "GEOMETRY" | "VECTOR" | "BIT", _) => Equality::Unindexable,
            // The year 70 is 1970.
            ("YEAR", _) | (_, Kind::Text | Kind::Char(_)) => Equality::Unknown,
            _ => Equality::Exact,
        };
        Column { equality, repertoire: Repertoire::Unknown, ..Column::new(column.name(), type_name, self.kind()) }
    }

    #[inline]
    pub fn push(self, batch: &mut Batch, bytes: &[u8]) {
        let at = |range| field(bytes, range);
        let width = bytes.len().clamp(1, 8);
        let date = || format!("{:04}-{:02}-{:02}", at(1..3), at(3..4), at(4..5));
        let (text, datatype) = match self {
            Self::Bits { boolean, in_digits: true } if !bytes.is_empty() && bytes.iter().all(u8::is_ascii_digit) => {
                return match boolean {
                    true => batch.push_boolean(bytes != b"0"),
                    false => batch.push(&String::from_utf8_lossy(bytes), Datatype::Integer),
                };
            }
            Self::Integer { boolean: true, .. } | Self::Bits { boolean: true, .. } if at(0..width) <= 1 => {
                return batch.push_boolean(at(0..width) == 1);
            }
            Self::Integer { unsigned: true, .. } => return batch.push_integer(at(0..width)),
            Self::Integer { .. } => {
                let unused = 64 - 8 * width;
                return batch.push_integer((at(0..width) << unused).cast_signed() >> unused);
            }
            Self::Bits { .. } => {
                return batch.push_integer(bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)));
            }
            Self::Other(Kind::Float) => return batch.push_double(f32::from_bits(at(0..4) as u32)),
            Self::Other(Kind::Double) => return batch.push_double(f64::from_bits(at(0..8))),
            Self::Other(Kind::Decimal) => return batch.push_decimal(&String::from_utf8_lossy(bytes)),
            Self::Other(Kind::Binary) => return batch.push_binary(bytes),
            Self::Other(Kind::Char(length)) => return batch.push_char(bytes, length),
            Self::Other(Kind::Date) => (date(), Datatype::Date),
            Self::Other(Kind::DateTime | Kind::Instant) => {
                (format!("{} {}", date(), clock(at(5..6), at(6..7), at(7..8), at(8..12))), Datatype::DateTime)
            }
            Self::Other(Kind::Time) => {
                let sign = if at(1..2) == 0 { "" } else { "-" };
                (format!("{sign}{}", clock(at(2..6) * 24 + at(6..7), at(7..8), at(8..9), at(9..13))), Datatype::Time)
            }
            Self::Other(_) => return batch.push_text(bytes),
        };
        batch.push_moment(&text, datatype, Datatype::InvalidMoment);
    }

    /// Whether the value is `0000-00-00`.
    pub fn is_zero_date(self, bytes: &[u8]) -> bool {
        matches!(self, Self::Other(Kind::Date | Kind::DateTime | Kind::Instant)) && field(bytes, 1..5) == 0
    }
}

/// Takes the microseconds since 1970 as a 64-bit integer, and gives the time in UTC.
pub fn push_instant(batch: &mut Batch, bytes: &[u8]) {
    let microseconds = field(bytes, 0..8).cast_signed();
    let day = Day(microseconds.div_euclid(MICROSECONDS_PER_DAY));
    let clock = Clock(microseconds.rem_euclid(MICROSECONDS_PER_DAY).cast_unsigned());
    batch.push_displayed(format_args!("{day}T{clock}"), Datatype::DateTime);
}

/// The server sends each column's width and flags, but sqlx keeps them in private fields that only `Debug` shows.
///
/// Nothing else tells `bit(1)` from `bit(8)`, or the length of a `char`: a computed column is in no catalogue. sqlx's
/// `offline` feature would serialise the fields, but it breaks the build of any other sqlx driver that lacks the feature.
struct Details(String);

impl Details {
    fn of(info: &MySqlTypeInfo) -> Self {
        Self(format!("{info:?}"))
    }

    fn width(&self) -> Option<usize> {
        self.0.split_once("max_size: Some(")?.1.split_once(')')?.0.parse().ok()
    }

    fn has_flag(&self, flag: &str) -> bool {
        self.0.split(|c: char| !c.is_ascii_uppercase() && c != '_').any(|word| word == flag)
    }

    /// An `enum` and a `set` come as `char` too, and so do MariaDB's `uuid` and `inet6`, which are marked as unsigned.
    fn length_of_char(&self) -> Option<usize> {
        let is_other = ["ENUM", "SET", "UNSIGNED"].into_iter().any(|flag| self.has_flag(flag));
        if is_other { None } else { Some(self.width()? / BYTES_PER_CHARACTER) }
    }
}

/// The unsigned little-endian number in a range of bytes, of which any may be left out at the end.
fn field(bytes: &[u8], range: std::ops::Range<usize>) -> u64 {
    range.rev().fold(0, |number, index| number << 8 | u64::from(bytes.get(index).copied().unwrap_or(0)))
}

fn clock(hours: u64, minutes: u64, seconds: u64, microseconds: u64) -> String {
    match microseconds {
        0 => format!("{hours:02}:{minutes:02}:{seconds:02}"),
        _ => format!("{hours:02}:{minutes:02}:{seconds:02}.{microseconds:06}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Needs no server, so an upgrade of sqlx that hides these fails in any run of the tests.
    #[test]
    fn sqlx_shows_the_width_and_the_flags_of_a_column() {
        assert_eq!(Details::of(&<bool as Type<sqlx::MySql>>::type_info()).width(), Some(1));
        assert!(Details::of(&<u8 as Type<sqlx::MySql>>::type_info()).has_flag("UNSIGNED"));
        assert!(!Details::of(&<i8 as Type<sqlx::MySql>>::type_info()).has_flag("UNSIGNED"));
    }
}
