//! Formatting integers, numbers, dates and times (sections 4.6, 4.7 and 9.8). The one language is English.

mod date;
mod digits;
mod integer;
mod marker;
mod number;
#[cfg(test)]
mod tests;
mod words;
mod zone;

use self::date::Locale;
use super::{Args, Builtin, Context, pure};
use crate::error::{Code, Result, error};
use crate::model::{Atomic, Sequence};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:format-integer(xs:integer?, xs:string [, xs:string?]) as xs:string", format_integer),
    pure("fn:format-number(xs:numeric?, xs:string [, xs:string?]) as xs:string", format_number),
    pure("fn:format-dateTime(xs:dateTime?, xs:string) as xs:string?", format_date),
    pure("fn:format-dateTime(xs:dateTime?, xs:string, xs:string?, xs:string?, xs:string?) as xs:string?", format_date),
    pure("fn:format-date(xs:date?, xs:string) as xs:string?", format_date),
    pure("fn:format-date(xs:date?, xs:string, xs:string?, xs:string?, xs:string?) as xs:string?", format_date),
    pure("fn:format-time(xs:time?, xs:string) as xs:string?", format_date),
    pure("fn:format-time(xs:time?, xs:string, xs:string?, xs:string?, xs:string?) as xs:string?", format_date),
];

fn format_integer(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(Atomic::Integer(value, _)) = args.atomic(0) else { return Ok("".into()) };
    Ok(integer::format(value, args.string(1))?.into())
}

fn format_number(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let symbols = match args.optional_string(2) {
        Some(name) => {
            context.statics.resolve_eqname(name, "").ok().and_then(|name| context.statics.decimal_format(Some(&name)))
        }
        None => context.statics.decimal_format(None),
    };
    let symbols = symbols.ok_or_else(|| error!(Code::FODF1280, "no decimal format is named {:?}", args.string(2)))?;
    let missing = Atomic::Double(f64::NAN);
    Ok(number::format(args.atomic(0).unwrap_or(&missing), args.string(1), &symbols)?.into())
}

fn format_date(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(&Atomic::DateTime(value, kind)) = args.atomic(0) else { return Ok(Sequence::EMPTY) };
    let calendar = args.optional_string(3).map(|name| context.statics.resolve_eqname(name, "")).transpose();
    let calendar = calendar.map_err(|error| error.with_code(Code::FOFD1340).within("the calendar"))?;
    let locale = Locale { language: args.string(2), calendar, place: args.string(4) };
    Ok(date::format(value, kind, args.string(1), &locale)?.into())
}
