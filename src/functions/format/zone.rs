//! Time zones in formatted dates.

use chrono::{Offset, TimeZone};
use chrono_tz::{OffsetName, Tz, TzOffset};

use super::digits::DigitPattern;
use super::marker::{Marker, Presentation};
use crate::model::atomic::{DateTime, NANOS_PER_SECOND, Timezone};

/// Where no place is given, an offset is named after the first of these that has it at the time.
const WELL_KNOWN: [Tz; 12] = [
    Tz::GMT,
    Tz::America__New_York,
    Tz::America__Chicago,
    Tz::America__Denver,
    Tz::America__Los_Angeles,
    Tz::Pacific__Honolulu,
    Tz::America__Anchorage,
    Tz::Europe__Paris,
    Tz::Europe__Athens,
    Tz::Asia__Kolkata,
    Tz::Asia__Tokyo,
    Tz::Australia__Sydney,
];

/// The rule in force in a place at that instant. A value without a time zone is no instant.
fn rule_in(place: Tz, value: DateTime) -> Option<TzOffset> {
    let seconds = value.instant(value.timezone?).div_euclid(NANOS_PER_SECOND);
    let instant = chrono::DateTime::from_timestamp(seconds.try_into().ok()?, 0)?;
    Some(place.offset_from_utc_datetime(&instant.naive_utc()))
}

pub fn offset_in(place: Tz, value: DateTime) -> Option<Timezone> {
    let minutes = rule_in(place, value)?.fix().local_minus_utc() / 60;
    Some(Timezone::from_minutes(minutes.try_into().ok()?))
}

/// The components `Z` and `z`.
pub fn format(value: DateTime, place: Option<Tz>, marker: &Marker) -> String {
    let Some(minutes) = value.timezone.map(Timezone::minutes) else {
        return if matches!(marker.presentation, Presentation::Military) { "J".to_owned() } else { String::new() };
    };
    let named = match marker.presentation {
        Presentation::Military => military_letter(minutes).map(String::from),
        Presentation::Name(case) => abbreviation(value, place).map(|name| case.apply(&name)),
        _ => (minutes == 0 && marker.modifier == Some('t')).then(|| "Z".to_owned()),
    };
    named.unwrap_or_else(|| numeric(minutes, marker))
}

fn military_letter(minutes: i16) -> Option<char> {
    let index = usize::try_from(minutes / 60 + 12).ok().filter(|_| minutes % 60 == 0)?;
    "YXWVUTSRQPONZABCDEFGHIKLM".chars().nth(index)
}

fn abbreviation(value: DateTime, place: Option<Tz>) -> Option<String> {
    let place = place.or_else(|| WELL_KNOWN.into_iter().find(|&known| offset_in(known, value) == value.timezone))?;
    let rule = rule_in(place, value)?;
    rule.abbreviation().filter(|name| name.starts_with(char::is_alphabetic)).map(str::to_owned)
}

fn numeric(offset: i16, marker: &Marker) -> String {
    let (hours, minutes) = (offset.unsigned_abs() / 60, offset.unsigned_abs() % 60);
    let digits = match marker.digit_pattern() {
        None => format!("{hours:02}:{minutes:02}"),
        Some(pattern) if pattern.signs > 2 || !pattern.separators.is_empty() => {
            pattern.format(&format!("{hours}{minutes:02}"))
        }
        Some(pattern) if minutes == 0 => pattern.format(&hours.to_string()),
        Some(pattern) => {
            let minutes = DigitPattern::plain(pattern.zero, 2).format(&minutes.to_string());
            format!("{}:{minutes}", pattern.format(&hours.to_string()))
        }
    };
    format!("{}{}{digits}", if marker.component == 'z' { "GMT" } else { "" }, if offset < 0 { '-' } else { '+' })
}
