//! JSON as maps, arrays and atomic values.

use super::Duplicates;
use super::parser::{Event, Parser};
use super::strings::Decoder;
use crate::error::Result;
use crate::model::{Array, Atomic, Map, Sequence};

/// Up to this many keys of an object are compared one by one.
const FEW: usize = 32;

enum Open {
    Array(Vec<Sequence>),
    /// With the key whose value is being read.
    Object(Object, Option<Atomic>),
}

enum Object {
    /// Its entries are those from this index on, in the list that all small objects share while they are open.
    Small(usize),
    Large(Map),
}

type Entries = Vec<(Atomic, Sequence)>;

impl Object {
    fn has(&self, key: &str, entries: &Entries) -> bool {
        match self {
            Self::Small(start) => entries[*start..].iter().any(|(known, _)| known.as_str() == Some(key)),
            Self::Large(map) => map.get(&Atomic::string(key)).is_some(),
        }
    }

    fn insert(&mut self, key: Atomic, value: Sequence, may_repeat: bool, entries: &mut Entries) {
        match self {
            Self::Small(start) if entries.len() - *start < FEW && !may_repeat => entries.push((key, value)),
            Self::Small(start) => *self = Self::Large(entries.drain(*start..).chain([(key, value)]).collect()),
            Self::Large(map) => map.insert(key, value),
        }
    }

    fn finish(self, entries: &mut Entries) -> Map {
        match self {
            Self::Small(start) => Map::of_distinct(entries.drain(start..).collect()),
            Self::Large(map) => map,
        }
    }
}

pub fn parse(
    parser: Parser<'_>,
    duplicates: Duplicates,
    decoder: &mut Decoder<'_>,
    number: fn(&str) -> Result<Atomic>,
) -> Result<Sequence> {
    parse_marking(parser, duplicates, decoder, number, |object, _, _| object)
}

/// `mark` is given each object, with its depth from 0 and the line on which it starts.
pub fn parse_marking(
    mut parser: Parser<'_>,
    duplicates: Duplicates,
    decoder: &mut Decoder<'_>,
    number: fn(&str) -> Result<Atomic>,
    mark: impl Fn(Map, usize, usize) -> Map,
) -> Result<Sequence> {
    let (mut open, mut entries, mut result) = (Vec::new(), Entries::new(), Sequence::EMPTY);
    while let Some(event) = parser.event()? {
        let value: Sequence = match event {
            Event::StartObject => {
                open.push((Open::Object(Object::Small(entries.len()), None), parser.line()));
                continue;
            }
            Event::StartArray => {
                open.push((Open::Array(Vec::new()), parser.line()));
                continue;
            }
            Event::Key(spelling) => {
                let Some((Open::Object(object, pending), _)) = open.last_mut() else { continue };
                let key = decoder.decode(spelling)?;
                match duplicates {
                    Duplicates::Reject if object.has(&key, &entries) => return Err(parser.duplicate(spelling)),
                    Duplicates::UseFirst if object.has(&key, &entries) => parser.skip_value()?,
                    _ => *pending = Some(Atomic::string(&*key)),
                }
                continue;
            }
            Event::End => match open.pop() {
                Some((Open::Array(members), _)) => Array::from(members).into(),
                Some((Open::Object(object, _), line)) => mark(object.finish(&mut entries), open.len(), line).into(),
                None => continue,
            },
            Event::String(spelling) => Sequence::from(&*decoder.decode(spelling)?),
            Event::Number(spelling) => number(spelling)?.into(),
            Event::Boolean(spelling) => (spelling == "true").into(),
            Event::Null => Sequence::EMPTY,
        };
        match open.last_mut() {
            Some((Open::Array(members), _)) => members.push(value),
            Some((Open::Object(object, pending), _)) => {
                if let Some(key) = pending.take() {
                    object.insert(key, value, duplicates == Duplicates::Accept, &mut entries);
                }
            }
            None => result = value,
        }
    }
    Ok(result)
}
