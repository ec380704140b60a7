//! `fn:format-number`.

use bigdecimal::{BigDecimal, RoundingMode};

use super::digits::{DigitPattern, Fault, in_family};
use crate::error::{Code, Result, error};
use crate::model::atomic::Decimal;
use crate::model::{Atomic, DecimalFormat};

pub fn format(value: &Atomic, picture: &str, symbols: &DecimalFormat) -> Result<String> {
    let invalid = |fault: Fault| error!(Code::FODF1310, "the picture {picture:?} is not valid: {fault}");
    let parse = |part| SubPicture::parse(part, symbols).map_err(invalid);
    let (positive, negative) = match picture.split_once(symbols.pattern_separator) {
        Some((_, second)) if second.contains(symbols.pattern_separator) => {
            return Err(invalid("it has more than two parts"));
        }
        Some((first, second)) => (parse(first)?, Some(parse(second)?)),
        None => (parse(picture)?, None),
    };
    if value.is_nan() {
        return Ok(symbols.nan.to_string());
    }
    let mut out = String::new();
    let chosen = match (is_negative(value), &negative) {
        (true, Some(negative)) => negative,
        (true, None) => {
            out.push(symbols.minus_sign);
            &positive
        }
        (false, _) => &positive,
    };
    out.push_str(chosen.prefix);
    match magnitude(value, chosen.factor) {
        Some(finite) => chosen.write(&finite, symbols, &mut out),
        None => out.push_str(&symbols.infinity),
    }
    out.push_str(chosen.suffix);
    Ok(out)
}

fn is_negative(value: &Atomic) -> bool {
    match value {
        Atomic::Decimal(value) => value.is_negative(),
        other => other.to_f64().is_some_and(f64::is_sign_negative),
    }
}

/// The absolute value times `factor`, unless that is infinite. Floating point gives its shortest digits.
fn magnitude(value: &Atomic, factor: u16) -> Option<Decimal> {
    match value {
        Atomic::Float(value) => Decimal::parse(&(value.abs() * f32::from(factor)).to_string()),
        Atomic::Double(value) => Decimal::parse(&(value.abs() * f64::from(factor)).to_string()),
        exact => Some(&exact.to_decimal()?.abs() * &Decimal::from(i64::from(factor))),
    }
}

struct SubPicture<'a> {
    prefix: &'a str,
    suffix: &'a str,
    /// 100 for per cent, 1000 for per mille.
    factor: u16,
    whole: DigitPattern,
    /// Its separators count from the decimal separator.
    fraction: DigitPattern,
    exponent: Option<DigitPattern>,
    /// How many digits a mantissa has before the decimal separator.
    scaling: usize,
}

impl<'a> SubPicture<'a> {
    fn parse(picture: &'a str, symbols: &DecimalFormat) -> Result<Self, Fault> {
        let is_passive = |c: char| {
            !is_digit(c, symbols)
                && ![symbols.digit, symbols.decimal_separator, symbols.grouping_separator].contains(&c)
        };
        let (prefix, rest) = picture.split_at(picture.len() - picture.trim_start_matches(is_passive).len());
        let (body, suffix) = rest.split_at(rest.trim_end_matches(is_passive).len());
        let (mantissa, exponent) = match body.split_once(symbols.exponent_separator) {
            Some((mantissa, digits)) if digits.chars().all(|c| is_digit(c, symbols)) => {
                (mantissa, Some(DigitPattern::plain(symbols.zero_digit, digits.chars().count())))
            }
            Some(_) => return Err("an exponent has only digits"),
            None => (body, None),
        };
        let (whole, fraction) = mantissa.split_once(symbols.decimal_separator).unwrap_or((mantissa, ""));
        let (whole, fraction) = (parse_digits(whole.chars().rev(), symbols)?, parse_digits(fraction.chars(), symbols)?);
        if whole.signs + fraction.signs == 0 {
            return Err("it has no place for a digit");
        }
        let mut scales = picture.chars().filter(|&c| c == symbols.percent || c == symbols.per_mille);
        let factor = match (scales.next(), scales.next()) {
            (None, _) => 1,
            (Some(sign), None) if exponent.is_none() && sign == symbols.percent => 100,
            (Some(_), None) if exponent.is_none() => 1000,
            _ => return Err("it may have only one per cent sign, per mille sign or exponent"),
        };
        let mut parsed = Self { prefix, suffix, factor, scaling: whole.mandatory, whole, fraction, exponent };
        parsed.ensure_a_digit();
        Ok(parsed)
    }

    /// The adjustments of section 4.7.4, by which every number shows at least one digit.
    fn ensure_a_digit(&mut self) {
        let Self { whole, fraction, exponent, .. } = self;
        if whole.mandatory > 0 {
            return;
        }
        if exponent.is_some() && fraction.signs == 0 {
            (fraction.mandatory, fraction.signs) = (1, 1);
        }
        if fraction.signs == 0 || (exponent.is_some() && whole.signs > 0) {
            whole.mandatory = 1;
        } else {
            fraction.mandatory = fraction.mandatory.max(1);
        }
    }

    fn write(&self, magnitude: &Decimal, symbols: &DecimalFormat, out: &mut String) {
        let (units, scale) = magnitude.to_big().into_bigint_and_exponent();
        let exponent = match self.exponent {
            Some(_) if !magnitude.is_zero() => units.to_string().len() as i64 - scale - self.scaling as i64,
            _ => 0,
        };
        let places = self.fraction.signs;
        let rounded = BigDecimal::new(units, scale + exponent).with_scale_round(places as i64, RoundingMode::HalfEven);
        let digits = rounded.into_bigint_and_exponent().0.to_string();
        let digits = "0".repeat(places.saturating_sub(digits.len())) + &digits;
        let (whole, fraction) = digits.split_at(digits.len() - places);
        out.push_str(&self.whole.format(whole.trim_start_matches('0')));

        let shown = fraction.trim_end_matches('0').len().max(self.fraction.mandatory);
        for (position, digit) in fraction.chars().take(shown).enumerate() {
            out.extend(if position == 0 {
                Some(symbols.decimal_separator)
            } else {
                self.fraction.separator_at(position)
            });
            out.push(in_family(digit, symbols.zero_digit));
        }
        if let Some(pattern) = &self.exponent {
            out.push(symbols.exponent_separator);
            out.extend((exponent < 0).then_some(symbols.minus_sign));
            out.push_str(&pattern.format(&exponent.unsigned_abs().to_string()));
        }
    }
}

fn is_digit(c: char, symbols: &DecimalFormat) -> bool {
    u32::from(c).wrapping_sub(symbols.zero_digit.into()) < 10
}

/// Reads one side of a mantissa, from the decimal separator outwards.
fn parse_digits(outwards: impl Iterator<Item = char>, symbols: &DecimalFormat) -> Result<DigitPattern, Fault> {
    let mut pattern = DigitPattern::plain(symbols.zero_digit, 0);
    for c in outwards {
        if c == symbols.grouping_separator {
            pattern.add_separator(c)?;
        } else if c == symbols.digit {
            pattern.signs += 1;
        } else if c == symbols.decimal_separator {
            return Err("it has two decimal separators");
        } else if !is_digit(c, symbols) {
            return Err("other characters may only come before or after the number");
        } else if pattern.signs > pattern.mandatory {
            return Err("optional digits must be further from the decimal separator than mandatory ones");
        } else {
            pattern.mandatory += 1;
            pattern.signs += 1;
        }
    }
    Ok(pattern)
}
