//! Checks the outcome of a query against what a test case asserts.

use itertools::Itertools;

use super::Verdict;
use super::catalog::Element;
use super::environment::{Environment, Outcome};
use crate::error::{Code, Error, Result, W3C_ERRORS};
use crate::functions::{Pattern, deep_equal};
use crate::model::atomic::{Comparer, Comparison, Timezone, collapse_space};
use crate::model::{Atomic, Collation, Item, Node, NodeKind, Origin, Sequence};
use crate::sources::xml;

pub fn check(assertion: &Element, outcome: &Result<Outcome>, environment: &Environment) -> Verdict {
    match holds(assertion, outcome, environment) {
        Ok(true) => Ok(()),
        Ok(false) => Err(format!("expected {}, got {}", expectation(assertion), show(assertion, outcome))),
        Err(cause) => Err(format!("cannot evaluate {}: {cause}", expectation(assertion))),
    }
}

/// Fails if the assertion cannot be evaluated, which `not` must not turn into a pass.
fn holds(assertion: &Element, outcome: &Result<Outcome>, environment: &Environment) -> Result<bool, String> {
    let mut parts = assertion.children.iter().map(|part| holds(part, outcome, environment));
    match (assertion.name.as_str(), outcome) {
        ("all-of", _) => parts.find(|part| *part != Ok(true)).unwrap_or(Ok(true)),
        ("any-of", _) => parts.reduce(|a, b| if a == Ok(true) || b == Ok(false) { a } else { b }).unwrap_or(Ok(false)),
        ("not", Ok(_)) => Ok(!parts.next().ok_or("nothing to negate")??),
        ("error" | "assert-serialization-error", Err(error)) => Ok(has_code(assertion, error)),
        ("assert-serialization-error", Ok(outcome)) => {
            Ok(outcome.serialize().is_err_and(|error| has_code(assertion, &error)))
        }
        ("error", Ok(_)) | (_, Err(_)) => Ok(false),
        (_, Ok(outcome)) => {
            holds_for_value(assertion, &assertion.content()?, outcome, environment).map_err(|error| error.to_string())
        }
    }
}

fn has_code(assertion: &Element, error: &Error) -> bool {
    let expected = assertion.attribute("code").unwrap_or("*");
    let (namespace, code) =
        expected.strip_prefix("Q{").and_then(|rest| rest.split_once('}')).unwrap_or((W3C_ERRORS, expected));
    code == "*" || (error.namespace(), error.code()) == (namespace, code)
}

fn holds_for_value(assertion: &Element, text: &str, outcome: &Outcome, environment: &Environment) -> Result<bool> {
    let value = &outcome.value;
    let comparer = Comparer { collation: &Collation::default(), timezone: Timezone::UTC };
    let evaluate = |expression: &str| environment.evaluate_with_result(expression, value);
    let single = |value: &Sequence| value.as_single().and_then(Item::as_atomic).cloned();
    Ok(match assertion.name.as_str() {
        "assert" => evaluate(text)?.effective_boolean()?,
        "assert-true" => matches!(single(value), Some(Atomic::Boolean(true))),
        "assert-false" => matches!(single(value), Some(Atomic::Boolean(false))),
        "assert-empty" => value.is_empty(),
        "assert-count" => text.trim().parse() == Ok(value.len()),
        "assert-type" => evaluate(&format!("$result instance of {text}"))?.effective_boolean()?,
        "assert-deep-eq" => deep_equal(value, &evaluate(text)?, comparer)?,
        "assert-eq" => match (single(&value.clone().atomize()?), single(&evaluate(text)?)) {
            (Some(a), Some(b)) => (a.is_nan() && b.is_nan()) || comparer.general(Comparison::Equal, &a, &b)?,
            _ => false,
        },
        "assert-permutation" => {
            let mut unmatched = evaluate(text)?.into_vec();
            let mut take = |item: Item| {
                let is_equal = |other: &Item| {
                    matches!(deep_equal(&item.clone().into(), &other.clone().into(), comparer), Ok(true))
                };
                unmatched.iter().position(is_equal).map(|index| unmatched.swap_remove(index)).is_some()
            };
            value.iter().all(&mut take) && unmatched.is_empty()
        }
        "assert-string-value" => {
            let actual = value.iter().map(|item| item.to_text()).collect::<Result<Vec<_>>>()?.join(" ");
            actual == text || (assertion.is_set("normalize-space") && collapse_space(&actual) == collapse_space(text))
        }
        "assert-xml" => {
            let actual = outcome.as_xml()?;
            actual == text || same_markup(&fragment(&actual)?, &fragment(text)?, assertion.is_set("ignore-prefixes"))
        }
        "serialization-matches" => {
            let flags = assertion.attribute("flags").unwrap_or_default();
            Pattern::cached(text.into(), flags.into())?.is_match(&outcome.serialize()?)?
        }
        other => return Err(Error::new(Code::FOER0000, format!("`{other}` is no assertion"))),
    })
}

/// Parses a document if it is one, so that white space around its element does not count, or else a fragment.
fn fragment(text: &str) -> Result<Node> {
    let content = text.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>")).map_or(text, |(_, rest)| rest);
    let parse = |text: &str| xml::parse_text(text, "the XML", Origin::default());
    parse(content).or_else(|_| Ok(parse(&format!("<fragment>{content}</fragment>"))?.children().next().unwrap()))
}

/// Whether the contents of two nodes are equal, comments and processing instructions included.
fn same_markup(a: &Node, b: &Node, ignore_prefixes: bool) -> bool {
    let is_alike = |a: &Node, b: &Node| {
        let prefix = |node: &Node| node.name().filter(|_| !ignore_prefixes).map(|name| name.prefix().clone());
        (a.kind(), a.name(), prefix(a)) == (b.kind(), b.name(), prefix(b))
            && (a.kind() == NodeKind::Element || a.string_value() == b.string_value())
    };
    a.children().count() == b.children().count()
        && a.children().zip(b.children()).all(|(a, b)| {
            is_alike(&a, &b)
                && a.attributes().count() == b.attributes().count()
                && a.attributes().all(|a| b.attributes().any(|b| is_alike(&a, &b)))
                && same_markup(&a, &b, ignore_prefixes)
        })
}

fn expectation(assertion: &Element) -> String {
    let detail = match assertion.attribute("code") {
        Some(code) => code.to_owned(),
        None if assertion.children.is_empty() => assertion.content().unwrap_or_default(),
        None => assertion.children.iter().map(expectation).join(", "),
    };
    format!("{}({})", assertion.name, shortened(&detail))
}

fn show(assertion: &Element, outcome: &Result<Outcome>) -> String {
    let is_about_text = |part: &Element| part.name.contains("serialization");
    let shown = outcome.as_ref().map_err(Error::clone).and_then(|outcome| {
        if is_about_text(assertion) || assertion.children.iter().any(is_about_text) {
            return outcome.serialize();
        }
        let markup = outcome.value.get(0).filter(|item| item.as_node().is_some()).and_then(|_| outcome.as_xml().ok());
        Ok(markup
            .unwrap_or_else(|| format!("({})", outcome.value.iter().take(20).map(|item| item.describe()).join(", "))))
    });
    shortened(&shown.unwrap_or_else(|error| format!("{} {}", error.code(), error.message())))
}

fn shortened(text: &str) -> String {
    text.trim().chars().take(400).collect()
}

#[test]
fn wrong_outcomes_fail() {
    let environment = Environment::default();
    let passes = |query, assertion| {
        let assertion = Element::parse(assertion, "assertion".as_ref());
        check(&assertion, &environment.run(query), &environment).is_ok()
    };
    for (assertion, right, wrong) in [
        ("<error code='FOAR0001'/>", "1 div 0", "1 + 'a'"),
        ("<error code='*'/>", "1 div 0", "1"),
        ("<assert-true/>", "true()", "1"),
        ("<assert-eq>1</assert-eq>", "1.0", "'1'"),
        ("<assert-deep-eq>1, 2</assert-deep-eq>", "1, 2", "2, 1"),
        ("<assert-permutation>1, 2</assert-permutation>", "2, 1", "1, 1"),
        ("<assert-type>xs:integer</assert-type>", "1", "1.0"),
        ("<assert-string-value>1 2</assert-string-value>", "1, 2", "'1  2'"),
        ("<assert-xml>&lt;a b='1'/></assert-xml>", "<a b='1'/>", "<a b='1'><!--c--></a>"),
        ("<serialization-matches>^1$</serialization-matches>", "1", "11"),
        ("<assert-serialization-error code='SENR0001'/>", "map {}", "1"),
        ("<not><assert>$result + 1 = 2</assert></not>", "2", "'a'"),
        ("<all-of><assert-count>1</assert-count><assert-false/></all-of>", "false()", "true()"),
        ("<any-of><assert-empty/><assert-eq>1</assert-eq></any-of>", "1", "2"),
    ] {
        assert!(passes(right, assertion) && !passes(wrong, assertion), "{assertion}");
    }
}
