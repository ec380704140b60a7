//! How the values of each type are written, for a message about one that is not.

use std::fmt;

use super::AtomicType;

/// Shows as a remark in parentheses after a space, or as nothing.
pub struct Expected(pub AtomicType);

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use AtomicType as Type;
        let form = match self.0 {
            Type::Date => "YYYY-MM-DD",
            Type::DateTime => "YYYY-MM-DDThh:mm:ss",
            Type::DateTimeStamp => "YYYY-MM-DDThh:mm:ss and a time zone, such as Z or +01:00",
            Type::Time => "hh:mm:ss",
            Type::GYear => "YYYY",
            Type::GYearMonth => "YYYY-MM",
            Type::GMonth => "--MM",
            Type::GMonthDay => "--MM-DD",
            Type::GDay => "---DD",
            Type::Duration => "a form such as P1Y2M3DT4H5M6S",
            Type::YearMonthDuration => "a form such as P1Y2M",
            Type::DayTimeDuration => "a form such as P3DT4H5M6S",
            Type::Boolean => "true, false, 1 or 0",
            Type::Decimal => "digits and at most one point, such as -1234.5",
            Type::Float | Type::Double | Type::Numeric => "a form such as -1234.5 or 1.2E3",
            Type::Integer => "only digits, such as -1234",
            Type::Long => "only digits, and a value that fits 64 bits",
            Type::Int => "only digits, from -2147483648 to 2147483647",
            Type::Short => "only digits, from -32768 to 32767",
            Type::Byte => "only digits, from -128 to 127",
            Type::NonNegativeInteger => "only digits, from 0",
            Type::PositiveInteger => "only digits, from 1",
            Type::NonPositiveInteger => "only digits, up to 0",
            Type::NegativeInteger => "only digits, up to -1",
            Type::UnsignedLong => "only digits, from 0 to 18446744073709551615",
            Type::UnsignedInt => "only digits, from 0 to 4294967295",
            Type::UnsignedShort => "only digits, from 0 to 65535",
            Type::UnsignedByte => "only digits, from 0 to 255",
            Type::HexBinary => "pairs of hexadecimal digits",
            Type::Language => "a tag such as en or de-AT",
            _ => return Ok(()),
        };
        write!(f, " (expected {form})")
    }
}
