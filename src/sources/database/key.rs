//! The keys of an index: the values of some columns, or those that they are compared with, reduced to hashes.

use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::{Datatype, Kind, Parameter, Row};
use crate::model::Text;

/// Too wide to collide.
pub type Hash = [u64; 2];

fn extended([low, high]: Hash, class: u8, text: &str) -> Hash {
    let hash = xxh3_128_with_seed(text.as_bytes(), low ^ u64::from(class));
    [hash as u64, (hash >> 64) as u64 ^ high.rotate_left(1)]
}

#[derive(Clone, Copy, Default)]
pub struct Key {
    pub(super) exact: Hash,
    /// Without regard to case and trailing spaces.
    pub(super) loose: Hash,
    pub(super) is_beyond_ascii: bool,
    /// The bytes of its longest text.
    pub(super) longest: usize,
    pub(super) numbers: Numbers,
    parts: u32,
}

/// Which parts of some keys are numbers, and which are texts that spell a number, with a bit for each part.
///
/// SQLite may convert the one to the other before it compares, by rules that depend on how a view was written.
#[derive(Clone, Copy, Default)]
pub struct Numbers {
    numbers: u32,
    numerals: u32,
}

impl Numbers {
    pub fn add(&mut self, other: Self) {
        self.numbers |= other.numbers;
        self.numerals |= other.numerals;
    }

    pub fn may_convert_to(self, other: Self) -> bool {
        self.numbers & other.numerals | self.numerals & other.numbers != 0
    }
}

fn may_be_numeral(text: &str) -> bool {
    let text = text.trim();
    text.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '+' | '-' | '.')) && text.parse::<f64>().is_ok()
}

impl Key {
    fn next_bit(self) -> u32 {
        1_u32.rotate_left(self.parts)
    }

    fn and(self, class: u8, text: &str) -> Self {
        let (exact, loose) = (extended(self.exact, class, text), extended(self.loose, class, text));
        Self { exact, loose, parts: self.parts + 1, ..self }
    }

    fn and_number(mut self, digits: &str) -> Self {
        self.numbers.numbers |= self.next_bit();
        self.and(b'n', digits)
    }

    fn and_text(mut self, text: &str, kind: Kind) -> Self {
        if may_be_numeral(text) {
            self.numbers.numerals |= self.next_bit();
        }
        let trimmed = text.trim_end_matches(' ');
        Self {
            exact: extended(self.exact, b't', if matches!(kind, Kind::Char(_)) { trimmed } else { text }),
            loose: extended(self.loose, b't', &Text::from(trimmed).to_ascii_lowercase()),
            is_beyond_ascii: self.is_beyond_ascii || !text.bytes().all(|byte| matches!(byte, b' '..=b'~')),
            longest: self.longest.max(text.len()),
            numbers: self.numbers,
            parts: self.parts + 1,
        }
    }

    /// Adds the value that a column is compared with. Gives nothing if only the database can tell what it equals.
    ///
    /// `may_be_converted` says whether the database may turn a number into a text, or the reverse, to compare it.
    pub fn and_parameter(self, parameter: &Parameter, kind: Kind, may_be_converted: bool) -> Option<Self> {
        let key = match (parameter, kind) {
            (Parameter::Integer(number), Kind::Integer | Kind::Decimal | Kind::Boolean | Kind::Any) => {
                self.and_number(itoa::Buffer::new().format(*number))
            }
            (Parameter::Decimal(digits), Kind::Integer | Kind::Decimal) => self.and_number(digits),
            (Parameter::Boolean(flag), Kind::Boolean) => self.and_number(if *flag { "1" } else { "0" }),
            (Parameter::Bytes(bytes), Kind::Binary) => self.and(b'x', &hex::encode_upper(bytes)),
            (Parameter::Text(date), Kind::Date) if date.ends_with(" BC") => return None,
            (Parameter::Text(_), Kind::Time | Kind::DateTime | Kind::Instant) => return None,
            (Parameter::Text(text), _) => self.and_text(text, kind),
            _ => return None,
        };
        Some(if may_be_converted { key } else { Self { numbers: self.numbers, ..key } })
    }

    /// Gives nothing if a value is NULL, which equals nothing.
    pub(super) fn of_row(row: Row<'_>, first_column: usize, kinds: &[Kind]) -> Option<Self> {
        kinds.iter().enumerate().try_fold(Self::default(), |key, (offset, &kind)| {
            let value = row.get(first_column + offset)?;
            Some(match value.datatype {
                Datatype::Integer | Datatype::Decimal => key.and_number(value.text),
                Datatype::Double => match value.text.parse::<f64>().ok()? {
                    // A whole double is compared with an integer by all its digits, and without the sign of a zero.
                    whole if whole.fract() == 0.0 => key.and_number(&format!("{:.0}", whole + 0.0)),
                    other => key.and_number(&other.to_string()),
                },
                Datatype::Boolean => key.and_number(if value.text == "true" { "1" } else { "0" }),
                Datatype::Binary => key.and(b'x', value.text),
                Datatype::DateTime => key.and_text(value.text.trim_end_matches('Z'), kind),
                // Its replacement characters are not those that a script may write.
                Datatype::InvalidText => Self { is_beyond_ascii: true, ..key.and(b'?', value.text) },
                _ => key.and_text(value.text, kind),
            })
        })
    }
}
