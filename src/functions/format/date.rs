//! `fn:format-dateTime`, `fn:format-date` and `fn:format-time`.

use chrono::{Datelike, Days, Month, NaiveDate};
use chrono_tz::Tz;

use super::digits::DigitPattern;
use super::integer::Numbering;
use super::marker::{Marker, Piece, Presentation, parse_picture};
use super::words::Case;
use super::zone;
use crate::error::{Code, Result, bail, error};
use crate::model::atomic::DateTime;
use crate::model::{AtomicType, QName};

const WEEKDAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/// The calendars that the specification names but that are not supported here.
const OTHER_CALENDARS: &str = "AH AME AM AP AS BE CB CL CS EE FE JE KE KY ME MS NS OS RS SE SH SS TE VE VS";

/// The last three arguments of the functions. What was not given is empty.
pub struct Locale<'a> {
    pub language: &'a str,
    pub calendar: Option<QName>,
    pub place: &'a str,
}

impl Locale<'_> {
    fn is_english(&self) -> bool {
        let primary = self.language.trim().split('-').next().unwrap_or_default();
        primary.is_empty() || primary.eq_ignore_ascii_case("en")
    }

    /// The calendar asked for, if it is one of the Gregorian ones.
    fn supported_calendar(&self) -> Result<Option<&str>> {
        let Some(name) = &self.calendar else { return Ok(Some("AD")) };
        match name.local().as_str() {
            _ if !name.namespace().is_empty() => Ok(None),
            gregorian @ ("AD" | "CE" | "ISO") => Ok(Some(gregorian)),
            other if OTHER_CALENDARS.split(' ').any(|known| known == other) => Ok(None),
            other => bail!(Code::FOFD1340, "there is no calendar `{other}`"),
        }
    }
}

pub fn format(value: DateTime, kind: AtomicType, picture: &str, locale: &Locale<'_>) -> Result<String> {
    let pieces = parse_picture(picture)
        .map_err(|fault| error!(Code::FOFD1340, "the picture {picture:?} is not valid: {fault}"))?;
    let calendar = locale.supported_calendar()?;
    let place = locale.place.trim().parse::<Tz>().ok();
    let value = match place.and_then(|place| zone::offset_in(place, value)) {
        Some(offset) => value.adjusted_to(Some(offset))?,
        None => value,
    };
    let moment = Moment { value, calendar: calendar.unwrap_or("AD"), place };

    // The specification wants every fallback to show in the result.
    let mut out = String::from(if calendar.is_none() { "[Calendar: AD]" } else { "" });
    if !locale.is_english() && pieces.iter().any(depends_on_language) {
        out.push_str("[Language: en]");
    }
    for piece in &pieces {
        match piece {
            Piece::Literal(text) => out.push_str(text),
            Piece::Marker(marker) if is_available(marker.component, kind) => out.push_str(&moment.component(marker)),
            Piece::Marker(marker) => bail!(Code::FOFD1350, "an {kind} has no component [{}]", marker.component),
        }
    }
    Ok(out)
}

fn is_available(component: char, kind: AtomicType) -> bool {
    match component {
        'Y' | 'M' | 'D' | 'd' | 'F' | 'W' | 'w' | 'E' => kind.has_year(),
        'H' | 'h' | 'P' | 'm' | 's' | 'f' => kind.has_time(),
        _ => true,
    }
}

fn depends_on_language(piece: &Piece<'_>) -> bool {
    let Piece::Marker(marker) = piece else { return false };
    match marker.presentation {
        Presentation::Name(_) | Presentation::Number(Numbering::Words(_)) => true,
        Presentation::Default if matches!(marker.component, 'F' | 'P' | 'E') => true,
        _ => marker.modifier == Some('o'),
    }
}

struct Moment<'a> {
    value: DateTime,
    calendar: &'a str,
    place: Option<Tz>,
}

impl Moment<'_> {
    fn component(&self, marker: &Marker) -> String {
        let (value, date) = (self.value, self.value.equivalent_date());
        let number = |number: u32| format_number(number, marker);
        match (marker.component, &marker.presentation) {
            ('Y', _) => number(shown_year(value.year.unsigned_abs(), marker)),
            ('M', Presentation::Name(_)) => {
                format_name(Month::try_from(value.month).map_or("", |month| month.name()), marker)
            }
            ('M', _) => number(value.month.into()),
            ('D', _) => number(value.day.into()),
            ('d', _) => number(date.ordinal()),
            ('F', Presentation::Number(_)) => number(date.weekday().number_from_monday()),
            ('F', _) => format_name(WEEKDAYS[date.weekday().num_days_from_monday() as usize], marker),
            ('W', _) => number(date.iso_week().week()),
            ('w', _) => number(week_of_month(date)),
            ('H', _) => number(value.hour.into()),
            ('h', _) => number((u32::from(value.hour) + 11) % 12 + 1),
            ('P', _) => format_name(if value.hour < 12 { "am" } else { "pm" }, marker),
            ('m', _) => number(value.minute.into()),
            ('s', _) => number(value.second.into()),
            ('f', _) => format_fraction(value.nanosecond, marker),
            ('C', _) => format_name(self.calendar, marker),
            ('E', _) => format_name(self.era(), marker),
            _ => zone::format(value, self.place, marker),
        }
    }

    fn era(&self) -> &'static str {
        match (self.calendar, self.value.year) {
            ("ISO", 0..) => "",
            ("ISO", _) => "-",
            ("CE", 1..) => "CE",
            ("CE", _) => "BCE",
            (_, 1..) => "AD",
            _ => "BC",
        }
    }
}

/// Weeks begin on Monday, and a month's first is the one with its first Thursday.
fn week_of_month(date: NaiveDate) -> u32 {
    let weekday = date.weekday().num_days_from_monday();
    let thursday = match (date.day() + 3).checked_sub(weekday) {
        Some(day @ 1..) => day,
        _ => date.checked_sub_days(Days::new(weekday.saturating_sub(3).into())).map_or(1, |earlier| earlier.day()),
    };
    thursday.div_ceil(7)
}

/// Only a year loses its leading digits to a narrow picture.
fn shown_year(year: u32, marker: &Marker) -> u32 {
    let signs = marker.digit_pattern().map(|pattern| pattern.signs).filter(|&signs| signs > 1);
    let modulus = marker.max_width.or(signs).and_then(|width| 10_u32.checked_pow(width.try_into().ok()?));
    modulus.map_or(year, |modulus| year % modulus)
}

fn format_number(number: u32, marker: &Marker) -> String {
    let (digits, is_ordinal) = (number.to_string(), marker.modifier == Some('o'));
    let mut pattern = match &marker.presentation {
        Presentation::Number(Numbering::Digits(pattern)) => pattern.clone(),
        Presentation::Number(other) => return padded(&other.format(&digits, is_ordinal), marker),
        _ => DigitPattern::plain('0', if matches!(marker.component, 'm' | 's') { 2 } else { 1 }),
    };
    pattern.mandatory = pattern.mandatory.max(marker.min_width);
    Numbering::Digits(pattern).format(&digits, is_ordinal)
}

/// A name that is too long is cut to its usual three letters, or fewer.
fn format_name(name: &str, marker: &Marker) -> String {
    let fitting = marker.max_width.filter(|&max| name.len() > max).and_then(|max| name.get(..max.min(3)));
    let case = match marker.presentation {
        Presentation::Name(case) => case,
        _ if matches!(marker.component, 'C' | 'E') => Case::Upper,
        _ => Case::Lower,
    };
    padded(&case.apply(fitting.unwrap_or(name)), marker)
}

fn padded(text: &str, marker: &Marker) -> String {
    format!("{text:<width$}", width = marker.min_width)
}

/// A fraction is an integer in the mirror: padded on the right, and grouped from the left. It is cut, not rounded.
fn format_fraction(nanosecond: u32, marker: &Marker) -> String {
    let mut pattern = marker.digit_pattern().cloned().unwrap_or_else(|| DigitPattern::plain('0', 1));
    pattern.mandatory = pattern.mandatory.max(marker.min_width);
    let widest = marker.max_width.unwrap_or(if pattern.signs == 1 { usize::MAX } else { marker.min_width });
    let mut digits = format!("{nanosecond:09}");
    digits.truncate(widest.max(pattern.signs));
    let mirrored: String = digits.trim_end_matches('0').chars().rev().collect();
    pattern.format(&mirrored).chars().rev().collect()
}
