//! The tree that the parser works on. It moves nodes about, which our own tree does not allow.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

use html5ever::interface::{ElementFlags, NodeOrText, QuirksMode, TreeSink};
use html5ever::tendril::StrTendril;
use html5ever::{Attribute, ExpandedName, QualName, local_name, ns};

use crate::error::{Code, Error, Result, error};

pub const DEEPEST_ELEMENT: usize = 10_000;
/// The parser repeats each open formatting element in every later paragraph, so a small page can make a huge tree.
const FREE_SIZE: usize = 100_000_000;
const HIGHEST_GROWTH: usize = 100;

pub const DOCUMENT: usize = 0;

pub enum Content {
    /// The document, or the content of a template.
    Root,
    Element {
        name: Rc<QualName>,
        attributes: Vec<Attribute>,
        template: Option<usize>,
        holds_html: bool,
    },
    Text(StrTendril),
    Comment(StrTendril),
}

pub struct DomNode {
    pub content: Content,
    pub line: usize,
    pub first_child: Option<usize>,
    pub next: Option<usize>,
    parent: Option<usize>,
    last_child: Option<usize>,
    previous: Option<usize>,
    /// When it was last put somewhere. Moving an ancestor does not change it.
    depth: usize,
}

/// Nodes refer to one another by index, so a deep tree is dropped without recursion.
#[derive(Default)]
pub struct Dom(pub Vec<DomNode>);

impl Dom {
    fn add(&mut self, content: Content, line: usize) -> usize {
        let (parent, first_child, last_child, previous, next) = Default::default();
        self.0.push(DomNode { content, line, parent, first_child, last_child, previous, next, depth: 0 });
        self.0.len() - 1
    }

    fn detach(&mut self, node: usize) {
        let Some(parent) = self.0[node].parent.take() else { return };
        let (previous, next) = (self.0[node].previous.take(), self.0[node].next.take());
        self.link(parent, previous, next);
    }

    /// Makes two children of `parent` neighbours. Nothing stands for the start and for the end.
    fn link(&mut self, parent: usize, previous: Option<usize>, next: Option<usize>) {
        match previous {
            Some(previous) => self.0[previous].next = next,
            None => self.0[parent].first_child = next,
        }
        match next {
            Some(next) => self.0[next].previous = previous,
            None => self.0[parent].last_child = previous,
        }
    }

    fn child_before(&self, parent: usize, next: Option<usize>) -> Option<usize> {
        next.map_or(self.0[parent].last_child, |next| self.0[next].previous)
    }

    fn insert(&mut self, parent: usize, node: usize, next: Option<usize>) {
        self.detach(node);
        self.link(parent, self.child_before(parent, next), Some(node));
        self.link(parent, Some(node), next);
        let depth = self.0[parent].depth + 1;
        self.0[node].parent = Some(parent);
        self.0[node].depth = depth;
        if let Content::Element { template: Some(content), .. } = self.0[node].content {
            self.0[content].depth = depth;
        }
    }
}

pub fn too_deep(file: &str, line: usize) -> Error {
    error!(Code::Limit, "{file}:{line}: elements are nested more than {DEEPEST_ELEMENT} deep").uncatchable()
}

#[derive(Clone)]
pub struct Handle {
    index: usize,
    /// The parser asks for it all the time. It is empty for a node that is no element.
    name: Rc<QualName>,
}

pub struct Sink {
    dom: RefCell<Dom>,
    no_name: Rc<QualName>,
    line: Cell<usize>,
    depth: Cell<usize>,
    /// The bytes that the elements take.
    size: Cell<usize>,
}

impl Default for Sink {
    fn default() -> Self {
        let mut dom = Dom::default();
        dom.add(Content::Root, 1);
        let no_name = Rc::new(QualName::new(None, ns!(), local_name!("")));
        Self { dom: dom.into(), no_name, line: 1.into(), depth: 0.into(), size: 0.into() }
    }
}

impl Sink {
    pub fn take(&self) -> Dom {
        self.dom.take()
    }

    /// `length` is that of the text parsed so far.
    pub fn check_limits(&self, file: &str, length: usize) -> Result<()> {
        let line = self.line.get();
        // Text lies one level below its element.
        if self.depth.get() > DEEPEST_ELEMENT + 1 {
            return Err(too_deep(file, line));
        }
        if self.size.get() > length.saturating_mul(HIGHEST_GROWTH).saturating_add(FREE_SIZE) {
            let error =
                error!(Code::Limit, "{file}:{line}: the tree is over {HIGHEST_GROWTH} times as large as the page");
            return Err(error
                .with_help("formatting elements that are left open repeat in every paragraph")
                .uncatchable());
        }
        Ok(())
    }

    fn unnamed(&self, index: usize) -> Handle {
        Handle { index, name: Rc::clone(&self.no_name) }
    }

    fn add(&self, content: Content) -> usize {
        self.dom.borrow_mut().add(content, self.line.get())
    }

    fn insert(&self, parent: usize, child: NodeOrText<Handle>, next: Option<usize>) {
        let mut dom = self.dom.borrow_mut();
        let node = match child {
            NodeOrText::AppendNode(node) => node.index,
            NodeOrText::AppendText(text) => {
                if let Some(previous) = dom.child_before(parent, next)
                    && let Content::Text(earlier) = &mut dom.0[previous].content
                {
                    return earlier.push_tendril(&text);
                }
                dom.add(Content::Text(text), self.line.get())
            }
        };
        dom.insert(parent, node, next);
        self.depth.set(self.depth.get().max(dom.0[node].depth));
    }

    fn parent(&self, node: &Handle) -> Option<usize> {
        self.dom.borrow().0[node.index].parent
    }
}

impl TreeSink for Sink {
    type Handle = Handle;
    type Output = ();
    type ElemName<'a> = ExpandedName<'a>;

    fn finish(self) {}

    /// The standard says what each such fault gives.
    fn parse_error(&self, _: Cow<'static, str>) {}

    fn set_quirks_mode(&self, _: QuirksMode) {}

    fn append_doctype_to_document(&self, _: StrTendril, _: StrTendril, _: StrTendril) {}

    fn set_current_line(&self, line: u64) {
        self.line.set(line as usize);
    }

    fn get_document(&self) -> Handle {
        self.unnamed(DOCUMENT)
    }

    fn elem_name<'a>(&'a self, target: &'a Handle) -> ExpandedName<'a> {
        target.name.expanded()
    }

    fn same_node(&self, a: &Handle, b: &Handle) -> bool {
        a.index == b.index
    }

    fn create_element(&self, name: QualName, attributes: Vec<Attribute>, flags: ElementFlags) -> Handle {
        let sizes = attributes.iter().map(|each| size_of::<Attribute>() + each.name.local.len() + each.value.len());
        self.size.set(self.size.get() + size_of::<DomNode>() + sizes.sum::<usize>());
        let (name, holds_html) = (Rc::new(name), flags.mathml_annotation_xml_integration_point);
        let template = flags.template.then(|| self.add(Content::Root));
        Handle { index: self.add(Content::Element { name: Rc::clone(&name), attributes, template, holds_html }), name }
    }

    fn create_comment(&self, text: StrTendril) -> Handle {
        self.unnamed(self.add(Content::Comment(text)))
    }

    /// HTML has no processing instructions, and reads one as such a comment.
    fn create_pi(&self, target: StrTendril, data: StrTendril) -> Handle {
        self.create_comment(format!("?{target} {data}").into())
    }

    fn append(&self, parent: &Handle, child: NodeOrText<Handle>) {
        self.insert(parent.index, child, None);
    }

    fn append_before_sibling(&self, sibling: &Handle, child: NodeOrText<Handle>) {
        if let Some(parent) = self.parent(sibling) {
            self.insert(parent, child, Some(sibling.index));
        }
    }

    fn append_based_on_parent_node(&self, element: &Handle, previous: &Handle, child: NodeOrText<Handle>) {
        match self.parent(element) {
            Some(_) => self.append_before_sibling(element, child),
            None => self.append(previous, child),
        }
    }

    fn get_template_contents(&self, target: &Handle) -> Handle {
        match self.dom.borrow().0[target.index].content {
            Content::Element { template: Some(content), .. } => self.unnamed(content),
            _ => target.clone(),
        }
    }

    fn add_attrs_if_missing(&self, target: &Handle, more: Vec<Attribute>) {
        if let Content::Element { attributes, .. } = &mut self.dom.borrow_mut().0[target.index].content {
            for attribute in more {
                if attributes.iter().all(|known| known.name != attribute.name) {
                    attributes.push(attribute);
                }
            }
        }
    }

    fn remove_from_parent(&self, target: &Handle) {
        self.dom.borrow_mut().detach(target.index);
    }

    fn reparent_children(&self, node: &Handle, new_parent: &Handle) {
        let mut dom = self.dom.borrow_mut();
        while let Some(child) = dom.0[node.index].first_child {
            dom.insert(new_parent.index, child, None);
        }
    }

    fn is_mathml_annotation_xml_integration_point(&self, handle: &Handle) -> bool {
        matches!(self.dom.borrow().0[handle.index].content, Content::Element { holds_html: true, .. })
    }

    /// Such a template stays a template, with its content in the tree.
    fn allow_declarative_shadow_roots(&self, _: &Handle) -> bool {
        false
    }
}
