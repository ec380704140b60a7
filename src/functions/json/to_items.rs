//! JSON as maps, arrays and atomic values.

use super::Duplicates;
use super::parser::{Event, Parser};
use super::strings::Decoder;
use crate::error::Result;
use crate::model::{Array, Atomic, Map, Sequence};

enum Open {
    Array(Vec<Sequence>),
    /// With the key whose value is being read.
    Object(Map, Option<Atomic>),
}

pub fn parse(
    mut parser: Parser<'_>,
    duplicates: Duplicates,
    decoder: &mut Decoder<'_>,
    number: fn(&str) -> Result<Atomic>,
) -> Result<Sequence> {
    let mut open = Vec::new();
    let mut result = Sequence::EMPTY;
    while let Some(event) = parser.event()? {
        let value: Sequence = match event {
            Event::StartObject => {
                open.push(Open::Object(Map::default(), None));
                continue;
            }
            Event::StartArray => {
                open.push(Open::Array(Vec::new()));
                continue;
            }
            Event::Key(spelling) => {
                let Some(Open::Object(map, pending)) = open.last_mut() else { continue };
                let key = Atomic::string(&*decoder.decode(spelling)?);
                match duplicates {
                    Duplicates::Reject if map.get(&key).is_some() => return Err(parser.duplicate(spelling)),
                    Duplicates::UseFirst if map.get(&key).is_some() => parser.skip_value()?,
                    _ => *pending = Some(key),
                }
                continue;
            }
            Event::End => match open.pop() {
                Some(Open::Array(members)) => Array::from(members).into(),
                Some(Open::Object(map, _)) => map.into(),
                None => continue,
            },
            Event::String(spelling) => Sequence::from(&*decoder.decode(spelling)?),
            Event::Number(spelling) => number(spelling)?.into(),
            Event::Boolean(spelling) => (spelling == "true").into(),
            Event::Null => Sequence::EMPTY,
        };
        match open.last_mut() {
            Some(Open::Array(members)) => members.push(value),
            Some(Open::Object(map, pending)) => {
                if let Some(key) = pending.take() {
                    map.insert(key, value);
                }
            }
            None => result = value,
        }
    }
    Ok(result)
}
