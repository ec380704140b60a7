//! Functions on nodes and their identifiers (chapter 13 and section 14.5).

use itertools::Itertools;

use super::accessors::name_of;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, error};
use crate::model::atomic::trim_space;
use crate::model::name::is_xml_space;
use crate::model::{Atomic, Axis, Item, Node, NodeKind, Role, Sequence, namespace};

pub const FUNCTIONS: &[Builtin] = &[
    declared("fn:name([node()? := .]) as xs:string", Effects::NONE, |_, args| {
        Ok(args.node(0).and_then(Node::name).map(|name| ecow::eco_format!("{name}")).unwrap_or_default().into())
    }),
    declared("fn:local-name([node()? := .]) as xs:string", Effects::NONE, |_, args| {
        Ok(args.node(0).and_then(Node::name).map(|name| name.local().clone()).unwrap_or_default().into())
    }),
    declared("fn:namespace-uri([node()? := .]) as xs:anyURI", Effects::NONE, |_, args| {
        let namespace = args.node(0).and_then(Node::name).map(|name| name.namespace().clone());
        Ok(Atomic::AnyUri(namespace.unwrap_or_default()).into())
    }),
    declared("fn:lang(xs:string? [, node() := .]) as xs:boolean", Effects::NONE, lang),
    declared("fn:root([node()? := .]) as node()?", Effects::RETURNS_ROOT, |_, args| {
        Ok(args.node(0).map(Node::root).into())
    }),
    declared("fn:path([node()? := .]) as xs:string?", Effects::READS_TREE, |_, args| Ok(args.node(0).map(path).into())),
    pure("fn:has-children([node()? := .]) as xs:boolean", |_, args| {
        Ok(args.node(0).is_some_and(|node| node.children().next().is_some()).into())
    }),
    declared("fn:innermost(node()*) as node()*", Effects::PURE.union(Effects::COMPARES_NODES), |_, args| {
        let nodes = in_document_order(&args[0]);
        Ok(nodes.coalesce(|a, b| if a.contains(&b) { Ok(b) } else { Err((a, b)) }).collect())
    }),
    declared("fn:outermost(node()*) as node()*", Effects::PURE.union(Effects::COMPARES_NODES), |_, args| {
        let nodes = in_document_order(&args[0]);
        Ok(nodes.coalesce(|a, b| if a.contains(&b) { Ok(a) } else { Err((a, b)) }).collect())
    }),
    declared("fn:id(xs:string* [, node() := .]) as element()*", Effects::READS_TREE, id),
    declared("fn:element-with-id(xs:string* [, node() := .]) as element()*", Effects::READS_TREE, id),
    declared("fn:idref(xs:string* [, node() := .]) as node()*", Effects::READS_TREE, idref),
    declared("fn:generate-id([node()? := .]) as xs:string", Effects::READS_IDENTITY, |_, args| {
        Ok(args.node(0).map(Node::generated_id).unwrap_or_default().into())
    }),
];

fn in_document_order(nodes: &Sequence) -> impl Iterator<Item = Node> {
    nodes.iter().filter_map(|item| item.as_node().cloned()).sorted().dedup()
}

fn lang(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let mut ancestry = args.node(1).into_iter().flat_map(|node| node.axis(Axis::AncestorOrSelf));
    let tag = ancestry.find_map(|node| node.attribute(namespace::XML, "lang").map(str::to_lowercase));
    let rest = tag.as_ref().and_then(|tag| tag.strip_prefix(&args.string(0).to_lowercase()));
    Ok(rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-')).into())
}

fn path(node: &Node) -> String {
    let mut steps: Vec<String> = node.axis(Axis::AncestorOrSelf).map(|node| step(&node)).collect();
    steps.pop();
    let root = match node.root().kind() {
        NodeKind::Document if steps.is_empty() => return "/".to_owned(),
        NodeKind::Document => String::new(),
        _ => format!("Q{{{}}}root()", namespace::FN),
    };
    steps.push(root);
    steps.iter().rev().join("/")
}

/// The step that leads from a node's parent to it.
fn step(node: &Node) -> String {
    let is_alike = |other: &Node| other.kind() == node.kind() && other.name() == node.name();
    let position = node.axis(Axis::PrecedingSibling).filter(is_alike).count() + 1;
    match (node.kind(), name_of(node)) {
        (NodeKind::Element, Some(name)) => format!("{name:?}[{position}]"),
        (NodeKind::Attribute, Some(name)) if name.namespace().is_empty() => format!("@{name}"),
        (NodeKind::Attribute, Some(name)) => format!("@{name:?}"),
        (NodeKind::ProcessingInstruction, Some(name)) => format!("processing-instruction({name})[{position}]"),
        (kind, _) => format!("{}()[{position}]", kind.keyword()),
    }
}

/// The document that the second argument belongs to.
fn document(args: Args<'_>) -> Result<Node> {
    let root = args.node(1).map(Node::root).filter(|root| root.kind() == NodeKind::Document);
    root.ok_or_else(|| error!(Code::FODC0001, "identifiers can be looked up only in a tree whose root is a document"))
}

fn strings(items: &Sequence) -> impl Iterator<Item = &str> {
    items.as_slice().unwrap_or_default().iter().filter_map(Item::as_str)
}

fn id(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let document = document(args)?;
    // Of several elements with one identifier, only the first counts.
    let element = |id| document.attributes_holding(id).find(|attribute| attribute.role() == Role::Id)?.parent();
    Ok(strings(&args[0]).flat_map(|ids| ids.split(is_xml_space)).filter_map(element).sorted().dedup().collect())
}

fn idref(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let document = document(args)?;
    let holders = strings(&args[0]).flat_map(|id| document.attributes_holding(trim_space(id)));
    Ok(holders.filter(|attribute| attribute.role() == Role::IdRefs).sorted().dedup().collect())
}
