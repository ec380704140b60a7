//! Turns an XQuery value into the parameter that a column can be compared with.
//!
//! The databases disagree on a value of the wrong type: one fails, one reads `"abc"` as 0, one converts nothing.
//! So the conversion happens here, and a value that cannot be converted is compared as text. Where only the server
//! knows the spellings of a type, [`probe`](super::probe) asks it.

use std::cmp::Ordering;

use ecow::eco_format;
use smallvec::{SmallVec, smallvec};

use crate::error::Result;
use crate::model::atomic::{DateTime, Timezone};
use crate::model::{Atomic, AtomicType, Item, Text};
use crate::plan::sql::{Coerced, ComparedAs, Operator};
use crate::sources::database::{Column, Dialect, Kind, Parameter};

const UUID_DIGITS: usize = 32;

/// A value for a comparison.
pub struct Candidate {
    pub value: Coerced,
    /// If the server may have no such value in the column's type, how to compare it in that case.
    pub if_refused: Option<ComparedAs>,
}

impl Candidate {
    fn new(parameter: Parameter, compared_as: ComparedAs) -> Self {
        Self { value: Coerced { parameter, compared_as }, if_refused: None }
    }

    fn native(parameter: Parameter) -> Self {
        Self::new(parameter, ComparedAs::Native)
    }

    fn or_else(self, compared_as: ComparedAs) -> Self {
        Self { if_refused: Some(compared_as), ..self }
    }
}

/// The comparison of a column, on the left, with a value.
#[derive(Clone, Copy)]
pub struct Coercion<'a> {
    pub column: &'a Column,
    pub operator: Operator,
    pub dialect: Dialect,
}

impl Coercion<'_> {
    /// The values to try. There are two if SQLite may have stored the value as a number or as a text.
    pub fn of(self, item: &Item) -> Result<SmallVec<[Candidate; 2]>> {
        let converted = match self.column.kind {
            Kind::Text if self.is_json() && self.operator != Operator::Like => return self.of_json(item),
            Kind::Binary if self.dialect != Dialect::Sqlite && self.operator == Operator::Like => {
                Some(self.as_bytes(item.to_text()?))
            }
            Kind::Text | Kind::Char(_) => Some(self.text(item.to_text()?)),
            _ if self.operator == Operator::Like => None,
            Kind::Integer | Kind::Decimal | Kind::Double => number(&item.typed_value()?).map(Candidate::native),
            Kind::Float => {
                let rounded = item.typed_value()?.cast(AtomicType::Float).ok().and_then(|value| value.to_f64());
                rounded.map(|value| Candidate::native(Parameter::Double(value)))
            }
            Kind::Boolean => match self.boolean(&item.typed_value()?) {
                Some(Parameter::Boolean(flag))
                    if (self.dialect, self.operator) == (Dialect::Sqlite, Operator::Equal) =>
                {
                    let spellings = [Parameter::Boolean(flag), Parameter::Text(eco_format!("{flag}"))];
                    return Ok(spellings.map(Candidate::native).into());
                }
                other => other.map(Candidate::native),
            },
            Kind::Date | Kind::DateTime | Kind::Instant => self.moment(item)?,
            Kind::Time => self.time(&item.to_text()?),
            Kind::Binary => return self.of_binary(item),
            Kind::Uuid => {
                let id = item.to_text()?;
                is_uuid(&id).then(|| Candidate::native(Parameter::Text(id.to_ascii_lowercase())))
            }
            Kind::Enum | Kind::Other => None,
            Kind::Any => return Ok(self.of_any_type(&item.typed_value()?)),
        };
        Ok(smallvec![converted.map_or_else(|| item.to_text().map(|text| self.unconverted(text)), Ok)?])
    }

    /// For a value that is none of the column's.
    fn unequal(self) -> ComparedAs {
        match self.operator {
            Operator::Equal => ComparedAs::Known(false),
            Operator::NotEqual => ComparedAs::Known(true),
            _ => ComparedAs::Text,
        }
    }

    fn text(self, mut text: Text) -> Candidate {
        // MySQL compares a `char` without the padding that it is read with.
        if self.dialect == Dialect::MySql
            && matches!(self.column.kind, Kind::Char(1..))
            && self.operator != Operator::Like
        {
            text.truncate(text.trim_end_matches(' ').len());
        }
        if self.is_beyond_server(&text) {
            return Candidate::native(Parameter::Text(text)).or_else(self.unequal());
        }
        Candidate::native(Parameter::Text(text))
    }

    fn is_beyond_server(self, text: &str) -> bool {
        !self.column.repertoire.surely_has(text) || self.dialect == Dialect::Postgres && text.contains('\0')
    }

    /// For a text that XML Schema does not know as a value of the column's type, although a server may.
    fn unconverted(self, text: Text) -> Candidate {
        let is_too_short = || text.bytes().filter(u8::is_ascii_hexdigit).count() < UUID_DIGITS;
        let parameter = Parameter::Text(text.clone());
        match self.column.kind {
            _ if self.dialect == Dialect::Sqlite => Candidate::new(parameter, ComparedAs::Text),
            // PostgreSQL's `citext` has a `like` of its own.
            Kind::Other if self.operator == Operator::Like && self.column.type_name.ends_with("citext") => {
                self.text(text)
            }
            _ if self.operator == Operator::Like => Candidate::new(parameter, ComparedAs::Text),
            _ if self.dialect == Dialect::Postgres && text.contains('\0') => Candidate::new(parameter, self.unequal()),
            Kind::Integer | Kind::Decimal | Kind::Float | Kind::Double => Candidate::new(parameter, self.unequal()),
            Kind::Boolean if self.dialect == Dialect::MySql => Candidate::new(parameter, self.unequal()),
            Kind::Uuid if is_too_short() => Candidate::new(parameter, self.unequal()),
            _ => Candidate::native(parameter).or_else(ComparedAs::Text),
        }
    }

    fn is_json(self) -> bool {
        self.dialect == Dialect::MySql && self.column.type_name == "JSON"
    }

    /// To MySQL a string is a JSON string, but a value that was read from the column is the text of a document.
    fn of_json(self, item: &Item) -> Result<SmallVec<[Candidate; 2]>> {
        let (value, text) = (item.typed_value()?, Parameter::Text(item.to_text()?));
        Ok(match (value.is_numeric(), self.operator) {
            (true, _) => smallvec![Candidate::native(natural(&value))],
            (_, Operator::Equal) => [Candidate::native(text.clone()), Candidate::new(text, ComparedAs::Text)].into(),
            _ => smallvec![Candidate::native(text)],
        })
    }

    /// A string may be the hexadecimal form that the column is read in, or else the bytes that the client takes it for.
    fn of_binary(self, item: &Item) -> Result<SmallVec<[Candidate; 2]>> {
        let value = item.typed_value()?;
        let decoded = value.cast(AtomicType::HexBinary).ok().map(|bytes| Candidate::native(natural(&bytes)));
        let has_one_meaning =
            matches!(value, Atomic::Binary(..)) || decoded.is_some() && self.operator != Operator::Equal;
        let as_written = if has_one_meaning { None } else { Some(self.as_bytes(item.to_text()?)) };
        Ok(decoded.into_iter().chain(as_written).collect())
    }

    fn as_bytes(self, text: Text) -> Candidate {
        match self.dialect {
            Dialect::Sqlite => Candidate::new(Parameter::Text(text), ComparedAs::Text),
            // A backslash starts an escape.
            Dialect::Postgres if text.contains('\\') => {
                Candidate::native(Parameter::Text(text)).or_else(self.unequal())
            }
            Dialect::Postgres | Dialect::MySql => Candidate::native(Parameter::Bytes(text.as_bytes().into())),
        }
    }

    fn time(self, text: &str) -> Option<Candidate> {
        // XML Schema takes `24:00:00` for the start of a day, and SQL for its end.
        let time = Atomic::parse(text, AtomicType::Time).ok().filter(|_| !text.trim_start().starts_with("24"))?;
        Some(Candidate::native(natural(&time)))
    }

    fn boolean(self, value: &Atomic) -> Option<Parameter> {
        if value.is_numeric() && !matches!(value.to_i64(), Some(0 | 1)) && self.dialect != Dialect::Postgres {
            return number(value);
        }
        value.cast(AtomicType::Boolean).ok().map(|flag| natural(&flag))
    }

    fn of_any_type(self, value: &Atomic) -> SmallVec<[Candidate; 2]> {
        let as_number = if matches!(value, Atomic::Untyped(_)) { number(value) } else { None };
        match as_number {
            Some(number) if self.operator == Operator::Equal => [number, natural(value)].map(Candidate::native).into(),
            Some(number) => smallvec![Candidate::native(number)],
            None => smallvec![Candidate::native(natural(value))],
        }
    }

    fn moment(self, item: &Item) -> Result<Option<Candidate>> {
        let text = item.to_text()?.trim().replacen(' ', "T", 1);
        let parsed = Atomic::parse(&text, AtomicType::Date).or_else(|_| Atomic::parse(&text, AtomicType::DateTime));
        let Ok(Atomic::DateTime(moment, written_as)) = parsed else { return Ok(None) };
        // MySQL's instants are read in UTC without a zone, so a dateTime that has none may be one of them.
        let is_utc = moment.timezone.is_some()
            || self.dialect == Dialect::MySql && matches!(item.typed_value(), Ok(Atomic::DateTime(..)));
        let (text, compared_as) = match (written_as, self.column.kind) {
            (AtomicType::Date, Kind::Date) => (spelt(moment, AtomicType::Date), ComparedAs::Native),
            (AtomicType::Date, _) => (spelt(moment, AtomicType::Date), ComparedAs::DateTime),
            (_, Kind::Instant) if is_utc => (in_utc(moment), ComparedAs::Utc),
            _ => (in_utc(moment), ComparedAs::DateTime),
        };
        let candidate = Candidate::new(Parameter::Text(text), compared_as);
        // MySQL has years of four digits, and its instants are far from both ends.
        let (first, last) = if compared_as == ComparedAs::Utc { (2, 9998) } else { (1, 9999) };
        let ordering = match moment.year {
            year if year < first => Ordering::Greater,
            year if year > last => Ordering::Less,
            _ => return Ok(Some(candidate)),
        };
        let known = ComparedAs::Known(self.operator.comparison().is_some_and(|test| test.holds(Some(ordering))));
        Ok(Some(match self.dialect {
            Dialect::Postgres => candidate.or_else(known),
            Dialect::MySql => Candidate::new(candidate.value.parameter, known),
            Dialect::Sqlite => candidate,
        }))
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
        Atomic::DateTime(moment, AtomicType::DateTime | AtomicType::DateTimeStamp) => match moment.timezone {
            Some(_) => Parameter::Instant(in_utc(*moment)),
            None => Parameter::DateTime(in_utc(*moment)),
        },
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

/// A time as the rows of a column spell it, if the server would compare it exactly. SQLite has many spellings, and
/// rounds.
pub fn comparable_instant(value: &Coerced, kind: Kind, dialect: Dialect) -> Option<Text> {
    let (Parameter::Text(text), (ComparedAs::DateTime, Kind::DateTime) | (ComparedAs::Utc, Kind::Instant)) =
        (&value.parameter, (value.compared_as, kind))
    else {
        return None;
    };
    let is_exact =
        text.find('-') == Some(4) && !text.ends_with("BC") && text.len() <= "2000-01-01 00:00:00.000000".len();
    let spelt =
        || text.split_once(' ').map_or(eco_format!("{text}T00:00:00"), |(date, time)| eco_format!("{date}T{time}"));
    (dialect != Dialect::Sqlite && is_exact).then(spelt)
}

/// A time without a zone stays as it is.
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
