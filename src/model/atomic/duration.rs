//! Durations: a number of months and a number of seconds, of the same sign.

use std::fmt;

use super::lexical::{Cursor, Fault, write_fraction};
use super::{AtomicType, Decimal};
use crate::error::{Code, Error, Result};

pub const NANOS_PER_SECOND: i128 = 1_000_000_000;
pub const NANOS_PER_MINUTE: i128 = 60 * NANOS_PER_SECOND;
pub const NANOS_PER_HOUR: i128 = 60 * NANOS_PER_MINUTE;
pub const NANOS_PER_DAY: i128 = 24 * NANOS_PER_HOUR;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Duration {
    seconds: i64,
    nanoseconds: i32,
    months: i32,
}

impl Duration {
    pub fn new(months: i128, nanoseconds: i128) -> Result<Self> {
        Self::checked(months, nanoseconds).ok_or_else(Self::overflow)
    }

    pub(super) fn overflow() -> Error {
        Error::new(Code::FODT0002, "the duration is too long")
    }

    fn checked(months: i128, nanoseconds: i128) -> Option<Self> {
        Some(Self {
            seconds: (nanoseconds / NANOS_PER_SECOND).try_into().ok()?,
            nanoseconds: (nanoseconds % NANOS_PER_SECOND) as i32,
            months: months.try_into().ok()?,
        })
    }

    pub fn from_seconds(seconds: i64) -> Self {
        Self { seconds, ..Self::default() }
    }

    /// The years and months, in months.
    pub fn months(self) -> i128 {
        self.months.into()
    }

    /// The days, hours, minutes and seconds, in nanoseconds.
    pub fn nanoseconds(self) -> i128 {
        i128::from(self.seconds) * NANOS_PER_SECOND + i128::from(self.nanoseconds)
    }

    /// The seconds that do not make a whole minute.
    pub fn seconds_component(self) -> Decimal {
        Decimal::new(self.nanoseconds() % NANOS_PER_MINUTE, 9)
    }

    /// Without the parts that `kind` does not have.
    pub(super) fn restricted_to(self, kind: AtomicType) -> Self {
        match kind {
            AtomicType::YearMonthDuration => Self { months: self.months, ..Self::default() },
            AtomicType::DayTimeDuration => Self { months: 0, ..self },
            _ => self,
        }
    }

    pub(super) fn parse(text: &str, kind: AtomicType) -> Result<Self, Fault> {
        let mut cursor = Cursor::new(text);
        let sign = if cursor.eat(b'-') { -1 } else { 1 };
        cursor.expect(b'P')?;
        let start = cursor;
        let (mut months, mut nanoseconds) = (0_i128, 0_i128);
        if kind != AtomicType::DayTimeDuration {
            months = component(&mut cursor, b'Y') * 12 + component(&mut cursor, b'M');
        }
        if kind != AtomicType::YearMonthDuration {
            nanoseconds = component(&mut cursor, b'D') * NANOS_PER_DAY;
            if cursor.eat(b'T') {
                nanoseconds += time_components(&mut cursor)?;
            }
        }
        if cursor == start || !cursor.is_done() {
            return Err(Fault::Invalid);
        }
        Self::checked(sign * months, sign * nanoseconds).ok_or(Fault::DurationOverflow)
    }

    pub(super) fn write(self, kind: AtomicType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self == Self::default() {
            return f.write_str(if kind == AtomicType::YearMonthDuration { "P0M" } else { "PT0S" });
        }
        f.write_str(if self.months < 0 || self.nanoseconds() < 0 { "-P" } else { "P" })?;
        let (months, seconds) = (u64::from(self.months.unsigned_abs()), self.seconds.unsigned_abs());
        let part = |f: &mut fmt::Formatter<'_>, amount: u64, unit: char| match amount {
            0 => Ok(()),
            _ => write!(f, "{amount}{unit}"),
        };
        part(f, months / 12, 'Y')?;
        part(f, months % 12, 'M')?;
        part(f, seconds / 86_400, 'D')?;
        if seconds % 86_400 != 0 || self.nanoseconds != 0 {
            f.write_str("T")?;
            part(f, seconds / 3600 % 24, 'H')?;
            part(f, seconds / 60 % 60, 'M')?;
        }
        if seconds % 60 != 0 || self.nanoseconds != 0 {
            write!(f, "{}", seconds % 60)?;
            write_fraction(self.nanoseconds.unsigned_abs(), f)?;
            f.write_str("S")?;
        }
        Ok(())
    }
}

/// The number before `unit` if that comes next, else zero.
fn component(cursor: &mut Cursor<'_>, unit: u8) -> i128 {
    let mut ahead = *cursor;
    match ahead.number() {
        Ok(amount) if ahead.eat(unit) => {
            *cursor = ahead;
            amount.into()
        }
        _ => 0,
    }
}

/// What follows the `T`, in nanoseconds.
fn time_components(cursor: &mut Cursor<'_>) -> Result<i128, Fault> {
    if cursor.is_done() {
        return Err(Fault::Invalid);
    }
    let mut total = component(cursor, b'H') * NANOS_PER_HOUR + component(cursor, b'M') * NANOS_PER_MINUTE;
    if !cursor.is_done() {
        total += i128::from(cursor.number()?) * NANOS_PER_SECOND + i128::from(cursor.fraction()?);
        cursor.expect(b'S')?;
    }
    Ok(total)
}
