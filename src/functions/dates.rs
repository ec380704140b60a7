//! Functions on durations, dates and times (chapters 8 and 9), apart from formatting and parsing.

use super::{Args, Builtin, Context, pure};
use crate::error::{Code, Result, bail};
use crate::model::atomic::{DateTime, Duration, NANOS_PER_DAY, NANOS_PER_HOUR, NANOS_PER_MINUTE, Timezone};
use crate::model::{Atomic, AtomicType, Sequence};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:years-from-duration(xs:duration?) as xs:integer?", |_, args| {
        Ok(duration(args, 0).map(|span| (span.months() / 12) as i64).into())
    }),
    pure("fn:months-from-duration(xs:duration?) as xs:integer?", |_, args| {
        Ok(duration(args, 0).map(|span| (span.months() % 12) as i64).into())
    }),
    pure("fn:days-from-duration(xs:duration?) as xs:integer?", |_, args| {
        Ok(duration(args, 0).map(|span| (span.nanoseconds() / NANOS_PER_DAY) as i64).into())
    }),
    pure("fn:hours-from-duration(xs:duration?) as xs:integer?", |_, args| {
        Ok(duration(args, 0).map(|span| (span.nanoseconds() / NANOS_PER_HOUR % 24) as i64).into())
    }),
    pure("fn:minutes-from-duration(xs:duration?) as xs:integer?", |_, args| {
        Ok(duration(args, 0).map(|span| (span.nanoseconds() / NANOS_PER_MINUTE % 60) as i64).into())
    }),
    pure("fn:seconds-from-duration(xs:duration?) as xs:decimal?", |_, args| {
        Ok(duration(args, 0).map(|span| Atomic::from(span.seconds_component())).into())
    }),
    pure("fn:dateTime(xs:date?, xs:time?) as xs:dateTime?", date_time),
    pure("fn:year-from-dateTime(xs:dateTime?) as xs:integer?", year),
    pure("fn:month-from-dateTime(xs:dateTime?) as xs:integer?", month),
    pure("fn:day-from-dateTime(xs:dateTime?) as xs:integer?", day),
    pure("fn:hours-from-dateTime(xs:dateTime?) as xs:integer?", hours),
    pure("fn:minutes-from-dateTime(xs:dateTime?) as xs:integer?", minutes),
    pure("fn:seconds-from-dateTime(xs:dateTime?) as xs:decimal?", seconds),
    pure("fn:timezone-from-dateTime(xs:dateTime?) as xs:dayTimeDuration?", timezone),
    pure("fn:year-from-date(xs:date?) as xs:integer?", year),
    pure("fn:month-from-date(xs:date?) as xs:integer?", month),
    pure("fn:day-from-date(xs:date?) as xs:integer?", day),
    pure("fn:timezone-from-date(xs:date?) as xs:dayTimeDuration?", timezone),
    pure("fn:hours-from-time(xs:time?) as xs:integer?", hours),
    pure("fn:minutes-from-time(xs:time?) as xs:integer?", minutes),
    pure("fn:seconds-from-time(xs:time?) as xs:decimal?", seconds),
    pure("fn:timezone-from-time(xs:time?) as xs:dayTimeDuration?", timezone),
    pure("fn:adjust-dateTime-to-timezone(xs:dateTime? [, xs:dayTimeDuration?]) as xs:dateTime?", adjust),
    pure("fn:adjust-date-to-timezone(xs:date? [, xs:dayTimeDuration?]) as xs:date?", adjust),
    pure("fn:adjust-time-to-timezone(xs:time? [, xs:dayTimeDuration?]) as xs:time?", adjust),
];

fn duration(args: Args<'_>, index: usize) -> Option<Duration> {
    if let Atomic::Duration(value, _) = args.atomic(index)? { Some(*value) } else { None }
}

fn moment(args: Args<'_>, index: usize) -> Option<DateTime> {
    if let Atomic::DateTime(value, _) = args.atomic(index)? { Some(*value) } else { None }
}

fn year(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(moment(args, 0).map(|value| i64::from(value.year)).into())
}

fn month(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(moment(args, 0).map(|value| i64::from(value.month)).into())
}

fn day(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(moment(args, 0).map(|value| i64::from(value.day)).into())
}

fn hours(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(moment(args, 0).map(|value| i64::from(value.hour)).into())
}

fn minutes(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(moment(args, 0).map(|value| i64::from(value.minute)).into())
}

fn seconds(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(moment(args, 0).map(|value| Atomic::from(value.seconds())).into())
}

fn timezone(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let offset = moment(args, 0).and_then(|value| value.timezone).map(Timezone::to_duration);
    Ok(offset.map(|offset| Atomic::Duration(offset, AtomicType::DayTimeDuration)).into())
}

fn date_time(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (Some(date), Some(time)) = (moment(args, 0), moment(args, 1)) else { return Ok(Sequence::EMPTY) };
    let timezone = match (date.timezone, time.timezone) {
        (Some(a), Some(b)) if a != b => bail!(Code::FORG0008, "the date is in timezone {a} and the time in {b}"),
        (a, b) => a.or(b),
    };
    let combined = DateTime { year: date.year, month: date.month, day: date.day, timezone, ..time };
    Ok(Atomic::DateTime(combined, AtomicType::DateTime).into())
}

fn adjust(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let timezone = match args.len() {
        1 => Some(context.host.timezone()),
        _ => duration(args, 1).map(Timezone::from_duration).transpose()?,
    };
    let Some(Atomic::DateTime(value, kind)) = args.atomic(0) else { return Ok(Sequence::EMPTY) };
    Ok(Atomic::DateTime(value.adjusted_to(timezone)?.restricted_to(*kind), kind.primitive()).into())
}
