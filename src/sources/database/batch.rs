//! Rows as they leave a database: every value already in its canonical lexical form, all in one buffer.

use std::fmt::{Display, UpperExp, Write as _};
use std::io::{self, Read, Write};

use crate::model::AtomicType;
use crate::model::atomic::is_valid_lexical;

/// A batch is cut at whichever of these comes first, so the cuts depend on nothing but the data.
const FULL_ROWS: usize = 512;
const FULL_BYTES: usize = 128 * 1024;

/// The type of a value's natural RDF literal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Datatype {
    String,
    Integer,
    Decimal,
    Double,
    Boolean,
    Date,
    Time,
    DateTime,
    Binary,
    /// A date or time that XML Schema has no form for, such as `0000-00-00`.
    InvalidMoment,
    /// Text that is not UTF-8, with replacement characters.
    InvalidText,
}

impl Datatype {
    /// In the order of their discriminants.
    const ALL: [Self; 11] = [
        Self::String,
        Self::Integer,
        Self::Decimal,
        Self::Double,
        Self::Boolean,
        Self::Date,
        Self::Time,
        Self::DateTime,
        Self::Binary,
        Self::InvalidMoment,
        Self::InvalidText,
    ];

    /// Its XSD type, or else what is wrong with the value.
    #[inline]
    pub fn xsd(self) -> Result<AtomicType, &'static str> {
        Ok(match self {
            Self::String => AtomicType::String,
            Self::Integer => AtomicType::Integer,
            Self::Decimal => AtomicType::Decimal,
            Self::Double => AtomicType::Double,
            Self::Boolean => AtomicType::Boolean,
            Self::Date => AtomicType::Date,
            Self::Time => AtomicType::Time,
            Self::DateTime => AtomicType::DateTime,
            Self::Binary => AtomicType::HexBinary,
            Self::InvalidMoment => return Err("is not a date or time that XML Schema can express"),
            Self::InvalidText => return Err("is not valid UTF-8"),
        })
    }
}

/// A value that is not NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value<'a> {
    pub text: &'a str,
    pub datatype: Datatype,
}

const NULL: u8 = u8::MAX;

#[derive(Debug, Default)]
pub struct Batch {
    width: usize,
    text: String,
    /// For each value, where its text ends, and in the lowest byte its type.
    cells: Vec<u64>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    batch: &'a Batch,
    first: usize,
}

impl<'a> Row<'a> {
    #[inline]
    pub fn get(self, column: usize) -> Option<Value<'a>> {
        let Batch { cells, text, .. } = self.batch;
        let index = self.first + column;
        let cell = *cells.get(index)?;
        let datatype = *Datatype::ALL.get(usize::from(cell as u8))?;
        let start = cells.get(index.wrapping_sub(1)).map_or(0, |previous| previous >> 8);
        Some(Value { text: text.get(start as usize..(cell >> 8) as usize)?, datatype })
    }

    /// The text of a column, with NULL as the empty string.
    pub fn text(self, column: usize) -> &'a str {
        self.get(column).map_or("", |value| value.text)
    }
}

impl Batch {
    pub fn new(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.cells.len().checked_div(self.width).unwrap_or(0)
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(self.cells.as_slice())
    }

    #[inline]
    pub fn row(&self, index: usize) -> Row<'_> {
        Row { batch: self, first: index * self.width }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> + Clone {
        (0..self.len()).map(|index| self.row(index))
    }

    /// Gives the rows so far if they are enough for a batch, and starts the next.
    #[inline]
    pub fn take_if_full(&mut self) -> Option<Self> {
        (self.cells.len() >= FULL_ROWS * self.width || self.text.len() >= FULL_BYTES).then(|| {
            let text = String::with_capacity((self.text.len() + self.text.len() / 8).min(2 * FULL_BYTES));
            std::mem::replace(self, Self { width: self.width, text, cells: Vec::with_capacity(self.cells.len()) })
        })
    }

    #[inline]
    fn end_cell(&mut self, tag: u8) {
        self.cells.push((self.text.len() as u64) << 8 | u64::from(tag));
    }

    #[inline]
    pub fn push_null(&mut self) {
        self.end_cell(NULL);
    }

    #[inline]
    pub fn push(&mut self, text: &str, datatype: Datatype) {
        self.text.push_str(text);
        self.end_cell(datatype as u8);
    }

    pub fn push_row(&mut self, row: Row<'_>) {
        for column in 0..self.width {
            match row.get(column) {
                Some(value) => self.push(value.text, value.datatype),
                None => self.push_null(),
            }
        }
    }

    #[inline]
    pub fn push_text(&mut self, bytes: &[u8]) {
        match str::from_utf8(bytes) {
            Ok(text) => self.push(text, Datatype::String),
            Err(_) => self.push(&String::from_utf8_lossy(bytes), Datatype::InvalidText),
        }
    }

    /// Takes a `char(n)`, and gives it this many characters, or none of its padding if that is 0.
    pub fn push_char(&mut self, bytes: &[u8], length: usize) {
        match str::from_utf8(bytes) {
            Ok(text) => self.push_displayed(format_args!("{:length$}", text.trim_end_matches(' ')), Datatype::String),
            Err(_) => self.push_text(bytes),
        }
    }

    pub fn push_displayed(&mut self, value: impl Display, datatype: Datatype) {
        self.write(value);
        self.end_cell(datatype as u8);
    }

    #[inline]
    pub fn push_integer(&mut self, value: impl itoa::Integer) {
        self.push(itoa::Buffer::new().format(value), Datatype::Integer);
    }

    pub fn push_boolean(&mut self, value: bool) {
        self.push(if value { "true" } else { "false" }, Datatype::Boolean);
    }

    pub fn push_binary(&mut self, bytes: &[u8]) {
        self.push(&hex::encode_upper(bytes), Datatype::Binary);
    }

    /// Writes the shortest digits that name the value in its own precision, so that a `real` gains none.
    pub fn push_double<F: num_traits::Float + UpperExp>(&mut self, value: F) {
        let start = self.text.len();
        if value.is_infinite() {
            self.text.push_str(if value.is_sign_negative() { "-INF" } else { "INF" });
        } else {
            self.write(format_args!("{value:E}"));
            let written = &self.text[start..];
            if !written.contains('.')
                && let Some(exponent) = written.find('E')
            {
                self.text.insert_str(start + exponent, ".0");
            }
        }
        self.end_cell(Datatype::Double as u8);
    }

    /// Takes a server's text for an exact number. What only a double can express becomes one.
    pub fn push_decimal(&mut self, text: &str) {
        if !is_valid_lexical(text, AtomicType::Decimal) {
            return match text.parse::<f64>() {
                Ok(special) => self.push_double(special),
                Err(_) => self.push(text, Datatype::String),
            };
        }
        let digits = text.trim_start_matches(['+', '-']);
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        if text.starts_with('-') && !(whole.is_empty() && fraction.is_empty()) {
            self.text.push('-');
        }
        self.text.push_str(if whole.is_empty() { "0" } else { whole });
        if !fraction.is_empty() {
            self.text.push('.');
        }
        self.push(fraction, Datatype::Decimal);
    }

    /// Takes a date, a time or both in SQL's spelling. Text that is none stays as it is, with the type `otherwise`.
    pub fn push_moment(&mut self, text: &str, datatype: Datatype, otherwise: Datatype) {
        let start = self.text.len();
        let (date, time) = match datatype {
            Datatype::Time => ("", text),
            Datatype::DateTime => text.split_once([' ', 'T']).unwrap_or((text, "")),
            _ => (text, ""),
        };
        self.text.push_str(date);
        if datatype == Datatype::DateTime {
            self.text.push('T');
        }
        if datatype != Datatype::Date {
            self.write_time(time);
        }
        if datatype.xsd().is_ok_and(|xsd| is_valid_lexical(&self.text[start..], xsd)) {
            self.end_cell(datatype as u8);
        } else {
            self.text.truncate(start);
            self.push(text, otherwise);
        }
    }

    fn write_time(&mut self, time: &str) {
        let (clock, zone) = time.split_at(time.find(['+', '-', 'Z']).unwrap_or(time.len()));
        let clock = clock.trim_end();
        match clock.len() {
            5 => self.write(format_args!("{clock}:00")),
            _ if clock.contains('.') => self.text.push_str(clock.trim_end_matches('0').trim_end_matches('.')),
            _ => self.text.push_str(clock),
        }
        match zone {
            "+00" | "+00:00" | "-00:00" => self.text.push('Z'),
            _ if zone.len() == 3 => self.write(format_args!("{zone}:00")),
            _ => self.text.push_str(zone),
        }
    }

    fn write(&mut self, value: impl Display) {
        // Writing to a string cannot fail.
        let _ = write!(self.text, "{value}");
    }

    pub fn save(&self, file: &mut impl Write) -> io::Result<()> {
        let header = [self.width, self.cells.len(), self.text.len()].map(|size| size as u64);
        let mut bytes: Vec<u8> = header.iter().chain(&self.cells).flat_map(|word| word.to_le_bytes()).collect();
        bytes.extend_from_slice(self.text.as_bytes());
        file.write_all(&bytes)
    }

    /// Reads what [`Self::save`] wrote.
    pub fn load(file: &mut impl Read) -> io::Result<Self> {
        let mut header = [[0; 8]; 3];
        file.read_exact(header.as_flattened_mut())?;
        let [width, cell_count, text_length] = header.map(|word| u64::from_le_bytes(word) as usize);
        let (mut cells, mut text) = (vec![[0; 8]; cell_count], vec![0; text_length]);
        file.read_exact(cells.as_flattened_mut())?;
        file.read_exact(&mut text)?;
        let text = String::from_utf8(text).map_err(io::Error::other)?;
        Ok(Self { width, text, cells: cells.into_iter().map(u64::from_le_bytes).collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pushed(push: impl FnOnce(&mut Batch)) -> (String, Datatype) {
        let mut batch = Batch::new(2);
        batch.push("before.E", Datatype::String);
        push(&mut batch);
        let value = batch.row(0).get(1).unwrap();
        (value.text.to_owned(), value.datatype)
    }

    #[test]
    fn numbers_are_canonical() {
        for (value, text) in [(30.0, "3.0E1"), (0.0, "0.0E0"), (-0.00125, "-1.25E-3"), (f64::NAN, "NaN")] {
            assert_eq!(pushed(|batch| batch.push_double(value)).0, text);
        }
        assert_eq!(pushed(|batch| batch.push_double(70.22_f32)).0, "7.022E1");
        for (value, text) in [("0042.00", "42"), ("-0.50", "-0.5"), ("-0.0", "0"), ("100", "100")] {
            assert_eq!(pushed(|batch| batch.push_decimal(value)), (text.to_owned(), Datatype::Decimal));
        }
        assert_eq!(pushed(|batch| batch.push_decimal("-Infinity")), ("-INF".to_owned(), Datatype::Double));
    }

    #[test]
    fn moments_are_canonical_or_untouched() {
        let moment = |text, datatype| pushed(|batch| batch.push_moment(text, datatype, Datatype::String));
        assert_eq!(moment("2020-02-03 14:05:00.250+00", Datatype::DateTime).0, "2020-02-03T14:05:00.25Z");
        assert_eq!(moment("2020-02-03T14:05", Datatype::DateTime).0, "2020-02-03T14:05:00");
        assert_eq!(moment("10:00:00.000-03", Datatype::Time).0, "10:00:00-03:00");
        for text in ["2020-02-30", "yesterday", "2020-02-03 14:05:00"] {
            assert_eq!(moment(text, Datatype::Date), (text.to_owned(), Datatype::String));
        }
    }

    #[test]
    fn a_saved_batch_comes_back() {
        let mut batch = Batch::new(Datatype::ALL.len() + 1);
        batch.push_null();
        Datatype::ALL.into_iter().for_each(|datatype| batch.push("é", datatype));
        let mut file = Vec::new();
        batch.save(&mut file).unwrap();
        let loaded = Batch::load(&mut file.as_slice()).unwrap();
        assert_eq!(loaded.row(0).get(0), None);
        for (index, datatype) in Datatype::ALL.into_iter().enumerate() {
            assert_eq!(loaded.row(0).get(index + 1), Some(Value { text: "é", datatype }));
        }
    }
}
