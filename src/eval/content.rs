//! The content of a constructed element or document: turns items into events.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::{Abilities, Sink};
use crate::error::{Code, Result, bail};
use crate::model::{Binding, Item, Node, NodeKind, QName, Receiver, Sequence, StartTag, Text};
use crate::plan::Construction;

/// A start tag that can still gain attributes and namespaces.
pub struct OpenTag<'t> {
    pub name: Cow<'t, QName>,
    /// What the direct constructors declare.
    pub declared: &'t [Binding],
    pub added: Vec<Binding>,
    pub attributes: SmallVec<[(QName, Text); 4]>,
}

pub struct ContentSink<'c> {
    receiver: &'c mut dyn Receiver,
    construction: &'c Construction,
    tag: Option<OpenTag<'c>>,
    is_element: bool,
    after_atomic: bool,
}

impl<'c> ContentSink<'c> {
    /// For the content of an element, or without a tag for that of a document.
    pub fn new(receiver: &'c mut dyn Receiver, construction: &'c Construction, tag: Option<OpenTag<'c>>) -> Self {
        Self { receiver, construction, is_element: tag.is_some(), tag, after_atomic: false }
    }

    /// The receiver, with the start tag sent. No space will come before the next value.
    pub fn children(&mut self) -> Result<&mut dyn Receiver> {
        self.after_atomic = false;
        if let Some(tag) = self.tag.take() {
            tag.send(self.receiver)?;
        }
        Ok(self.receiver)
    }

    /// Values of different enclosed expressions have no space between them.
    pub fn end_expression(&mut self) {
        self.after_atomic = false;
    }

    fn text(&mut self, text: &str) -> Result<()> {
        if text.is_empty() { Ok(()) } else { self.children()?.text(text) }
    }

    fn node(&mut self, node: &Node) -> Result<()> {
        self.after_atomic = false;
        let copies_unchanged = self.copies_unchanged();
        match (node.kind(), &mut self.tag) {
            (NodeKind::Text, _) => self.text(node.string_value()),
            (NodeKind::Document, _) => node.children().try_for_each(|child| self.node(&child)),
            (NodeKind::Attribute, Some(tag)) => tag.add_attribute(node),
            (NodeKind::Namespace, Some(tag)) => tag.add_namespace(node),
            (NodeKind::Attribute | NodeKind::Namespace, None) if self.is_element => {
                bail!(Code::XQTY0024, "{node:?} comes after the element's other content")
            }
            (NodeKind::Attribute | NodeKind::Namespace, None) => {
                bail!(Code::XPTY0004, "a document cannot hold {node:?}")
            }
            _ if copies_unchanged => node.replay(self.children()?),
            _ => {
                let construction = self.construction;
                node.replay(&mut NamespaceFilter { receiver: self.children()?, construction, is_top: true })
            }
        }
    }

    fn copies_unchanged(&self) -> bool {
        self.construction.preserves_namespaces && self.construction.inherits_namespaces
    }

    fn add(&mut self, item: &Item) -> Result<()> {
        match item {
            Item::Node(node) => self.node(node),
            Item::Atomic(_) | Item::Term(_) => {
                if self.after_atomic {
                    self.text(" ")?;
                }
                match item.as_str() {
                    Some(text) => self.text(text)?,
                    None => self.text(&item.to_text()?)?,
                }
                self.after_atomic = true;
                Ok(())
            }
            Item::Array(_) => item.flatten(&mut |member| self.add(member)),
            Item::Quad(_) => bail!(Code::WrongResult, "a triple cannot be the content of a node"),
            Item::Function(_) | Item::Map(_) | Item::Handle(_) => {
                bail!(Code::XQTY0105, "{} cannot be the content of a node", item.describe())
            }
        }
    }
}

impl Sink for ContentSink<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        self.add(&item)
    }

    fn items(&mut self, items: Sequence) -> Result<()> {
        items.try_each(|item| self.add(item))
    }

    fn receiver(&mut self) -> Result<Option<&mut dyn Receiver>> {
        if self.copies_unchanged() { self.children().map(Some) } else { Ok(None) }
    }

    fn abilities(&self) -> Abilities {
        Abilities { takes_encoded_quads: false, takes_markup: self.copies_unchanged() }
    }
}

impl OpenTag<'_> {
    fn add_attribute(&mut self, attribute: &Node) -> Result<()> {
        let Some(name) = attribute.name() else { return Ok(()) };
        if self.attributes.iter().any(|(earlier, _)| earlier == name) {
            bail!(Code::XQDY0025, "<{}> gets the attribute `{name}` twice", self.name);
        }
        self.attributes.push((name.clone_on_this_thread(), attribute.string_value().into()));
        Ok(())
    }

    fn add_namespace(&mut self, namespace: &Node) -> Result<()> {
        let prefix = namespace.name().map(|name| name.local().clone()).unwrap_or_default();
        let uri = namespace.string_value();
        let mut bindings = self.added.iter().chain(self.declared);
        if bindings.any(|binding| binding.prefix == prefix && binding.uri != uri)
            || (prefix.is_empty() && self.name.namespace().is_empty())
        {
            bail!(Code::XQDY0102, "the prefix {prefix:?} already means something else on <{}>", self.name);
        }
        self.added.push(Binding { prefix, uri: uri.into() });
        Ok(())
    }

    fn send(mut self, receiver: &mut dyn Receiver) -> Result<()> {
        let has_qualified_attribute = self.attributes.iter().any(|(name, _)| !name.namespace().is_empty());
        let namespaces = if has_qualified_attribute || !self.added.is_empty() {
            self.settle_prefixes();
            &self.added
        } else {
            self.declared
        };
        receiver.start_element(StartTag {
            name: &self.name,
            namespaces,
            attributes: &self.attributes,
            inherits_namespaces: true,
        })
    }

    /// Gathers all bindings in `added`, and renames what clashes with them.
    fn settle_prefixes(&mut self) {
        let bindings = &mut self.added;
        claim_prefix(self.name.to_mut(), bindings, true);
        let declared = self.declared.iter().filter(|outer| bindings.iter().all(|own| own.prefix != outer.prefix));
        bindings.splice(..0, declared.cloned().collect::<Vec<_>>());
        for (name, _) in self.attributes.iter_mut().filter(|(name, _)| !name.namespace().is_empty()) {
            claim_prefix(name, bindings, false);
        }
    }
}

fn claim_prefix(name: &mut QName, bindings: &mut Vec<Binding>, may_be_default: bool) {
    let is_free = |prefix: &str| {
        (may_be_default || !prefix.is_empty())
            && bindings.iter().all(|binding| binding.prefix != prefix || binding.uri == *name.namespace())
    };
    if !is_free(name.prefix()) {
        let prefix = (0_usize..).map(|number| format!("ns{number}")).find(|prefix| is_free(prefix)).unwrap_or_default();
        *name = QName::new(prefix, name.namespace().clone(), name.local().clone());
    }
    bindings.push(Binding { prefix: name.prefix().clone(), uri: name.namespace().clone() });
}

/// Copies as `declare copy-namespaces` says.
struct NamespaceFilter<'f> {
    receiver: &'f mut dyn Receiver,
    construction: &'f Construction,
    is_top: bool,
}

impl Receiver for NamespaceFilter<'_> {
    fn start_element(&mut self, tag: StartTag<'_>) -> Result<()> {
        let Construction { preserves_namespaces, inherits_namespaces, .. } = *self.construction;
        let is_top = std::mem::take(&mut self.is_top);
        self.receiver.start_element(StartTag {
            namespaces: if preserves_namespaces { tag.namespaces } else { &[] },
            inherits_namespaces: if is_top || !preserves_namespaces {
                inherits_namespaces
            } else {
                tag.inherits_namespaces
            },
            ..tag
        })
    }

    fn end_element(&mut self) -> Result<()> {
        self.receiver.end_element()
    }

    fn text(&mut self, text: &str) -> Result<()> {
        self.receiver.text(text)
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.receiver.comment(text)
    }

    fn processing_instruction(&mut self, target: &str, data: &str) -> Result<()> {
        self.receiver.processing_instruction(target, data)
    }
}
