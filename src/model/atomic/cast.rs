//! Casts between atomic types (Functions and Operators, chapter 19).

use super::lexical::is_in_range;
use super::{Atomic, AtomicType, Decimal, Integer};
use crate::error::{Code, Error, Result, bail, error};

impl Atomic {
    /// Casts to `target`. A string cannot become a QName here, because that needs namespaces.
    pub fn cast(&self, target: AtomicType) -> Result<Self> {
        let source = self.type_of();
        if source == target || target == AtomicType::AnyAtomic || (target == AtomicType::Numeric && self.is_numeric()) {
            return Ok(self.clone());
        }
        match (self, target.primitive()) {
            (_, AtomicType::UntypedAtomic) => Ok(Self::Untyped(self.to_text())),
            _ if target == AtomicType::String => Ok(Self::string(self.to_text())),
            (Self::Untyped(text) | Self::String(text, _), _) => Self::parse(text, target),
            (_, AtomicType::String) => Self::parse(&self.to_text(), target),
            (_, AtomicType::Error) => bail!(Code::FORG0001, "no value is an xs:error"),
            (Self::Boolean(value), _) if target.is_numeric() => match target {
                AtomicType::Numeric => Ok(f64::from(*value).into()),
                _ => Self::from(i64::from(*value)).cast(target),
            },
            (_, AtomicType::Boolean) if self.is_numeric() => self.effective_boolean().map(Self::Boolean),
            _ if self.is_numeric() && target.is_numeric() => self.cast_number(target),
            (Self::Duration(value, _), AtomicType::Duration) => Ok(Self::Duration(value.restricted_to(target), target)),
            (Self::DateTime(value, _), _) if can_cast_calendar(source, target) => {
                if target == AtomicType::DateTimeStamp && value.timezone.is_none() {
                    bail!(Code::FORG0001, "{self} has no timezone, which an {target} needs");
                }
                Ok(Self::DateTime(value.restricted_to(target), target))
            }
            (Self::Binary(bytes, _), AtomicType::HexBinary | AtomicType::Base64Binary) => {
                Ok(Self::Binary(bytes.clone(), target))
            }
            _ => bail!(Code::XPTY0004, "an {source} cannot be cast to {target}"),
        }
    }

    fn cast_number(&self, target: AtomicType) -> Result<Self> {
        let value = match target {
            AtomicType::Double => self.to_f64().map(Self::Double),
            AtomicType::Float => self.to_f32().map(Self::Float),
            AtomicType::Decimal => self.to_decimal().map(Self::Decimal),
            _ => match self.truncated() {
                Some(whole) if !is_in_range(&whole, target) => {
                    bail!(Code::FORG0001, "{self} is out of range for {target}")
                }
                whole => whole.map(|whole| Self::Integer(whole, target)),
            },
        };
        value.ok_or_else(|| self.not_finite(target))
    }

    fn not_finite(&self, target: AtomicType) -> Error {
        error!(Code::FOCA0002, "{self} cannot be cast to {target}")
    }

    /// The whole part of a finite number.
    fn truncated(&self) -> Option<Integer> {
        match self {
            Self::Integer(value, _) => Some(value.clone()),
            Self::Decimal(value) => Some(value.truncate()),
            _ => Integer::truncating(self.to_f64()?),
        }
    }

    /// The exact value of a finite number.
    pub fn to_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Integer(value, _) => Some(value.into()),
            Self::Decimal(value) => Some(value.clone()),
            _ => Decimal::from_f64(self.to_f64()?),
        }
    }

    pub fn to_f32(&self) -> Option<f32> {
        match self {
            Self::Integer(value, _) => Some(value.to_f32()),
            Self::Decimal(value) => Some(value.to_f32()),
            _ => self.to_f64().map(|value| value as f32),
        }
    }
}

fn can_cast_calendar(source: AtomicType, target: AtomicType) -> bool {
    match source.primitive() {
        AtomicType::DateTime => target.is_calendar(),
        AtomicType::Date => target.is_calendar() && target != AtomicType::Time,
        _ => false,
    }
}
