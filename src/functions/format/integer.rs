//! `fn:format-integer`, and the numberings that dates use as well.

use super::digits::{DigitPattern, Fault, is_decimal_digit};
use super::words::{self, Case};
use crate::error::{Code, Result, error};
use crate::model::atomic::Integer;

const LATIN: &str = "abcdefghijklmnopqrstuvwxyz";
const GREEK: &str = "αβγδεζηθικλμνξοπρστυφχψω";

/// What a primary format token asks for.
pub enum Numbering {
    Digits(DigitPattern),
    Alphabetic(&'static str, Case),
    Roman(Case),
    Words(Case),
    /// Twenty consecutive characters from this one, such as circled numbers.
    Enclosed(char),
    Kanji,
}

pub fn format(value: &Integer, picture: &str) -> Result<String> {
    let invalid = |fault: Fault| error!(Code::FODF1310, "the picture {picture:?} is not valid: {fault}");
    let (token, modifier) = picture.rsplit_once(';').unwrap_or((picture, ""));
    if token.is_empty() {
        return Err(invalid("it has no format token"));
    }
    let is_ordinal = parse_modifier(modifier).map_err(invalid)?;
    let numbering = Numbering::parse(token).map_err(invalid)?.unwrap_or(Numbering::Digits(DigitPattern::plain('0', 1)));
    let sign = if value.is_negative() { "-" } else { "" };
    Ok(format!("{sign}{}", numbering.format(&value.abs().to_string(), is_ordinal)))
}

/// Checks a format modifier, and tells whether it asks for ordinals.
fn parse_modifier(modifier: &str) -> Result<bool, Fault> {
    let kind = modifier.strip_suffix(['a', 't']).unwrap_or(modifier);
    let is_variation = |text: &str| text.is_empty() || (text.len() > 2 && text.starts_with('(') && text.ends_with(')'));
    if kind.is_empty() || kind.strip_prefix(['c', 'o']).is_some_and(is_variation) {
        Ok(kind.starts_with('o'))
    } else {
        Err("after `;` may come `c` or `o`, a variation in parentheses, and `a` or `t`")
    }
}

impl Numbering {
    /// Gives nothing for a token that names no numbering known here.
    pub fn parse(token: &str) -> Result<Option<Self>, Fault> {
        Ok(Some(match token {
            "a" => Self::Alphabetic(LATIN, Case::Lower),
            "A" => Self::Alphabetic(LATIN, Case::Upper),
            "α" => Self::Alphabetic(GREEK, Case::Lower),
            "Α" => Self::Alphabetic(GREEK, Case::Upper),
            "i" => Self::Roman(Case::Lower),
            "I" => Self::Roman(Case::Upper),
            "w" => Self::Words(Case::Lower),
            "W" => Self::Words(Case::Upper),
            "Ww" => Self::Words(Case::Title),
            "①" => Self::Enclosed('①'),
            "⑴" => Self::Enclosed('⑴'),
            "⒈" => Self::Enclosed('⒈'),
            "一" => Self::Kanji,
            _ if token.chars().any(is_decimal_digit) => Self::Digits(DigitPattern::parse(token)?),
            _ => return Ok(None),
        }))
    }

    /// Formats a number given in ASCII digits. One that the numbering cannot express stays in digits.
    pub fn format(&self, digits: &str, is_ordinal: bool) -> String {
        let suffix = if is_ordinal { words::ordinal_suffix(digits) } else { "" };
        match (self, digits.parse::<u64>()) {
            (Self::Digits(pattern), _) => pattern.format(digits) + suffix,
            (Self::Words(case), Ok(value)) if is_ordinal => case.apply(&words::ordinal(value)),
            (Self::Words(case), Ok(value)) => case.apply(&words::cardinal(value)),
            (Self::Alphabetic(letters, case), Ok(value @ 1..)) => case.apply(&alphabetic(value, letters)),
            (Self::Roman(case), Ok(value @ 1..=4999)) => case.apply(&roman(value)),
            (Self::Enclosed(first), Ok(value @ 1..=20)) => (*first..).nth(value as usize - 1).into_iter().collect(),
            (Self::Kanji, Ok(value @ 1..=9999)) => kanji(value),
            _ => format!("{digits}{suffix}"),
        }
    }
}

/// Counts a, b, … z, aa, ab and so on.
fn alphabetic(mut value: u64, letters: &str) -> String {
    let base = letters.chars().count() as u64;
    let mut reversed = Vec::new();
    while value > 0 {
        reversed.extend(letters.chars().nth(((value - 1) % base) as usize));
        value = (value - 1) / base;
    }
    reversed.into_iter().rev().collect()
}

fn roman(mut value: u64) -> String {
    const WORTHS: [u64; 13] = [1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1];
    const NUMERALS: [&str; 13] = ["m", "cm", "d", "cd", "c", "xc", "l", "xl", "x", "ix", "v", "iv", "i"];
    let mut out = String::new();
    for (worth, numeral) in WORTHS.into_iter().zip(NUMERALS) {
        out.push_str(&numeral.repeat((value / worth) as usize));
        value %= worth;
    }
    out
}

fn kanji(value: u64) -> String {
    let mut out = String::new();
    for (worth, unit) in [(1000, "千"), (100, "百"), (10, "十"), (1, "")] {
        let digit = (value / worth % 10) as usize;
        if digit > 0 {
            out.extend("〇一二三四五六七八九".chars().nth(digit).filter(|_| digit > 1 || worth == 1));
            out.push_str(unit);
        }
    }
    out
}
