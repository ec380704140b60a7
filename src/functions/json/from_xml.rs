//! `fn:xml-to-json`.

use std::borrow::Cow;
use std::iter::repeat_n;

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::strings::{Decoder, escape, read_escape};
use crate::error::{Code, Error, Result, bail, error};
use crate::model::atomic::{trim_space, try_parse_double};
use crate::model::item::quoted;
use crate::model::{Atomic, Node, NodeKind, QName, namespace, with_stack};

/// Deeper levels are not set in further, which keeps the size of the output linear.
const DEEPEST_INDENT: usize = 100;

pub fn convert(node: &Node, indent: bool) -> Result<String> {
    let root = match node.kind() {
        NodeKind::Document => {
            members(node)?.into_iter().exactly_one().map_err(|_| invalid(node, "must hold one element"))?
        }
        _ => node.clone(),
    };
    let mut writer = Writer { indent, out: String::new() };
    writer.value(&root, 0)?;
    Ok(writer.out)
}

struct Writer {
    indent: bool,
    out: String,
}

impl Writer {
    fn value(&mut self, element: &Node, depth: usize) -> Result<()> {
        let name =
            element.name().filter(|name| element.kind() == NodeKind::Element && name.namespace() == namespace::FN);
        check_attributes(element)?;
        match name.map(|name| name.local().as_str()) {
            Some("map") => with_stack(|| self.object(element, depth))?,
            Some("array") => with_stack(|| self.array(element, depth))?,
            Some("string") => self.string(content(element)?, flag(element, "escaped")?)?,
            Some("number") => {
                let number = try_parse_double(trim_space(content(element)?)).filter(|number| number.is_finite());
                let number = number.ok_or_else(|| invalid(element, "must hold a finite number"))?;
                self.out.push_str(&Atomic::Double(number).to_text());
            }
            Some("boolean") => {
                let value = parse_boolean(content(element)?).ok_or_else(|| invalid(element, "must hold a boolean"))?;
                self.out.push_str(if value { "true" } else { "false" });
            }
            Some("null") if trim_space(content(element)?).is_empty() => self.out.push_str("null"),
            Some("null") => return Err(invalid(element, "must be empty")),
            _ => {
                return Err(invalid(
                    element,
                    "is none of fn:map, fn:array, fn:string, fn:number, fn:boolean and fn:null",
                ));
            }
        }
        Ok(())
    }

    fn object(&mut self, element: &Node, depth: usize) -> Result<()> {
        let members = members(element)?;
        let mut seen = FxHashSet::default();
        self.out.push('{');
        for (index, member) in members.iter().enumerate() {
            let key = member.attribute("", "key").ok_or_else(|| invalid(member, "needs a key, being in a map"))?;
            let is_escaped = flag(member, "escaped-key")?;
            self.begin_member(index, depth + 1);
            self.string(key, is_escaped)?;
            if !seen.insert(if is_escaped { Decoder::Keeping.decode(key)? } else { Cow::Borrowed(key) }) {
                return Err(invalid(element, &format!("has the key {} twice", quoted(key))));
            }
            self.out.push_str(if self.indent { ": " } else { ":" });
            self.value(member, depth + 1)?;
        }
        self.close('}', members.len(), depth);
        Ok(())
    }

    fn array(&mut self, element: &Node, depth: usize) -> Result<()> {
        let members = members(element)?;
        self.out.push('[');
        for (index, member) in members.iter().enumerate() {
            if member.attribute("", "key").is_some() {
                return Err(invalid(member, "cannot have a key, being in an array"));
            }
            self.begin_member(index, depth + 1);
            self.value(member, depth + 1)?;
        }
        self.close(']', members.len(), depth);
        Ok(())
    }

    /// If `is_escaped`, the escape sequences in the text are kept as they are.
    fn string(&mut self, text: &str, is_escaped: bool) -> Result<()> {
        self.out.push('"');
        let mut rest = text;
        while let Some((at, c)) = rest.char_indices().find(|&(_, c)| matches!(c, '"' | '\\' | '/') || c.is_control()) {
            let mut end = at + c.len_utf8();
            if c == '\\' && is_escaped {
                let Some((_, length)) = read_escape(&rest[at..]) else {
                    bail!(Code::FOJS0007, "{} has an escape sequence that JSON does not know", quoted(text));
                };
                end = at + length;
                self.out.push_str(&rest[..end]);
            } else {
                self.out.push_str(&rest[..at]);
                self.out.push_str(&escape(c.into()));
            }
            rest = &rest[end..];
        }
        self.out.extend([rest, "\""]);
        Ok(())
    }

    fn begin_member(&mut self, index: usize, depth: usize) {
        if index > 0 {
            self.out.push(',');
        }
        self.break_line(depth);
    }

    fn close(&mut self, bracket: char, members: usize, depth: usize) {
        if members > 0 {
            self.break_line(depth);
        }
        self.out.push(bracket);
    }

    fn break_line(&mut self, depth: usize) {
        if self.indent {
            self.out.push('\n');
            self.out.extend(repeat_n("  ", depth.min(DEEPEST_INDENT)));
        }
    }
}

fn invalid(node: &Node, fault: &str) -> Error {
    error!(Code::FOJS0006, "the XML does not stand for JSON: {node:?} {fault}")
}

fn members(parent: &Node) -> Result<Vec<Node>> {
    if parent.children().any(|child| child.kind() == NodeKind::Text && !trim_space(child.string_value()).is_empty()) {
        return Err(invalid(parent, "cannot hold text"));
    }
    Ok(parent.children().filter(|child| child.kind() == NodeKind::Element).collect())
}

fn content(element: &Node) -> Result<&str> {
    if element.children().any(|child| child.kind() == NodeKind::Element) {
        return Err(invalid(element, "cannot hold elements"));
    }
    Ok(element.string_value())
}

fn check_attributes(element: &Node) -> Result<()> {
    let is_allowed = |name: &QName| match name.namespace().as_str() {
        "" => matches!(name.local().as_str(), "key" | "escaped-key" | "escaped"),
        uri => uri != namespace::FN,
    };
    match element.attributes().find(|attribute| !attribute.name().is_some_and(is_allowed)) {
        Some(stray) => Err(invalid(element, &format!("cannot have {stray:?}"))),
        None => Ok(()),
    }
}

fn flag(element: &Node, name: &str) -> Result<bool> {
    let value = element.attribute("", name).map_or(Some(false), parse_boolean);
    value.ok_or_else(|| invalid(element, &format!("needs a boolean in `{name}`")))
}

fn parse_boolean(text: &str) -> Option<bool> {
    match trim_space(text) {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}
