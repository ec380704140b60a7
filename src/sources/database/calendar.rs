//! Counts of days and microseconds, spelt as XML Schema's canonical dates and times.

use std::fmt;

use chrono::{Datelike, Days, NaiveDate};

pub const MICROSECONDS_PER_DAY: i64 = 86_400_000_000;

/// The Gregorian calendar repeats after 400 years.
const DAYS_PER_CYCLE: i64 = 146_097;

/// Days since 1970-01-01. The year 0 is 1 BC.
pub struct Day(pub i64);

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A database has years beyond chrono's range, so only the place within a cycle is left to chrono.
        let date = NaiveDate::default() + Days::new(self.0.rem_euclid(DAYS_PER_CYCLE).cast_unsigned());
        let year = i64::from(date.year()) + 400 * self.0.div_euclid(DAYS_PER_CYCLE);
        write!(f, "{}{:04}-{:02}-{:02}", if year < 0 { "-" } else { "" }, year.abs(), date.month(), date.day())
    }
}

/// Microseconds since midnight. The hours may pass 24.
pub struct Clock(pub u64);

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seconds, mut fraction) = (self.0 / 1_000_000, self.0 % 1_000_000);
        write!(f, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        if fraction == 0 {
            return Ok(());
        }
        let mut digits = 6;
        while fraction.is_multiple_of(10) {
            fraction /= 10;
            digits -= 1;
        }
        write!(f, ".{fraction:0digits$}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_and_times_are_canonical() {
        let days = [0, -1, 11_016, -719_528, -719_529, 2_932_897].map(|days| Day(days).to_string());
        assert_eq!(days, ["1970-01-01", "1969-12-31", "2000-02-29", "0000-01-01", "-0001-12-31", "10000-01-01"]);
        let times = [0, 120, 3_723_500_000, 360_000_000_000].map(|time| Clock(time).to_string());
        assert_eq!(times, ["00:00:00", "00:00:00.00012", "01:02:03.5", "100:00:00"]);
    }
}
