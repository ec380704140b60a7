//! Copies XML nodes to and from xot.

use xot::{NodeEdge, Xot};

use super::Node;
use super::node::callers_origin;
use crate::error::{Code, Error, Result, bail, error};
use crate::model::{Binding, NamespaceStack, NodeKind, QName, Receiver, StartTag, Text, TreeBuilder};

impl Node {
    /// Copies a document, or an element or another child, out of xot.
    ///
    /// ```
    /// use xsparql::{Node, Options, Script, Value, xot::Xot};
    ///
    /// let mut xot = Xot::new();
    /// let document = xot.parse("<list><item>b</item><item>a</item></list>")?;
    /// let options = Options::new().context(Node::from_xot(&xot, document)?);
    ///
    /// let script = Script::compile("<sorted>{ sort(//item) }</sorted>")?;
    /// script.for_each_value(&options, |value| {
    ///     let Value::Node(node) = value else { unreachable!() };
    ///     let element = node.to_xot(&mut xot)?;
    ///     assert_eq!(xot.to_string(element)?, "<sorted><item>a</item><item>b</item></sorted>");
    ///     Ok::<(), Box<dyn std::error::Error>>(())
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_xot(xot: &Xot, root: xot::Node) -> Result<Self> {
        if xot.is_attribute_node(root) || xot.is_namespace_node(root) {
            bail!(Code::XPTY0004, "an attribute or a namespace cannot be copied without its element");
        }
        let origin = callers_origin();
        let mut builder = if xot.is_document(root) { TreeBuilder::document(origin) } else { TreeBuilder::new(origin) };
        for edge in xot.traverse(root) {
            match (edge, xot.value(edge.node())) {
                (NodeEdge::Start(node), xot::Value::Element(_)) => start_element(xot, node, &mut builder)?,
                (NodeEdge::End(_), xot::Value::Element(_)) => builder.end_element()?,
                (NodeEdge::Start(_), xot::Value::Text(text)) => builder.text(text.get())?,
                (NodeEdge::Start(_), xot::Value::Comment(comment)) => builder.comment(comment.get())?,
                (NodeEdge::Start(_), xot::Value::ProcessingInstruction(instruction)) => {
                    let target = xot.local_name_str(instruction.target());
                    builder.processing_instruction(target, instruction.data().unwrap_or_default())?;
                }
                _ => {}
            }
        }
        builder.finish().map(Self)
    }

    /// Copies it into xot, as a node without a parent. That fails where `xot` would come to hold more than 65,536
    /// names, which it cannot tell apart.
    pub fn to_xot(&self, xot: &mut Xot) -> Result<xot::Node> {
        let document = (self.0.kind() == NodeKind::Document).then(|| xot.new_document());
        let mut writer =
            XotWriter { xot, open: Vec::from_iter(document), root: document, namespaces: NamespaceStack::default() };
        match (self.0.kind(), self.0.name()) {
            (NodeKind::Attribute, Some(name)) => {
                let name = writer.name(name)?;
                Ok(xot.new_attribute_node(name, self.string_value().to_owned()))
            }
            (NodeKind::Namespace, prefix) => {
                let prefix = writer.prefix(prefix.map_or("", |name| name.local()))?;
                let namespace = writer.namespace(self.string_value())?;
                Ok(xot.new_namespace_node(prefix, namespace))
            }
            _ => {
                self.0.replay(&mut writer)?;
                Ok(writer.root.unwrap_or_else(|| xot.new_text("")))
            }
        }
    }
}

/// Xot keeps no prefix with a name, and lets a name go without one. Such a name gets a new prefix.
fn start_element(xot: &Xot, element: xot::Node, builder: &mut TreeBuilder) -> Result<()> {
    let binding = |(prefix, uri)| Binding { prefix: xot.prefix_str(prefix).into(), uri: xot.namespace_str(uri).into() };
    let mut namespaces: Vec<Binding> = xot.namespaces_in_scope(element).map(binding).collect();
    let mut qualified = |name, takes_default: bool| {
        let (local, uri) = xot.name_ns_str(name);
        let serves = |known: &&Binding| known.uri == uri && (takes_default || !known.prefix.is_empty());
        let known = namespaces.iter().find(serves).map(|known| known.prefix.clone());
        let prefix = known.or_else(|| uri.is_empty().then(Text::new)).unwrap_or_else(|| {
            let mut unused = (0..).map(|number| ecow::eco_format!("n{number}"));
            let prefix = unused.find(|prefix| namespaces.iter().all(|known| known.prefix != *prefix));
            let prefix = prefix.unwrap_or_default();
            namespaces.push(Binding { prefix: prefix.clone(), uri: uri.into() });
            prefix
        });
        QName::new(prefix, uri, local)
    };
    let name = qualified(xot.get_element_name(element), true);
    let attributes = xot.attributes(element);
    let attributes: Vec<_> = attributes.iter().map(|(name, value)| (qualified(name, false), value.into())).collect();
    builder.start_element(StartTag {
        name: &name,
        namespaces: &namespaces,
        attributes: &attributes,
        inherits_namespaces: true,
    })
}

struct XotWriter<'x> {
    xot: &'x mut Xot,
    open: Vec<xot::Node>,
    root: Option<xot::Node>,
    namespaces: NamespaceStack,
}

/// Xot's ids overflow in silence. An id that has overflowed stands for another name than the one just added.
fn checked_id<T>(id: T, stands_for_its_name: bool) -> Result<T> {
    if stands_for_its_name {
        Ok(id)
    } else {
        Err(error!(Code::Limit, "xot cannot hold more than 65,536 different names"))
    }
}

fn refused(cause: xot::Error) -> Error {
    error!(Code::WrongResult, "xot does not take this tree: {cause}")
}

impl XotWriter<'_> {
    fn prefix(&mut self, prefix: &str) -> Result<xot::PrefixId> {
        let id = self.xot.add_prefix(prefix);
        checked_id(id, self.xot.prefix_str(id) == prefix)
    }

    fn namespace(&mut self, uri: &str) -> Result<xot::NamespaceId> {
        let id = self.xot.add_namespace(uri);
        checked_id(id, self.xot.namespace_str(id) == uri)
    }

    fn name(&mut self, name: &QName) -> Result<xot::NameId> {
        let namespace = self.namespace(name.namespace())?;
        let id = self.xot.add_name_ns(name.local(), namespace);
        checked_id(id, self.xot.name_ns_str(id) == (name.local().as_str(), name.namespace().as_str()))
    }

    fn add(&mut self, node: xot::Node) -> Result<()> {
        match self.open.last() {
            Some(parent) => self.xot.append(*parent, node).map_err(refused)?,
            None => self.root = Some(node),
        }
        Ok(())
    }
}

impl Receiver for XotWriter<'_> {
    fn start_element(&mut self, tag: StartTag<'_>) -> Result<()> {
        let name = self.name(tag.name)?;
        let element = self.xot.new_element(name);
        for Binding { prefix, uri } in self.namespaces.enter(tag).to_vec() {
            let (prefix, namespace) = (self.prefix(&prefix)?, self.namespace(&uri)?);
            self.xot.set_namespace(element, prefix, namespace);
        }
        for (name, value) in tag.attributes {
            let name = self.name(name)?;
            self.xot.set_attribute(element, name, value.as_str());
        }
        self.open.push(element);
        Ok(())
    }

    /// An element joins its parent when it is whole, since xot looks at all ancestors each time it adds a child.
    fn end_element(&mut self) -> Result<()> {
        self.namespaces.leave();
        self.open.pop().map_or(Ok(()), |element| self.add(element))
    }

    fn text(&mut self, text: &str) -> Result<()> {
        let node = self.xot.new_text(text);
        self.add(node)
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        let node = self.xot.new_comment(text);
        self.add(node)
    }

    fn processing_instruction(&mut self, target: &str, data: &str) -> Result<()> {
        let target = self.name(&QName::unqualified(target))?;
        let node = self.xot.new_processing_instruction(target, Some(data).filter(|data| !data.is_empty()));
        self.add(node)
    }
}
