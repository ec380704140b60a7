//! Dates as mail and HTTP headers write them (section 9.9).

use std::sync::LazyLock;

use regex::Regex;

use super::{Args, Builtin, Context, pure};
use crate::error::{Code, Result, error};
use crate::model::item::quoted;
use crate::model::{Atomic, AtomicType, Sequence};

pub const FUNCTIONS: &[Builtin] = &[pure("fn:parse-ietf-date(xs:string?) as xs:dateTime?", parse_ietf_date)];

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

static GRAMMAR: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let space = r"[\x20\t\r\n]";
    let gap = format!("(?: {space}+ | {space}* - {space}* )");
    let zone = "(?: UTC? | GMT | [ECMP][SD]T )";
    let year = r"\d\d (?: \d\d )?";
    Regex::new(&format!(
        r"(?ix-u) ^ {space}*
        (?: (?: Mon|Tue|Wed|Thu|Fri|Sat|Sun | (?: Mon|Tues|Wednes|Thurs|Fri|Satur|Sun ) day ) ,? {space}+ )?
        (?: (?<day> \d\d? ) {gap} (?<month> [a-z]+ ) {gap} (?<year> {year} )
          | (?<early_month> [a-z]+ ) {gap} (?<late_day> \d\d? ) )
        {space}+ (?<hour> \d\d? ) : (?<minute> \d\d ) (?: : (?<second> \d\d (?: \.\d+ )? ) )?
        (?: {space}* (?: (?<zone> {zone} )
          | (?<sign> [+-] ) (?<zone_hour> \d\d? ) :? (?<zone_minute> \d\d )?
            (?: {space}* \( {space}* {zone} {space}* \) )? ) )?
        (?: {space}+ (?<late_year> {year} ) )? {space}* $"
    ))
    .ok()
});

fn parse_ietf_date(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(text) = args.optional_string(0) else { return Ok(Sequence::EMPTY) };
    parse(text).map(Sequence::from).ok_or_else(|| {
        error!(Code::FORG0010, "{} is not a valid date like \"Wed, 06 Jun 1994 07:29:35 GMT\"", quoted(text))
    })
}

fn parse(text: &str) -> Option<Atomic> {
    let captures = GRAMMAR.as_ref()?.captures(text)?;
    let part = |name: &str| captures.name(name).map(|found| found.as_str());
    let (year, month, day) = match (part("year"), part("late_year")) {
        (Some(year), None) => (year, part("month")?, part("day")?),
        (None, Some(year)) => (year, part("early_month")?, part("late_day")?),
        _ => return None,
    };
    let century = if year.len() == 2 { "19" } else { "" };
    let month = MONTHS.iter().position(|name| name.eq_ignore_ascii_case(month))? + 1;
    let (hour, minute, second) = (part("hour")?, part("minute")?, part("second").unwrap_or("00"));
    let zone = match part("sign") {
        Some(sign) => format!("{sign}{:0>2}:{}", part("zone_hour")?, part("zone_minute").unwrap_or("00")),
        None => named_offset(part("zone").unwrap_or("UTC")).to_owned(),
    };
    let lexical = format!("{century}{year}-{month:02}-{day:0>2}T{hour:0>2}:{minute}:{second}{zone}");
    Atomic::parse(&lexical, AtomicType::DateTime).ok()
}

fn named_offset(zone: &str) -> &'static str {
    match zone.to_ascii_uppercase().as_str() {
        "EDT" => "-04:00",
        "EST" | "CDT" => "-05:00",
        "CST" | "MDT" => "-06:00",
        "MST" | "PDT" => "-07:00",
        "PST" => "-08:00",
        _ => "Z",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_orders_are_read() {
        let read = |text: &str| parse(text).map(|value| value.to_string());
        assert_eq!(read("wednesday, 6-Jun-94 7:29:35.5 EST").as_deref(), Some("1994-06-06T07:29:35.5-05:00"));
        assert_eq!(read("Aug 20 24:00 -500 (CDT) 2014").as_deref(), Some("2014-08-21T00:00:00-05:00"));
        assert_eq!(read("29 Feb 2014 19:36"), None);
        assert_eq!(read("20 Aug 2014 19:36 2014"), None);
    }
}
