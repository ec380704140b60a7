//! Turns an XQuery value into the parameter that a column can be compared with.
//!
//! The databases disagree on a value of the wrong type: one fails, one reads `"abc"` as 0, one converts nothing.
//! So the conversion happens here, and a value that cannot be converted is compared as text.

use ecow::eco_format;
use smallvec::{SmallVec, smallvec};

use crate::error::Result;
use crate::model::atomic::{DateTime, Timezone};
use crate::model::{Atomic, AtomicType, Item, Text};
use crate::plan::sql::{Coerced, ComparedAs, Operator};
use crate::sources::database::{Column, Dialect, Kind, Parameter};

/// The values to try. There are two if only the row can tell whether a number or a text is meant.
pub fn coerce(item: &Item, column: &Column, operator: Operator, dialect: Dialect) -> Result<SmallVec<[Coerced; 2]>> {
    let text = |compared_as| -> Result<_> { Ok(Coerced { parameter: Parameter::Text(item.to_text()?), compared_as }) };
    let native = |parameter| Coerced { parameter, compared_as: ComparedAs::Native };
    let is_equality = matches!(operator, Operator::Equal | Operator::NotEqual);
    let converted = match column.kind {
        Kind::Char(length) if dialect == Dialect::MySql && operator != Operator::Like => {
            Some(native(Parameter::Text(eco_format!("{:length$}", item.to_text()?.as_str()))))
        }
        Kind::Text | Kind::Char(_) => Some(text(ComparedAs::Native)?),
        _ if operator == Operator::Like => None,
        Kind::Integer | Kind::Decimal | Kind::Double => number(&item.typed_value()?).map(native),
        Kind::Float => {
            let rounded = item.typed_value()?.cast(AtomicType::Float).ok().and_then(|value| value.to_f64());
            rounded.map(|value| native(Parameter::Double(value)))
        }
        Kind::Boolean => match item.typed_value()? {
            value if value.is_numeric() && !matches!(value.to_i64(), Some(0 | 1)) && dialect != Dialect::Postgres => {
                number(&value).map(native)
            }
            value => value.cast(AtomicType::Boolean).ok().map(|flag| native(natural(&flag))),
        },
        Kind::Date | Kind::DateTime => moment(&item.to_text()?, column.kind),
        Kind::Time => Atomic::parse(&item.to_text()?, AtomicType::Time).ok().map(|time| native(natural(&time))),
        Kind::Binary => match item.typed_value()? {
            Atomic::Binary(bytes, _) => Some(native(Parameter::Bytes(bytes))),
            other => other.cast(AtomicType::HexBinary).ok().map(|bytes| native(natural(&bytes))),
        },
        Kind::Other if column.declared == "uuid" => match item.to_text()? {
            id if is_uuid(&id) => Some(native(Parameter::Text(id.to_ascii_lowercase()))),
            _ => None,
        },
        Kind::Other if !is_equality || column.declared == "citext" => Some(text(ComparedAs::Native)?),
        Kind::Other => None,
        Kind::Any => {
            let value = item.typed_value()?;
            let as_number = if matches!(value, Atomic::Untyped(_)) { number(&value) } else { None };
            match as_number {
                Some(number) if operator == Operator::Equal => {
                    return Ok(smallvec![native(number), text(ComparedAs::Native)?]);
                }
                Some(number) => Some(native(number)),
                None => Some(native(natural(&value))),
            }
        }
    };
    match converted {
        Some(value) => Ok(smallvec![value]),
        None => Ok(smallvec![text(ComparedAs::Text)?]),
    }
}

/// The parameter for a value that has no column to take a type from.
pub fn natural(value: &Atomic) -> Parameter {
    match value {
        Atomic::Boolean(flag) => Parameter::Boolean(*flag),
        Atomic::Integer(..) | Atomic::Decimal(_) => exact(value),
        Atomic::Float(number) => Parameter::Double((*number).into()),
        Atomic::Double(number) => Parameter::Double(*number),
        Atomic::Binary(bytes, _) => Parameter::Bytes(bytes.clone()),
        Atomic::DateTime(instant, AtomicType::DateTime | AtomicType::DateTimeStamp) => {
            Parameter::Text(in_utc(*instant))
        }
        other => Parameter::Text(other.to_text()),
    }
}

fn exact(number: &Atomic) -> Parameter {
    if let Some(integer) = number.to_i64() {
        return Parameter::Integer(integer);
    }
    let digits = number.to_text();
    digits.parse().map_or(Parameter::Decimal(digits), Parameter::Integer)
}

fn number(value: &Atomic) -> Option<Parameter> {
    const EXACT_DOUBLES: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    match (value, value.as_str()) {
        (_, Some(text)) => text.parse().map(Parameter::Integer).ok().or_else(|| {
            number(&Atomic::parse(text, AtomicType::Decimal).or_else(|_| Atomic::parse(text, AtomicType::Double)).ok()?)
        }),
        (Atomic::Boolean(flag), _) => Some(Parameter::Integer((*flag).into())),
        (Atomic::Double(whole), _) if whole.fract() == 0.0 && whole.abs() < EXACT_DOUBLES => {
            Some(Parameter::Integer(*whole as i64))
        }
        _ => value.is_numeric().then(|| natural(value)),
    }
}

fn moment(text: &str, kind: Kind) -> Option<Coerced> {
    let text = text.trim().replacen(' ', "T", 1);
    let parsed = Atomic::parse(&text, AtomicType::Date).or_else(|_| Atomic::parse(&text, AtomicType::DateTime));
    let (text, compared_as) = match parsed {
        Ok(Atomic::DateTime(date, AtomicType::Date)) => {
            (spelt(date, AtomicType::Date), if kind == Kind::Date { ComparedAs::Native } else { ComparedAs::Instant })
        }
        Ok(Atomic::DateTime(instant, _)) => (in_utc(instant), ComparedAs::Instant),
        _ => return None,
    };
    Some(Coerced { parameter: Parameter::Text(text), compared_as })
}

/// A time as the rows of a server spell it, if the server would compare it exactly. SQLite has many spellings, and
/// rounds.
pub fn comparable_instant(text: &str, compared_as: ComparedAs, dialect: Dialect) -> Option<Text> {
    let is_exact =
        text.find('-') == Some(4) && !text.ends_with("BC") && text.len() <= "2000-01-01 00:00:00.000000".len();
    let spelt =
        || text.split_once(' ').map_or(eco_format!("{text}T00:00:00"), |(date, time)| eco_format!("{date}T{time}"));
    (compared_as == ComparedAs::Instant && dialect != Dialect::Sqlite && is_exact).then(spelt)
}

/// Every session is in UTC.
fn in_utc(instant: DateTime) -> Text {
    spelt(instant.adjusted_to(Some(Timezone::UTC)).unwrap_or(instant), AtomicType::DateTime)
}

/// SQL's spelling, without a zone. XML Schema's year 0 is 1 BC.
fn spelt(moment: DateTime, kind: AtomicType) -> Text {
    let (year, era) = if moment.year > 0 { (moment.year, "") } else { (1_i32.saturating_sub(moment.year), " BC") };
    Atomic::DateTime(DateTime { year, timezone: None, ..moment }, kind).to_text().replace("T", " ") + era
}

fn is_uuid(text: &str) -> bool {
    let fits = |(place, byte): (usize, u8)| match place {
        8 | 13 | 18 | 23 => byte == b'-',
        _ => byte.is_ascii_hexdigit(),
    };
    text.len() == 36 && text.bytes().enumerate().all(fits)
}
