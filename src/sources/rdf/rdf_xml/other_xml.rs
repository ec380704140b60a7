//! Tells by its root element that a document is in some other XML format.

use super::statements::place;
use crate::error::{Code, Result, bail, error};
use crate::model::{Node, NodeKind, QName, namespace};

const TRIX: &str = "http://www.w3.org/2004/03/trix/trix-1/";

pub fn refuse_other_formats(root: &Node, name: &QName) -> Result<()> {
    if name.is(namespace::OWL, "Ontology") && is_owl_xml(root) {
        return Err(error!(
            Code::FODC0002,
            "{}: this is OWL/XML, which is no RDF syntax and is not supported",
            place(root)
        )
        .with_help("save the ontology as RDF/XML or Turtle, or read it as XML with `doc`"));
    }
    if name.is(TRIX, "TriX") {
        bail!(Code::FODC0002, "{}: this is TriX, which is not supported", place(root));
    }
    if name.namespace().is_empty() {
        bail!(Code::FODC0002, "{}: this is XML but not RDF/XML, since `{name}` is in no namespace", place(root));
    }
    Ok(())
}

/// In RDF/XML the children of `owl:Ontology` are properties, and OWL's properties start with a small letter.
fn is_owl_xml(root: &Node) -> bool {
    let is_axiom = |name: &QName| name.namespace() == namespace::OWL && name.local().starts_with(char::is_uppercase);
    root.attribute("", "ontologyIRI").is_some()
        || root.children().any(|child| child.kind() == NodeKind::Element && child.name().is_some_and(is_axiom))
}
