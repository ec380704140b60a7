//! What the stored values of a column mean. They get the types that the values of a database get.

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::{BigInt, Sign};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::schema::types::ColumnDescriptor;

use crate::model::atomic::{DateTime, Decimal, Duration, Integer, NANOS_PER_DAY, Timezone};
use crate::model::{Atomic, AtomicType};

const MILLISECOND: i128 = 1_000_000;
const MICROSECOND: i128 = 1_000;
const JULIAN_DAY_OF_1970: i128 = 2_440_588;
/// Writers stop at 76 digits. A damaged scale would have a value spelt with billions of zeros.
const LARGEST_SCALE: u32 = 1_000;

/// A value as the file stores it.
pub enum Physical<'v> {
    Boolean(bool),
    Int32(i32),
    Int64(i64),
    Int96(&'v [u32]),
    Float(f32),
    Double(f64),
    Bytes(&'v [u8]),
}

/// A `unit` is in nanoseconds.
#[derive(Clone, Copy)]
pub enum Meaning {
    Plain,
    Unsigned,
    Integer128 { is_signed: bool },
    Decimal { scale: u32 },
    Date,
    Time { unit: i128, is_utc: bool },
    Timestamp { unit: i128, is_utc: bool },
    Duration { unit: i128 },
    Interval,
    Text,
    Uuid,
    Float16,
}

/// Why a value has no counterpart. It completes "the column holds".
pub type Fault = &'static str;

impl Meaning {
    pub fn of(column: &ColumnDescriptor, from_arrow: Option<Self>) -> Self {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => MILLISECOND,
            TimeUnit::MICROS => MICROSECOND,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), from_arrow) {
            (Some(LogicalType::Time(time)), _) => {
                Self::Time { unit: nanoseconds(&time.unit), is_utc: time.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Timestamp(time)), _) => {
                Self::Timestamp { unit: nanoseconds(&time.unit), is_utc: time.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (Some(LogicalType::Float16), _) => Self::Float16,
            (_, Some(meaning)) => meaning,
            _ => Self::of_converted_type(column),
        }
    }

    /// The older annotation, which the crate derives from the newer if it is missing.
    fn of_converted_type(column: &ColumnDescriptor) -> Self {
        use ConvertedType as C;
        match column.converted_type() {
            C::UTF8 | C::ENUM | C::JSON => Self::Text,
            C::UINT_8 | C::UINT_16 | C::UINT_32 | C::UINT_64 => Self::Unsigned,
            C::DECIMAL => Self::Decimal { scale: column.type_scale().unsigned_abs() },
            C::DATE => Self::Date,
            // Old writers used these for local times as well, so no zone is claimed.
            C::TIME_MILLIS => Self::Time { unit: MILLISECOND, is_utc: false },
            C::TIME_MICROS => Self::Time { unit: MICROSECOND, is_utc: false },
            C::TIMESTAMP_MILLIS => Self::Timestamp { unit: MILLISECOND, is_utc: false },
            C::TIMESTAMP_MICROS => Self::Timestamp { unit: MICROSECOND, is_utc: false },
            C::INTERVAL => Self::Interval,
            _ => Self::Plain,
        }
    }

    pub fn value(self, stored: Physical<'_>) -> Result<Atomic, Fault> {
        match (stored, self) {
            (_, Self::Decimal { scale }) if scale > LARGEST_SCALE => Err("a decimal with too many places"),
            (Physical::Boolean(flag), _) => Ok(Atomic::Boolean(flag)),
            (Physical::Int32(number), Self::Unsigned) => Ok(integer(number.cast_unsigned().into())),
            (Physical::Int64(number), Self::Unsigned) => Ok(integer(number.cast_unsigned().into())),
            (Physical::Int32(number), _) => self.of_integer(number.into()),
            (Physical::Int64(number), _) => self.of_integer(number.into()),
            (Physical::Int96(words), _) => of_int96(words),
            // Through its shortest digits, 0.1 stays 0.1.
            (Physical::Float(number), _) => Ok(Atomic::Double(number.to_string().parse().unwrap_or(number.into()))),
            (Physical::Double(number), _) => Ok(Atomic::Double(number)),
            (Physical::Bytes(bytes), _) => self.of_bytes(bytes),
        }
    }

    fn of_integer(self, number: i128) -> Result<Atomic, Fault> {
        match self {
            Self::Decimal { scale } => Ok(Atomic::Decimal(Decimal::new(number, scale))),
            // DuckDB writes the largest number for an infinity.
            Self::Date if number.abs() == i32::MAX.into() => Err("an infinite date"),
            Self::Timestamp { .. } if number.abs() == i64::MAX.into() => Err("an infinite timestamp"),
            Self::Date => moment(number * NANOS_PER_DAY, false, AtomicType::Date),
            Self::Time { unit, .. } if !(0..=NANOS_PER_DAY).contains(&(number * unit)) => Err("a time beyond a day"),
            Self::Time { unit, is_utc } => moment(number * unit, is_utc, AtomicType::Time),
            Self::Timestamp { unit, is_utc } => moment(number * unit, is_utc, AtomicType::DateTime),
            Self::Duration { unit } => duration(0, number * unit, AtomicType::DayTimeDuration),
            _ => Ok(integer(number)),
        }
    }

    fn of_bytes(self, bytes: &[u8]) -> Result<Atomic, Fault> {
        match (self, bytes) {
            (Self::Text, _) => str::from_utf8(bytes).map(Atomic::string).map_err(|_| "text that is not UTF-8"),
            (Self::Decimal { scale }, _) => Ok(Atomic::Decimal(decimal(bytes, scale))),
            (Self::Integer128 { is_signed }, _) => {
                let number = if is_signed {
                    BigInt::from_signed_bytes_le(bytes)
                } else {
                    BigInt::from_bytes_le(Sign::Plus, bytes)
                };
                Ok(Atomic::Integer(number.into(), AtomicType::Integer))
            }
            (Self::Float16, &[low, high]) => Ok(Atomic::Double(float16(u16::from_le_bytes([low, high])))),
            (Self::Uuid, _) if bytes.len() == 16 => {
                Ok(Atomic::string([0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&bytes[part])).join("-")))
            }
            (Self::Interval, _) if bytes.len() == 12 => {
                let part = |index: usize| i128::from(i32::from_le_bytes(bytes.as_chunks().0[index]));
                let milliseconds = i128::from(u32::from_le_bytes(bytes.as_chunks().0[2]));
                duration(part(0), part(1) * NANOS_PER_DAY + milliseconds * MILLISECOND, AtomicType::Duration)
            }
            _ => Ok(Atomic::Binary(bytes.into(), AtomicType::HexBinary)),
        }
    }
}

fn integer(number: i128) -> Atomic {
    Atomic::Integer(Integer::from_i128(number), AtomicType::Integer)
}

/// From big-endian bytes in two's complement.
fn decimal(bytes: &[u8], scale: u32) -> Decimal {
    if bytes.len() > size_of::<i128>() {
        return BigDecimal::new(BigInt::from_signed_bytes_be(bytes), scale.into()).into();
    }
    let sign = if bytes.first().is_some_and(|&first| first >= 0x80) { -1 } else { 0 };
    Decimal::new(bytes.iter().fold(sign, |units, &byte| units << 8 | i128::from(byte)), scale)
}

fn moment(nanoseconds: i128, is_utc: bool, kind: AtomicType) -> Result<Atomic, Fault> {
    let epoch = DateTime { year: 1970, timezone: is_utc.then_some(Timezone::UTC), ..DateTime::REFERENCE };
    let moment = epoch.plus_nanoseconds(nanoseconds).map_err(|_| "a date that is out of range")?;
    Ok(Atomic::DateTime(moment.restricted_to(kind), kind))
}

fn duration(months: i128, nanoseconds: i128, kind: AtomicType) -> Result<Atomic, Fault> {
    if months.signum() * nanoseconds.signum() < 0 {
        return Err("an interval whose parts differ in sign");
    }
    Ok(Atomic::Duration(Duration::new(months, nanoseconds).map_err(|_| "a duration that is too long")?, kind))
}

/// The timestamp of Impala, Hive and Spark: nanoseconds of the day, and a Julian day.
fn of_int96(words: &[u32]) -> Result<Atomic, Fault> {
    let &[low, high, day] = words else { return Err("a damaged timestamp") };
    let nanoseconds = i128::from(high.cast_signed()) << 32 | i128::from(low);
    let days = i128::from(day.cast_signed()) - JULIAN_DAY_OF_1970;
    moment(days * NANOS_PER_DAY + nanoseconds, false, AtomicType::DateTime)
}

/// The number with the fewest digits that is nearer to this one than to any other of 16 bits.
fn float16(bits: u16) -> f64 {
    const INFINITY: u16 = 0x7C00;
    let exact = |bits: u16| match (i32::from(bits >> 10), f64::from(bits & 0x3FF)) {
        (0, fraction) => fraction * 2f64.powi(-24),
        (exponent, fraction) => (1024.0 + fraction) * 2f64.powi(exponent - 25),
    };
    let magnitude = match bits & 0x7FFF {
        0 => 0.0,
        INFINITY => f64::INFINITY,
        bits if bits > INFINITY => f64::NAN,
        bits => {
            let value = exact(bits);
            let is_nearest =
                |short: &f64| value.midpoint(exact(bits - 1)) < *short && *short < value.midpoint(exact(bits + 1));
            (0..5).filter_map(|digits| format!("{value:.digits$e}").parse().ok()).find(is_nearest).unwrap_or(value)
        }
    };
    if bits & 0x8000 == 0 { magnitude } else { -magnitude }
}
