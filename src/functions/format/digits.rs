//! Decimal digits of any script, and their grouping.

use std::iter::repeat_n;
use std::sync::LazyLock;

use regex::Regex;

/// Why a picture is not valid.
pub type Fault = &'static str;

pub fn is_decimal_digit(c: char) -> bool {
    static DIGIT: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"\p{Nd}").ok());
    c.is_ascii_digit()
        || (!c.is_ascii() && DIGIT.as_ref().is_some_and(|digit| digit.is_match(c.encode_utf8(&mut [0; 4]))))
}

/// The zero of a digit's family. Families are runs of ten, and some follow one another directly.
fn zero_of(digit: char) -> char {
    let before = ('\0'..digit).rev().take_while(|&c| is_decimal_digit(c)).count();
    char::from_u32(u32::from(digit) - (before % 10) as u32).unwrap_or('0')
}

/// An ASCII digit in the family of `zero`.
pub fn in_family(digit: char, zero: char) -> char {
    digit.to_digit(10).and_then(|value| char::from_u32(u32::from(zero) + value)).unwrap_or(digit)
}

/// How to write a whole number in digits.
#[derive(Clone)]
pub struct DigitPattern {
    pub zero: char,
    /// The number of digits to pad to.
    pub mandatory: usize,
    /// The number of digit signs, mandatory or not.
    pub signs: usize,
    /// Each with the number of digits to its right, in ascending order.
    pub separators: Vec<(usize, char)>,
}

impl DigitPattern {
    pub fn plain(zero: char, mandatory: usize) -> Self {
        Self { zero, mandatory, signs: mandatory, separators: Vec::new() }
    }

    /// Reads a `decimal-digit-pattern`, such as `#,##0`.
    pub fn parse(token: &str) -> Result<Self, Fault> {
        let mut pattern = Self::plain('0', 0);
        for c in token.chars().rev() {
            if is_decimal_digit(c) {
                if pattern.signs > pattern.mandatory {
                    return Err("`#` is on the wrong side of a digit");
                }
                let zero = zero_of(c);
                if pattern.mandatory > 0 && zero != pattern.zero {
                    return Err("it mixes digits of different scripts");
                }
                pattern.zero = zero;
                pattern.mandatory += 1;
                pattern.signs += 1;
            } else if c == '#' {
                pattern.signs += 1;
            } else if c.is_alphanumeric() {
                return Err("it mixes digits and letters");
            } else {
                pattern.add_separator(c)?;
            }
        }
        if pattern.ends_in_separator() { Err(MISPLACED_SEPARATOR) } else { Ok(pattern) }
    }

    /// Puts a separator to the left of the signs so far.
    pub fn add_separator(&mut self, separator: char) -> Result<(), Fault> {
        if self.signs == 0 || self.ends_in_separator() {
            return Err(MISPLACED_SEPARATOR);
        }
        self.separators.push((self.signs, separator));
        Ok(())
    }

    fn ends_in_separator(&self) -> bool {
        self.separators.last().is_some_and(|&(position, _)| position == self.signs)
    }

    /// The separator that has `position` digits to its right in the pattern itself.
    pub fn separator_at(&self, position: usize) -> Option<char> {
        let index = self.separators.binary_search_by_key(&position, |&(at, _)| at).ok()?;
        self.separators.get(index).map(|&(_, separator)| separator)
    }

    /// The size of the groups and their separator, if they are so regular as to continue beyond the pattern.
    fn regular_grouping(&self) -> Option<(usize, char)> {
        let &(size, separator) = self.separators.first()?;
        let is_even = self.separators.iter().zip(1..).all(|(&found, nth)| found == (size * nth, separator));
        (is_even && self.signs <= size * (self.separators.len() + 1)).then_some((size, separator))
    }

    /// Pads, groups and transliterates ASCII digits.
    pub fn format(&self, digits: &str) -> String {
        let length = digits.len().max(self.mandatory);
        let regular = self.regular_grouping();
        let mut out = String::new();
        for (digit, position) in repeat_n('0', length - digits.len()).chain(digits.chars()).zip((0..length).rev()) {
            out.push(in_family(digit, self.zero));
            out.extend(match regular {
                Some((size, separator)) => (position > 0 && position.is_multiple_of(size)).then_some(separator),
                None => self.separator_at(position),
            });
        }
        out
    }
}

const MISPLACED_SEPARATOR: Fault = "a grouping separator must stand between digits";
