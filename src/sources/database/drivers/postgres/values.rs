//! Values on the wire. A type whose text depends on a setting comes in binary, and any other as psql prints it.

use std::borrow::Cow;
use std::fmt::{self, Write};

use postgres_protocol::Oid;

use super::types::TIMESTAMPTZ;
use crate::sources::database::calendar::{Clock, Day, MICROSECONDS_PER_DAY};
use crate::sources::database::{Batch, Datatype, Parameter};

/// PostgreSQL counts from 2000-01-01.
const EPOCH: i64 = 10_957;

#[derive(Clone, Copy)]
pub enum Format {
    Integer,
    Float,
    Boolean,
    Bytes,
    Date,
    Timestamp { zone: &'static str },
    Interval,
    Decimal,
    Time,
    Trimmed,
    Text,
}

impl Format {
    pub fn is_binary(self) -> bool {
        !matches!(self, Self::Decimal | Self::Time | Self::Trimmed | Self::Text)
    }

    #[inline]
    pub fn push(self, batch: &mut Batch, bytes: &[u8]) {
        match (self, bytes) {
            (Self::Integer, _) => batch.push_integer(integer(bytes)),
            (Self::Float, &[a, b, c, d]) => batch.push_double(f32::from_be_bytes([a, b, c, d])),
            (Self::Float, _) => batch.push_double(f64::from_bits(integer(bytes).cast_unsigned())),
            (Self::Boolean, _) => batch.push_boolean(bytes != [0]),
            (Self::Bytes, _) => batch.push_binary(bytes),
            (Self::Date | Self::Timestamp { .. }, [0x7f, rest @ ..]) if rest.iter().all(|byte| *byte == 0xff) => {
                batch.push("infinity", Datatype::InvalidMoment);
            }
            (Self::Date | Self::Timestamp { .. }, [0x80, rest @ ..]) if rest.iter().all(|byte| *byte == 0) => {
                batch.push("-infinity", Datatype::InvalidMoment);
            }
            (Self::Date, _) => batch.push_displayed(Day(EPOCH + integer(bytes)), Datatype::Date),
            (Self::Timestamp { zone }, _) => {
                let microseconds = integer(bytes);
                let day = Day(EPOCH + microseconds.div_euclid(MICROSECONDS_PER_DAY));
                let clock = Clock(microseconds.rem_euclid(MICROSECONDS_PER_DAY).cast_unsigned());
                batch.push_displayed(format_args!("{day}T{clock}{zone}"), Datatype::DateTime);
            }
            (Self::Interval, _) => batch.push_displayed(Interval::of(bytes), Datatype::String),
            (Self::Decimal, _) => batch.push_decimal(&String::from_utf8_lossy(bytes)),
            (Self::Time, _) => {
                batch.push_moment(&String::from_utf8_lossy(bytes), Datatype::Time, Datatype::InvalidMoment)
            }
            (Self::Trimmed, _) => batch.push_char(bytes, 0),
            (Self::Text, _) => batch.push_text(bytes),
        }
    }
}

/// A signed big-endian number of up to eight bytes.
#[inline]
fn integer(bytes: &[u8]) -> i64 {
    let sign = if bytes.first().is_some_and(|byte| byte.cast_signed() < 0) { -1 } else { 0 };
    bytes.iter().fold(sign, |number, &byte| number << 8 | i64::from(byte))
}

/// It is spelt as under the default `IntervalStyle`, such as `1 year -2 days +03:00:00`.
struct Interval {
    microseconds: i64,
    days: i64,
    months: i64,
}

impl Interval {
    fn of(bytes: &[u8]) -> Self {
        let part = |range| integer(bytes.get(range).unwrap_or_default());
        Self { microseconds: part(0..8), days: part(8..12), months: part(12..16) }
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.microseconds, i32::try_from(self.days), i32::try_from(self.months)) {
            (i64::MAX, Ok(i32::MAX), Ok(i32::MAX)) => return f.write_str("infinity"),
            (i64::MIN, Ok(i32::MIN), Ok(i32::MIN)) => return f.write_str("-infinity"),
            _ => {}
        }
        // A part that follows a negative part has its sign written out.
        let sign = |count: i64, previous: i64| match (count, previous) {
            (..0, _) => "-",
            (_, ..0) => "+",
            _ => "",
        };
        let mut previous = 0;
        for (count, unit) in [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")] {
            if count != 0 {
                let (space, plural) = (if previous == 0 { "" } else { " " }, if count == 1 { "" } else { "s" });
                write!(f, "{space}{}{} {unit}{plural}", sign(count, previous), count.abs())?;
                previous = count;
            }
        }
        if previous != 0 {
            if self.microseconds == 0 {
                return Ok(());
            }
            f.write_char(' ')?;
        }
        write!(f, "{}{}", sign(self.microseconds, previous), Clock(self.microseconds.unsigned_abs()))
    }
}

/// A parameter as the server reads it into the type that has this number. Gives nothing for NULL.
pub fn as_text(parameter: &Parameter, type_oid: Oid) -> Option<Cow<'_, str>> {
    Some(match parameter {
        Parameter::Null => return None,
        Parameter::Integer(number) => number.to_string().into(),
        Parameter::Double(number) => number.to_string().into(),
        Parameter::Boolean(flag) => flag.to_string().into(),
        Parameter::Instant(utc) if type_oid == TIMESTAMPTZ => format!("{utc} UTC").into(),
        Parameter::Decimal(text) | Parameter::Text(text) | Parameter::Instant(text) | Parameter::DateTime(text) => {
            text.as_str().into()
        }
        Parameter::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)).into(),
    })
}
