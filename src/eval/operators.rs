//! Arithmetic, ranges, node sets, maps and lookups.

use itertools::{EitherOrBoth, Itertools};

use super::Evaluator;
use super::conversion::{convert, in_data, optional_item};
use crate::error::{At, Code, Result, bail, error};
use crate::model::atomic::{self, Arithmetic, Comparison, Integer, arithmetic};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{Atomic, AtomicType, Item, Map, Node, Sequence, SequenceBuilder};
use crate::plan::{Expr, SetOperator};

/// Beyond 64 bits, the integers of a range are all stored.
const LONGEST_WIDE_RANGE: i64 = 1 << 24;

impl Evaluator<'_> {
    /// An operand of arithmetic, with untyped text already a number so that a fault can name its node.
    #[inline]
    fn number(&mut self, operand: &Expr) -> Result<Option<Atomic>> {
        let number = match optional_item(self.evaluate(operand)?).at(operand.span)? {
            None => return Ok(None),
            Some(Item::Atomic(atomic)) => Ok(atomic),
            Some(Item::Node(node)) if node.is_untyped() => Atomic::parse(node.string_value(), AtomicType::Double)
                .map_err(|error| in_data(error, Some(&node.into()))),
            Some(other) => other.typed_value(),
        };
        number.map(Some).at(operand.span)
    }

    pub(super) fn arithmetic(&mut self, operation: Arithmetic, left: &Expr, right: &Expr) -> Result<Sequence> {
        let Some(left) = self.number(left)? else { return Ok(Sequence::EMPTY) };
        let Some(right) = self.number(right)? else { return Ok(Sequence::EMPTY) };
        Ok(arithmetic(operation, &left, &right, self.run.timezone)?.into())
    }

    pub(super) fn sign(&mut self, negative: bool, operand: &Expr) -> Result<Sequence> {
        let apply = if negative { atomic::negate } else { atomic::unary_plus };
        Ok(self.number(operand)?.as_ref().map(apply).transpose()?.into())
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

    pub(super) fn compare_positions(&mut self, comparison: Comparison, left: &Expr, right: &Expr) -> Result<Sequence> {
        let mut optional_node = |operand: &Expr| {
            let several = |_| error!(Code::XPTY0004, "expected one node, but found several").at(operand.span);
            self.nodes(operand)?.into_iter().at_most_one().map_err(several)
        };
        let nodes = optional_node(left)?.zip(optional_node(right)?);
        Ok(nodes.map(|(left, right)| comparison.holds(Some(left.cmp(&right)))).into())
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

    pub(super) fn lookup(&mut self, containers: &Expr, keys: Option<&Expr>) -> Result<Sequence> {
        let containers = self.evaluate(containers)?;
        if containers.is_empty() {
            return Ok(containers);
        }
        let keys = keys.map(|keys| self.evaluate(keys)).transpose()?;
        let mut found = SequenceBuilder::default();
        containers.try_each(|container| {
            match (container, &keys) {
                (Item::Map(map), None) => map.iter().for_each(|(_, value)| found.append(value.clone())),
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
    match (container, key.typed_value()?) {
        (Item::Map(map), value) => {
            // Beside a string, a term is its text.
            let by_text = || if let Item::Term(_) = key { map.option(key.as_str()?) } else { None };
            Ok(map.look_up(&value).or_else(by_text).cloned().unwrap_or_default())
        }
        (Item::Array(array), position @ Atomic::Integer(..)) => array.member(&position).cloned(),
        (Item::Array(array), position @ Atomic::Untyped(_)) => {
            array.member(&position.cast(AtomicType::Integer)?).cloned()
        }
        _ => bail!(Code::XPTY0004, "a position in an array is an integer, not {}", key.describe()),
    }
}
