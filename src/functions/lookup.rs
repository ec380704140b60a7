//! What the operator `?` takes from a map or an array.

use std::borrow::Cow;

use crate::error::{Code, Error, Result, bail, error};
use crate::model::{Atomic, AtomicType, Item, Sequence, SequenceBuilder};

/// Adds what `?*` gives.
pub fn append_members(container: &Item, found: &mut SequenceBuilder) -> Result<()> {
    match container {
        Item::Map(map) => map.iter().for_each(|(_, value)| found.append(value.into_owned())),
        Item::Array(array) => array.members().iter().for_each(|member| found.append(member.clone())),
        other => return Err(no_container(other)),
    }
    Ok(())
}

#[cold]
pub fn no_container(item: &Item) -> Error {
    error!(Code::XPTY0004, "`?` needs a map or an array, but found {}", item.describe())
}

/// The value under a key in a map, or at a position in an array.
#[inline]
pub fn look_up(container: &Item, key: &Item) -> Result<Sequence> {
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
        (Item::Array(_), _) => bail!(Code::XPTY0004, "a position in an array is an integer, not {}", key.describe()),
        (other, _) => Err(no_container(other)),
    }
}
