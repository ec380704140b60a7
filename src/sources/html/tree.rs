//! Copies the parser's tree into ours.

use html5ever::{expanded_name, local_name, ns};

use super::dom::{Content, DEEPEST_ELEMENT, DOCUMENT, Dom, DomNode, too_deep};
use super::names::{Names, as_xml_comment, as_xml_text};
use crate::error::Result;
use crate::model::{Node, Origin, Receiver, StartTag, TreeBuilder, uri};

enum Event<'d> {
    /// With the number of elements around the node.
    Start(&'d DomNode, usize),
    EndOfElement,
}

/// The nodes in document order. The content of a template counts as its children if `enters_templates`.
fn events(dom: &Dom, enters_templates: bool) -> impl Iterator<Item = Event<'_>> {
    // For the document and each open element, the child that comes next.
    let mut pending = vec![dom.0[DOCUMENT].first_child];
    std::iter::from_fn(move || {
        let Some(index) = pending.pop()? else { return (!pending.is_empty()).then_some(Event::EndOfElement) };
        let (node, depth) = (&dom.0[index], pending.len());
        pending.push(node.next);
        match node.content {
            Content::Element { template: Some(content), .. } if enters_templates => {
                pending.push(dom.0[content].first_child)
            }
            Content::Element { .. } => pending.push(node.first_child),
            Content::Root | Content::Text(_) | Content::Comment(_) => {}
        }
        Some(Event::Start(node, depth))
    })
}

/// The `href` of the first `base` element that has one.
fn declared_base(dom: &Dom) -> Option<&str> {
    events(dom, false).find_map(|event| match event {
        Event::Start(DomNode { content: Content::Element { name, attributes, .. }, .. }, _)
            if name.expanded() == expanded_name!(html "base") =>
        {
            attributes.iter().find(|each| each.name.local == local_name!("href")).map(|href| href.value.trim())
        }
        _ => None,
    })
}

pub fn build(dom: &Dom, mut origin: Origin) -> Result<Node> {
    let base = declared_base(dom).zip(origin.base_uri.as_deref()).and_then(|(href, base)| uri::resolve(href, base));
    origin.base_uri = base.map(Into::into).or(origin.base_uri);
    let file = origin.file.clone().unwrap_or_default();
    let (mut builder, mut names) = (TreeBuilder::document(origin), Names::default());
    for event in events(dom, true) {
        let Event::Start(node, depth) = event else {
            builder.end_element()?;
            continue;
        };
        builder.set_line(node.line);
        match &node.content {
            Content::Element { .. } if depth >= DEEPEST_ELEMENT => return Err(too_deep(&file, node.line)),
            Content::Element { name, attributes, .. } => {
                let (name, attributes) = (&names.of(name), &names.attributes(attributes));
                builder.start_element(StartTag { name, namespaces: &[], attributes, inherits_namespaces: true })?;
            }
            Content::Text(text) => builder.add_text(&as_xml_text(text)),
            Content::Comment(text) => builder.comment(&as_xml_comment(text))?,
            Content::Root => {}
        }
    }
    builder.finish()
}
