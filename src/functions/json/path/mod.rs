//! JSONPath, as RFC 9535 defines it, on maps and arrays. The crates for it work on their own values, whose numbers are not exact.

mod filter;
mod parser;

use self::filter::Condition;
use crate::error::Result;
use crate::model::{Item, Sequence, Text};

/// A value of JSON: one item, or none for `null`.
type Value = Sequence;

pub struct JsonPath {
    segments: Vec<Segment>,
    /// Whether a filter in it refers to the whole document.
    looks_at_root: bool,
}

struct Segment {
    /// Whether the selectors apply at any depth.
    descends: bool,
    selectors: Vec<Selector>,
}

enum Selector {
    Name(Text),
    Wildcard,
    Index(i64),
    Slice { start: Option<i64>, end: Option<i64>, step: i64 },
    Filter(Condition),
}

impl JsonPath {
    pub fn parse(text: &str) -> Result<Self> {
        parser::parse(text)
    }

    pub fn select(&self, root: &Value) -> Vec<Value> {
        select(&self.segments, root, root)
    }

    /// The keys that lead to an array, if the path takes each member of that array on its own.
    pub fn keys_to_array(&self) -> Option<Vec<Text>> {
        let keys: Vec<_> = self.segments.iter().map_while(Segment::name).cloned().collect();
        let next = self.segments.get(keys.len())?.only_selector();
        (matches!(next, Some(Selector::Wildcard | Selector::Filter(_))) && !self.looks_at_root).then_some(keys)
    }

    /// What it selects from some members of the array that [`Self::keys_to_array`] leads to.
    pub fn select_among_members(&self, members: &Value) -> Vec<Value> {
        let keys = self.segments.iter().map_while(Segment::name).count();
        select(&self.segments[keys..], members, members)
    }
}

impl Segment {
    fn only_selector(&self) -> Option<&Selector> {
        if let (false, [only]) = (self.descends, &self.selectors[..]) { Some(only) } else { None }
    }

    fn name(&self) -> Option<&Text> {
        if let Selector::Name(name) = self.only_selector()? { Some(name) } else { None }
    }
}

fn select(segments: &[Segment], start: &Value, root: &Value) -> Vec<Value> {
    segments.iter().fold(vec![start.clone()], |mut pending, segment| {
        let mut selected = Vec::new();
        pending.reverse();
        while let Some(value) = pending.pop() {
            segment.selectors.iter().for_each(|selector| selector.apply(&value, root, &mut selected));
            if segment.descends {
                pending.extend(children(&value).into_iter().rev());
            }
        }
        selected
    })
}

fn children(value: &Value) -> Vec<Value> {
    match value.as_single() {
        Some(Item::Array(array)) => array.members().to_vec(),
        Some(Item::Map(object)) => object.iter().map(|(_, value)| value.into_owned()).collect(),
        _ => Vec::new(),
    }
}

impl Selector {
    fn apply(&self, value: &Value, root: &Value, selected: &mut Vec<Value>) {
        match (self, value.as_single()) {
            (Self::Wildcard, _) => selected.extend(children(value)),
            (Self::Filter(condition), _) => {
                selected.extend(children(value).into_iter().filter(|child| condition.holds(child, root)))
            }
            (Self::Name(name), Some(Item::Map(object))) => selected.extend(object.option(name)),
            (&Self::Index(index), Some(Item::Array(array))) => {
                let index = usize::try_from(from_start(index, array.len() as i64));
                selected.extend(index.ok().and_then(|index| array.get(index)).cloned());
            }
            (&Self::Slice { start, end, step }, Some(Item::Array(array))) if step != 0 => {
                let length = array.len() as i64;
                let (lowest, highest) = if step > 0 { (0, length) } else { (-1, length - 1) };
                let bound = |index: Option<i64>, default| {
                    index.map_or(default, |index| from_start(index, length).clamp(lowest, highest))
                };
                let (start, end) = if step > 0 {
                    (bound(start, lowest), bound(end, highest))
                } else {
                    (bound(start, highest), bound(end, lowest))
                };
                let indexes = std::iter::successors(Some(start), |index| Some(index + step));
                let within = indexes.take_while(|&index| if step > 0 { index < end } else { index > end });
                selected.extend(within.filter_map(|index| array.get(index as usize)).cloned());
            }
            _ => {}
        }
    }
}

/// A negative index counts from the end.
fn from_start(index: i64, length: i64) -> i64 {
    if index < 0 { length + index } else { index }
}
