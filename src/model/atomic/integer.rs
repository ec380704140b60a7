//! Integers of any size, which cost no more than an `i64` while they fit one.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use bigdecimal::num_bigint::BigInt;
use num_traits::{FromPrimitive, Signed, ToPrimitive};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Integer(Repr);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Repr {
    Small(i64),
    /// Never a value that fits `Small`.
    Big(Arc<BigInt>),
}

impl Integer {
    /// Reads digits with an optional sign.
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(small) = text.parse::<i64>() {
            return Some(small.into());
        }
        let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
        if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        text.parse::<BigInt>().ok().map(Self::from)
    }

    /// The whole part of a finite number.
    pub fn truncating(value: f64) -> Option<Self> {
        match value.to_i64() {
            Some(small) => Some(small.into()),
            None => BigInt::from_f64(value.trunc()).map(Self::from),
        }
    }

    #[inline]
    pub fn to_i64(&self) -> Option<i64> {
        match self.0 {
            Repr::Small(small) => Some(small),
            Repr::Big(_) => None,
        }
    }

    /// The nearest `i64`, for positions and counts where anything larger acts alike.
    #[inline]
    pub fn saturating_i64(&self) -> i64 {
        self.to_i64().unwrap_or_else(|| if self.is_negative() { i64::MIN } else { i64::MAX })
    }

    #[inline]
    pub fn to_f64(&self) -> f64 {
        match &self.0 {
            Repr::Small(small) => *small as f64,
            Repr::Big(big) => big.to_f64().unwrap_or(f64::NAN),
        }
    }

    pub fn to_f32(&self) -> f32 {
        match &self.0 {
            Repr::Small(small) => *small as f32,
            Repr::Big(big) => big.to_f32().unwrap_or(f32::NAN),
        }
    }

    pub fn to_big(&self) -> BigInt {
        match &self.0 {
            Repr::Small(small) => BigInt::from(*small),
            Repr::Big(big) => BigInt::clone(big),
        }
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        matches!(self.0, Repr::Small(0))
    }

    pub fn is_negative(&self) -> bool {
        match &self.0 {
            Repr::Small(small) => *small < 0,
            Repr::Big(big) => big.is_negative(),
        }
    }

    pub fn abs(&self) -> Self {
        if self.is_negative() { -self } else { self.clone() }
    }

    /// The quotient, truncated towards zero, or `None` for a zero divisor.
    #[inline]
    pub fn checked_div(&self, divisor: &Self) -> Option<Self> {
        (!divisor.is_zero()).then(|| self.combine(divisor, i64::checked_div, |a, b| a / b))
    }

    /// The remainder, with the sign of `self`, or `None` for a zero divisor.
    #[inline]
    pub fn checked_rem(&self, divisor: &Self) -> Option<Self> {
        (!divisor.is_zero()).then(|| self.combine(divisor, i64::checked_rem, |a, b| a % b))
    }

    #[inline]
    fn combine(
        &self,
        other: &Self,
        small: impl Fn(i64, i64) -> Option<i64>,
        big: fn(BigInt, BigInt) -> BigInt,
    ) -> Self {
        if let (Repr::Small(a), Repr::Small(b)) = (&self.0, &other.0)
            && let Some(result) = small(*a, *b)
        {
            return result.into();
        }
        self.combine_big(other, big)
    }

    #[cold]
    fn combine_big(&self, other: &Self, operation: fn(BigInt, BigInt) -> BigInt) -> Self {
        operation(self.to_big(), other.to_big()).into()
    }
}

impl From<i64> for Integer {
    #[inline]
    fn from(value: i64) -> Self {
        Self(Repr::Small(value))
    }
}

impl Integer {
    pub fn from_i128(value: i128) -> Self {
        i64::try_from(value).map_or_else(|_| BigInt::from(value).into(), Self::from)
    }
}

impl From<BigInt> for Integer {
    fn from(value: BigInt) -> Self {
        Self(value.to_i64().map_or_else(|| Repr::Big(Arc::new(value)), Repr::Small))
    }
}

impl std::ops::Add for &Integer {
    type Output = Integer;

    #[inline]
    fn add(self, other: Self) -> Integer {
        self.combine(other, i64::checked_add, BigInt::add)
    }
}

impl std::ops::Sub for &Integer {
    type Output = Integer;

    #[inline]
    fn sub(self, other: Self) -> Integer {
        self.combine(other, i64::checked_sub, BigInt::sub)
    }
}

impl std::ops::Mul for &Integer {
    type Output = Integer;

    #[inline]
    fn mul(self, other: Self) -> Integer {
        self.combine(other, i64::checked_mul, BigInt::mul)
    }
}

impl std::ops::Neg for &Integer {
    type Output = Integer;

    fn neg(self) -> Integer {
        &Integer::from(0) - self
    }
}

impl Ord for Integer {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (&self.0, &other.0) {
            (Repr::Small(a), Repr::Small(b)) => a.cmp(b),
            _ => self.to_big().cmp(&other.to_big()),
        }
    }
}

impl PartialOrd for Integer {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Integer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Repr::Small(small) => f.write_str(itoa::Buffer::new().format(*small)),
            Repr::Big(big) => write!(f, "{big}"),
        }
    }
}
