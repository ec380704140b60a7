//! Items as a string of markup or JSON (section 14.7.3).

use itertools::Itertools;

use super::{Args, Builtin, Context, pure};
use crate::error::{Code, Result, bail};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{Atomic, AtomicType, Item, Map, Sequence, StaticContext, Text};
use crate::serialize::{Parameters, to_string};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:serialize(item()* [, item()?]) as xs:string", serialize),
    pure("_xsparql:_serialize(item()*) as xs:string", serialize),
];

fn serialize(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let mut parameters = Parameters::default();
    match args.item(1) {
        None => {}
        Some(Item::Node(element)) => parameters.apply_element(element)?,
        Some(Item::Map(map)) => apply_map(context, map, &mut parameters)?,
        Some(other) => bail!(Code::XPTY0004, "output parameters are a map or an element, not {}", other.describe()),
    }
    Ok(to_string(&args[0], &parameters)?.into())
}

fn apply_map(context: &mut Context<'_>, map: &Map, parameters: &mut Parameters) -> Result<()> {
    let statics = StaticContext::default();
    let given = |name: &str| map.option(name).filter(|value| !value.is_empty());
    parameters.set("omit-xml-declaration", "yes", &statics)?;
    if given("version").is_none() {
        parameters.set("html-version", "5", &statics)?;
    }
    for &name in Parameters::NAMES {
        let Some(value) = given(name) else { continue };
        let converted = context.host.convert(value.clone(), &parameter_type(name));
        let value = converted.map_err(|error| error.within(format_args!("option `{name}`")))?;
        let tokens = value.iter().map(|item| token(name, &item)).collect::<Result<Vec<_>>>()?;
        parameters.set(name, &tokens.iter().join(" "), &statics)?;
    }
    given("use-character-maps").map_or(Ok(()), |value| apply_character_map(&value, parameters))
}

fn parameter_type(name: &str) -> SequenceType {
    let one = |kind| SequenceType::one(ItemType::Atomic(kind));
    match name {
        "cdata-section-elements" | "suppress-indentation" => {
            SequenceType { item: ItemType::Atomic(AtomicType::QName), occurrence: Occurrence::ZeroOrMore }
        }
        "method" | "json-node-output-method" => one(AtomicType::AnyAtomic),
        "html-version" => one(AtomicType::Decimal),
        "doctype-public" | "doctype-system" | "encoding" | "item-separator" | "media-type" | "normalization-form"
        | "version" => one(AtomicType::String),
        _ => one(AtomicType::Boolean),
    }
}

/// A value as an output declaration would spell it.
fn token(name: &str, item: &Item) -> Result<Text> {
    match item {
        Item::Atomic(Atomic::QName(value)) => Ok(ecow::eco_format!("{value:?}")),
        _ if name.ends_with("method") && item.as_str().is_none() => {
            bail!(Code::XPTY0004, "option `{name}` is a string or a name, not {}", item.describe())
        }
        _ => item.to_text(),
    }
}

fn apply_character_map(value: &Sequence, parameters: &mut Parameters) -> Result<()> {
    let Some(Item::Map(map)) = value.as_single() else {
        bail!(Code::XPTY0004, "option `use-character-maps` is a map, not {}", value.describe());
    };
    for (key, value) in map.iter() {
        let (Atomic::String(key, _), Some(Item::Atomic(Atomic::String(replacement, _)))) = (&*key, value.as_single())
        else {
            bail!(Code::XPTY0004, "option `use-character-maps` must map strings to strings");
        };
        let Ok(character) = key.chars().exactly_one() else {
            bail!(Code::SEPM0016, "a character map replaces single characters, not {key:?}");
        };
        parameters.map_character(character, replacement.clone());
    }
    Ok(())
}
