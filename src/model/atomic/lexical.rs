//! From text to atomic values.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeInclusive;

use base64::Engine;
use itertools::Itertools;

use super::decimal::decimal_digits;
use super::expected::Expected;
use super::{Atomic, AtomicType, DateTime, Decimal, Duration, Integer};
use crate::error::{Code, Error, Result, error};
use crate::model::name::{is_name_char, is_name_start, is_ncname, is_xml_space, split_qname};

/// Why a text gave no value. It is cheaper than an [`Error`], which validation does not need.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Invalid,
    DateOverflow,
    DurationOverflow,
}

impl Fault {
    #[cold]
    fn into_error(self, text: &str, target: AtomicType) -> Error {
        const SHOWN: usize = 60;
        let (shown, more) = text.char_indices().nth(SHOWN).map_or((text, ""), |(end, _)| (&text[..end], "…"));
        match self {
            Self::Invalid if target == AtomicType::QName || target == AtomicType::Notation => {
                error!(Code::XPTY0117, "\"{shown}{more}\" cannot become an {target} here, where no prefixes are known")
            }
            Self::Invalid => error!(Code::FORG0001, "\"{shown}{more}\" is not a valid {target}{}", Expected(target)),
            Self::DateOverflow => error!(Code::FODT0001, "the year of \"{shown}{more}\" is out of range"),
            Self::DurationOverflow => error!(Code::FODT0002, "the duration \"{shown}{more}\" is too long"),
        }
    }
}

impl Atomic {
    /// Casts a string to `target`, after treating white space as that type asks.
    pub fn parse(text: &str, target: AtomicType) -> Result<Self> {
        let normalized = match target {
            AtomicType::String | AtomicType::UntypedAtomic | AtomicType::AnyAtomic => Cow::Borrowed(text),
            AtomicType::NormalizedString => Cow::Owned(text.replace(is_xml_space, " ")),
            AtomicType::Token | AtomicType::AnyUri | AtomicType::Base64Binary => collapse_space(text),
            _ => Cow::Borrowed(trim_space(text)),
        };
        parse_exact(&normalized, target).map_err(|fault| fault.into_error(text, target))
    }
}

/// Casts a string to a double, as arithmetic and comparisons do with untyped values.
#[inline]
pub fn parse_double(text: &str) -> Result<f64> {
    try_parse_double(text).ok_or_else(|| Fault::Invalid.into_error(text, AtomicType::Double))
}

/// As [`parse_double`], for callers that have no use for the error.
pub fn try_parse_double(text: &str) -> Option<f64> {
    parse_floating(trim_space(text))
}

/// Whether `text`, exactly as it stands, is in the lexical space of `target`.
pub fn is_valid_lexical(text: &str, target: AtomicType) -> bool {
    match target {
        AtomicType::AnyAtomic | AtomicType::UntypedAtomic | AtomicType::AnyUri => true,
        AtomicType::Decimal => decimal_digits(text).is_some(),
        AtomicType::Integer if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) => true,
        AtomicType::Date if is_plain_date(text.as_bytes()) => true,
        AtomicType::Float | AtomicType::Double => is_floating(text),
        AtomicType::HexBinary => text.len().is_multiple_of(2) && text.bytes().all(|byte| byte.is_ascii_hexdigit()),
        AtomicType::QName | AtomicType::Notation => split_qname(text).is_some(),
        _ if target.primitive() == AtomicType::String => is_valid_string(text, target),
        _ => !matches!(parse_exact(text, target), Err(Fault::Invalid)),
    }
}

/// Whether it is `YYYY-MM-DD` with a day that every month has.
fn is_plain_date(text: &[u8]) -> bool {
    let [year @ .., b'-', month_tens, month_ones, b'-', day_tens, day_ones] = text else { return false };
    year.len() == 4
        && year.iter().all(u8::is_ascii_digit)
        && matches!([month_tens, month_ones], [b'0', b'1'..=b'9'] | [b'1', b'0'..=b'2'])
        && matches!([day_tens, day_ones], [b'0', b'1'..=b'9'] | [b'1', b'0'..=b'9'] | [b'2', b'0'..=b'8'])
}

fn parse_exact(text: &str, target: AtomicType) -> Result<Atomic, Fault> {
    let value = match target {
        AtomicType::AnyAtomic | AtomicType::UntypedAtomic => Some(Atomic::Untyped(text.into())),
        AtomicType::AnyUri => Some(Atomic::AnyUri(text.into())),
        AtomicType::Boolean => match text {
            "true" | "1" => Some(true.into()),
            "false" | "0" => Some(false.into()),
            _ => None,
        },
        AtomicType::Double | AtomicType::Numeric => parse_floating(text).map(Atomic::Double),
        AtomicType::Float => parse_floating(text).map(Atomic::Float),
        AtomicType::Decimal => Decimal::parse(text).map(Atomic::Decimal),
        AtomicType::HexBinary => hex::decode(text).ok().map(|bytes| Atomic::Binary(bytes.into(), target)),
        AtomicType::Base64Binary => parse_base64(text).map(|bytes| Atomic::Binary(bytes.into(), target)),
        _ => match target.primitive() {
            AtomicType::Decimal => {
                Integer::parse(text).filter(|value| is_in_range(value, target)).map(|n| Atomic::Integer(n, target))
            }
            AtomicType::String => is_valid_string(text, target).then(|| Atomic::String(text.into(), target)),
            AtomicType::Duration => Some(Atomic::Duration(Duration::parse(text, target)?, target)),
            _ if target.is_calendar() => Some(Atomic::DateTime(DateTime::parse(text, target)?, target)),
            _ => None,
        },
    };
    value.ok_or(Fault::Invalid)
}

pub(super) fn is_in_range(value: &Integer, target: AtomicType) -> bool {
    let (least, greatest) = target.integer_bounds();
    let compare = |bound: i128| match value.to_i64() {
        Some(small) => i128::from(small).cmp(&bound),
        None => value.cmp(&Integer::from_i128(bound)),
    };
    least.is_none_or(|least| compare(least).is_ge()) && greatest.is_none_or(|greatest| compare(greatest).is_le())
}

fn is_valid_string(text: &str, target: AtomicType) -> bool {
    let is_name_part = |c| c == ':' || is_name_char(c);
    match target {
        AtomicType::String => true,
        AtomicType::NormalizedString => !text.contains(['\t', '\n', '\r']),
        AtomicType::Token => is_collapsed(text),
        AtomicType::Language => text.split('-').enumerate().all(|(index, part)| {
            (1..=8).contains(&part.len())
                && part.bytes().all(|byte| byte.is_ascii_alphabetic() || (index > 0 && byte.is_ascii_digit()))
        }),
        AtomicType::NmToken => !text.is_empty() && text.chars().all(is_name_part),
        AtomicType::Name => text.starts_with(|c| c == ':' || is_name_start(c)) && text.chars().all(is_name_part),
        _ => is_ncname(text),
    }
}

fn is_floating(text: &str) -> bool {
    let is_exponent = |text: &str| {
        let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
        !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    match text.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => decimal_digits(mantissa).is_some() && is_exponent(exponent),
        None => decimal_digits(text).is_some() || is_special_floating(text),
    }
}

fn is_special_floating(text: &str) -> bool {
    matches!(text, "INF" | "+INF" | "-INF" | "NaN")
}

/// Rust reads the same numerals as XML Schema, and differs only in how infinity and NaN may be spelt.
fn parse_floating<F: std::str::FromStr>(text: &str) -> Option<F> {
    let is_numeral = matches!(text.as_bytes().last(), Some(b'0'..=b'9' | b'.'));
    if is_numeral || is_special_floating(text) { text.parse().ok() } else { None }
}

fn parse_base64(text: &str) -> Option<Vec<u8>> {
    is_collapsed(text).then(|| base64::engine::general_purpose::STANDARD.decode(text.replace(' ', "")).ok())?
}

/// Without XML white space at either end.
#[inline]
pub fn trim_space(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if *first > b' ' && *last > b' ' => text,
        _ => text.trim_matches(is_xml_space),
    }
}

fn is_collapsed(text: &str) -> bool {
    let mut previous = b' ';
    for byte in text.bytes() {
        if matches!(byte, b'\t' | b'\n' | b'\r') || (byte == b' ' && previous == b' ') {
            return false;
        }
        previous = byte;
    }
    !text.ends_with(' ')
}

/// Trimmed, with each inner run of XML white space as one space.
pub fn collapse_space(text: &str) -> Cow<'_, str> {
    let text = trim_space(text);
    if is_collapsed(text) {
        return Cow::Borrowed(text);
    }
    Cow::Owned(text.split(is_xml_space).filter(|word| !word.is_empty()).join(" "))
}

/// Writes the fraction of a second with its point, or nothing if it is zero.
pub(super) fn write_fraction(nanoseconds: u32, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    if nanoseconds == 0 {
        return Ok(());
    }
    let (mut digits, mut width) = (nanoseconds, 9);
    while digits % 10 == 0 {
        (digits, width) = (digits / 10, width - 1);
    }
    write!(f, ".{digits:0width$}")
}

/// The unread part of a date, time or duration.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self(text.as_bytes())
    }

    pub fn is_done(self) -> bool {
        self.0.is_empty()
    }

    pub fn eat(&mut self, byte: u8) -> bool {
        self.0.strip_prefix(&[byte]).map(|rest| self.0 = rest).is_some()
    }

    pub fn expect(&mut self, byte: u8) -> Result<(), Fault> {
        if self.eat(byte) { Ok(()) } else { Err(Fault::Invalid) }
    }

    pub fn digits(&mut self) -> &'a [u8] {
        let (digits, rest) = self.0.split_at(self.0.iter().take_while(|byte| byte.is_ascii_digit()).count());
        self.0 = rest;
        digits
    }

    /// One or more digits. It saturates, since so large a number is out of range anyway.
    pub fn number(&mut self) -> Result<u64, Fault> {
        let append = |number: u64, digit: &u8| number.saturating_mul(10).saturating_add((digit - b'0').into());
        match self.digits() {
            [] => Err(Fault::Invalid),
            digits => Ok(digits.iter().fold(0, append)),
        }
    }

    pub fn two_digits(&mut self, allowed: RangeInclusive<u8>) -> Result<u8, Fault> {
        let [tens, ones] = self.digits() else { return Err(Fault::Invalid) };
        Some((tens - b'0') * 10 + (ones - b'0')).filter(|number| allowed.contains(number)).ok_or(Fault::Invalid)
    }

    /// An optional fraction of a second, cut off at nanoseconds.
    pub fn fraction(&mut self) -> Result<u32, Fault> {
        if !self.eat(b'.') {
            return Ok(0);
        }
        match self.digits() {
            [] => Err(Fault::Invalid),
            digits => Ok(digits.iter().chain(b"00000000").take(9).fold(0, |n, digit| n * 10 + u32::from(digit - b'0'))),
        }
    }
}
