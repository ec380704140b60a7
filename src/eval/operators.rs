//! Arithmetic, ranges, node sets, maps and lookups.

use std::hash::BuildHasher;

use itertools::{EitherOrBoth, Itertools};
use rustc_hash::FxBuildHasher;

use super::Evaluator;
use super::conversion::convert;
use crate::error::{At, Code, Result, bail, error};
use crate::functions::lookup::{append_members, look_up, no_container};
use crate::model::atomic::{self, Comparison, Integer};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{Atomic, AtomicType, Item, Map, Node, Sequence, SequenceBuilder};
use crate::plan::{Expr, SetOperator};

/// Beyond 64 bits, the integers of a range are all stored.
const LONGEST_WIDE_RANGE: i64 = 1 << 24;
/// A search by halves costs about as much as passing so many nodes in a merge.
const NODES_PER_SEARCH: usize = 8;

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

    pub(super) fn combine(&mut self, operator: SetOperator, left: &Expr, right: &Expr) -> Result<Sequence> {
        let (mut ours, mut theirs) = (self.evaluate(left)?, self.evaluate(right)?);
        if operator == SetOperator::Intersect {
            (ours, theirs) = overlap(&ours, &theirs).zip(overlap(&theirs, &ours)).unwrap_or((ours, theirs));
        }
        let ordered = |items, operand| nodes_of(items, operand).map(|nodes| nodes.into_iter().sorted().dedup());
        // A few nodes are looked for in a long list, which a loop then need not go through on each turn.
        let (few, operand, many) = match operator {
            SetOperator::Intersect if theirs.len() < ours.len() => (&theirs, right, &ours),
            _ => (&ours, left, &theirs),
        };
        if operator != SetOperator::Union
            && few.len() <= many.len() / NODES_PER_SEARCH
            && let Some(many) = many.as_long_list_of_nodes()
        {
            let is_among = |node: &Node| many.binary_search_by(|item| item.as_node().cmp(&Some(node))).is_ok();
            let is_kept = |node: &Node| is_among(node) == (operator == SetOperator::Intersect);
            return Ok(ordered(few, operand)?.filter(is_kept).collect());
        }
        let merged = ordered(&ours, left)?.merge_join_by(ordered(&theirs, right)?, Node::cmp);
        Ok(merged
            .filter_map(|found| match (operator, found) {
                (SetOperator::Union, found) => Some(found.into_left()),
                (SetOperator::Intersect, EitherOrBoth::Both(node, _))
                | (SetOperator::Except, EitherOrBoth::Left(node)) => Some(node),
                _ => None,
            })
            .collect())
    }

    pub(super) fn optional_node(&mut self, operand: &Expr) -> Result<Option<Node>> {
        let several = |_| error!(Code::XPTY0004, "expected one node, but found several").at(operand.span);
        nodes_of(&self.evaluate(operand)?, operand)?.into_iter().at_most_one().map_err(several)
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
        containers.try_each(|container| match (container, &keys) {
            (_, None) => append_members(container, &mut found),
            (Item::Map(_) | Item::Array(_), Some(keys)) => keys.try_each(|keys| {
                keys.flatten(&mut |key| self.look_up(container, key).map(|value| found.append(value)))
            }),
            _ => Err(no_container(container)),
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

/// The part of a long list of nodes that lies between the ends of another.
fn overlap(list: &Sequence, other: &Sequence) -> Option<Sequence> {
    let (nodes, [first, .., last]) = (list.as_long_list_of_nodes()?, other.as_long_list_of_nodes()?) else {
        return None;
    };
    let start = nodes.partition_point(|item| item.as_node() < first.as_node());
    Some(list.slice(start..nodes.partition_point(|item| item.as_node() <= last.as_node())))
}

fn nodes_of(items: &Sequence, operand: &Expr) -> Result<Vec<Node>> {
    let node = |item| match item {
        Item::Node(node) => Ok(node),
        other => Err(error!(Code::XPTY0004, "expected nodes, but found {}", other.describe()).at(operand.span)),
    };
    items.iter().map(node).collect()
}
