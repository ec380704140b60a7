use super::*;
use crate::model::atomic::Integer;
use crate::model::{AtomicType, DecimalFormat};

fn text_or_code(result: Result<String>) -> String {
    result.unwrap_or_else(|error| error.code().to_owned())
}

#[test]
fn integers_follow_their_picture() {
    for (value, picture, expected) in [
        (1_234_567_i64, "#,##0", "1,234,567"),
        (1_234_567, "000,00,00", "123,45,67"),
        (-42, "٠٠١", "-٠٤٢"),
        (112, "1;o", "112th"),
        (2021, "Ww;o", "Two Thousand and Twenty-First"),
        (1994, "I", "MCMXCIV"),
        (28, "a", "ab"),
        (0, "a", "0"),
        (1, "0#", "FODF1310"),
    ] {
        assert_eq!(text_or_code(integer::format(&Integer::from(value), picture)), expected, "{picture}");
    }
}

#[test]
fn decimals_keep_every_digit() {
    for (value, picture, expected) in [
        ("12345678901234567890123456789.125", "#,###.00", "12,345,678,901,234,567,890,123,456,789.12"),
        ("-0.4857", "0.#%;(0.#%)", "(48.6%)"),
        ("0.00012345", "00.0e00", "12.3e-05"),
        ("0", "#.#", ".0"),
        ("1", "0.#0", "FODF1310"),
    ] {
        let value = Atomic::parse(value, AtomicType::Decimal).unwrap();
        assert_eq!(text_or_code(number::format(&value, picture, &DecimalFormat::default())), expected, "{picture}");
    }
}

#[test]
fn dates_show_each_component() {
    let Ok(Atomic::DateTime(value, kind)) = Atomic::parse("2015-08-02T00:05:09.127+05:30", AtomicType::DateTime) else {
        panic!("the date is valid")
    };
    for (picture, language, place, expected) in [
        ("[FNn], [D1o] [MN,*-3] [Y01]", "en-GB", "", "Sunday, 2nd AUG 15"),
        ("[[[h]:[m]:[s].[f01] [P]]]", "", "", "[12:05:09.12 am]"),
        ("[d] [W] [w] [Z] [z0] [Z0000]", "de", "", "214 31 5 +05:30 GMT+5:30 +0530"),
        ("[D] [H]:[m] [ZN]", "", "America/New_York", "1 14:35 EDT"),
        ("[MNn]", "de", "", "[Language: en]August"),
        ("[Y", "", "", "FOFD1340"),
    ] {
        let locale = Locale { language, calendar: None, place };
        assert_eq!(text_or_code(date::format(value, kind, picture, &locale)), expected, "{picture}");
    }
}
