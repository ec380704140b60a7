//! The conditions of JSONPath's filters, and its functions.

use std::cell::RefCell;
use std::cmp::Ordering;

use regex::Regex;

use super::{Segment, Value, select};
use crate::model::atomic::{Comparer, Comparison, Timezone, same_key};
use crate::model::{Atomic, Collation, Item, Text, with_stack};

pub enum Condition {
    Any(Vec<Condition>),
    All(Vec<Condition>),
    Not(Box<Condition>),
    Exists(Query),
    Compare(Operand, Comparison, Operand),
    /// `match` or `search`, with the last pattern that it was given.
    Matches {
        text: Operand,
        pattern: Operand,
        is_whole: bool,
        compiled: RefCell<Option<(Text, Option<Regex>)>>,
    },
}

pub struct Query {
    pub is_from_root: bool,
    pub segments: Vec<Segment>,
}

/// It gives a value, or else what the RFC calls Nothing.
pub enum Operand {
    Literal(Value),
    /// The value of a query that selects exactly one.
    Single(Query),
    Count(Query),
    Length(Box<Operand>),
}

impl Query {
    fn select(&self, current: &Value, root: &Value) -> Vec<Value> {
        select(&self.segments, if self.is_from_root { root } else { current }, root)
    }
}

impl Operand {
    fn value(&self, current: &Value, root: &Value) -> Option<Value> {
        let number = |count: usize| Atomic::from(count).into();
        match self {
            Self::Literal(value) => Some(value.clone()),
            Self::Single(query) => <[_; 1]>::try_from(query.select(current, root)).ok().map(|[only]| only),
            Self::Count(query) => Some(number(query.select(current, root).len())),
            Self::Length(operand) => match operand.value(current, root)?.as_single()? {
                Item::Array(array) => Some(number(array.len())),
                Item::Map(object) => Some(number(object.len())),
                other => Some(number(other.as_str()?.chars().count())),
            },
        }
    }
}

impl Condition {
    pub fn holds(&self, current: &Value, root: &Value) -> bool {
        match self {
            Self::Any(conditions) => conditions.iter().any(|condition| condition.holds(current, root)),
            Self::All(conditions) => conditions.iter().all(|condition| condition.holds(current, root)),
            Self::Not(condition) => !condition.holds(current, root),
            Self::Exists(query) => !query.select(current, root).is_empty(),
            Self::Compare(left, comparison, right) => {
                compare(left.value(current, root), *comparison, right.value(current, root))
            }
            Self::Matches { text, pattern, is_whole, compiled } => {
                let string = |operand: &Operand| Some(Text::from(operand.value(current, root)?.as_single()?.as_str()?));
                let (Some(text), Some(pattern)) = (string(text), string(pattern)) else { return false };
                let mut compiled = compiled.borrow_mut();
                compiled.take_if(|(known, _)| *known != pattern);
                let (_, regex) = compiled.get_or_insert_with(|| (pattern.clone(), compile(&pattern, *is_whole)));
                regex.as_ref().is_some_and(|regex| regex.is_match(&text))
            }
        }
    }
}

fn compare(left: Option<Value>, comparison: Comparison, right: Option<Value>) -> bool {
    let Some((a, b)) = left.as_ref().zip(right.as_ref()) else {
        let are_equal = left.is_none() && right.is_none();
        return if comparison == Comparison::NotEqual {
            !are_equal
        } else {
            are_equal && !matches!(comparison, Comparison::Less | Comparison::Greater)
        };
    };
    match comparison {
        Comparison::Equal => are_equal(a, b),
        Comparison::NotEqual => !are_equal(a, b),
        Comparison::Less => is_less(a, b),
        Comparison::Greater => is_less(b, a),
        Comparison::LessOrEqual => is_less(a, b) || are_equal(a, b),
        Comparison::GreaterOrEqual => is_less(b, a) || are_equal(a, b),
    }
}

fn numbers<'v>(a: &'v Value, b: &'v Value) -> Option<(&'v Atomic, &'v Atomic)> {
    let number = |value: &'v Value| value.as_single()?.as_atomic().filter(|atomic| atomic.type_of().is_numeric());
    number(a).zip(number(b))
}

fn order_of_numbers((a, b): (&Atomic, &Atomic)) -> Option<Ordering> {
    Comparer { collation: &Collation::default(), timezone: Timezone::UTC }.order(a, b).ok().flatten()
}

fn is_less(a: &Value, b: &Value) -> bool {
    let strings = a.as_single().and_then(Item::as_str).zip(b.as_single().and_then(Item::as_str));
    strings.is_some_and(|(a, b)| a < b) || numbers(a, b).and_then(order_of_numbers).is_some_and(|order| order.is_lt())
}

fn are_equal(a: &Value, b: &Value) -> bool {
    if let Some(numbers) = numbers(a, b) {
        return order_of_numbers(numbers).is_some_and(|order| order.is_eq());
    }
    with_stack(|| match (a.as_single(), b.as_single()) {
        (None, None) => true,
        (Some(Item::Atomic(a)), Some(Item::Atomic(b))) => same_key(a, b),
        (Some(Item::Array(a)), Some(Item::Array(b))) => {
            a.len() == b.len() && a.members().iter().zip(b.members()).all(|(a, b)| are_equal(a, b))
        }
        (Some(Item::Map(a)), Some(Item::Map(b))) => {
            a.len() == b.len()
                && a.iter().all(|(key, value)| b.get(&key).is_some_and(|other| are_equal(&value, &other)))
        }
        _ => false,
    })
}

/// Takes an I-Regexp (RFC 9485). An invalid one matches nothing.
fn compile(pattern: &str, is_whole: bool) -> Option<Regex> {
    let (mut translated, mut is_in_class, mut characters) = (String::new(), false, pattern.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => translated.extend(['\\', characters.next()?]),
            '.' if !is_in_class => translated.push_str(r"[^\n\r]"),
            // In the regex crate, two of either are an operator on sets.
            '&' | '~' if is_in_class => translated.extend(['\\', character]),
            _ => {
                is_in_class = character == '[' || (is_in_class && character != ']');
                translated.push(character);
            }
        }
    }
    let part = Regex::new(&translated).ok()?;
    if is_whole { Regex::new(&format!("^(?:{translated})$")).ok() } else { Some(part) }
}
