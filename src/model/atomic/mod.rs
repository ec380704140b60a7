//! Atomic values: their types, lexical forms, casts, arithmetic and comparison.

mod arithmetic;
mod cast;
mod compare;
mod datetime;
mod decimal;
mod duration;
mod expected;
mod integer;
mod lexical;
#[cfg(test)]
mod tests;
mod types;

use std::fmt::{self, Write};
use std::sync::Arc;

use base64::display::Base64Display;

pub use arithmetic::{Arithmetic, arithmetic, negate, unary_plus};
pub use compare::{Comparer, Comparison, key_hash, ordered_bits, same_key};
pub use datetime::{DateTime, Timezone};
pub use decimal::{Decimal, Rounding};
pub use duration::{Duration, NANOS_PER_DAY, NANOS_PER_HOUR, NANOS_PER_MINUTE, NANOS_PER_SECOND};
pub use expected::Expected;
pub use integer::Integer;
pub use lexical::{collapse_space, is_valid_lexical, parse_double, trim_space, try_parse_double};
pub use types::AtomicType;

use super::{QName, Text};
use crate::error::{Code, Result, bail};

/// An atomic value. Where several types share a representation, the variant also holds the type.
#[derive(Clone, Debug)]
pub enum Atomic {
    Untyped(Text),
    String(Text, AtomicType),
    AnyUri(Text),
    Boolean(bool),
    Integer(Integer, AtomicType),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
    QName(QName),
    Duration(Duration, AtomicType),
    /// A date, a time, both, or a Gregorian fragment.
    DateTime(DateTime, AtomicType),
    Binary(Arc<[u8]>, AtomicType),
}

const _: () = assert!(size_of::<Option<Atomic>>() <= 24);

impl Atomic {
    #[inline]
    pub fn string(text: impl Into<Text>) -> Self {
        Self::String(text.into(), AtomicType::String)
    }

    #[inline]
    pub fn type_of(&self) -> AtomicType {
        match self {
            Self::Untyped(_) => AtomicType::UntypedAtomic,
            Self::AnyUri(_) => AtomicType::AnyUri,
            Self::Boolean(_) => AtomicType::Boolean,
            Self::Decimal(_) => AtomicType::Decimal,
            Self::Float(_) => AtomicType::Float,
            Self::Double(_) => AtomicType::Double,
            Self::QName(_) => AtomicType::QName,
            Self::String(_, kind)
            | Self::Integer(_, kind)
            | Self::Duration(_, kind)
            | Self::DateTime(_, kind)
            | Self::Binary(_, kind) => *kind,
        }
    }

    /// The value cast to a string.
    pub fn to_text(&self) -> Text {
        match self {
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text) => text.clone(),
            _ => match self.to_i64() {
                Some(small) => itoa::Buffer::new().format(small).into(),
                None => ecow::eco_format!("{self}"),
            },
        }
    }

    /// The text of a string, a URI or an untyped value.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text) => Some(text),
            _ => None,
        }
    }

    #[inline]
    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Integer(..) | Self::Decimal(_) | Self::Float(_) | Self::Double(_))
    }

    #[inline]
    pub fn is_nan(&self) -> bool {
        match self {
            Self::Float(value) => value.is_nan(),
            Self::Double(value) => value.is_nan(),
            _ => false,
        }
    }

    /// The nearest double to a number.
    #[inline]
    pub fn to_f64(&self) -> Option<f64> {
        match self {
            Self::Integer(value, _) => Some(value.to_f64()),
            Self::Decimal(value) => Some(value.to_f64()),
            Self::Float(value) => Some((*value).into()),
            Self::Double(value) => Some(*value),
            _ => None,
        }
    }

    /// The value of an integer that fits.
    #[inline]
    pub fn to_i64(&self) -> Option<i64> {
        match self {
            Self::Integer(value, _) => value.to_i64(),
            _ => None,
        }
    }

    #[inline]
    pub fn effective_boolean(&self) -> Result<bool> {
        Ok(match self {
            Self::Boolean(value) => *value,
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text) => !text.is_empty(),
            Self::Integer(value, _) => !value.is_zero(),
            Self::Decimal(value) => !value.is_zero(),
            Self::Float(value) => value.abs() > 0.0,
            Self::Double(value) => value.abs() > 0.0,
            _ => bail!(Code::FORG0006, "an {} is neither true nor false", self.type_of()),
        })
    }
}

/// The value cast to a string.
impl fmt::Display for Atomic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text) => f.write_str(text),
            Self::Boolean(value) => f.write_str(if *value { "true" } else { "false" }),
            Self::Integer(value, _) => value.fmt(f),
            Self::Decimal(value) => value.fmt(f),
            Self::Float(value) => write_floating(*value, (1e-6..1e6).contains(&value.abs()), f),
            // Finding the shortest digits takes long, and numbers from JSON are mostly whole.
            Self::Double(value) if (1.0..1e6).contains(&value.abs()) && f64::from(*value as i32) == *value => {
                f.write_str(itoa::Buffer::new().format(*value as i32))
            }
            Self::Double(value) => write_floating(*value, (1e-6..1e6).contains(&value.abs()), f),
            Self::QName(name) => name.fmt(f),
            Self::Duration(value, kind) => value.write(*kind, f),
            Self::DateTime(value, kind) => value.write(*kind, f),
            Self::Binary(bytes, AtomicType::HexBinary) => f.write_str(&hex::encode_upper(bytes)),
            Self::Binary(bytes, _) => Base64Display::new(bytes, &base64::engine::general_purpose::STANDARD).fmt(f),
        }
    }
}

/// Writes the shortest digits that name `value`, with an exponent unless it is `plain`.
fn write_floating<F>(value: F, plain: bool, f: &mut fmt::Formatter<'_>) -> fmt::Result
where
    F: num_traits::Float + fmt::Display + fmt::UpperExp,
{
    if plain || value.is_zero() || value.is_nan() {
        return write!(f, "{value}");
    }
    if value.is_infinite() {
        return f.write_str(if value.is_sign_negative() { "-INF" } else { "INF" });
    }
    let mut scientific = Text::new();
    write!(scientific, "{value:E}")?;
    match scientific.split_once('E') {
        Some((mantissa, exponent)) if !mantissa.contains('.') => write!(f, "{mantissa}.0E{exponent}"),
        _ => f.write_str(&scientific),
    }
}

impl From<bool> for Atomic {
    #[inline]
    fn from(value: bool) -> Self {
        Self::Boolean(value)
    }
}

impl From<i64> for Atomic {
    #[inline]
    fn from(value: i64) -> Self {
        Integer::from(value).into()
    }
}

impl From<usize> for Atomic {
    #[inline]
    fn from(value: usize) -> Self {
        Integer::from_i128(value as i128).into()
    }
}

impl From<f64> for Atomic {
    #[inline]
    fn from(value: f64) -> Self {
        Self::Double(value)
    }
}

impl From<Integer> for Atomic {
    #[inline]
    fn from(value: Integer) -> Self {
        Self::Integer(value, AtomicType::Integer)
    }
}

impl From<Decimal> for Atomic {
    #[inline]
    fn from(value: Decimal) -> Self {
        Self::Decimal(value)
    }
}
