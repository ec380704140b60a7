//! Equality, order and hashing of atomic values.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

use super::{Atomic, AtomicType, Timezone, parse_double};
use crate::error::{Code, Error, Result, error};
use crate::model::collation::Collation;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The comparison that says the same with its operands swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    /// Whether the comparison is true of operands in this order, `None` being that of NaN.
    #[inline]
    pub fn holds(self, ordering: Option<Ordering>) -> bool {
        let Some(ordering) = ordering else { return self == Self::NotEqual };
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        })
    }
}

/// How two values stand to each other.
enum Relation {
    /// `None` if either is NaN.
    Ordered(Option<Ordering>),
    /// The type has equality but no order.
    Equal(bool),
    Incomparable,
}

/// Compares values under a collation and an implicit timezone.
#[derive(Clone, Copy)]
pub struct Comparer<'a> {
    pub collation: &'a Collation,
    pub timezone: Timezone,
}

impl Comparer<'_> {
    /// A value comparison, in which untyped values are strings.
    #[inline]
    pub fn value(self, op: Comparison, a: &Atomic, b: &Atomic) -> Result<bool> {
        match (self.relate(a, b), op) {
            (Relation::Ordered(ordering), _) => Ok(op.holds(ordering)),
            (Relation::Equal(equal), Comparison::Equal) => Ok(equal),
            (Relation::Equal(equal), Comparison::NotEqual) => Ok(!equal),
            (relation, _) => Err(not_comparable(&relation, a, b)),
        }
    }

    /// One pair of a general comparison, in which an untyped value takes the type of the other.
    #[inline]
    pub fn general(self, op: Comparison, a: &Atomic, b: &Atomic) -> Result<bool> {
        match (a, b) {
            (Atomic::Untyped(_), Atomic::AnyUri(_)) => self.value(op, &a.cast(AtomicType::AnyUri)?, b),
            (Atomic::AnyUri(_), Atomic::Untyped(_)) => self.value(op, a, &b.cast(AtomicType::AnyUri)?),
            (Atomic::Untyped(text), _) if b.as_str().is_none() => self.value(op, &read_like(text, b)?, b),
            (_, Atomic::Untyped(text)) if a.as_str().is_none() => self.value(op, a, &read_like(text, a)?),
            _ => self.value(op, a, b),
        }
    }

    /// The order of two values, or `None` if either is NaN.
    #[inline]
    pub fn order(self, a: &Atomic, b: &Atomic) -> Result<Option<Ordering>> {
        match self.relate(a, b) {
            Relation::Ordered(ordering) => Ok(ordering),
            relation => Err(not_comparable(&relation, a, b)),
        }
    }

    /// Equality for grouping: NaN is the same as NaN, and values that do not compare are different.
    #[inline]
    pub fn same(self, a: &Atomic, b: &Atomic) -> bool {
        match self.relate(a, b) {
            Relation::Ordered(Some(ordering)) => ordering.is_eq(),
            Relation::Ordered(None) => a.is_nan() && b.is_nan(),
            Relation::Equal(equal) => equal,
            Relation::Incomparable => false,
        }
    }

    /// A hash that is equal for values that are the [`same`](Self::same), except for a float of 2²⁴ or more
    /// and a decimal that only rounds to it: honouring that would make neighbouring large integers collide.
    pub fn hash(self, value: &Atomic) -> u64 {
        const EXACT_IN_FLOAT: f64 = (1 << f32::MANTISSA_DIGITS) as f64;
        if let Some(text) = value.as_str() {
            return if self.collation.is_codepoint() { hash_of(text) } else { hash_of(self.collation.key(text)) };
        }
        match value.to_f64() {
            Some(number) if number.abs() < EXACT_IN_FLOAT => hash_number((number as f32).into()),
            _ => hash_exactly(value, self.timezone),
        }
    }

    #[inline]
    fn relate(self, a: &Atomic, b: &Atomic) -> Relation {
        match (a, b) {
            (Atomic::Integer(a, _), Atomic::Integer(b, _)) => Relation::Ordered(Some(a.cmp(b))),
            (Atomic::Double(a), Atomic::Double(b)) => Relation::Ordered(a.partial_cmp(b)),
            _ => match a.as_str().zip(b.as_str()) {
                Some((a, b)) => Relation::Ordered(Some(self.collation.compare(a, b))),
                None => relate_others(a, b, self.timezone),
            },
        }
    }
}

fn relate_others(a: &Atomic, b: &Atomic, timezone: Timezone) -> Relation {
    let ordered = |ordering| Relation::Ordered(Some(ordering));
    match (a, b) {
        _ if a.is_numeric() && b.is_numeric() => Relation::Ordered(match (a, b) {
            (Atomic::Double(_), _) | (_, Atomic::Double(_)) => a.to_f64().partial_cmp(&b.to_f64()),
            (Atomic::Float(_), _) | (_, Atomic::Float(_)) => a.to_f32().partial_cmp(&b.to_f32()),
            _ => a.to_decimal().partial_cmp(&b.to_decimal()),
        }),
        (Atomic::Boolean(a), Atomic::Boolean(b)) => ordered(a.cmp(b)),
        (Atomic::QName(a), Atomic::QName(b)) => Relation::Equal(a == b),
        (Atomic::Binary(a, kind), Atomic::Binary(b, other)) if kind == other => ordered(a.cmp(b)),
        (Atomic::Duration(a, kind), Atomic::Duration(b, other)) if kind == other && *kind != AtomicType::Duration => {
            ordered((a.months(), a.nanoseconds()).cmp(&(b.months(), b.nanoseconds())))
        }
        (Atomic::Duration(a, _), Atomic::Duration(b, _)) => Relation::Equal(a == b),
        (Atomic::DateTime(a, kind), Atomic::DateTime(b, other)) if kind.primitive() == other.primitive() => {
            let ordering = a.instant(timezone).cmp(&b.instant(timezone));
            let has_order = kind.has_time() || *kind == AtomicType::Date;
            if has_order { ordered(ordering) } else { Relation::Equal(ordering.is_eq()) }
        }
        _ => Relation::Incomparable,
    }
}

/// Reads untyped text for a comparison with `other`.
fn read_like(text: &str, other: &Atomic) -> Result<Atomic> {
    match other {
        _ if other.is_numeric() => parse_double(text).map(Atomic::Double),
        Atomic::Duration(_, kind) => Atomic::parse(text, *kind),
        _ => Atomic::parse(text, other.type_of().primitive()),
    }
}

#[cold]
fn not_comparable(relation: &Relation, a: &Atomic, b: &Atomic) -> Error {
    let (a, b) = (a.type_of(), b.type_of());
    match relation {
        Relation::Incomparable => error!(Code::XPTY0004, "an {a} cannot be compared with an {b}"),
        _ => error!(Code::XPTY0004, "an {a} and an {b} can be equal or not, but have no order"),
    }
}

/// An integer that is in the same order as the numbers are, NaN aside.
#[inline]
pub fn ordered_bits(number: f64) -> u64 {
    // Adding zero makes a negative zero positive.
    let bits = (number + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

/// Whether two values are one key of a map (`op:same-key`), which no collation or timezone affects.
pub fn same_key(a: &Atomic, b: &Atomic) -> bool {
    match (a, b) {
        (Atomic::Integer(a, _), Atomic::Integer(b, _)) => a == b,
        (Atomic::Double(x), Atomic::Double(y)) => x == y || (x.is_nan() && y.is_nan()),
        (Atomic::DateTime(x, _), Atomic::DateTime(y, _)) if x.timezone.is_some() != y.timezone.is_some() => false,
        _ if a.as_str().is_some() => a.as_str() == b.as_str(),
        _ if a.is_numeric() && b.is_numeric() => {
            (a.is_nan() && b.is_nan()) || (a.to_f64() == b.to_f64() && a.to_decimal() == b.to_decimal())
        }
        _ => matches!(
            relate_others(a, b, Timezone::UTC),
            Relation::Equal(true) | Relation::Ordered(Some(Ordering::Equal))
        ),
    }
}

/// A hash that is equal for values that are the [`same_key`].
pub fn key_hash(value: &Atomic) -> u64 {
    hash_exactly(value, Timezone::UTC)
}

fn hash_exactly(value: &Atomic, timezone: Timezone) -> u64 {
    match value {
        Atomic::Untyped(text) | Atomic::String(text, _) | Atomic::AnyUri(text) => hash_of(text.as_str()),
        Atomic::Boolean(value) => hash_of(value),
        Atomic::Integer(value, _) => hash_number(value.to_f64()),
        Atomic::Decimal(value) => hash_number(value.to_f64()),
        Atomic::Float(value) => hash_number((*value).into()),
        Atomic::Double(value) => hash_number(*value),
        Atomic::QName(name) => hash_of(name),
        Atomic::Duration(value, _) => hash_of(value),
        Atomic::DateTime(value, _) => hash_of(value.instant(timezone)),
        Atomic::Binary(bytes, _) => hash_of(bytes),
    }
}

/// Both zeros hash alike, and so does every NaN. The low bits of a double are mostly zero, so they need mixing.
fn hash_number(number: f64) -> u64 {
    if number.is_nan() { 0 } else { xxhash_rust::xxh3::xxh3_64(&(number + 0.0).to_le_bytes()) }
}

fn hash_of(value: impl Hash) -> u64 {
    FxBuildHasher.hash_one(value)
}
