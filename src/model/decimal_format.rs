//! The symbols that `fn:format-number` uses.

use std::sync::LazyLock;

use itertools::Itertools;
use regex::Regex;

use super::Text;
use crate::error::{Code, Result, bail, error};

#[derive(Clone, Debug, PartialEq)]
pub struct DecimalFormat {
    pub decimal_separator: char,
    pub grouping_separator: char,
    pub exponent_separator: char,
    pub minus_sign: char,
    pub percent: char,
    pub per_mille: char,
    pub zero_digit: char,
    pub digit: char,
    pub pattern_separator: char,
    pub infinity: Text,
    pub nan: Text,
}

impl Default for DecimalFormat {
    fn default() -> Self {
        Self {
            decimal_separator: '.',
            grouping_separator: ',',
            exponent_separator: 'e',
            minus_sign: '-',
            percent: '%',
            per_mille: '‰',
            zero_digit: '0',
            digit: '#',
            pattern_separator: ';',
            infinity: "Infinity".into(),
            nan: "NaN".into(),
        }
    }
}

impl DecimalFormat {
    /// Sets a property by its name in a declaration.
    pub fn set(&mut self, property: &str, value: &str) -> Result<()> {
        let symbol = match property {
            "infinity" | "NaN" => {
                *(if property == "NaN" { &mut self.nan } else { &mut self.infinity }) = value.into();
                return Ok(());
            }
            "decimal-separator" => &mut self.decimal_separator,
            "grouping-separator" => &mut self.grouping_separator,
            "exponent-separator" => &mut self.exponent_separator,
            "minus-sign" => &mut self.minus_sign,
            "percent" => &mut self.percent,
            "per-mille" => &mut self.per_mille,
            "zero-digit" => &mut self.zero_digit,
            "digit" => &mut self.digit,
            "pattern-separator" => &mut self.pattern_separator,
            _ => bail!(Code::XPST0003, "a decimal format has no property `{property}`"),
        };
        *symbol =
            value.chars().exactly_one().map_err(|_| error!(Code::XQST0097, "`{property}` must be one character"))?;
        Ok(())
    }

    /// Checks that a picture string would have only one meaning.
    pub fn check(&self) -> Result<()> {
        static DIGIT: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"\p{Nd}").ok());
        let is_digit = |c: &char| DIGIT.as_ref().is_some_and(|digit| digit.is_match(c.encode_utf8(&mut [0; 4])));
        // Unicode has its digits in runs of whole decades.
        if ('\0'..=self.zero_digit).rev().take_while(is_digit).count() % 10 != 1 {
            bail!(Code::XQST0097, "`{}` is not a digit zero", self.zero_digit);
        }
        let Self { decimal_separator, grouping_separator, exponent_separator, percent, per_mille, digit, .. } = *self;
        let signs = [decimal_separator, grouping_separator, exponent_separator, percent, per_mille, digit];
        match signs.into_iter().chain([self.pattern_separator]).chain((self.zero_digit..).take(10)).duplicates().next()
        {
            Some(twice) => bail!(Code::XQST0098, "`{twice}` has two meanings in this decimal format"),
            None => Ok(()),
        }
    }
}
