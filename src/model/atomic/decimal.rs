//! Decimals of any precision, which need no allocation up to 18 digits.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode};
use num_traits::{Signed, ToPrimitive, Zero};

use super::Integer;

/// The most fraction digits of the small form, and the fewest that a quotient is worked out to.
const DIGITS: u32 = 18;

/// A value has exactly one representation, so equality and hashing are structural.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Decimal(Repr);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Repr {
    /// `units` divided by ten to the power of `scale`, with no zero at the end of the fraction.
    Small {
        units: i64,
        scale: u32,
    },
    Big(Arc<BigDecimal>),
}

/// Which neighbour a number is rounded to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    Floor,
    Ceiling,
    /// The nearest, and from half way towards positive infinity.
    HalfCeiling,
    HalfEven,
}

impl Decimal {
    /// `units` divided by ten to the power of `scale`.
    pub fn new(units: i128, scale: u32) -> Self {
        if let Some(small) = Self::small(units, scale) {
            return small;
        }
        Self(Repr::Big(Arc::new(BigDecimal::new(units.into(), scale.into()).normalized())))
    }

    fn small(mut wide: i128, mut scale: u32) -> Option<Self> {
        // Division is several times faster in 64 bits, so get there first.
        let mut units = loop {
            match i64::try_from(wide) {
                Ok(units) => break units,
                Err(_) if scale > 0 && wide % 10 == 0 => (wide, scale) = (wide / 10, scale - 1),
                Err(_) => return None,
            }
        };
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        (scale <= DIGITS).then_some(Self(Repr::Small { units, scale }))
    }

    /// Reads the lexical form of `xs:decimal`.
    pub fn parse(text: &str) -> Option<Self> {
        let (whole, fraction) = decimal_digits(text)?;
        let negative = text.starts_with('-');
        let digits = whole.bytes().chain(fraction.bytes()).map(|digit| digit - b'0');
        let scale = u32::try_from(fraction.len()).ok()?;
        if whole.len() + fraction.len() <= 2 * DIGITS as usize {
            let units = digits.fold(0, |units, digit| units * 10 + i128::from(digit));
            return Some(Self::new(if negative { -units } else { units }, scale));
        }
        let units = BigInt::from_radix_be(bigdecimal::num_bigint::Sign::Plus, &digits.collect::<Vec<_>>(), 10)?;
        Some(BigDecimal::new(if negative { -units } else { units }, scale.into()).into())
    }

    /// The exact value of a finite double.
    pub fn from_f64(value: f64) -> Option<Self> {
        match value.to_i64() {
            Some(whole) if value.fract() == 0.0 => Some(whole.into()),
            _ => BigDecimal::try_from(value).ok().map(Self::from),
        }
    }

    pub fn to_big(&self) -> BigDecimal {
        match &self.0 {
            Repr::Small { units, scale } => BigDecimal::new((*units).into(), (*scale).into()),
            Repr::Big(big) => BigDecimal::clone(big),
        }
    }

    pub fn to_f64(&self) -> f64 {
        match self.0 {
            // Both operands are exact, so the one division rounds correctly.
            Repr::Small { units, scale } if units.unsigned_abs() < 1 << 53 => units as f64 / 10_i64.pow(scale) as f64,
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    pub fn to_f32(&self) -> f32 {
        self.to_string().parse().unwrap_or(f32::NAN)
    }

    /// The whole part.
    pub fn truncate(&self) -> Integer {
        match &self.0 {
            Repr::Small { units, scale } => (units / 10_i64.pow(*scale)).into(),
            Repr::Big(big) => big.with_scale(0).into_bigint_and_scale().0.into(),
        }
    }

    pub fn is_zero(&self) -> bool {
        matches!(self.0, Repr::Small { units: 0, .. })
    }

    pub fn is_negative(&self) -> bool {
        match &self.0 {
            Repr::Small { units, .. } => *units < 0,
            Repr::Big(big) => big.is_negative(),
        }
    }

    pub fn abs(&self) -> Self {
        if self.is_negative() { -self } else { self.clone() }
    }

    /// Rounds to `precision` digits after the point, or before it if that is negative.
    pub fn round(&self, precision: i64, rounding: Rounding) -> Self {
        if let Repr::Small { units, scale } = self.0
            && let Ok(kept) = u32::try_from(precision)
        {
            return match scale.checked_sub(kept) {
                Some(dropped @ 1..) => Self::new(divide_rounding(units.into(), 10_i128.pow(dropped), rounding), kept),
                _ => self.clone(),
            };
        }
        let big = self.to_big();
        if precision >= big.fractional_digit_count() {
            return self.clone();
        }
        let mode = match rounding {
            Rounding::Floor => RoundingMode::Floor,
            Rounding::Ceiling => RoundingMode::Ceiling,
            Rounding::HalfCeiling if self.is_negative() => RoundingMode::HalfDown,
            Rounding::HalfCeiling => RoundingMode::HalfUp,
            Rounding::HalfEven => RoundingMode::HalfEven,
        };
        // Further left than this, every precision rounds to zero.
        let leftmost = (-big.order_of_magnitude() - 3).min(0);
        big.with_scale_round(precision.max(leftmost), mode).into()
    }

    /// The quotient to at least 18 fraction digits, or `None` for a zero divisor.
    pub fn checked_div(&self, divisor: &Self) -> Option<Self> {
        if divisor.is_zero() {
            return None;
        }
        if let (Repr::Small { units: a, scale: a_scale }, Repr::Small { units: b, scale: b_scale }) =
            (&self.0, &divisor.0)
            && let Some(shifted) = 10_i128.pow(DIGITS + b_scale.saturating_sub(*a_scale)).checked_mul((*a).into())
        {
            let units = divide_rounding(shifted, (*b).into(), Rounding::HalfEven);
            return Some(Self::new(units, DIGITS + a_scale.saturating_sub(*b_scale)));
        }
        let (a, a_scale) = self.to_big().into_bigint_and_scale();
        let (b, b_scale) = divisor.to_big().into_bigint_and_scale();
        // A wide divisor needs as many more digits, or the quotient would vanish.
        let width = i64::try_from(b.bits() * 3 / 10).ok()?.saturating_sub(DIGITS.into()).max(0);
        let scale = i64::from(DIGITS) + (a_scale - b_scale).max(0) + width;
        let shift = u32::try_from(scale + 1 - a_scale + b_scale).ok()?;
        let quotient = BigDecimal::new(a * BigInt::from(10).pow(shift) / b, scale + 1);
        Some(quotient.with_scale_round(scale, RoundingMode::HalfUp).into())
    }

    /// The whole part of the quotient, or `None` for a zero divisor.
    pub fn checked_integer_div(&self, divisor: &Self) -> Option<Integer> {
        if let Some((a, b, _)) = self.aligned(divisor) {
            return a.checked_div(b).map(Integer::from_i128);
        }
        let (a, b) = (self.to_big(), divisor.to_big());
        let scale = a.fractional_digit_count().max(b.fractional_digit_count());
        let units = |value: BigDecimal| value.with_scale(scale).into_bigint_and_scale().0;
        units(a).checked_div(&units(b)).map(Integer::from)
    }

    /// The remainder, with the sign of `self`, or `None` for a zero divisor.
    pub fn checked_rem(&self, divisor: &Self) -> Option<Self> {
        let quotient = Self::from(&self.checked_integer_div(divisor)?);
        Some(self - &(&quotient * divisor))
    }

    /// The units of two small values at a common scale.
    #[inline]
    fn aligned(&self, other: &Self) -> Option<(i128, i128, u32)> {
        let (Repr::Small { units: a, scale: a_scale }, Repr::Small { units: b, scale: b_scale }) = (&self.0, &other.0)
        else {
            return None;
        };
        let scale = *a_scale.max(b_scale);
        let widen = |units: i64, from: u32| i128::from(units) * i128::from(10_i64.pow(scale - from));
        Some((widen(*a, *a_scale), widen(*b, *b_scale), scale))
    }
}

/// The digits before and after the point, if `text` is a decimal numeral with an optional sign.
pub(super) fn decimal_digits(text: &str) -> Option<(&str, &str)> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, rest) = unsigned.split_at(unsigned.bytes().take_while(u8::is_ascii_digit).count());
    let fraction = if rest.is_empty() { rest } else { rest.strip_prefix('.')? };
    let valid = fraction.bytes().all(|byte| byte.is_ascii_digit()) && whole.len() + fraction.len() > 0;
    valid.then_some((whole, fraction))
}

/// `divisor` must not be zero.
fn divide_rounding(dividend: i128, divisor: i128, rounding: Rounding) -> i128 {
    let (dividend, divisor) = if divisor < 0 { (-dividend, -divisor) } else { (dividend, divisor) };
    let (floor, remainder) = (dividend.div_euclid(divisor), dividend.rem_euclid(divisor));
    let up = match rounding {
        Rounding::Floor => false,
        Rounding::Ceiling => remainder > 0,
        Rounding::HalfCeiling => remainder * 2 >= divisor,
        Rounding::HalfEven => remainder * 2 > divisor || (remainder * 2 == divisor && floor % 2 != 0),
    };
    floor + i128::from(up)
}

impl From<i64> for Decimal {
    fn from(units: i64) -> Self {
        Self(Repr::Small { units, scale: 0 })
    }
}

impl From<&Integer> for Decimal {
    fn from(value: &Integer) -> Self {
        value.to_i64().map_or_else(|| BigDecimal::from(value.to_big()).into(), Self::from)
    }
}

impl From<BigDecimal> for Decimal {
    fn from(value: BigDecimal) -> Self {
        if value.is_zero() {
            return 0.into();
        }
        let value = value.normalized();
        let (units, scale) = value.as_bigint_and_scale();
        let small = units.to_i128().and_then(|units| match u32::try_from(scale) {
            Ok(scale) => Self::small(units, scale),
            Err(_) => Self::small(units.checked_mul(10_i128.checked_pow(u32::try_from(-scale).ok()?)?)?, 0),
        });
        small.unwrap_or_else(|| Self(Repr::Big(Arc::new(value))))
    }
}

impl std::ops::Add for &Decimal {
    type Output = Decimal;

    fn add(self, other: Self) -> Decimal {
        match self.aligned(other) {
            Some((a, b, scale)) => Decimal::new(a + b, scale),
            None => (self.to_big() + other.to_big()).into(),
        }
    }
}

impl std::ops::Sub for &Decimal {
    type Output = Decimal;

    fn sub(self, other: Self) -> Decimal {
        match self.aligned(other) {
            Some((a, b, scale)) => Decimal::new(a - b, scale),
            None => (self.to_big() - other.to_big()).into(),
        }
    }
}

impl std::ops::Mul for &Decimal {
    type Output = Decimal;

    fn mul(self, other: Self) -> Decimal {
        match (&self.0, &other.0) {
            (Repr::Small { units: a, scale: a_scale }, Repr::Small { units: b, scale: b_scale }) => {
                Decimal::new(i128::from(*a) * i128::from(*b), a_scale + b_scale)
            }
            _ => (self.to_big() * other.to_big()).into(),
        }
    }
}

impl std::ops::Neg for &Decimal {
    type Output = Decimal;

    fn neg(self) -> Decimal {
        &Decimal::from(0) - self
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        match self.aligned(other) {
            Some((a, b, _)) => a.cmp(&b),
            None => self.to_big().cmp(&other.to_big()),
        }
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// As XPath casts to a string: no exponent, and no point in a whole number.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Repr::Small { units, scale: 0 } => f.write_str(itoa::Buffer::new().format(*units)),
            Repr::Small { units, scale } => {
                let (magnitude, one) = (units.unsigned_abs(), 10_u64.pow(*scale));
                let sign = if *units < 0 { "-" } else { "" };
                write!(f, "{sign}{}.{:0width$}", magnitude / one, magnitude % one, width = *scale as usize)
            }
            Repr::Big(big) => big.write_plain_string(f),
        }
    }
}
