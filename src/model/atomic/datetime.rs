//! Dates and times in the proleptic Gregorian calendar of XML Schema 1.1, which has a year zero.

use std::fmt;

use chrono::Datelike;

use super::duration::{NANOS_PER_DAY, NANOS_PER_MINUTE, NANOS_PER_SECOND};
use super::lexical::{Cursor, Fault, write_fraction};
use super::{AtomicType, Decimal, Duration};
use crate::error::{Code, Error, Result, bail};

/// An offset from UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Timezone(i16);

impl Timezone {
    pub const UTC: Self = Self(0);
    const MAX_MINUTES: i16 = 14 * 60;

    pub fn from_minutes(minutes: i16) -> Self {
        Self(minutes)
    }

    pub fn minutes(self) -> i16 {
        self.0
    }

    pub fn from_duration(offset: Duration) -> Result<Self> {
        let minutes = offset.nanoseconds() / NANOS_PER_MINUTE;
        if offset.nanoseconds() % NANOS_PER_MINUTE != 0 || minutes.abs() > Self::MAX_MINUTES.into() {
            bail!(Code::FODT0003, "a timezone is a whole number of minutes, at most 14 hours from UTC");
        }
        Ok(Self(minutes as i16))
    }

    pub fn to_duration(self) -> Duration {
        Duration::from_seconds(i64::from(self.0) * 60)
    }

    fn parse(cursor: &mut Cursor<'_>) -> Result<Option<Self>, Fault> {
        if cursor.is_done() {
            return Ok(None);
        }
        if cursor.eat(b'Z') {
            return Ok(Some(Self::UTC));
        }
        let sign = if cursor.eat(b'-') { -1 } else { cursor.expect(b'+').map(|()| 1)? };
        let hours = cursor.two_digits(0..=14)?;
        cursor.expect(b':')?;
        let minutes = i16::from(hours) * 60 + i16::from(cursor.two_digits(0..=59)?);
        if minutes > Self::MAX_MINUTES { Err(Fault::Invalid) } else { Ok(Some(Self(sign * minutes))) }
    }
}

impl fmt::Display for Timezone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, minutes) = (if self.0 < 0 { '-' } else { '+' }, self.0.unsigned_abs());
        if minutes == 0 { f.write_str("Z") } else { write!(f, "{sign}{:02}:{:02}", minutes / 60, minutes % 60) }
    }
}

/// The value of any of the eight date and time types. Fields that the type lacks are those of
/// [`DateTime::REFERENCE`], so that all of them compare as instants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DateTime {
    pub year: i32,
    pub month: u8,
    pub day: u8,
    pub hour: u8,
    pub minute: u8,
    pub second: u8,
    pub nanosecond: u32,
    pub timezone: Option<Timezone>,
}

/// The Gregorian calendar repeats after 400 years, which lets chrono answer for any year.
const CYCLE_YEARS: i64 = 400;
const CYCLE_DAYS: i64 = 146_097;

impl DateTime {
    /// The first moment of a leap year, in a month with 31 days.
    pub const REFERENCE: Self =
        Self { year: 1972, month: 1, day: 1, hour: 0, minute: 0, second: 0, nanosecond: 0, timezone: None };

    /// The same month and day in a year that chrono can hold and that has the same calendar.
    pub fn equivalent_date(self) -> chrono::NaiveDate {
        let year = self.year.rem_euclid(CYCLE_YEARS as i32);
        chrono::NaiveDate::from_ymd_opt(year, self.month.into(), self.day.into()).unwrap_or_default()
    }

    /// The seconds with their fraction.
    pub fn seconds(self) -> Decimal {
        Decimal::new(i128::from(self.second) * NANOS_PER_SECOND + i128::from(self.nanosecond), 9)
    }

    /// Nanoseconds from the start of 1970 to the time on the clock, whatever its timezone.
    fn local_nanoseconds(self) -> i128 {
        let cycles = i64::from(self.year).div_euclid(CYCLE_YEARS);
        let days = cycles * CYCLE_DAYS + i64::from(self.equivalent_date().to_epoch_days());
        let seconds = ((days * 24 + i64::from(self.hour)) * 60 + i64::from(self.minute)) * 60 + i64::from(self.second);
        i128::from(seconds) * NANOS_PER_SECOND + i128::from(self.nanosecond)
    }

    fn from_local_nanoseconds(nanoseconds: i128, timezone: Option<Timezone>) -> Option<Self> {
        let days = i64::try_from(nanoseconds.div_euclid(NANOS_PER_DAY)).ok()?;
        let date = chrono::NaiveDate::from_epoch_days(days.rem_euclid(CYCLE_DAYS) as i32)?;
        let seconds = (nanoseconds.rem_euclid(NANOS_PER_DAY) / NANOS_PER_SECOND) as u32;
        Some(Self {
            year: (days.div_euclid(CYCLE_DAYS) * CYCLE_YEARS + i64::from(date.year())).try_into().ok()?,
            month: date.month() as u8,
            day: date.day() as u8,
            hour: (seconds / 3600) as u8,
            minute: (seconds / 60 % 60) as u8,
            second: (seconds % 60) as u8,
            nanosecond: nanoseconds.rem_euclid(NANOS_PER_SECOND) as u32,
            timezone,
        })
    }

    /// Nanoseconds since 1970 began in UTC.
    pub fn instant(self, implicit: Timezone) -> i128 {
        self.local_nanoseconds() - i128::from(self.timezone.unwrap_or(implicit).0) * NANOS_PER_MINUTE
    }

    pub fn plus_nanoseconds(self, nanoseconds: i128) -> Result<Self> {
        Self::from_local_nanoseconds(self.local_nanoseconds() + nanoseconds, self.timezone).ok_or_else(overflow)
    }

    /// The day is pinned to the last of the month if that is shorter.
    pub fn plus_months(self, months: i128) -> Result<Self> {
        let months = i128::from(self.year) * 12 + i128::from(self.month) - 1 + months;
        let year = months.div_euclid(12).try_into().map_err(|_| overflow())?;
        let month = months.rem_euclid(12) as u8 + 1;
        Ok(Self { year, month, day: self.day.min(days_in_month(year, month)), ..self })
    }

    /// The same instant in another timezone, or the same clock time if either is absent.
    pub fn adjusted_to(self, timezone: Option<Timezone>) -> Result<Self> {
        let shift = self.timezone.zip(timezone).map_or(0, |(from, to)| i128::from(to.0) - i128::from(from.0));
        Self { timezone, ..self }.plus_nanoseconds(shift * NANOS_PER_MINUTE)
    }

    /// Without the fields that `kind` does not have.
    pub fn restricted_to(self, kind: AtomicType) -> Self {
        let from = |present: bool| if present { self } else { Self::REFERENCE };
        Self {
            year: from(kind.has_year()).year,
            month: from(kind.has_month()).month,
            day: from(kind.has_day()).day,
            timezone: self.timezone,
            ..from(kind.has_time())
        }
    }

    pub(super) fn parse(text: &str, kind: AtomicType) -> Result<Self, Fault> {
        let mut cursor = Cursor::new(text);
        let mut value = Self::REFERENCE;
        let mut year = i128::from(value.year);
        if kind.has_year() {
            year = parse_year(&mut cursor)?;
        } else if kind != AtomicType::Time {
            cursor.expect(b'-')?;
        }
        if kind.has_month() || kind.has_day() {
            cursor.expect(b'-')?;
        }
        if kind.has_month() {
            value.month = cursor.two_digits(1..=12)?;
        }
        if kind.has_day() {
            cursor.expect(b'-')?;
            value.day = cursor.two_digits(1..=days_in_month((year % 400) as i32, value.month))?;
        }
        if kind.has_time() {
            if kind.has_day() {
                cursor.expect(b'T')?;
            }
            value.parse_time(&mut cursor)?;
        }
        value.timezone = Timezone::parse(&mut cursor)?;
        if !cursor.is_done() || (kind == AtomicType::DateTimeStamp && value.timezone.is_none()) {
            return Err(Fault::Invalid);
        }
        value.year = year.try_into().map_err(|_| Fault::DateOverflow)?;
        if value.hour == 24 {
            value = value.plus_nanoseconds(0).map_err(|_| Fault::DateOverflow)?.restricted_to(kind);
        }
        Ok(value)
    }

    fn parse_time(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Fault> {
        self.hour = cursor.two_digits(0..=24)?;
        cursor.expect(b':')?;
        self.minute = cursor.two_digits(0..=59)?;
        cursor.expect(b':')?;
        self.second = cursor.two_digits(0..=59)?;
        self.nanosecond = cursor.fraction()?;
        let past_midnight = self.hour == 24 && (self.minute, self.second, self.nanosecond) != (0, 0, 0);
        if past_midnight { Err(Fault::Invalid) } else { Ok(()) }
    }

    pub(super) fn write(self, kind: AtomicType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if kind.has_year() {
            write!(f, "{}{:04}", if self.year < 0 { "-" } else { "" }, self.year.unsigned_abs())?;
        } else if kind != AtomicType::Time {
            f.write_str(if kind.has_month() { "-" } else { "--" })?;
        }
        if kind.has_month() {
            write!(f, "-{:02}", self.month)?;
        }
        if kind.has_day() {
            write!(f, "-{:02}", self.day)?;
        }
        if kind.has_time() {
            let separator = if kind.has_day() { "T" } else { "" };
            write!(f, "{separator}{:02}:{:02}:{:02}", self.hour, self.minute, self.second)?;
            write_fraction(self.nanosecond, f)?;
        }
        self.timezone.map_or(Ok(()), |timezone| write!(f, "{timezone}"))
    }
}

/// Four digits, or more without a leading zero.
fn parse_year(cursor: &mut Cursor<'_>) -> Result<i128, Fault> {
    let sign = if cursor.eat(b'-') { -1 } else { 1 };
    match { *cursor }.digits() {
        [_, _, _, _] | [b'1'..=b'9', _, _, _, ..] => Ok(sign * i128::from(cursor.number()?)),
        _ => Err(Fault::Invalid),
    }
}

fn days_in_month(year: i32, month: u8) -> u8 {
    match month {
        2 if year % 4 == 0 && (year % 100 != 0 || year % 400 == 0) => 29,
        2 => 28,
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

fn overflow() -> Error {
    Error::new(Code::FODT0001, "the year is out of range")
}
