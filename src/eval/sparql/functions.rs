//! SPARQL's built-in functions and casts: section 17.4 and 17.5. Nothing is returned for a type error.

use std::borrow::Cow;
use std::rc::Rc;

use oxrdf::vocab::rdf;
use oxrdf::{Literal, LiteralRef, NamedNode, Term, TermRef};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::Digest;
use spargebra::algebra::Function;

use super::machine::Machine;
use super::value::{ExpressionTerm, operand_type};
use crate::functions::Pattern;
use crate::model::atomic::{Atomic, AtomicType, Rounding};
use crate::model::term::{atomic_type, datatype};

const RESERVED_IN_URI: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

impl Machine<'_> {
    pub fn call<'e>(&self, function: &Function, arguments: &[ExpressionTerm<'e>]) -> Option<ExpressionTerm<'e>> {
        use Function::*;
        match (function, arguments) {
            (IsIri, [term]) => Some(term.as_term().is_some_and(|term| term.is_named_node()).into()),
            (IsBlank, [term]) => Some(term.as_term().is_some_and(|term| term.is_blank_node()).into()),
            (IsLiteral, [term]) => Some(term.is_literal().into()),
            (IsNumeric, [term]) => Some(term.number().is_some().into()),
            (Str, [term]) => Some(match term.clone().into_text()? {
                Cow::Borrowed(text) => ExpressionTerm::Borrowed(LiteralRef::new_simple_literal(text).into()),
                Cow::Owned(text) => ExpressionTerm::from_string(text, None),
            }),
            (Lang, [term]) if term.is_literal() => {
                Some(ExpressionTerm::from_string(term.as_literal().and_then(LiteralRef::language).unwrap_or(""), None))
            }
            (Datatype, [ExpressionTerm::Computed(value)]) => {
                Some(ExpressionTerm::Owned(datatype(value.type_of()).into()))
            }
            (Datatype, [term]) => Some(ExpressionTerm::Owned(term.as_literal()?.datatype().into())),
            (Iri | BNode | StrDt | StrLang | Uuid | StrUuid, _) => {
                self.new_term(function, arguments).map(ExpressionTerm::Owned)
            }
            (Regex, [text, pattern, flags @ ..]) => {
                regex(pattern, flags)?.is_match(text.string()?.0).ok().map(ExpressionTerm::from)
            }
            (Replace, [text, pattern, replacement, flags @ ..]) => {
                let (text, language) = text.string()?;
                let replaced = regex(pattern, flags)?.replace(text, replacement.simple_string()?).ok()?;
                Some(ExpressionTerm::from_string(replaced.as_deref().unwrap_or(text), language))
            }
            (Rand, []) => Some(ExpressionTerm::Computed(fastrand::f64().into())),
            (Abs | Ceil | Floor | Round, [number]) => {
                numeric(function, &number.number()?).map(ExpressionTerm::Computed)
            }
            (Now, []) => {
                let now = self.environment.run.clock.now().to_rfc3339_opts(chrono::SecondsFormat::Millis, true);
                Atomic::parse(&now, AtomicType::DateTime).ok().map(ExpressionTerm::Computed)
            }
            (Year | Month | Day | Hours | Minutes | Seconds | Timezone | Tz, [date]) => {
                date_part(function, &date.atomic()?)
            }
            (Md5, [text]) => digest::<md5::Md5>(text),
            (Sha1, [text]) => digest::<sha1::Sha1>(text),
            (Sha256, [text]) => digest::<sha2::Sha256>(text),
            (Sha384, [text]) => digest::<sha2::Sha384>(text),
            (Sha512, [text]) => digest::<sha2::Sha512>(text),
            (Custom(target), [term]) => cast(term, target),
            (Concat, _) => concat(arguments),
            (_, [text, rest @ ..]) => on_string(function, text.string()?, rest),
            _ => None,
        }
    }

    fn new_term(&self, function: &Function, arguments: &[ExpressionTerm]) -> Option<Term> {
        let fresh = || self.environment.sources.fresh_blank_node().into();
        Some(match (function, arguments) {
            (Function::Iri, [term]) => match (term.as_term()?, &self.session.program.base) {
                (TermRef::NamedNode(iri), _) => iri.into(),
                (_, Some(base)) => NamedNode::from(base.resolve(term.simple_string()?).ok()?).into(),
                (_, None) => NamedNode::new(term.simple_string()?).ok()?.into(),
            },
            (Function::BNode, []) => fresh(),
            (Function::BNode, [key]) => {
                self.session.blank_nodes.borrow_mut().entry(key.simple_string()?.into()).or_insert_with(fresh).clone()
            }
            (Function::StrDt, [text, datatype]) => match datatype.as_term()? {
                TermRef::NamedNode(iri) if iri != rdf::LANG_STRING => {
                    Literal::new_typed_literal(text.simple_string()?, iri).into()
                }
                _ => return None,
            },
            (Function::StrLang, [text, tag]) => {
                Literal::new_language_tagged_literal(text.simple_string()?, tag.simple_string()?).ok()?.into()
            }
            (Function::Uuid, []) => NamedNode::new_unchecked(format!("urn:uuid:{}", random_uuid())).into(),
            (Function::StrUuid, []) => Literal::from(random_uuid()).into(),
            _ => return None,
        })
    }
}

/// The functions whose first argument is a string literal.
fn on_string<'e>(
    function: &Function,
    (text, language): (&str, Option<&str>),
    rest: &[ExpressionTerm],
) -> Option<ExpressionTerm<'e>> {
    let like_first = |result: &str| ExpressionTerm::from_string(result, language);
    let not_found = || ExpressionTerm::from_string("", None);
    let second =
        || rest.first()?.string().filter(|(_, other)| other.is_none() || *other == language).map(|(text, _)| text);
    Some(match (function, rest) {
        (Function::StrLen, []) => ExpressionTerm::Computed(text.chars().count().into()),
        (Function::UCase, []) => like_first(&text.to_uppercase()),
        (Function::LCase, []) => like_first(&text.to_lowercase()),
        (Function::EncodeForUri, []) => {
            ExpressionTerm::from_string(utf8_percent_encode(text, RESERVED_IN_URI).to_string(), None)
        }
        (Function::Contains, _) => text.contains(second()?).into(),
        (Function::StrStarts, _) => text.starts_with(second()?).into(),
        (Function::StrEnds, _) => text.ends_with(second()?).into(),
        (Function::StrBefore, _) => text.split_once(second()?).map_or_else(not_found, |(before, _)| like_first(before)),
        (Function::StrAfter, _) => text.split_once(second()?).map_or_else(not_found, |(_, after)| like_first(after)),
        (Function::SubStr, [start, length @ ..]) => {
            let rounded = |number: &ExpressionTerm| numeric(&Function::Round, &number.number()?)?.to_f64();
            let start = rounded(start)?;
            let end = length.first().map_or(Some(f64::INFINITY), |length| Some(start + rounded(length)?))?;
            let kept = text.chars().zip(1_u64..).filter(|(_, position)| (start..end).contains(&(*position as f64)));
            ExpressionTerm::from_string(kept.map(|(character, _)| character).collect::<String>(), language)
        }
        (Function::LangMatches, [range]) if language.is_none() => language_matches(text, range.simple_string()?).into(),
        _ => return None,
    })
}

/// Basic filtering of RFC 4647.
fn language_matches(tag: &str, range: &str) -> bool {
    let is_prefix =
        |(start, rest): (&str, &str)| start.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'));
    if range == "*" { !tag.is_empty() } else { tag.split_at_checked(range.len()).is_some_and(is_prefix) }
}

fn concat<'e>(parts: &[ExpressionTerm]) -> Option<ExpressionTerm<'e>> {
    let mut joined = String::new();
    let mut common = parts.first().and_then(ExpressionTerm::string).and_then(|(_, language)| language);
    for part in parts {
        let (text, language) = part.string()?;
        joined.push_str(text);
        if common != language {
            common = None;
        }
    }
    Some(ExpressionTerm::from_string(joined, common))
}

fn numeric(function: &Function, number: &Atomic) -> Option<Atomic> {
    let rounding = match function {
        Function::Ceil => Some(Rounding::Ceiling),
        Function::Floor => Some(Rounding::Floor),
        Function::Round => Some(Rounding::HalfCeiling),
        _ => None,
    };
    let floating = |number: f64| match rounding {
        Some(Rounding::Ceiling) => number.ceil(),
        Some(Rounding::Floor) => number.floor(),
        Some(_) if number - number.floor() == 0.5 => number.ceil(),
        Some(_) => number.round(),
        None => number.abs(),
    };
    Some(match number {
        Atomic::Integer(number, _) => rounding.map_or_else(|| number.abs(), |_| number.clone()).into(),
        Atomic::Decimal(number) => rounding.map_or_else(|| number.abs(), |rounding| number.round(0, rounding)).into(),
        Atomic::Float(number) => Atomic::Float(floating((*number).into()) as f32),
        Atomic::Double(number) => floating(*number).into(),
        _ => return None,
    })
}

fn date_part<'e>(function: &Function, value: &Atomic) -> Option<ExpressionTerm<'e>> {
    let Atomic::DateTime(date, kind) = value else { return None };
    Some(ExpressionTerm::Computed(match function {
        Function::Year if kind.has_year() => i64::from(date.year).into(),
        Function::Month if kind.has_month() => i64::from(date.month).into(),
        Function::Day if kind.has_day() => i64::from(date.day).into(),
        Function::Hours if kind.has_time() => i64::from(date.hour).into(),
        Function::Minutes if kind.has_time() => i64::from(date.minute).into(),
        Function::Seconds if kind.has_time() => date.seconds().into(),
        Function::Timezone => Atomic::Duration(date.timezone?.to_duration(), AtomicType::DayTimeDuration),
        Function::Tz => {
            return Some(ExpressionTerm::from_string(
                date.timezone.map(|zone| zone.to_string()).unwrap_or_default(),
                None,
            ));
        }
        _ => return None,
    }))
}

fn digest<'e, Algorithm: Digest>(text: &ExpressionTerm) -> Option<ExpressionTerm<'e>> {
    Some(ExpressionTerm::from_string(hex::encode(Algorithm::digest(text.simple_string()?)), None))
}

/// Version 4 of RFC 9562.
fn random_uuid() -> String {
    let bits = fastrand::u128(..) & !(0xF << 76 | 0b11 << 62) | (4 << 76 | 0b10 << 62);
    let digits = format!("{bits:032x}");
    [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-")
}

fn cast<'e>(term: &ExpressionTerm, target: &NamedNode) -> Option<ExpressionTerm<'e>> {
    let kind = atomic_type(target.as_str())?;
    let source = match term.atomic() {
        Some(value) => value,
        None if kind.derives_from(AtomicType::String) => Atomic::string(&*term.clone().into_text()?),
        None => Atomic::string(term.simple_string()?),
    };
    let value = source.cast(kind).ok()?;
    Some(match operand_type(target.as_str()) {
        Some(_) => ExpressionTerm::Computed(value),
        None => ExpressionTerm::Owned(Literal::new_typed_literal(value.to_string(), target.clone()).into()),
    })
}

fn regex(pattern: &ExpressionTerm, flags: &[ExpressionTerm]) -> Option<Rc<Pattern>> {
    Pattern::cached(
        pattern.simple_string()?.into(),
        flags.first().map_or(Some(""), ExpressionTerm::simple_string)?.into(),
    )
    .ok()
}
