//! The adaptive method, which shows any item much as a script would write it.

use super::escape::{Escaper, Place};
use super::{Method, Parameters, to_string};
use crate::error::Result;
use crate::model::{Atomic, Item, Node, NodeKind, QName, Sequence, namespace, with_stack};

pub fn write(item: &Item, parameters: &Parameters, escaper: &Escaper, out: &mut String) -> Result<()> {
    Adaptive { parameters, escaper, out }.item(item)
}

struct Adaptive<'a> {
    parameters: &'a Parameters,
    escaper: &'a Escaper,
    out: &'a mut String,
}

impl Adaptive<'_> {
    fn item(&mut self, item: &Item) -> Result<()> {
        match item {
            Item::Atomic(atomic) => self.atomic(atomic),
            Item::Node(node) => self.node(node),
            Item::Term(term) => self.plain(&term.to_string()),
            Item::Quad(quad) => self.plain(&format!("{quad} .")),
            Item::Handle(_) => self.plain(&item.describe()),
            Item::Function(function) => {
                let name = function.name().map_or_else(|| "(anonymous-function)".to_owned(), function_name);
                self.plain(&format!("{name}#{}", function.arity()))
            }
            Item::Array(array) => self.list("[", array.members(), ']', |this, member| this.value(member)),
            Item::Map(map) => self.list("map{", map.iter(), '}', |this, (key, value)| {
                this.atomic(&key)?;
                this.out.push(':');
                this.value(&value)
            }),
        }
    }

    fn value(&mut self, value: &Sequence) -> Result<()> {
        match value.len() {
            1 => value.try_each(|item| self.item(item)),
            _ => self.list("(", value, ')', |this, item| this.item(&item)),
        }
    }

    fn list<T>(
        &mut self,
        opening: &str,
        members: impl IntoIterator<Item = T>,
        closing: char,
        write: impl Fn(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        self.out.push_str(opening);
        for (index, member) in members.into_iter().enumerate() {
            if index > 0 {
                self.out.push(',');
            }
            with_stack(|| write(self, member))?;
        }
        self.out.push(closing);
        Ok(())
    }

    fn plain(&mut self, text: &str) -> Result<()> {
        self.escaper.write_unmapped(text, Place::Plain, self.out)
    }

    fn atomic(&mut self, atomic: &Atomic) -> Result<()> {
        if let Some(text) = atomic.as_str() {
            self.out.push('"');
            self.escaper.write(&text.replace('"', "\"\""), Place::Plain, self.out)?;
            self.out.push('"');
            return Ok(());
        }
        self.plain(&match atomic {
            Atomic::Boolean(value) => format!("{value}()"),
            Atomic::Double(value) if value.is_finite() => {
                let scientific = format!("{value:e}");
                if scientific.contains('.') { scientific } else { scientific.replace('e', ".0e") }
            }
            Atomic::Integer(..) | Atomic::Decimal(_) | Atomic::Double(_) => atomic.to_string(),
            Atomic::QName(name) => format!("{name:?}"),
            _ => format!("xs:{}(\"{atomic}\")", atomic.type_of().primitive().local_name()),
        })
    }

    fn node(&mut self, node: &Node) -> Result<()> {
        let name = match (node.kind(), node.name()) {
            (NodeKind::Attribute, Some(name)) => name.to_string(),
            (NodeKind::Namespace, Some(prefix)) => format!("xmlns:{prefix}"),
            (NodeKind::Namespace, None) => "xmlns".to_owned(),
            _ => {
                let parameters = Parameters { method: Method::Xml, ..self.parameters.clone() };
                self.out.push_str(&to_string(&node.clone().into(), &parameters)?);
                return Ok(());
            }
        };
        self.out.extend([name.as_str(), "=\""]);
        self.escaper.write(node.string_value(), Place::Attribute, self.out)?;
        self.out.push('"');
        Ok(())
    }
}

fn function_name(name: &QName) -> String {
    let prefix = match name.namespace().as_str() {
        namespace::FN => "fn",
        namespace::MATH => "math",
        namespace::MAP => "map",
        namespace::ARRAY => "array",
        namespace::XS => "xs",
        _ => return format!("{name:?}"),
    };
    format!("{prefix}:{}", name.local())
}
