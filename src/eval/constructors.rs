//! Node constructors.

use std::borrow::Cow;
use std::cell::RefCell;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::content::{ContentSink, OpenTag};
use super::conversion::optional_item;
use super::{Evaluator, Sink};
use crate::error::{At, Code, Result, bail};
use crate::model::atomic::{collapse_space, trim_space};
use crate::model::name::{is_ncname, is_xml_space};
use crate::model::{
    Atomic, Item, Node, NodeKind, Origin, QName, Receiver, Sequence, StaticContext, Text, TreeBuilder, namespace,
    with_stack,
};
use crate::plan::{Construction, Content, Element, Expr, ExprKind, NodeName};

impl Evaluator<'_> {
    pub(super) fn interpolate(&mut self, parts: &[Expr]) -> Result<Text> {
        let mut text = Text::new();
        for part in parts {
            append_values(&mut text, self.evaluate(part)?).at(part.span)?;
        }
        Ok(text)
    }

    fn origin_for(&mut self, construction: &Construction) -> Origin {
        Origin { base_uri: construction.base_uri.clone(), ..self.next_origin() }
    }

    pub(super) fn build_element(&mut self, element: &Element) -> Result<Node> {
        let mut builder = TreeBuilder::new(self.origin_for(&element.construction));
        self.write_element(element, &mut builder)?;
        builder.finish()
    }

    pub(super) fn build_document(&mut self, content: &Expr, construction: &Construction) -> Result<Node> {
        let mut builder = TreeBuilder::document(self.origin_for(construction));
        self.push(content, &mut ContentSink::new(&mut builder, construction, None))?;
        builder.finish()
    }

    pub(super) fn write_element(&mut self, element: &Element, receiver: &mut dyn Receiver) -> Result<()> {
        let name = self.qualified_name(&element.name, NodeKind::Element)?;
        let mut attributes = SmallVec::new();
        for (name, value) in &element.attributes {
            let value = self.evaluate(value)?.as_single().map(Item::to_text).transpose()?.unwrap_or_default();
            attributes.push((name.clone(), attribute_value(name, value)));
        }
        let tag = OpenTag { name, declared: &element.namespaces, added: Vec::new(), attributes };
        let construction = &element.construction;
        let mut sink = ContentSink::new(receiver, construction, Some(tag));
        for piece in &element.content {
            match piece {
                Content::Text(text) => sink.children()?.text(text)?,
                Content::Enclosed(inner) => self.push(inner, &mut sink)?,
                Content::Direct(inner) => match &*inner.kind {
                    ExprKind::Element(child)
                        if construction.inherits_namespaces || !construction.preserves_namespaces =>
                    {
                        with_stack(|| self.write_element(child, sink.children()?)).at(inner.span)?
                    }
                    _ => sink.items(self.evaluate(inner)?)?,
                },
            }
            sink.end_expression();
        }
        sink.children()?.end_element()
    }

    pub(super) fn build_leaf(&mut self, kind: NodeKind, name: Option<&NodeName>, value: &Expr) -> Result<Option<Node>> {
        let name = match name {
            Some(name) if kind == NodeKind::Attribute => Some(self.qualified_name(name, kind)?.into_owned()),
            Some(name) => self.plain_name(name, kind)?,
            None => None,
        };
        let items = self.evaluate(value)?.flatten()?;
        if kind == NodeKind::Text && items.is_empty() {
            return Ok(None);
        } else if kind == NodeKind::Namespace && items.as_single().is_some_and(|item| item.as_str().is_none()) {
            bail!(Code::XPTY0004, "a namespace is a string or a URI, not {}", items.describe());
        }
        let mut text = Text::new();
        append_values(&mut text, items).at(value.span)?;
        let text = leaf_value(kind, name.as_ref(), text)?;
        TreeBuilder::single(self.next_origin(), kind, name.as_ref(), &text).map(Some)
    }

    /// The name of an element or an attribute.
    fn qualified_name<'n>(&mut self, name: &'n NodeName, kind: NodeKind) -> Result<Cow<'n, QName>> {
        let name = match name {
            NodeName::Fixed(name) if name.namespace().is_empty() && name.local() != "xmlns" => {
                return Ok(Cow::Borrowed(name));
            }
            NodeName::Fixed(name) => Cow::Borrowed(name),
            NodeName::Computed(operand, statics) => {
                Cow::Owned(computed_name(self.evaluate(operand)?, kind, statics).at(operand.span)?)
            }
        };
        let (prefix, uri) = (name.prefix().as_str(), name.namespace().as_str());
        let is_attribute = kind == NodeKind::Attribute;
        let prefix = match (prefix, uri) {
            ("", namespace::XML) if is_attribute => "xml",
            ("", _) if is_attribute && !uri.is_empty() => "ns0",
            _ => prefix,
        };
        if prefix == "xmlns"
            || uri == namespace::XMLNS
            || (prefix == "xml") != (uri == namespace::XML)
            || (is_attribute && name.is("", "xmlns"))
        {
            bail!(
                if is_attribute { Code::XQDY0044 } else { Code::XQDY0096 },
                "XML reserves the name `{name}` or its namespace"
            );
        }
        let renamed = (name.prefix() != prefix).then(|| QName::new(prefix, uri, name.local().clone()));
        Ok(renamed.map_or(name, Cow::Owned))
    }

    /// The target of a processing instruction, or the prefix of a namespace.
    fn plain_name(&mut self, name: &NodeName, kind: NodeKind) -> Result<Option<QName>> {
        let operand = match name {
            NodeName::Fixed(name) => return Ok(Some(name.clone())),
            NodeName::Computed(operand, _) => operand,
        };
        let is_prefix = kind == NodeKind::Namespace;
        let text = match self.optional_atomic(operand)? {
            Some(Atomic::String(text, _) | Atomic::Untyped(text)) => text,
            None if is_prefix => Text::new(),
            other => bail!(Code::XPTY0004, "a name is a string, not {}", Sequence::from(other).describe()),
        };
        match trim_space(&text) {
            "" if is_prefix => Ok(None),
            name if is_ncname(name) => Ok(Some(QName::unqualified(name))),
            name => {
                bail!(if is_prefix { Code::XQDY0074 } else { Code::XQDY0041 }, "{name:?} is not a name without a colon")
            }
        }
    }
}

/// Appends the string values with spaces between them.
fn append_values(text: &mut Text, items: Sequence) -> Result<()> {
    let mut is_first = true;
    items.flatten()?.try_each(|item| {
        if !std::mem::take(&mut is_first) {
            text.push(' ');
        }
        match item {
            Item::Atomic(atomic) if text.is_empty() => *text = atomic.to_text(),
            Item::Atomic(atomic) => text.push_str(&atomic.to_text()),
            _ => text.push_str(item.as_str().ok_or_else(|| item.not_atomizable())?),
        }
        Ok(())
    })
}

fn attribute_value(name: &QName, value: Text) -> Text {
    if name.is(namespace::XML, "id") { collapse_space(&value).as_ref().into() } else { value }
}

fn leaf_value(kind: NodeKind, name: Option<&QName>, text: Text) -> Result<Text> {
    let local = name.map_or("", |name| name.local());
    match (kind, name) {
        (NodeKind::Attribute, Some(name)) => Ok(attribute_value(name, text)),
        (NodeKind::Comment, _) if text.contains("--") || text.ends_with('-') => {
            bail!(Code::XQDY0072, "a comment cannot hold `--` or end in `-`")
        }
        (NodeKind::ProcessingInstruction, _) if local.eq_ignore_ascii_case("xml") => {
            bail!(Code::XQDY0064, "`{local}` cannot name a processing instruction")
        }
        (NodeKind::ProcessingInstruction, _) if text.contains("?>") => {
            bail!(Code::XQDY0026, "a processing instruction cannot hold `?>`")
        }
        (NodeKind::ProcessingInstruction, _) => Ok(text.trim_start_matches(is_xml_space).into()),
        (NodeKind::Namespace, _) => match collapse_space(&text).as_ref() {
            uri if uri.is_empty()
                || local == "xmlns"
                || uri == namespace::XMLNS
                || (local == "xml") != (uri == namespace::XML) =>
            {
                bail!(Code::XQDY0101, "the prefix {local:?} cannot stand for {uri:?}")
            }
            uri => Ok(uri.into()),
        },
        _ => Ok(text),
    }
}

/// A transformation computes the same few names for all its nodes, so each thread keeps those without a prefix.
fn resolve_name(text: &str, default_namespace: &str, statics: &StaticContext) -> Result<QName> {
    const KEPT: usize = 256;
    thread_local! {
        static NAMES: RefCell<[Option<QName>; KEPT]> = const { RefCell::new([const { None }; KEPT]) };
    }
    NAMES.with_borrow_mut(|names| match &mut names[FxBuildHasher.hash_one(text) as usize % KEPT] {
        Some(known) if known.is(default_namespace, text) => Ok(known.clone()),
        place => statics.resolve_eqname(text, default_namespace).inspect(|name| {
            if name.local() == text {
                *place = Some(name.clone());
            }
        }),
    })
}

fn computed_name(value: Sequence, kind: NodeKind, statics: &StaticContext) -> Result<QName> {
    let default = match statics.namespace("") {
        Some(namespace) if kind == NodeKind::Element => namespace,
        _ => "",
    };
    match optional_item(value)?.as_ref().map(Item::typed_value).transpose()? {
        Some(Atomic::QName(name)) => Ok(name),
        Some(Atomic::String(text, _) | Atomic::Untyped(text)) => {
            resolve_name(&text, default, statics).map_err(|error| error.with_code(Code::XQDY0074))
        }
        other => bail!(Code::XPTY0004, "a name is a string or a QName, not {}", Sequence::from(other).describe()),
    }
}
