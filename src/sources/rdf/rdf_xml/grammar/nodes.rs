//! The productions for node elements and property attributes.

use super::{Content, Frame, Reader, is_blank, name_of};
use crate::error::Result;
use crate::model::{Node, QName};
use crate::sources::rdf::rdf_xml::attributes::{Attributes, Meaning};
use crate::sources::rdf::rdf_xml::literals::{object_of, plain_literal};
use crate::sources::rdf::rdf_xml::other_xml::refuse_other_formats;
use crate::sources::rdf::rdf_xml::scope::Scope;
use crate::sources::rdf::rdf_xml::statements::{Object, Term};

impl Reader<'_> {
    /// `doc`: `rdf:RDF`, or one node element.
    pub(super) fn root_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<Content> {
        if Meaning::of_element(name) == Meaning::Rdf {
            return Ok(Content::Descriptions);
        }
        refuse_other_formats(element, name)?;
        Ok(Content::Properties { subject: self.node_element(element, name, scope, attributes)?, members: 0 })
    }

    /// A node element within `rdf:RDF` or a property element, which learns of its subject.
    pub(super) fn nested_node_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<Content> {
        self.make_room_for_node(element)?;
        let subject = self.node_element(element, name, scope, attributes)?;
        match self.open.last_mut().map(|parent| &mut parent.content) {
            Some(Content::Collection(members)) => members.push(subject.clone()),
            Some(content @ Content::Undecided { .. }) => *content = Content::Complete(subject.clone()),
            _ => {}
        }
        Ok(Content::Properties { subject, members: 0 })
    }

    fn make_room_for_node(&mut self, element: &Node) -> Result<()> {
        let Some(Frame { element: parent, content, .. }) = self.open.last() else { return Ok(()) };
        match content {
            Content::Descriptions => self.statements.start_description(element),
            Content::Complete(_) => {
                let (name, parent) = (name_of(element), name_of(parent));
                self.statements.spoil(element, format_args!("`{name}` would be a second object of `{parent}`"))?;
            }
            Content::Undecided { .. } if !is_blank(&self.text) => {
                let cause = format!(
                    "`{}` holds both text and elements, as only rdf:parseType=\"Literal\" allows",
                    name_of(parent)
                );
                self.statements.spoil(element, cause)?;
            }
            Content::Undecided { datatype: Some(_), .. } | Content::Undecided { class: Some(_), .. } => {
                let warning = format!("`{}` holds a node, so its rdf:datatype or rdf:type is ignored", name_of(parent));
                self.warn("ignored beside a node", parent, warning);
            }
            _ => {}
        }
        self.text.clear();
        Ok(())
    }

    /// `nodeElement`. Gives its subject.
    fn node_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<Term> {
        let subject = match [Meaning::About, Meaning::Id, Meaning::NodeId].map(|meaning| attributes.take(meaning)) {
            [None, None, None] => self.terms.fresh_blank_node(),
            [Some(about), None, None] => scope.iri(about.string_value(), element),
            [None, Some(id), None] => self.terms.identified(id.string_value(), scope, element),
            [None, None, Some(label)] => self.terms.labelled(label.string_value(), element),
            _ => Term::bad("[]", element, "a node has only one of rdf:about, rdf:ID and rdf:nodeID"),
        };
        match Meaning::of_element(name) {
            Meaning::Description => {}
            Meaning::Ordinary | Meaning::Type => {
                let class = self.terms.named(name, element);
                self.statements.add(&subject, &self.rdf_type, Object::Term(&class), element)?;
            }
            Meaning::Unqualified => self.statements.spoil(element, format_args!("`{name}` needs a namespace"))?,
            _ => self.statements.spoil(element, format_args!("`{name}` may not be a node element"))?,
        }
        self.property_attributes(&subject, element, scope, attributes)?;
        Ok(subject)
    }

    /// `propertyAttr`.
    pub(super) fn property_attributes(
        &mut self,
        subject: &Term,
        element: &Node,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<()> {
        for (meaning, attribute) in attributes.take_properties() {
            let (Some(name), value) = (attribute.name(), attribute.string_value()) else { continue };
            if meaning == Meaning::Type {
                self.statements.add(subject, &self.rdf_type, Object::Term(&scope.iri(value, element)), element)?;
                continue;
            }
            if meaning == Meaning::Description {
                self.warn(
                    "description",
                    element,
                    format_args!("`{name}` may not be an attribute, but is read as a property"),
                );
            }
            let (predicate, literal) = (self.terms.named(name, element), plain_literal(value, scope, element));
            self.statements.add(subject, &predicate, object_of(&literal), element)?;
        }
        Ok(())
    }
}
