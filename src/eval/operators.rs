//! Arithmetic, ranges, node sets, maps and lookups.

use std::borrow::Cow;
use std::hash::BuildHasher;

use itertools::{EitherOrBoth, Itertools};
use rustc_hash::FxBuildHasher;

use super::Evaluator;
use super::conversion::convert;
use crate::error::{At, Code, Result, bail, error};
use crate::model::atomic::{self, Comparison, Integer};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{Atomic, AtomicType, Item, Map, Node, Sequence, SequenceBuilder};
use crate::plan::{Expr, SetOperator};

/// Beyond 64 bits, the integers of a range are all stored.
const LONGEST_WIDE_RANGE: i64 = 1 << 24;

impl Evaluator<'_> {
    pub(super) fn sign(&mut self, negative: bool, operand: &Expr) -> Result<Sequence> {
        let apply = if negative { atomic::negate } else { atomic::unary_plus };
        let value = self.scalar(operand)?;
        Ok(self.operand(value, operand)?.as_ref().map(apply).transpose()?.into())
    }

    pub(super) fn range(&mut self, first: &Expr, last: &Expr) -> Result<Sequence> {
        let wanted = SequenceType { item: ItemType::Atomic(AtomicType::Integer), occurrence: Occurrence::Optional };
        let mut bound = |operand: &Expr| {
            let value =
                convert(self.evaluate(operand)?, &wanted, &|| "an operand of `to`".to_owned()).at(operand.span)?;
            Ok(if let Ok(Item::Atomic(Atomic::Integer(bound, _))) = value.into_single() { Some(bound) } else { None })
        };
        let (Some(first), Some(last)): (Option<Integer>, _) = (bound(first)?, bound(last)?) else {
            return Ok(Sequence::EMPTY);
        };
        let distance = &last - &first;
        match (first.to_i64().zip(last.to_i64()), distance.to_i64()) {
            _ if distance.is_negative() => Ok(Sequence::EMPTY),
            (Some((first, _)), Some(distance)) if distance < i64::MAX => {
                Ok(Sequence::integers(first, distance as usize + 1))
            }
            (_, Some(distance)) if distance < LONGEST_WIDE_RANGE => {
                Ok((0..=distance).map(|step| Atomic::from(&first + &Integer::from(step))).collect())
            }
            _ => bail!(Code::XPDY0130, "the range from {first} to {last} is too long"),
        }
    }

    fn nodes(&mut self, operand: &Expr) -> Result<Vec<Node>> {
        let node = |item| match item {
            Item::Node(node) => Ok(node),
            other => Err(error!(Code::XPTY0004, "expected nodes, but found {}", other.describe()).at(operand.span)),
        };
        self.evaluate(operand)?.into_iter().map(node).collect()
    }

    pub(super) fn combine(&mut self, operator: SetOperator, left: &Expr, right: &Expr) -> Result<Sequence> {
        let mut ordered = |operand| self.nodes(operand).map(|nodes| nodes.into_iter().sorted().dedup());
        let merged = ordered(left)?.merge_join_by(ordered(right)?, Node::cmp);
        Ok(merged
            .filter_map(|found| match (operator, found) {
                (SetOperator::Union, found) => Some(found.into_left()),
                (SetOperator::Intersect, EitherOrBoth::Both(node, _))
                | (SetOperator::Except, EitherOrBoth::Left(node)) => Some(node),
                _ => None,
            })
            .collect())
    }

    fn optional_node(&mut self, operand: &Expr) -> Result<Option<Node>> {
        let several = |_| error!(Code::XPTY0004, "expected one node, but found several").at(operand.span);
        self.nodes(operand)?.into_iter().at_most_one().map_err(several)
    }

    pub(super) fn compare_positions(&mut self, comparison: Comparison, left: &Expr, right: &Expr) -> Result<Sequence> {
        let nodes = self.optional_node(left)?.zip(self.optional_node(right)?);
        Ok(nodes.map(|(left, right)| comparison.holds(Some(left.cmp(&right)))).into())
    }

    pub(super) fn identity(&mut self, operand: &Expr) -> Result<Sequence> {
        // An index holds numbers as doubles.
        let number = |node| (FxBuildHasher.hash_one(node) >> (u64::BITS - f64::MANTISSA_DIGITS)).cast_signed();
        Ok(self.optional_node(operand)?.map(number).into())
    }

    pub(super) fn map(&mut self, entries: &[(Expr, Expr)]) -> Result<Sequence> {
        let mut map = Map::default();
        for (written, value) in entries {
            let key = self
                .optional_atomic(written)?
                .ok_or_else(|| error!(Code::XPTY0004, "a key cannot be empty").at(written.span))?;
            if map.get(&key).is_some() {
                return Err(error!(Code::XQDY0137, "the key {:?} is given twice", key.to_text()).at(written.span));
            }
            map.insert(key, self.evaluate(value)?);
        }
        Ok(map.into())
    }

    #[inline(never)]
    pub(super) fn lookup(&mut self, containers: &Expr, keys: Option<&Expr>) -> Result<Sequence> {
        if let Some((container @ (Item::Map(_) | Item::Array(_)), key @ Item::Atomic(_))) =
            keys.and_then(|key| self.item_at_hand(containers).zip(self.item_at_hand(key)))
        {
            return self.look_up(container, key);
        }
        let containers = self.evaluate(containers)?;
        if containers.is_empty() {
            return Ok(containers);
        }
        let keys = keys.map(|keys| self.evaluate(keys)).transpose()?;
        let mut found = SequenceBuilder::default();
        containers.try_each(|container| {
            match (container, &keys) {
                (Item::Map(map), None) => map.iter().for_each(|(_, value)| found.append(value.into_owned())),
                (Item::Array(array), None) => array.members().iter().for_each(|member| found.append(member.clone())),
                (Item::Map(_) | Item::Array(_), Some(keys)) => {
                    keys.try_each(|keys| {
                        keys.flatten(&mut |key| self.look_up(container, key).map(|value| found.append(value)))
                    })?;
                }
                _ => bail!(Code::XPTY0004, "`?` needs a map or an array, but found {}", container.describe()),
            }
            Ok(())
        })?;
        Ok(found.finish())
    }

    #[inline]
    pub(super) fn look_up(&self, container: &Item, key: &Item) -> Result<Sequence> {
        let value = look_up(container, key)?;
        if let (true, Item::Map(row)) = (value.is_empty(), container) {
            self.hint_at_heading(row, key);
        }
        Ok(value)
    }
}

/// The value under a key in a map, or at a position in an array.
fn look_up(container: &Item, key: &Item) -> Result<Sequence> {
    if let (Item::Map(map), Item::Atomic(key)) = (container, key) {
        return Ok(map.look_up(key).map(Cow::into_owned).unwrap_or_default());
    }
    match (container, key.typed_value()?) {
        (Item::Map(map), value) => {
            // Beside a string, a term is its text.
            let by_text = || if let Item::Term(_) = key { map.option(key.as_str()?) } else { None };
            Ok(map.look_up(&value).map(Cow::into_owned).or_else(by_text).unwrap_or_default())
        }
        (Item::Array(array), position @ Atomic::Integer(..)) => array.member(&position).cloned(),
        (Item::Array(array), position @ Atomic::Untyped(_)) => {
            array.member(&position.cast(AtomicType::Integer)?).cloned()
        }
        _ => bail!(Code::XPTY0004, "a position in an array is an integer, not {}", key.describe()),
    }
}
