use proptest::prelude::*;

use super::*;
use crate::model::Collation;

/// Reads `type value`.
fn value(typed: &str) -> Atomic {
    let (name, text) = typed.split_once(' ').unwrap();
    Atomic::parse(text, AtomicType::from_local_name(name).unwrap()).unwrap()
}

/// Writes `type value`, or the error code.
fn shown(outcome: Result<Atomic>) -> String {
    outcome.map_or_else(|error| error.code().into(), |value| format!("{} {value}", value.type_of().local_name()))
}

#[test]
fn lexical_forms_become_canonical() {
    use AtomicType::*;
    for (kind, text, expected) in [
        (Integer, " +007 ", "integer 7"),
        (Integer, "1_000000000000000000000", "FORG0001"),
        (UnsignedLong, "18446744073709551615", "unsignedLong 18446744073709551615"),
        (UnsignedLong, "18446744073709551616", "FORG0001"),
        (Decimal, "-.50", "decimal -0.5"),
        (Decimal, "100000000000000000000000000000000000000.0", "decimal 100000000000000000000000000000000000000"),
        (Decimal, "1e3", "FORG0001"),
        (Double, "1000000", "double 1.0E6"),
        (Double, "-0", "double -0"),
        (Double, "infinity", "FORG0001"),
        (Float, "0.1", "float 0.1"),
        (Token, " a \n b ", "token a b"),
        (Language, "en-", "FORG0001"),
        (Duration, "-P13M1DT25H0.50S", "duration -P1Y1M2DT1H0.5S"),
        (Duration, "P1YT", "FORG0001"),
        (YearMonthDuration, "P99999999999Y", "FODT0002"),
        (DateTime, "1999-12-31T24:00:00+00:00", "dateTime 2000-01-01T00:00:00Z"),
        (Date, "0000-02-29", "date 0000-02-29"),
        (Date, "1900-02-29", "FORG0001"),
        (GYear, "-12345-05:00", "gYear -12345-05:00"),
        (GMonthDay, "--02-29", "gMonthDay --02-29"),
        (GDay, "---31+14:01", "FORG0001"),
        (HexBinary, "0aff", "hexBinary 0AFF"),
        (Base64Binary, "Zm9v\nYg==", "base64Binary Zm9vYg=="),
    ] {
        assert_eq!(shown(Atomic::parse(text, kind)), expected, "{text:?}");
    }
}

#[test]
fn validation_does_not_trim_and_knows_no_range_of_years() {
    assert!(!is_valid_lexical(" 1", AtomicType::Integer));
    assert!(!is_valid_lexical("1e", AtomicType::Double));
    assert!(!is_valid_lexical("128", AtomicType::Byte));
    assert!(is_valid_lexical("99999999999-01-01", AtomicType::Date));
}

#[test]
fn the_short_cuts_for_dates_and_integers_accept_only_what_parses() {
    let dates = itertools::iproduct!(["2023", "0000", "202", "2o23"], 0..=13, 0..=32);
    for date in dates.map(|(year, month, day)| format!("{year}-{month:02}-{day:02}")) {
        assert_eq!(is_valid_lexical(&date, AtomicType::Date), Atomic::parse(&date, AtomicType::Date).is_ok(), "{date}");
    }
    let are_integers = ["007", "-1", "", "1.0", "1e3"].map(|text| is_valid_lexical(text, AtomicType::Integer));
    assert_eq!(are_integers, [true, true, false, false, false]);
}

#[test]
fn whole_doubles_are_written_as_other_doubles_are() {
    let written = [1.0, -149.0, 999_999.0, 1e6, 1.5, -0.0].map(|number| Atomic::Double(number).to_string());
    assert_eq!(written, ["1", "-149", "999999", "1.0E6", "1.5", "-0"]);
}

#[test]
fn casts_follow_the_table() {
    for (source, target, expected) in [
        ("double 1e20", AtomicType::Integer, "integer 100000000000000000000"),
        ("double NaN", AtomicType::Decimal, "FOCA0002"),
        ("decimal -1.9", AtomicType::Byte, "byte -1"),
        ("boolean 1", AtomicType::Float, "float 1"),
        ("dateTime 2020-05-06T07:08:09Z", AtomicType::GMonthDay, "gMonthDay --05-06Z"),
        ("date 2020-05-06", AtomicType::Time, "XPTY0004"),
        ("duration P1Y2D", AtomicType::DayTimeDuration, "dayTimeDuration P2D"),
    ] {
        assert_eq!(shown(value(source).cast(target)), expected, "{source}");
    }
}

#[test]
fn operators_promote_and_do_not_overflow() {
    use Arithmetic::*;
    for (left, op, right, expected) in [
        ("long 9223372036854775807", Add, "integer 1", "integer 9223372036854775808"),
        ("integer -9223372036854775808", IntegerDivide, "integer -1", "integer 9223372036854775808"),
        ("integer 2", Divide, "integer 3", "decimal 0.666666666666666667"),
        ("integer 0", Divide, "decimal 1.5", "decimal 0"),
        ("decimal -5.5", Modulo, "integer 2", "decimal -1.5"),
        ("decimal 1", Divide, "decimal 0", "FOAR0001"),
        ("untypedAtomic 1", Divide, "integer 0", "double INF"),
        ("float 1", Add, "decimal 0.5", "float 1.5"),
        ("string 1", Add, "integer 1", "XPTY0004"),
        ("date 2024-01-31", Add, "yearMonthDuration P1M", "date 2024-02-29"),
        ("date 0001-01-01", Subtract, "dayTimeDuration PT1S", "date 0000-12-31"),
        ("time 23:00:00", Add, "dayTimeDuration PT2H", "time 01:00:00"),
        ("time 12:00:00+02:00", Subtract, "time 12:00:00", "dayTimeDuration -PT2H"),
        ("double 2.1", Multiply, "dayTimeDuration PT2H10M", "dayTimeDuration PT4H33M"),
    ] {
        assert_eq!(shown(arithmetic(op, &value(left), &value(right), Timezone::UTC)), expected, "{left} {op} {right}");
    }
}

#[test]
fn equal_values_hash_alike() {
    let comparer = Comparer { collation: &Collation::default(), timezone: Timezone::UTC };
    for (a, b, is_one_key) in [
        ("integer 0", "double -0", true),
        ("float NaN", "double NaN", true),
        ("anyURI a", "untypedAtomic a", true),
        ("yearMonthDuration P0M", "dayTimeDuration PT0S", true),
        ("decimal 0.1", "float 0.1", false),
        ("time 01:00:00+01:00", "time 00:00:00", false),
    ] {
        let (a, b) = (value(a), value(b));
        assert!(comparer.same(&a, &b) && comparer.hash(&a) == comparer.hash(&b), "{a} and {b}");
        assert_eq!(same_key(&a, &b), is_one_key, "{a} and {b}");
        assert!(!is_one_key || key_hash(&a) == key_hash(&b), "{a} and {b}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn small_and_big_decimals_agree(a in r"-?[0-9]{1,21}\.[0-9]{0,21}", b in r"-?[0-9]{1,21}\.[0-9]{0,21}") {
        let (a, b) = (Decimal::parse(&a).unwrap(), Decimal::parse(&b).unwrap());
        prop_assert_eq!(&a + &b, (a.to_big() + b.to_big()).into());
        prop_assert_eq!(&a * &b, (a.to_big() * b.to_big()).into());
        prop_assert_eq!(a.cmp(&b), a.to_big().cmp(&b.to_big()));
        prop_assert_eq!(Decimal::parse(&a.to_string()), Some(a.clone()));
        if let Some(quotient) = a.checked_div(&b) {
            prop_assert!((&(&quotient * &b) - &a).abs() <= &b.abs() * &Decimal::new(1, 18));
        }
    }

    #[test]
    fn any_text_parses_or_fails_as_validation_says(text in "[-+.:0-9ePTYMDHSZ]{0,24}") {
        for &kind in AtomicType::ALL.iter().filter(|kind| !matches!(kind, AtomicType::QName | AtomicType::Notation)) {
            let is_refused = Atomic::parse(&text, kind).is_err_and(|error| error.code() == "FORG0001");
            prop_assert_eq!(is_valid_lexical(&text, kind), !is_refused, "{}", kind);
        }
    }
}
