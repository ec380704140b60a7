//! The productions for property elements.

use oxrdf::LiteralRef;
use oxrdf::vocab::rdf::XML_LITERAL;

use super::{Content, Frame, Reader, Statement, is_blank, name_of, written};
use crate::error::Result;
use crate::model::rdf12::Feature;
use crate::model::{Node, QName};
use crate::sources::rdf::rdf_xml::attributes::{Attributes, Meaning};
use crate::sources::rdf::rdf_xml::canonical::CanonicalXml;
use crate::sources::rdf::rdf_xml::literals::{literal, object_of};
use crate::sources::rdf::rdf_xml::scope::Scope;
use crate::sources::rdf::rdf_xml::statements::{Object, Statements, Term, invalid};
use crate::sources::rdf::rdf_xml::terms::rdf;

impl Reader<'_> {
    /// The start of `propertyElt`.
    pub(super) fn property_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<(Option<Statement>, Content)> {
        let Some(Frame { content: Content::Properties { subject, members }, .. }) = self.open.last_mut() else {
            return Err(invalid(element, "a property needs a node around it"));
        };
        let predicate = match Meaning::of_element(name) {
            Meaning::Ordinary | Meaning::Type => self.terms.named(name, element),
            Meaning::Li => {
                *members += 1;
                rdf(format_args!("_{members}"))
            }
            meaning => {
                let fault = match meaning {
                    Meaning::Unqualified => "needs a namespace",
                    Meaning::Rdf => "may not be a property; `from { doc(…)//rdf:RDF }` reads one that other XML wraps",
                    _ => "may not be a property",
                };
                self.statements.spoil(element, format_args!("`{name}` {fault}"))?;
                return Ok((None, Content::Unsupported(subject.clone())));
            }
        };
        let reification =
            attributes.take(Meaning::Id).map(|id| self.terms.identified(id.string_value(), scope, element));
        let statement = Statement { subject: subject.clone(), predicate, reification };
        let content = match attributes.take(Meaning::ParseType) {
            Some(parse_type) => self.content_by_parse_type(element, &parse_type),
            None => self.content_by_attributes(element, scope, attributes)?,
        };
        Ok((Some(statement), content))
    }

    fn content_by_parse_type(&mut self, element: &Node, parse_type: &Node) -> Content {
        match parse_type.string_value() {
            "Resource" => Content::Properties { subject: self.terms.fresh_blank_node(), members: 0 },
            "Collection" => Content::Collection(Vec::new()),
            "Literal" => Content::Literal(CanonicalXml::default()),
            "Triple" => Content::Unsupported(Term::of_rdf_12(&written(parse_type), element, Feature::TripleTerm)),
            _ => {
                let warning = format!(
                    "{} is none of Resource, Collection and Literal, and is read as Literal",
                    written(parse_type)
                );
                self.warn("parse type", element, warning);
                Content::Literal(CanonicalXml::default())
            }
        }
    }

    /// `emptyPropertyElt` if the attributes give the object. `rdf:type` alone is put off, since sloppy files have it
    /// beside a literal.
    fn content_by_attributes(&mut self, element: &Node, scope: &Scope, attributes: &mut Attributes) -> Result<Content> {
        let object = match [Meaning::Resource, Meaning::NodeId].map(|meaning| attributes.take(meaning)) {
            [Some(resource), None] => scope.iri(resource.string_value(), element),
            [None, Some(label)] => self.terms.labelled(label.string_value(), element),
            [Some(_), Some(_)] => Term::bad("[]", element, "a property has only one of rdf:resource and rdf:nodeID"),
            [None, None] if attributes.has(Meaning::Ordinary) || attributes.has(Meaning::Description) => {
                self.terms.fresh_blank_node()
            }
            [None, None] => {
                let mut iri = |meaning| attributes.take(meaning).map(|iri| scope.iri(iri.string_value(), element));
                return Ok(Content::Undecided { datatype: iri(Meaning::Datatype), class: iri(Meaning::Type) });
            }
        };
        self.property_attributes(&object, element, scope, attributes)?;
        Ok(Content::Complete(object))
    }

    pub(super) fn end_property_element(&mut self, Frame { element, scope, statement, content }: Frame) -> Result<()> {
        let Some(statement) = statement else { return Ok(()) };
        let object = match content {
            Content::Descriptions => return Ok(()),
            Content::Properties { subject: object, .. } | Content::Complete(object) | Content::Unsupported(object) => {
                object
            }
            Content::Collection(members) => return self.list(&statement, &members, &element),
            Content::Literal(literal) => {
                let literal = LiteralRef::new_typed_literal(&literal.text, XML_LITERAL);
                return statement.make(Object::Literal(literal), &element, &mut self.statements);
            }
            Content::Undecided { datatype: None, class: Some(class) } if is_blank(&self.text) => {
                let object = self.terms.fresh_blank_node();
                self.statements.add(&object, &self.rdf_type, Object::Term(&class), &element)?;
                object
            }
            Content::Undecided { datatype, class } => {
                if class.is_some() {
                    let warning = format!("`{}` holds a literal, so its rdf:type is ignored", name_of(&element));
                    self.warn("type of a literal", &element, warning);
                }
                let literal = literal(&self.text, datatype.as_ref(), &scope, &element);
                return statement.make(object_of(&literal), &element, &mut self.statements);
            }
        };
        statement.make(Object::Term(&object), &element, &mut self.statements)
    }

    fn list(&mut self, statement: &Statement, members: &[Term], element: &Node) -> Result<()> {
        let cells: Vec<_> = members.iter().map(|_| self.terms.fresh_blank_node()).chain([rdf("nil")]).collect();
        statement.make(Object::Term(&cells[0]), element, &mut self.statements)?;
        let (first, rest) = (rdf("first"), rdf("rest"));
        for ((cell, next), member) in cells.iter().zip(&cells[1..]).zip(members) {
            self.statements.add(cell, &rest, Object::Term(next), element)?;
            self.statements.add(cell, &first, Object::Term(member), element)?;
        }
        Ok(())
    }
}

impl Statement {
    fn make(&self, object: Object<'_>, element: &Node, statements: &mut Statements<'_>) -> Result<()> {
        statements.add(&self.subject, &self.predicate, object, element)?;
        let Some(name) = &self.reification else { return Ok(()) };
        statements.add(name, &rdf("object"), object, element)?;
        statements.add(name, &rdf("predicate"), Object::Term(&self.predicate), element)?;
        statements.add(name, &rdf("subject"), Object::Term(&self.subject), element)?;
        statements.add(name, &rdf("type"), Object::Term(&rdf("Statement")), element)
    }
}
