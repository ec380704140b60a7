//! Markup as a stream of events, which a tree builder or a serializer receives.

use crate::error::{Code, Result, bail};
use crate::model::{QName, Text};

/// A namespace binding. The default namespace has the empty prefix; the empty URI takes a binding away.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub prefix: Text,
    pub uri: Text,
}

/// A complete start tag. Its attribute names are distinct, and no prefix in it stands for two namespaces.
#[derive(Clone, Copy)]
pub struct StartTag<'a> {
    pub name: &'a QName,
    /// Bindings to have in scope besides those that the names need. They may repeat inherited ones.
    pub namespaces: &'a [Binding],
    pub attributes: &'a [(QName, Text)],
    /// Whether the parent's bindings are in scope as well.
    pub inherits_namespaces: bool,
}

/// Takes well-nested markup. Text may come in several pieces.
pub trait Receiver {
    fn start_element(&mut self, tag: StartTag<'_>) -> Result<()>;
    fn end_element(&mut self) -> Result<()>;
    fn text(&mut self, text: &str) -> Result<()>;
    fn comment(&mut self, text: &str) -> Result<()>;
    fn processing_instruction(&mut self, target: &str, data: &str) -> Result<()>;

    /// A writer of more children for the open element, if their text does not depend on their siblings.
    fn delegate(&self) -> Option<Box<dyn Delegate>> {
        None
    }

    /// Takes whole elements that a delegate has written.
    fn written(&mut self, _markup: &str) -> Result<()> {
        bail!(Code::WrongResult, "written markup cannot go here")
    }
}

/// Writes elements on another thread, as the receiver that it comes from would.
pub trait Delegate: Receiver + Send + Sync {
    fn duplicate(&self) -> Box<dyn Delegate>;

    /// What it has written.
    fn markup(&mut self) -> &mut String;
}

/// Tracks the bindings in scope, to tell which ones a start tag must declare.
#[derive(Clone, Default)]
pub struct NamespaceStack {
    bindings: Vec<Binding>,
    /// For each open element, its first own binding and its first visible one.
    frames: Vec<(usize, usize)>,
}

impl NamespaceStack {
    /// Opens the scope of `tag`, and gives the bindings that are new in it.
    pub fn enter(&mut self, tag: StartTag<'_>) -> &[Binding] {
        let own = self.bindings.len();
        let visible = if tag.inherits_namespaces { self.frames.last().map_or(0, |frame| frame.1) } else { own };
        self.frames.push((own, visible));
        for Binding { prefix, uri } in tag.namespaces {
            if prefix != tag.name.prefix() || uri == tag.name.namespace() {
                self.require(prefix, uri, visible);
            }
        }
        self.require(tag.name.prefix(), tag.name.namespace(), visible);
        for (name, _) in tag.attributes.iter().filter(|(name, _)| !name.prefix().is_empty()) {
            self.require(name.prefix(), name.namespace(), visible);
        }
        &self.bindings[own..]
    }

    pub fn leave(&mut self) {
        if let Some((own, _)) = self.frames.pop() {
            self.bindings.truncate(own);
        }
    }

    fn require(&mut self, prefix: &Text, uri: &Text, visible: usize) {
        let current = self.bindings[visible..].iter().rev().find(|binding| binding.prefix == *prefix);
        if current.map_or("", |binding| &binding.uri) != uri.as_str() && prefix != "xml" {
            self.bindings.push(Binding { prefix: prefix.clone(), uri: uri.clone() });
        }
    }
}
