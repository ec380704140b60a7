//! Option maps, read by the conventions of section 1.5.

use super::{Args, Context};
use crate::error::{Code, Result, error};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{AtomicType, Item, Map, Text};

#[derive(Clone, Copy)]
pub struct Options<'a>(Option<&'a Map>);

impl<'a> Options<'a> {
    /// The options in an argument, which may have been left out.
    pub fn of(args: Args<'a>, index: usize) -> Self {
        Self(if let Some(Item::Map(map)) = args.item(index) { Some(map) } else { None })
    }

    /// Refuses a misspelt option, which the standard functions must ignore but ours need not.
    pub fn allow_only(self, names: &[&str]) -> Result<()> {
        let mut given = self.0.into_iter().flat_map(Map::iter).map(|(key, _)| key.to_text());
        match given.find(|name| !names.contains(&name.as_str())) {
            Some(name) => Err(error!(Code::FOJS0005, "there is no option `{name}`").suggesting(&name, names)),
            None => Ok(()),
        }
    }

    /// An option converted to one item of a type, if it is given.
    pub fn item(self, context: &mut Context<'_>, name: &str, wanted: ItemType) -> Result<Option<Item>> {
        let Some(value) = self.0.and_then(|map| map.option(name)) else { return Ok(None) };
        let converted = context.host.convert(value, &SequenceType::one(wanted));
        Ok(converted.map_err(|error| error.within(format_args!("option `{name}`")))?.get(0))
    }

    pub fn string(self, context: &mut Context<'_>, name: &str) -> Result<Option<Text>> {
        self.item(context, name, ItemType::Atomic(AtomicType::String))?.map(|item| item.to_text()).transpose()
    }

    /// Any number of strings, as a sequence or an array.
    pub fn strings(self, context: &mut Context<'_>, name: &str) -> Result<Option<Vec<Text>>> {
        let Some(value) = self.0.and_then(|map| map.option(name)) else { return Ok(None) };
        let wanted = SequenceType { item: ItemType::Atomic(AtomicType::String), occurrence: Occurrence::ZeroOrMore };
        let converted = context.host.convert(value.clone(), &wanted);
        let strings = converted.map_err(|error| error.within(format_args!("option `{name}`")))?;
        strings.iter().map(|item| item.to_text()).collect::<Result<_>>().map(Some)
    }

    pub fn boolean(self, context: &mut Context<'_>, name: &str) -> Result<Option<bool>> {
        let item = self.item(context, name, ItemType::Atomic(AtomicType::Boolean))?;
        item.map(|item| item.typed_value()?.effective_boolean()).transpose()
    }
}
