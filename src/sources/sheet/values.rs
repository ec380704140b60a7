//! The value of a cell, in the type that the spreadsheet shows it as.

use calamine::{Data, ExcelDateTime};
use chrono::{NaiveDate, NaiveTime, TimeDelta};

use crate::model::atomic::{Duration, NANOS_PER_DAY};
use crate::model::{Atomic, AtomicType};

/// Spreadsheets keep times to the millisecond. The further digits of a serial number are noise.
const MILLISECONDS_PER_DAY: i64 = 86_400_000;
/// The serial number of 29 February 1900, a day that Excel counts though the calendar lacks it.
const PHANTOM_LEAP_DAY: i64 = 60;

pub enum Cell {
    Empty,
    Value(Atomic),
    /// Completes "the cell holds …".
    Unreadable(String),
}

/// How the serial numbers of dates are read.
#[derive(Clone, Copy, Default)]
pub struct DateStyle {
    pub counts_from_1904: bool,
    /// What the number format shows. Both are false if it is not known.
    pub shows_date: bool,
    pub shows_time: bool,
}

impl DateStyle {
    /// For a number format such as `yyyy-mm-dd hh:mm`.
    pub fn with_format(self, code: &str) -> Self {
        let mut letters = String::new();
        let mut characters = code.chars().take_while(|&character| character != ';');
        while let Some(character) = characters.next() {
            match character {
                '"' => drop(characters.find(|&closing| closing == '"')),
                '[' => drop(characters.find(|&closing| closing == ']')),
                '\\' | '_' | '*' => drop(characters.next()),
                _ => letters.push(character.to_ascii_lowercase()),
            }
        }
        Self { shows_date: letters.contains(['y', 'd']), shows_time: letters.contains(['h', 's']), ..self }
    }
}

impl Cell {
    pub fn of(data: Data, style: DateStyle) -> Self {
        match data {
            Data::Empty => Self::Empty,
            Data::String(text) if text.is_empty() => Self::Empty,
            // Text is untyped, as it is in CSV, so that a script reads both alike.
            Data::String(text) => Self::Value(Atomic::Untyped(text.into())),
            Data::Bool(value) => Self::Value(Atomic::Boolean(value)),
            Data::Int(value) => Self::Value(value.into()),
            Data::Float(value) => Self::Value(number(value)),
            Data::DateTime(serial) => Self::of_serial(serial, style),
            Data::DateTimeIso(text) => Self::of_iso_date(&text, style),
            Data::DurationIso(text) => Self::of_iso_duration(&text),
            Data::Error(error) => Self::Unreadable(format!("the error {error}")),
        }
    }

    fn of_serial(serial: ExcelDateTime, style: DateStyle) -> Self {
        let milliseconds = (serial.as_f64() * MILLISECONDS_PER_DAY as f64).round() as i64;
        let value = match serial.is_duration() {
            true => Duration::new(0, i128::from(milliseconds) * 1_000_000)
                .ok()
                .map(|length| Atomic::Duration(length, AtomicType::DayTimeDuration)),
            false => moment(milliseconds, style),
        };
        value.map_or_else(|| Self::Unreadable("a number that is no date, in a date's format".into()), Self::Value)
    }

    fn of_iso_date(text: &str, style: DateStyle) -> Self {
        let text = if style.shows_date && !style.shows_time { text.trim_end_matches("T00:00:00") } else { text };
        let kinds = [AtomicType::Date, AtomicType::DateTime, AtomicType::Time];
        let value = kinds.into_iter().find_map(|kind| Atomic::parse(text, kind).ok());
        Self::Value(value.unwrap_or_else(|| Atomic::Untyped(text.into())))
    }

    /// OpenDocument writes a time of day as the time since midnight.
    fn of_iso_duration(text: &str) -> Self {
        let Ok(Atomic::Duration(length, _)) = Atomic::parse(text, AtomicType::Duration) else {
            return Self::Value(Atomic::Untyped(text.into()));
        };
        let is_time_of_day = length.months() == 0 && (0..NANOS_PER_DAY).contains(&length.nanoseconds());
        let time =
            is_time_of_day.then(|| moment((length.nanoseconds() as i64 + 500_000) / 1_000_000, DateStyle::default()));
        let kind = if length.months() == 0 { AtomicType::DayTimeDuration } else { AtomicType::Duration };
        Self::Value(time.flatten().unwrap_or(Atomic::Duration(length, kind)))
    }
}

/// A cell holds a double, but whoever typed it meant the shortest decimal that gives that double.
fn number(value: f64) -> Atomic {
    if value == 0.0 {
        return 0_i64.into();
    }
    let kind = if value.fract() == 0.0 { AtomicType::Integer } else { AtomicType::Decimal };
    let exact = (1e-20..1e21).contains(&value.abs()).then(|| Atomic::parse(&value.to_string(), kind).ok());
    exact.flatten().unwrap_or(Atomic::Double(value))
}

/// The date, the time of day or both that lie so many milliseconds after day 0 began.
fn moment(milliseconds: i64, style: DateStyle) -> Option<Atomic> {
    let (days, since_midnight) =
        (milliseconds.div_euclid(MILLISECONDS_PER_DAY), milliseconds.rem_euclid(MILLISECONDS_PER_DAY));
    let time = NaiveTime::MIN + TimeDelta::milliseconds(since_midnight);
    if days == 0 && !(style.shows_date && style.counts_from_1904) {
        return Atomic::parse(&time.to_string(), AtomicType::Time).ok();
    }
    let day_0 = match days {
        _ if style.counts_from_1904 => NaiveDate::from_ymd_opt(1904, 1, 1),
        1..PHANTOM_LEAP_DAY => NaiveDate::from_ymd_opt(1899, 12, 31),
        PHANTOM_LEAP_DAY => None,
        _ => NaiveDate::from_ymd_opt(1899, 12, 30),
    };
    let date = day_0?.checked_add_signed(TimeDelta::try_days(days)?)?;
    match since_midnight == 0 && !style.shows_time {
        true => Atomic::parse(&date.to_string(), AtomicType::Date).ok(),
        false => Atomic::parse(&format!("{date}T{time}"), AtomicType::DateTime).ok(),
    }
}

#[cfg(test)]
mod tests {
    use calamine::ExcelDateTimeType;

    use super::*;

    fn show(data: Data, style: DateStyle) -> String {
        match Cell::of(data, style) {
            Cell::Value(value) => format!("{value} {}", value.type_of().local_name()),
            Cell::Unreadable(cause) => cause,
            Cell::Empty => String::new(),
        }
    }

    #[test]
    fn numbers_keep_the_digits_that_were_typed() {
        for (value, expected) in [
            (2e6, "2000000 integer"),
            (-0.0, "0 integer"),
            (1234567.89, "1234567.89 decimal"),
            (1e-7, "0.0000001 decimal"),
            (9007199254740992.0, "9007199254740992 integer"),
            (6.02e23, "6.02E23 double"),
        ] {
            assert_eq!(show(Data::Float(value), DateStyle::default()), expected);
        }
    }

    #[test]
    fn serial_numbers_count_in_either_date_system() {
        for (serial, counts_from_1904, format, expected) in [
            (45293.0, false, "dd.mm.yyyy", "2024-01-02 date"),
            (43831.0, true, "dd.mm.yyyy", "2024-01-02 date"),
            (45293.0, false, "yyyy-mm-dd hh:mm", "2024-01-02T00:00:00 dateTime"),
            (45293.0, false, r#"[$-sv-SE]d mmm "this year" yy"#, "2024-01-02 date"),
            (45293.4375, false, "dd.mm.yyyy", "2024-01-02T10:30:00 dateTime"),
            (45293.999999999, false, "dd.mm.yyyy", "2024-01-03 date"),
            (0.4375, false, "h:mm", "10:30:00 time"),
            (0.4375, true, "h:mm", "10:30:00 time"),
            (0.0, true, "yyyy-mm-dd", "1904-01-01 date"),
            (1.0, false, "yyyy-mm-dd", "1900-01-01 date"),
            (61.0, false, "yyyy-mm-dd", "1900-03-01 date"),
            (-29948.0, false, "yyyy-mm-dd", "1818-01-01 date"),
            (60.0, false, "yyyy-mm-dd", "a number that is no date, in a date's format"),
            (1e300, false, "yyyy-mm-dd", "a number that is no date, in a date's format"),
        ] {
            let data = Data::DateTime(ExcelDateTime::new(serial, ExcelDateTimeType::DateTime, counts_from_1904));
            assert_eq!(
                show(data, DateStyle { counts_from_1904, ..DateStyle::default() }.with_format(format)),
                expected
            );
        }
    }
}
