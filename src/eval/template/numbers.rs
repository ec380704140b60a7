//! Spells a floating-point number for a datatype that has no exponents.

use bigdecimal::BigDecimal;

use crate::model::AtomicType;
use crate::model::atomic::is_valid_lexical;

/// The same value in plain digits, if `kind` needs that and has the value: `4.725E1` is `47.25`, but no integer.
pub fn respelt_double(text: &str, kind: AtomicType) -> Option<String> {
    if !kind.derives_from(AtomicType::Decimal) || is_valid_lexical(text, kind) {
        return None;
    }
    // An exponent beyond a double's would make any number of digits.
    text.parse::<f64>().ok().filter(|number| number.is_finite())?;
    let number = text.parse::<BigDecimal>().ok().filter(|number| number.fractional_digit_count().abs() < 400)?;
    Some(number.normalized().to_plain_string()).filter(|digits| is_valid_lexical(digits, kind))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_value_that_fits_is_respelt() {
        for (text, kind, digits) in [
            ("4.725E1", AtomicType::Decimal, Some("47.25")),
            ("-1.0E-7", AtomicType::Decimal, Some("-0.0000001")),
            ("2.0E6", AtomicType::Integer, Some("2000000")),
            ("0.0E0", AtomicType::Integer, Some("0")),
            ("4.725E1", AtomicType::Integer, None),
            ("3.0E2", AtomicType::Byte, None),
            ("INF", AtomicType::Decimal, None),
            ("1.0E0", AtomicType::Double, None),
        ] {
            assert_eq!(respelt_double(text, kind).as_deref(), digits, "{text}");
        }
    }
}
