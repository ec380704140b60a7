//! RDF/XML, read from our own trees: those of a file's batches, or an element that a script has at hand.

mod attributes;
mod canonical;
mod grammar;
mod literals;
mod other_xml;
mod scope;
mod statements;
mod terms;

use std::sync::Arc;

use oxrdf::{GraphNameRef, NamedNodeRef, Quad, QuadRef};
use xxhash_rust::xxh3::xxh3_64;

use self::grammar::Reader;
use self::scope::Scope;
use self::statements::Statements;
use super::load::{Declarations, Emit};
use crate::error::{Code, Result, bail};
use crate::model::{Axis, Node, NodeKind, namespace};
use crate::run::{BadInput, RunState};
use crate::sources::xml::{self, Fragment};

/// Following the grammar is the slower half of the work, so more workers would only wait.
const MOST_WORKERS: usize = 2;

/// Without `bad_input`, any fault is an error.
pub fn read(
    batches: xml::Source,
    base: &str,
    threads: usize,
    run: &Arc<RunState>,
    bad_input: Option<&BadInput>,
    emit: Emit<'_>,
) -> Result<Declarations> {
    let mut reader = Reader::new(Scope::new(Some(base), None), "", Statements::new(emit, bad_input, 0), run);
    let mut declarations = None;
    xml::for_each_fragment(batches, threads.min(MOST_WORKERS), |Fragment { tree, reopened, left_open }| {
        declarations.get_or_insert_with(|| root_element(&tree).map(|root| declarations_on(&root)).unwrap_or_default());
        walk(&mut reader, &tree, reopened, left_open)
    })?;
    Ok(declarations.unwrap_or_default())
}

/// The triples of a document or an element. Its blank nodes are its own, and the same each time that it is read.
///
/// As a named graph, a document that has a URI goes by that URI.
pub fn quads_of_node(node: &Node, is_named: bool, run: &Arc<RunState>) -> Result<Vec<Arc<Quad>>> {
    let is_document = node.kind() == NodeKind::Document;
    let is_content = |child: &Node| match child.kind() {
        NodeKind::Text => !grammar::is_blank(child.string_value()),
        kind => kind == NodeKind::Element,
    };
    if is_document && (root_element(node).is_none() || node.children().filter(is_content).count() > 1) {
        bail!(Code::FODC0002, "a document is RDF/XML only if it holds one element, and no text beside it");
    }
    let uri = node.origin().document_uri.as_deref().filter(|_| is_named && is_document);
    let graph = uri.and_then(|uri| NamedNodeRef::new(uri).ok()).map_or(GraphNameRef::DefaultGraph, Into::into);
    let mut quads = Vec::new();
    let mut keep = |quad: QuadRef<'_>| {
        quads.push(Arc::new(QuadRef { graph_name: graph, ..quad }.into_owned()));
        Ok(())
    };
    // What a script has built is no input, and cannot be skipped as such.
    let (bad_input, id) = (node.source().map(|_| &run.bad_input), node.generated_id());
    let statements = Statements::new(&mut keep, bad_input, xxh3_64(id.as_bytes()) >> 1);
    let mut reader = Reader::new(scope_around(node), &format!("s{id}"), statements, run);
    walk(&mut reader, node, 0, 0)?;
    drop(reader);
    Ok(quads)
}

fn scope_around(node: &Node) -> Scope {
    let base = node.parent().map_or_else(|| node.origin().base_uri.clone(), |parent| parent.base_uri());
    let with_language = node.axis(Axis::Ancestor).find(|outer| outer.attribute(namespace::XML, "lang").is_some());
    Scope::new(base.as_deref(), with_language.as_ref().and_then(|outer| outer.attribute(namespace::XML, "lang")))
}

fn root_element(document: &Node) -> Option<Node> {
    document.children().find(|child| child.kind() == NodeKind::Element)
}

fn declarations_on(root: &Node) -> Declarations {
    let prefixes = root.in_scope_namespaces().into_iter().map(|binding| (binding.prefix.into(), binding.uri.into()));
    Declarations { prefixes: prefixes.collect(), base: root.attribute(namespace::XML, "base").map(str::to_owned) }
}

/// Shows the reader a subtree, but for the starts of the first `reopened` elements and the ends of `left_open`.
fn walk(reader: &mut Reader<'_>, top: &Node, mut reopened: usize, left_open: usize) -> Result<()> {
    let mut open: Vec<Node> = Vec::new();
    for node in top.axis(Axis::DescendantOrSelf) {
        while open.pop_if(|innermost| !innermost.contains(&node)).is_some() {
            reader.end()?;
        }
        if node.kind() != NodeKind::Element {
            reader.leaf(&node)?;
            continue;
        }
        match reopened.checked_sub(1) {
            Some(remaining) => reopened = remaining,
            None => reader.start(&node)?,
        }
        open.push(node);
    }
    (left_open..open.len()).try_for_each(|_| reader.end())
}

#[cfg(test)]
mod tests;
