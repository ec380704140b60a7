//! Type checks, the function conversion rules and casts.

use std::sync::Arc;

use super::Evaluator;
use super::calls::{coerced, signature_of};
use crate::error::{At, Code, Error, Result, bail, error};
use crate::model::types::{ItemType, Occurrence, SequenceType, Signature};
use crate::model::{Atomic, AtomicType, Item, Sequence, SequenceBuilder, term};
use crate::plan::{Cast, Check, CheckMode, Expr, Slot};

/// Says what a value is for, if a message needs it.
pub type Role<'r> = &'r dyn Fn() -> String;

impl Evaluator<'_> {
    pub(super) fn check(&mut self, value: Sequence, check: &Check) -> Result<Sequence> {
        let role = &|| check.role.to_string();
        match check.mode {
            CheckMode::Convert => convert(value, &check.wanted, role),
            _ if check.wanted.matches(&value) => Ok(value),
            CheckMode::Match => Err(mismatch(&value, &check.wanted, role)),
            CheckMode::Treat => Err(mismatch(&value, &check.wanted, role).with_code(Code::XPDY0050)),
        }
    }

    /// Sets a variable that may have a declared type.
    #[inline]
    pub(super) fn bind(&mut self, slot: Slot, value: Sequence, declared: Option<&SequenceType>) -> Result<()> {
        if let Some(wanted) = declared.filter(|wanted| !wanted.matches(&value)) {
            return Err(mismatch(&value, wanted, &|| "the variable".to_owned()));
        }
        self.set(slot, value);
        Ok(())
    }

    /// Evaluates an operand that must atomise to at most one value.
    #[inline]
    pub(super) fn optional_atomic(&mut self, operand: &Expr) -> Result<Option<Atomic>> {
        optional_atomic(self.evaluate(operand)?).at(operand.span)
    }
}

#[inline]
pub fn optional_atomic(value: Sequence) -> Result<Option<Atomic>> {
    match optional_item(value)? {
        Some(Item::Atomic(atomic)) => Ok(Some(atomic)),
        other => other.as_ref().map(Item::typed_value).transpose(),
    }
}

/// The one item of an operand, looking into arrays.
#[inline]
pub fn optional_item(value: Sequence) -> Result<Option<Item>> {
    match value.into_single() {
        Ok(array @ Item::Array(_)) => optional_item(Sequence::from(array).flatten()?),
        Ok(item) => Ok(Some(item)),
        Err(items) if items.is_empty() => Ok(None),
        Err(items) => match items.flatten()? {
            items if items.len() < 2 => Ok(items.get(0)),
            items => Err(in_data(
                error!(Code::XPTY0004, "expected one value, but found {}", items.describe()),
                items.get(1).as_ref(),
            )),
        },
    }
}

/// Adds the file and line of the node that an error is about.
#[cold]
pub fn in_data(error: Error, culprit: Option<&Item>) -> Error {
    match culprit.and_then(Item::as_node).and_then(|node| node.source()) {
        Some((file, 0)) => error.within(file),
        Some((file, line)) => error.within(format_args!("{file}:{line}")),
        None => error,
    }
}

#[cold]
fn mismatch(value: &Sequence, wanted: &SequenceType, role: Role<'_>) -> Error {
    let culprit =
        if wanted.occurrence.allows(value.len()) { value.iter().find(|item| !wanted.item.matches(item)) } else { None };
    let found = match &culprit {
        Some(item) if value.len() > 1 => format!("holds {}", item.describe()),
        _ => format!("is {}", value.describe()),
    };
    in_data(
        error!(Code::XPTY0004, "{} must be {wanted}, but {found}", role()),
        culprit.or_else(|| value.get(1)).as_ref(),
    )
}

/// The function conversion rules.
#[inline]
pub fn convert(value: Sequence, wanted: &SequenceType, role: Role<'_>) -> Result<Sequence> {
    match (&wanted.item, value.as_single()) {
        _ if wanted.is_any() => Ok(value),
        (ItemType::Atomic(kind), Some(Item::Atomic(atomic))) if atomic.type_of().derives_from(*kind) => Ok(value),
        (ItemType::Atomic(kind), _) => convert_atomics(value.flatten()?, *kind, wanted, role),
        (ItemType::Function(Some(signature)), _) if wanted.occurrence.allows(value.len()) => {
            value.iter().map(|item| coerce(item, signature).ok_or_else(|| mismatch(&value, wanted, role))).collect()
        }
        _ if wanted.matches(&value) => Ok(value),
        _ => Err(mismatch(&value, wanted, role)),
    }
}

/// As [`convert`], for a built-in function, which can read a string out of a node or a term without a copy.
#[inline]
pub fn convert_for_builtin(
    value: Sequence,
    wanted: &SequenceType,
    takes_text: bool,
    role: Role<'_>,
) -> Result<Sequence> {
    let is_string = wanted.item == ItemType::Atomic(AtomicType::String);
    match value.as_single() {
        Some(Item::Node(_) | Item::Term(_))
            if takes_text || (is_string && matches!(wanted.occurrence, Occurrence::One | Occurrence::Optional)) =>
        {
            Ok(value)
        }
        Some(Item::Atomic(_)) if takes_text => Ok(value),
        _ if takes_text => {
            let value = value.flatten()?;
            value.try_each(|item| if item.as_str().is_some() { Ok(()) } else { item.typed_value().map(drop) })?;
            if wanted.occurrence.allows(value.len()) { Ok(value) } else { Err(mismatch(&value, wanted, role)) }
        }
        _ => convert(value, wanted, role),
    }
}

fn convert_atomics(value: Sequence, kind: AtomicType, wanted: &SequenceType, role: Role<'_>) -> Result<Sequence> {
    if !wanted.occurrence.allows(value.len()) {
        value.try_each(|item| item.typed_value().map(drop))?;
        return Err(mismatch(&value, wanted, role));
    }
    let fits = |item: &Item| item.as_atomic().is_some_and(|atomic| atomic.type_of().derives_from(kind));
    if value.is_known_to_hold_only(&wanted.item)
        || value.as_slice().map_or_else(|| AtomicType::Integer.derives_from(kind), |items| items.iter().all(fits))
    {
        return Ok(value);
    }
    let mut converted = SequenceBuilder::default();
    value.try_each(|item| {
        let atomic = convert_atomic(item, kind).map_err(|error| in_data(error.within(role()), Some(item)))?;
        converted.push(atomic.ok_or_else(|| mismatch(&item.clone().into(), wanted, role))?.into());
        Ok(())
    })?;
    Ok(converted.finish())
}

/// Nothing means that the item has the wrong type.
fn convert_atomic(item: &Item, kind: AtomicType) -> Result<Option<Atomic>> {
    let atomic = match item {
        Item::Term(value) if kind == AtomicType::String => Atomic::string(term::string_value(value)),
        _ => item.typed_value()?,
    };
    let target = match (&atomic, kind) {
        _ if atomic.type_of().derives_from(kind) => return Ok(Some(atomic)),
        (Atomic::Untyped(_), AtomicType::QName | AtomicType::Notation) => {
            bail!(Code::XPTY0117, "untyped text cannot be converted to {kind}")
        }
        (Atomic::Untyped(_), AtomicType::Numeric) => AtomicType::Double,
        (Atomic::Untyped(_), _)
        | (Atomic::AnyUri(_), AtomicType::String)
        | (Atomic::Integer(..) | Atomic::Decimal(_), AtomicType::Float | AtomicType::Double)
        | (Atomic::Float(_), AtomicType::Double) => kind,
        _ => return Ok(None),
    };
    atomic.cast(target).map(Some)
}

fn coerce(item: Item, wanted: &Arc<Signature>) -> Option<Item> {
    match signature_of(&item)? {
        actual if actual.parameters.len() != wanted.parameters.len() => None,
        actual if actual == *wanted && matches!(item, Item::Function(_)) => Some(item),
        _ => Some(coerced(item, wanted).into()),
    }
}

pub fn cast(value: Sequence, cast: &Cast) -> Result<Sequence> {
    let Some(item) = optional_item(value)? else {
        if !cast.allows_empty {
            bail!(Code::XPTY0004, "the empty sequence cannot be cast to {}", cast.target);
        }
        return Ok(Sequence::EMPTY);
    };
    cast_item(&item, cast).map_err(|error| in_data(error, Some(&item)))
}

fn cast_item(item: &Item, cast: &Cast) -> Result<Sequence> {
    let wants_text = cast.target.derives_from(AtomicType::String) || cast.target == AtomicType::UntypedAtomic;
    let text = match item {
        Item::Term(_) if !wants_text => None,
        Item::Atomic(Atomic::AnyUri(_)) => None,
        _ => item.as_str(),
    };
    let from_text = |text: &str| match cast.target {
        AtomicType::QName => {
            let default = cast.statics.namespace("").map_or("", |namespace| namespace);
            cast.statics.resolve_qname(text, default).map(Atomic::QName)
        }
        target => Atomic::parse(text, target),
    };
    match text {
        Some(text) if cast.is_list && !text.trim_ascii().is_empty() => {
            text.split_ascii_whitespace().map(from_text).collect()
        }
        Some(text) => Ok(from_text(text)?.into()),
        None if cast.is_list => bail!(Code::XPTY0004, "only a string can be cast to a list"),
        None => Ok(item.typed_value()?.cast(cast.target)?.into()),
    }
}

pub fn castable(value: Sequence, target: &Cast) -> Result<Sequence> {
    match cast(value, target) {
        Err(error) if error.has_code(Code::FOTY0013) => Err(error),
        outcome => Ok(outcome.is_ok().into()),
    }
}
