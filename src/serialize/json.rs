//! The JSON method.

use rustc_hash::FxHashSet;

use super::escape::{Escaper, Place};
use super::indent::push_line_break;
use super::{Parameters, to_string};
use crate::error::{Code, Result, bail};
use crate::model::item::quoted;
use crate::model::{Array, Atomic, Item, Map, Sequence, term, with_stack};

pub fn write(item: &Item, parameters: &Parameters, escaper: &Escaper, out: &mut String) -> Result<()> {
    Json { parameters, escaper, out }.item(item, 0)
}

struct Json<'a> {
    parameters: &'a Parameters,
    escaper: &'a Escaper,
    out: &'a mut String,
}

impl Json<'_> {
    fn value(&mut self, value: &Sequence, depth: usize) -> Result<()> {
        match value.len() {
            0 => self.out.push_str("null"),
            1 => value.try_each(|item| self.item(item, depth))?,
            count => bail!(Code::SERE0023, "a sequence of {count} items is no JSON value; put them in an array"),
        }
        Ok(())
    }

    fn item(&mut self, item: &Item, depth: usize) -> Result<()> {
        match item {
            Item::Map(map) => with_stack(|| self.object(map, depth)),
            Item::Array(array) => with_stack(|| self.array(array, depth)),
            Item::Atomic(atomic) => self.atomic(atomic),
            Item::Term(value) => match term::typed_value(value) {
                typed if matches!(typed, Atomic::Boolean(_)) || is_finite_number(&typed) => self.atomic(&typed),
                _ => self.string(term::string_value(value)),
            },
            Item::Node(_) => {
                let parameters =
                    Parameters { method: self.parameters.json_node_output_method, ..Parameters::default() };
                self.string(&to_string(&item.clone().into(), &parameters)?)
            }
            Item::Function(_) | Item::Quad(_) | Item::Handle(_) => {
                bail!(Code::SERE0021, "{} cannot be written as JSON", item.describe())
            }
        }
    }

    fn atomic(&mut self, atomic: &Atomic) -> Result<()> {
        if matches!(atomic, Atomic::Boolean(_)) || is_finite_number(atomic) {
            self.out.push_str(&atomic.to_text());
            Ok(())
        } else if atomic.is_numeric() {
            bail!(Code::SERE0020, "JSON has no number {atomic}")
        } else {
            self.string(&atomic.to_text())
        }
    }

    fn string(&mut self, text: &str) -> Result<()> {
        self.out.push('"');
        self.escaper.write(text, Place::Json, self.out)?;
        self.out.push('"');
        Ok(())
    }

    fn object(&mut self, map: &Map, depth: usize) -> Result<()> {
        // Keys that are all strings are distinct already.
        let may_clash = !self.parameters.allow_duplicate_names && map.iter().any(|(key, _)| key.as_str().is_none());
        let mut seen = FxHashSet::default();
        self.out.push('{');
        for (index, (key, value)) in map.iter().enumerate() {
            let key = key.to_text();
            if may_clash && !seen.insert(key.clone()) {
                bail!(Code::SERE0022, "two keys of a map are both {} in JSON", quoted(&key));
            }
            self.begin_member(index, depth + 1);
            self.string(&key)?;
            self.out.push_str(if self.parameters.indent { ": " } else { ":" });
            self.value(&value, depth + 1)?;
        }
        self.close('}', map.len(), depth);
        Ok(())
    }

    fn array(&mut self, array: &Array, depth: usize) -> Result<()> {
        self.out.push('[');
        for (index, member) in array.members().iter().enumerate() {
            self.begin_member(index, depth + 1);
            self.value(member, depth + 1)?;
        }
        self.close(']', array.members().len(), depth);
        Ok(())
    }

    fn begin_member(&mut self, index: usize, depth: usize) {
        if index > 0 {
            self.out.push(',');
        }
        if self.parameters.indent {
            push_line_break(depth, self.out);
        }
    }

    fn close(&mut self, bracket: char, members: usize, depth: usize) {
        if self.parameters.indent && members > 0 {
            push_line_break(depth, self.out);
        }
        self.out.push(bracket);
    }
}

fn is_finite_number(atomic: &Atomic) -> bool {
    match atomic {
        Atomic::Float(value) => value.is_finite(),
        Atomic::Double(value) => value.is_finite(),
        other => other.is_numeric(),
    }
}
